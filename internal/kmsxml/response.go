package kmsxml

import (
	"errors"
	"strconv"
	"time"

	"github.com/mcx-csc/csc/internal/xmlsec"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Kind is the element in a KmsMessage.
type Kind string

// The kinds.
const (
	Init      Kind = "KmsInit"
	KeyProv   Kind = "KmsKeyProv"
	CertCache Kind = "KmsCertCache"
)

// Response is a KmsResponse (TS 33.180 D.3).
type Response struct {
	UserURI, KMSURI string
	Time            time.Time
	// URL is the one that the client posted to.
	URL string

	// Kind is empty if there is no message.
	Kind         Kind
	Certificates []Certificate
	KeySets      []KeySet
	// CacheNum is the version of a [CertCache], or zero.
	CacheNum uint64
	// Renewal replaces the user's keys. It goes with an [Init] or a [KeyProv].
	Renewal *TransportKeys

	// ErrorCode is zero if there is no KmsError.
	ErrorCode    int
	ErrorMessage string
}

// Encode returns the body. With keys, it is signed and the key material is
// wrapped. Without, wrapper asks for a SignedKmsResponse with no signature.
func (r *Response) Encode(keys *TransportKeys, wrapper bool) ([]byte, error) {
	kek, err := keys.kek(r.UserURI)
	if err != nil {
		return nil, err
	}
	var w writer
	w.Grow(2048)
	w.tag("<KmsResponse", declareNamespace, declareXSI, ` Id="`, signedID, `" Version="1.0.0">`)
	w.text("UserUri", r.UserURI)
	w.text("KmsUri", r.KMSURI)
	w.time("Time", r.Time)
	w.text("ClientReqUrl", r.URL)
	if r.Kind != "" {
		w.message(r, kek)
	}
	if r.ErrorCode != 0 {
		w.tag("<KmsError>")
		w.text("ErrorCode", strconv.Itoa(r.ErrorCode))
		w.text("ErrorMsg", r.ErrorMessage)
		w.tag("</KmsError>")
	}
	w.tag("</KmsResponse>")
	if keys != nil || wrapper {
		return wrap("KmsResponse", w.Bytes(), keys, r.UserURI), nil
	}
	return append([]byte(prolog), w.Bytes()...), nil
}

func (w *writer) message(r *Response, kek *xmlsec.KEK) {
	renews := r.Renewal != nil && kek != nil && r.Kind != CertCache
	w.tag("<KmsMessage><", string(r.Kind))
	if r.CacheNum != 0 {
		w.tag(` CacheNum="`, strconv.FormatUint(r.CacheNum, 10), `"`)
	}
	w.tag(` Version="1.0.0"`)
	if renews {
		w.tag(` xsi:type="`, string(r.Kind), `TkIkType"`)
	}
	w.tag(">")
	for i := range r.Certificates {
		w.certificate(&r.Certificates[i], "")
	}
	for i := range r.KeySets {
		w.keySet(&r.KeySets[i], kek)
	}
	if renews {
		w.renewal(r.Renewal, kek)
	}
	w.tag("</", string(r.Kind), "></KmsMessage>")
}

// ParseResponse reads a KmsResponse or a SignedKmsResponse. With keys, it must
// be signed with them.
func ParseResponse(body []byte, keys *TransportKeys) (*Response, error) {
	found, err := readEnvelope(body, "KmsResponse")
	if err != nil {
		return nil, err
	}
	in := reader{e: found.payload}
	r := &Response{UserURI: in.text("UserUri"), KMSURI: in.text("KmsUri"), Time: in.time("Time"), URL: in.optional("ClientReqUrl")}
	if in.err != nil {
		return nil, in.err
	}
	kek, err := keys.kek(r.UserURI)
	if err == nil && keys != nil {
		err = found.verify(keys, r.UserURI)
	}
	if err != nil {
		return nil, err
	}
	if e := child(in.e, "KmsError"); e != nil {
		fault := reader{e: e}
		r.ErrorMessage = fault.optional("ErrorMsg")
		if r.ErrorCode, _ = strconv.Atoi(fault.optional("ErrorCode")); r.ErrorCode == 0 {
			r.ErrorCode = -1 // it is an error all the same
		}
		return r, nil
	}
	for _, kind := range []Kind{Init, KeyProv, CertCache} {
		if message := child(child(in.e, "KmsMessage"), string(kind)); message != nil {
			r.Kind = kind
			if err := r.readMessage(message, keys, kek); err != nil {
				return nil, err
			}
			break
		}
	}
	return r, nil
}

func (r *Response) readMessage(message *xmltree.Element, keys *TransportKeys, kek *xmlsec.KEK) (err error) {
	r.CacheNum, _ = strconv.ParseUint(message.Value("CacheNum"), 10, 64) // it is only a hint
	if r.Certificates, err = readCertificates(message); err != nil {
		return err
	}
	if r.Kind == Init && len(r.Certificates) != 1 {
		return errors.New("<KmsInit> does not hold exactly one certificate")
	}
	for e := range children(message, "KmsKeySet") {
		ks, err := readKeySet(e, kek)
		if err != nil {
			return err
		}
		r.KeySets = append(r.KeySets, ks)
	}
	if keys != nil {
		r.Renewal, err = readRenewal(message, *keys, kek)
	}
	return err
}
