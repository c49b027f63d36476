package kmsxml

import (
	"time"
)

// Request is a KmsRequest (TS 33.180 D.2.2).
type Request struct {
	UserURI, KMSURI string
	// Time is zero if the sender's cannot be read.
	Time time.Time
	// URL is the one that the client posts to.
	URL string
	// Redirects counts the redirect responses that the client uploads.
	Redirects int
	// ClientError is what the client reports, if anything.
	ClientError string

	envelope
}

// Sign returns the request as a SignedKmsRequest.
func (r *Request) Sign(keys *TransportKeys) []byte {
	var w writer
	w.tag("<KmsRequest", declareNamespace, ` Id="`, signedID, `" Version="1.1.0">`)
	w.text("UserUri", r.UserURI)
	w.text("KmsUri", r.KMSURI)
	w.time("Time", r.Time)
	w.text("ClientReqUrl", r.URL)
	w.tag("</KmsRequest>")
	return wrap("KmsRequest", w.Bytes(), keys, r.UserURI)
}

// ParseRequest reads a KmsRequest or a SignedKmsRequest. Its fields may be
// empty, and are only claims until [Request.Verify] has succeeded.
func ParseRequest(body []byte) (*Request, error) {
	found, err := readEnvelope(body, "KmsRequest")
	if err != nil {
		return nil, err
	}
	in := reader{e: found.payload}
	r := &Request{
		UserURI: in.optional("UserUri"), KMSURI: in.optional("KmsUri"), Time: in.time("Time"), URL: in.optional("ClientReqUrl"),
		ClientError: child(child(in.e, "ClientError"), "ErrorMsg").Text(), envelope: found,
	}
	if list := child(in.e, "KrrList"); list != nil {
		for range children(list, "KmsRedirectResponse") {
			r.Redirects++
		}
		r.Redirects = max(1, r.Redirects) // the list may be the response itself
	}
	return r, nil
}

// Verify checks the signature of a parsed request.
func (r *Request) Verify(keys *TransportKeys) error { return r.verify(keys, r.UserURI) }
