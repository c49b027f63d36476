package xcap_test

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/internal/xmltest"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// canonicalURIs maps spellings to their one canonical form.
var canonicalURIs = map[string]string{
	"a/users/sip%3Aa%40b/index":       "a/users/sip:a@b/index",
	"a/users/x%2Fy%3Fz/a+b%2541":      "a/users/x%2Fy%3Fz/a+b%2541",
	"a/global/dir/sub/n?ignored":      "a/global/dir/sub/n",
	"a/global/n/%7E%7e/r":             "a/global/n/~~/r",
	"a/global/n/~~/r[@k='/~~/]\"']":   "a/global/n/~~/r%5B@k=%22%2F~~%2F%5D&quot;%22%5D",
	"a/global/n/~~/*[02][@k='&#65;']": "a/global/n/~~/*%5B2%5D%5B@k=%22A%22%5D",
	"a/global/n/~~/r/@xml:lang":       "a/global/n/~~/r/@xml:lang",
	"a/global/n/~~/r/namespace::*":    "a/global/n/~~/r/namespace::*",

	"a/global/n/~~/p:r/@q:k?xmlns(p=old)other(a(b))xmlns(q=a+b)xmlns(p%20=%20^(^^^))": "a/global/n/~~/n1:r/@n2:k?xmlns(n1=%5E(%5E%5E%5E))xmlns(n2=a+b)",

	"": "", "a/": "a/", "a/users/": "a/users/", "a/global/": "a/global/", "a/users/x/d/": "a/users/x/d/",
}

func TestURIs(t *testing.T) {
	for spelling, want := range canonicalURIs {
		if uri, err := xcap.ParseURI(spelling); err != nil || uri.String() != want {
			t.Errorf("%s\ngot  %s (%v)\nwant %s", spelling, uri, err, want)
		}
	}
	if uri, _ := xcap.ParseURI("a/users/x%2Fy/d/e/n+%2541"); uri.Key != (xcap.Key{AUID: "a", XUI: "x/y", Dir: "d/e", Name: "n+%41"}) {
		t.Errorf("the key is %#v", uri.Key)
	}
}

var badURIs = map[int][]string{
	404: {
		"a", "a/users/x", "a/other/n", "a/global//n", "a/global/../n", "a/global/%2E/n", "a/global/n/~~", "a/global/n/~~/", "a/global/~~/r",
		"a/global/n/~~/r/text()", `a/global/n/~~/r[@a="1"][@b="2"]`, `a/global/n/~~/r[@a="1"][2]`, "a/global/n/~~/r[]", "a/global/n/~~/r[-1]",
		"a/global/n/~~/r[@a=1]", `a/global/n/~~/r[@a="1]`, `a/global/n/~~/r[@a="&"]`, "a/global/n/~~/r//e", "a/global/n/~~/r/", "a/global/n/~~/@k",
		"a/global/n/~~/r/@k/e", "a/global/n/~~/r/@*", "a/global/n/~~/r/..", "a/global/n/~~/r/~~/e", "a/global/n/~~/p:*?xmlns(p=u)",
	},
	400: {"a/global/%", "a/global/%00", "a/global/%0A", "a/global/%FF", "a/global/n/~~/p:r", "a/global/n/~~/r/@p:k?xmlns(q=u)"},
	414: {"a/global/" + strings.Repeat("n", xcap.MaxPath-8), "a/global/n/~~/" + strings.Repeat("r", xcap.MaxSelector+1)},
}

func TestBadURIs(t *testing.T) {
	for status, uris := range badURIs {
		for _, uri := range uris {
			if _, err := xcap.ParseURI(uri); !errors.Is(err, &xcap.Error{Status: status}) {
				t.Errorf("%.60s: %#v, want %d", uri, err, status)
			}
		}
	}
	if _, err := xcap.ParseURI("a/global/" + strings.Repeat("n", xcap.MaxPath-9) + "/~~/" + strings.Repeat("r", xcap.MaxSelector)); err != nil {
		t.Errorf("at the limits: %v", err)
	}
}

func TestResolve(t *testing.T) {
	root := xcap.NewRoot[string](rootURL)
	for ref, found := range map[string]bool{
		index:                     true,
		rootURL + index:           true,
		"/csc/xcap-root/" + index: true,
		"HTTPS://Example.ORG:443/csc/xcap-root/" + index: true,
		"http://example.org/csc/xcap-root/" + index:      false,
		"https://example.com/csc/xcap-root/" + index:     false,
		"https://example.org/" + index:                   false,
	} {
		if uri, err := root.Resolve(ref); (err == nil) != found || found && uri.String() != index {
			t.Errorf("%s: %s, %v", ref, uri, err)
		}
	}
}

func TestFieldSelectsItsElement(t *testing.T) {
	d := xmltest.Seeded(1)
	for range 200 {
		doc, err := xmltree.Parse([]byte(xmltest.Document(d).String()))
		if err != nil {
			t.Fatal(err)
		}
		namespace := xmltest.Pick(d, "", "urn:p")
		for e := range doc.Root.Walk() {
			uri, err := xcap.ParseURI(index + "/~~/" + xcap.Field(e, "", namespace))
			if err != nil {
				t.Fatal(err)
			}
			if node, _ := uri.Selector.Select(doc, namespace); node.Element != e {
				t.Fatalf("%s does not select %s in %s", uri.Selector, e.Path(), doc.Bytes())
			}
		}
	}
}

// FuzzParseURI checks that a URI is refused with an [*xcap.Error], or has a
// canonical form that means the same.
func FuzzParseURI(f *testing.F) {
	for spelling := range canonicalURIs {
		f.Add(spelling)
	}
	for _, uri := range badURIs[404] {
		f.Add(uri)
	}
	f.Fuzz(func(t *testing.T, spelling string) {
		uri, err := xcap.ParseURI(spelling)
		if _, typed := errors.AsType[*xcap.Error](err); typed {
			return
		}
		again, err := xcap.ParseURI(uri.String())
		if !reflect.DeepEqual(again, uri) && !errors.Is(err, &xcap.Error{Status: 414}) {
			t.Fatalf("%q reads back as %q (%v)", uri, again, err)
		}
	})
}
