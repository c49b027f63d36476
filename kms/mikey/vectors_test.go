package mikey_test

import (
	"encoding/binary"
	"reflect"
	"testing"
	"time"

	"github.com/mcx-csc/csc/kms/eccsi"
	"github.com/mcx-csc/csc/kms/internal/cryptotest"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/kms/sakke"
)

type hex = cryptotest.Hex

func keyID(b []byte) mikey.KeyID { return mikey.KeyID(binary.BigEndian.Uint32(b)) }

func TestUIDAndKeyPeriodVectors(t *testing.T) {
	type period struct {
		Length uint64 `json:"key_period"`
		Offset uint64 `json:"key_offset"`
		Number uint64 `json:"key_period_no"`
	}
	v := cryptotest.Vectors[struct {
		Cases []struct {
			period
			URI    string
			KMSURI string `json:"kms_uri"`
			UID    hex
		}
		Periods struct {
			Cases []struct {
				period
				UTC   time.Time
				NTP64 hex
				Start time.Time `json:"period_start"`
				Next  time.Time `json:"next_period_start"`
			}
		} `json:"key_periods"`
	}](t, "uid.json")
	if len(v.Cases) == 0 || len(v.Periods.Cases) == 0 {
		t.Fatal("no cases")
	}
	for _, c := range v.Cases {
		d := mikey.Domain{KMSURI: c.KMSURI, KeyPeriod: c.Length, KeyOffset: c.Offset}
		uid := d.UID(c.URI, c.Number)
		cryptotest.Same(t, "UID", uid[:], c.UID)
	}
	for _, c := range v.Periods.Cases {
		d := mikey.Domain{KeyPeriod: c.Length, KeyOffset: c.Offset}
		if n := d.PeriodAt(c.UTC); n != c.Number || !d.PeriodStart(n).Equal(c.Start) || !d.PeriodStart(n+1).Equal(c.Next) {
			t.Errorf("%v is in period %d, from %v to %v", c.UTC, n, d.PeriodStart(n), d.PeriodStart(n+1))
		}
		ntp := binary.BigEndian.Uint64(c.NTP64)
		if got := mikey.NTP(c.UTC); got != ntp {
			t.Errorf("NTP(%v) = %016X", c.UTC, got)
		}
		for _, years := range []int{-60, 0, 60} {
			if got := mikey.FromNTP(ntp|0xFFFFFFFF, c.UTC.AddDate(years, 0, 0)); !got.Equal(c.UTC) {
				t.Errorf("%v, seen from %d years away, is %v", c.UTC, years, got)
			}
		}
	}
}

func TestKDFVectors(t *testing.T) {
	v := cryptotest.Vectors[struct {
		GUK []struct {
			GMK, RAND hex
			User      string
			GMKID     hex  `json:"gmk_id"`
			Output    hex  `json:"kdf_output"`
			GUKID     hex  `json:"guk_id"`
			CSID      byte `json:"cs_id"`
			Key       hex  `json:"srtp_master_key"`
			Salt      hex  `json:"srtp_master_salt"`
		} `json:"guk_id"`
		DPCK []struct {
			DPPK, DPCK hex
			ID         hex `json:"dppk_id"`
		}
		XPK struct {
			Cases []struct {
				XPK             hex
				User            string
				ID              hex `json:"xpk_id"`
				Confidentiality hex `json:"confidentiality_key"`
				Integrity       hex `json:"integrity_key"`
			}
		}
	}](t, "kdf.json")
	if len(v.GUK) == 0 || len(v.DPCK) == 0 || len(v.XPK.Cases) == 0 {
		t.Fatal("no cases")
	}
	for _, c := range v.GUK {
		cryptotest.Same(t, "KDF", mikey.KDF(c.GMK, 0x50, []byte(c.User)), c.Output)
		gmk := must(mikey.NewKey(keyID(c.GMKID), c.GMK, c.RAND))
		cryptotest.Same(t, "GUK-ID", gmk.CSBID(c.User).Bytes(), c.GUKID)
		key, salt := gmk.SRTP(c.CSID, keyID(c.GUKID))
		cryptotest.Same(t, "SRTP master key", key, c.Key)
		cryptotest.Same(t, "SRTP master salt", salt, c.Salt)
	}
	for _, c := range v.DPCK {
		key := must(mikey.NewKey(0, c.DPPK, make([]byte, mikey.RANDSize)))
		cryptotest.Same(t, "DPCK", key.DPCK(keyID(c.ID)), c.DPCK)
	}
	for _, c := range v.XPK.Cases {
		confidentiality, integrity := mikey.XMLKeys(c.XPK, keyID(c.ID), c.User)
		cryptotest.Same(t, "confidentiality key", confidentiality, c.Confidentiality)
		cryptotest.Same(t, "integrity key", integrity, c.Integrity)
	}
}

type party struct {
	URI           string
	RSK, SSK, PVT hex
}

type messageVector struct {
	Name string
	KMS  struct {
		URI     string `json:"kms_uri"`
		Period  uint64 `json:"key_period"`
		Offset  uint64 `json:"key_offset"`
		EncKey  hex    `json:"pub_enc_key"`
		AuthKey hex    `json:"pub_auth_key"`
	}
	Initiator, Responder party
	MadeWith             struct{ J hex } `json:"made_with"`
	Message              []byte          `json:"message_base64"`
	Payloads             []struct {
		Payload string
		CSBID   hex `json:"csb_id"`
		Value   hex
	}
	Expect struct {
		NTP    uint64 `json:"ntp_seconds"`
		Period uint64 `json:"key_period_no"`
		Key    hex
		GMKID  hex `json:"gmk_id"`
		Params struct {
			IV         hex
			Status     int
			Activation int64 `json:"activation_time"`
			Expiry     int64 `json:"expiry_time"`
			Text       string
			Groups     []string `json:"group_ids"`
		} `json:"key_parameters"`
	}
}

func messageVectors(t testing.TB) []messageVector {
	v := cryptotest.Vectors[struct{ Messages []messageVector }](t, "i-messages.json")
	if len(v.Messages) < 4 {
		t.Fatalf("read only %d messages", len(v.Messages))
	}
	return v.Messages
}

func TestMessageVectors(t *testing.T) {
	reproduced := false
	for _, v := range messageVectors(t) {
		t.Run(v.Name, func(t *testing.T) {
			d := &mikey.Domain{KMSURI: v.KMS.URI, KeyPeriod: v.KMS.Period, KeyOffset: v.KMS.Offset,
				PubEncKey: must(sakke.ParsePublicKey(v.KMS.EncKey)), PubAuthKey: must(eccsi.ParsePublicKey(v.KMS.AuthKey))}
			if err := d.Check(); err != nil {
				t.Fatal(err)
			}
			keySet := func(p party) *mikey.KeySet { return must(d.ParseKeySet(p.URI, v.Expect.Period, p.RSK, p.SSK, p.PVT)) }
			from, to := keySet(v.Initiator), keySet(v.Responder)
			sent := time.Unix(int64(v.Expect.NTP)-2208988800, 0).UTC()

			m := must(mikey.Parse(v.Message, now))
			if !m.Time.Equal(sent) {
				t.Errorf("time %v, want %v", m.Time, sent)
			}
			key, params, err := must(m.Verify(d, from.URI)).Open(to)
			if err != nil {
				t.Fatal(err)
			}
			cryptotest.Same(t, "key", key.Secret(), v.Expect.Key)
			cryptotest.Same(t, "CSB ID", m.CSBID.Bytes(), v.Payloads[0].CSBID)
			cryptotest.Same(t, "RAND", key.RAND(), v.Payloads[2].Value)
			if v.Expect.GMKID == nil {
				if key.ID() != m.CSBID || key.ID().Purpose() != mikey.CSK || params != nil {
					t.Errorf("got %v with %+v, want a CSK alone", key, params)
				}
				return
			}
			cryptotest.Same(t, "GMK-ID", key.ID().Bytes(), v.Expect.GMKID)
			e := v.Expect.Params
			want := &mikey.Params{Revoked: e.Status&1 == 0, Activation: sent, Text: e.Text, Groups: append([]string(nil), e.Groups...)}
			if e.Activation != 0 {
				want.Activation = time.Unix(e.Activation, 0).UTC()
			}
			if e.Expiry != 0 {
				want.Expiry = time.Unix(e.Expiry, 0).UTC()
			}
			if !reflect.DeepEqual(params, want) {
				t.Errorf("parameters %+v, want %+v", params, want)
			}

			if v.MadeWith.J != nil {
				envelope := must(d.Encapsulate(key, to.URI, to.Period, sakke.Standard))
				cryptotest.NextRandom(t, e.IV, v.MadeWith.J)
				cryptotest.Same(t, "message", must(from.Seal(envelope, want, sent, mikey.Options{})), v.Message)
				reproduced = true
			}
		})
	}
	if !reproduced {
		t.Error("no message was reproduced")
	}
}
