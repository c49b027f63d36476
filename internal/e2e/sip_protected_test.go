package e2e

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/protect"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/siptest"
	"github.com/mcx-csc/csc/xcap/diff"
)

func TestSIPAProtectedDialogStaysProtected(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, sipAtOnce, func(c *server.Config) { c.SIP.SIPLease = time.Minute })
	admin, alice := s.Token(t, "admin"), s.Token(t, "alice")
	radio := s.Radio(t, "alice")
	own, ownErr := radio.KeySet(t.Context(), time.Now())
	domain, domainErr := radio.Domain(t.Context(), "", time.Now())
	if err := errors.Join(ownErr, domainErr, radio.Close(t.Context())); err != nil {
		t.Fatal(err)
	}
	key, carrier, err := protect.NewCSK(own, domain, "sip:gms@"+csctest.Domain, time.Now(), true)
	if err != nil {
		t.Fatal(err)
	}
	body := func(token string, change func([]mcbody.Part) []mcbody.Part) siptest.Body {
		parts, err := key.Protect(mcbody.Subscribe{Entries: []string{sipNorth}, Info: mcbody.Info{AccessToken: token}}.Parts())
		if err != nil {
			t.Fatal(err)
		}
		contentType, text := mcbody.Join(change(append(parts, carrier)))
		return siptest.Body{Type: contentType, Text: string(text)}
	}
	asIs := func(parts []mcbody.Part) []mcbody.Part { return parts }
	sipRefused(t, sipTCP(t, s).Subscribe(403, body(alice, func(parts []mcbody.Part) []mcbody.Part {
		parts[1].Body = append(parts[1].Body, ' ')
		return parts
	})), `"139 `)
	sipRefused(t, sipTCP(t, s).Subscribe(403, body(alice, func(parts []mcbody.Part) []mcbody.Part { return parts[:2] })), `"140 `)
	sipTCP(t, s).Subscribe(403, body(s.Token(t, "bob"), asIs)) // with alice's CSK

	d := sipUDP(t, s)
	told := func(etag string) {
		t.Helper()
		m := d.Next().Answer(200)
		parts, err := mcbody.Split(m.Get("Content-Type"), m.Body())
		if err != nil || mcbody.Find(parts, mcbody.TypeSignatures) == nil || strings.Contains(m.Text, "north") {
			t.Fatalf("%v; not protected:\n%s", err, m.Text)
		}
		if parts, err = key.Open(parts); err != nil {
			t.Fatal(err)
		}
		if r, err := diff.Parse(parts[0].Body); err != nil || r.Changes[0].Sel != sipNorth || r.Changes[0].NewETag != etag || r.Changes[0].Patch != nil {
			t.Fatalf("%v\n%s", err, parts[0].Body)
		}
	}
	etag := sipRename(t, s.HTTP, admin, "First")
	d.Subscribe(200, body(alice, asIs), sipAggregate)
	told(etag)
	etag = sipRename(t, s.HTTP, admin, "Second")
	told(etag)
	d.Subscribe(200, sipNoBody)
	told(etag)

	var row []byte
	if err := s.DB.QueryRow(t.Context(), `SELECT protection || convert_to(caller::text || dialog::text, 'UTF8')
		FROM subscriptions WHERE protection IS NOT NULL`).Scan(&row); err != nil {
		t.Fatal(err)
	}
	if bytes.Contains(row, key.Marshal()) || bytes.Contains(row, []byte(alice)) {
		t.Error("the key or the token is stored in clear")
	}
	s = s.Restart(t)
	told(etag)
	told(sipRename(t, s.HTTP, admin, "Third"))
}
