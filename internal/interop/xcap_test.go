//go:build interop

package interop

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/server"
)

func TestXCAPThroughNginx(t *testing.T) {
	for _, c := range []struct {
		name, prefix, location string
		// normalizes is set where nginx decodes and cleans the path that it passes on.
		normalizes, absolute bool
	}{
		{name: "no prefix", location: `location / { proxy_pass %s; }`},
		{name: "prefix kept", prefix: "/mcx", location: `location /mcx/ { proxy_pass %s; }`},
		{name: "prefix stripped", prefix: "/mcx", location: `location /mcx/ { if ($request_uri ~ ^/mcx(/.*)) { proxy_pass %s$1; } }`},
		{name: "prefix stripped by proxy_pass", prefix: "/mcx", location: `location /mcx/ { proxy_pass %s/; }`, normalizes: true},
		{name: "absolute form", prefix: "/mcx", location: `location /mcx/ { proxy_pass %s; }`, absolute: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			proxy := newNginx(t)
			s := csctest.Start(t, func(config *server.Config) { config.PublicURL = proxy.URL + c.prefix })
			proxy.start(t, "", "client_max_body_size 16m; "+fmt.Sprintf(c.location, s.URL))
			radio := csctest.NewHTTP(t, proxy.URL+c.prefix)
			if c.absolute { // as a UE talks to its home HTTP proxy
				radio.Client.Transport.(*http.Transport).Proxy = http.ProxyURL(&url.URL{Scheme: "http", Host: proxy.Addr})
			}
			uris := []string{"sip:zoë+1@example.org;a=50%25?b=c"}
			if !c.normalizes {
				uris = append(uris, "http://example.org//a/../b")
			}
			xcapWorkOnAList(t, radio, s.Token(t, "alice"), uris)
		})
	}
}

func xcapWorkOnAList(t *testing.T, radio csctest.HTTP, token string, uris []string) {
	const (
		doc       = "resource-lists/users/sip%3Aalice%40" + csctest.Domain + "/index"
		list      = doc + "/~~/resource-lists/list"
		asElement = "Content-Type: application/xcap-el+xml"
	)
	var entries strings.Builder
	for i := range 40_000 {
		fmt.Fprintf(&entries, `<entry uri="sip:u%d@example.org"/>`, i)
	}
	body := `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>` + entries.String() + `</list></resource-lists>`
	etag := radio.XCAP(t, token, "PUT", doc, body, "Content-Type: application/resource-lists+xml").Want(201).Header.Get("ETag")
	if got := radio.XCAP(t, token, "GET", doc, "").Want(200); string(got.Body) != body || got.Header.Get("ETag") != etag {
		t.Errorf("%d bytes came back for %d, with the headers %v", len(got.Body), len(body), got.Header)
	}
	radio.XCAP(t, token, "GET", doc, "", "If-None-Match: "+etag).Want(304)

	for _, uri := range uris {
		entry := list + "/entry" + url.PathEscape(`[@uri="`+uri+`"]`)
		radio.XCAP(t, token, "PUT", entry, `<entry uri="`+uri+`"/>`, asElement).Want(201)
		radio.XCAP(t, token, "PUT", entry+"/x:note?xmlns(x=urn:a+b)", `<note xmlns="urn:a+b"/>`, asElement).Want(201)
		radio.XCAP(t, token, "GET", entry+"/@uri", "").Want(200).Has(uri)
		radio.XCAP(t, token, "DELETE", entry, "", "If-Match: "+etag).Want(412)
		radio.XCAP(t, token, "DELETE", entry, "").Want(200)
	}

	// What the server says of itself is the address that the radio knows.
	public := radio.URL + "/xcap-root/resource-lists/users/" + csctest.ID("alice") + "/index"
	radio.XCAP(t, token, "PUT", list+"/list/entry", `<entry uri="a"/>`, asElement).Want(409).Has("<ancestor>" + public + "/~~/")
	radio.XCAP(t, token, "GET", "org.openmobilealliance.xcap-directory/users/"+csctest.ID("alice")+"/directory.xml", "").Want(200).Has(public)
	radio.XCAP(t, "", "GET", doc, "").Want(403)
}
