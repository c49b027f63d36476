package notify_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/siptest"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/diff"
	"github.com/mcx-csc/csc/xcap/notify"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// replica is a subscriber's copy. It learns a version's content only from a
// patch, or by fetching exactly the version that it was told of.
type replica struct {
	*siptest.Dialog
	mode notify.Mode
	// etags and texts are by sel. An attribute has only a text.
	etags, texts map[string]string
}

func (c *replica) hear(t *rapid.T, versions map[string]string) {
	for _, change := range c.Report().Changes {
		sel := change.Sel
		switch {
		case change.Gone:
			delete(c.texts, sel)
		case change.Kind == diff.Attribute:
			c.texts[sel] = change.Value
		case change.PreviousETag != c.etags[sel]:
			t.Fatalf("%s: the chain breaks at %q after %q", sel, change.PreviousETag, c.etags[sel])
		case change.NewETag == "":
			delete(c.etags, sel)
			delete(c.texts, sel)
		case change.Patch == nil:
			c.etags[sel], c.texts[sel] = change.NewETag, versions[change.NewETag]
		case c.mode == notify.NoPatching,
			c.mode == notify.XCAPPatching && versions["after "+change.PreviousETag] != change.NewETag:
			t.Fatalf("%s was sent a patch from %s to %s", c.mode, change.PreviousETag, change.NewETag)
		default:
			doc, err := xmltree.Parse([]byte(c.texts[sel]))
			if err == nil {
				doc, err = diff.Apply(doc, change.Patch)
			}
			if err != nil {
				t.Fatal(err)
			}
			c.etags[sel], c.texts[sel] = change.NewETag, string(doc.Bytes())
		}
	}
}

func TestEveryCopyEqualsItsGET(t *testing.T) {
	const attribute = home + "0/~~/doc/e[1]/@n"
	testenv.Check(t, func(rt *rapid.T) {
		r := start(t)
		defer r.Close()
		peer := r.tcp()
		var replicas []*replica
		for _, mode := range []notify.Mode{notify.NoPatching, notify.XCAPPatching, notify.Aggregate} {
			c := &replica{peer.Dialog(), mode, map[string]string{}, map[string]string{}}
			c.Subscribe(200, list(home, attribute), "Event: xcap-diff;diff-processing="+string(mode))
			replicas = append(replicas, c)
		}
		versions, latest := map[string]string{}, map[string]string{}
		for range rapid.IntRange(1, 40).Draw(rt, "steps") {
			path := fmt.Sprint(home, rapid.IntRange(0, 1).Draw(rt, "document"))
			switch step := rapid.IntRange(0, 11).Draw(rt, "step"); {
			case step == 0:
				r.put(path, "")
			case step == 1:
				r.change(func() { r.hidden[path] = !r.hidden[path] }, path, "list")
			case step == 2:
				r.WakeAll()
			case step < 8:
				var content strings.Builder
				for _, n := range rapid.SliceOfN(rapid.IntRange(0, 5), 0, 4).Draw(rt, "elements") {
					fmt.Fprintf(&content, `<e n="%d"/>`, n)
				}
				etag := r.put(path, sample(content.String()))
				versions[etag], versions["after "+latest[path]], latest[path] = sample(content.String()), etag, etag
			default:
				for _, c := range replicas {
					if c.Pending() {
						c.hear(rt, versions)
					}
				}
			}
		}
		for r.Stats().Busy > 0 {
			for _, c := range replicas {
				if c.Pending() {
					c.hear(rt, versions)
				}
			}
		}

		want := map[string]string{}
		for _, sel := range []string{home + "0", home + "1", attribute} {
			uri, _ := xcap.ParseURI(sel)
			if view, err := r.Read(t.Context(), joe, uri.Key); err == nil && uri.Selector == nil {
				want[sel] = string(view.Doc.Bytes())
			} else if err == nil {
				if node, found := uri.Selector.Select(view.Doc, ""); found {
					want[sel] = node.Attr.Value
				}
			}
		}
		for _, c := range replicas {
			if !maps.Equal(c.texts, want) {
				rt.Fatalf("%s holds %q\nwant %q", c.mode, c.texts, want)
			}
		}
	})
}
