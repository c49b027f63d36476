package diff

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap/internal/xmltest"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

type failer interface{ Fatalf(string, ...any) }

func carrying(patch *Patch) []byte {
	report := Report{XCAPRoot: "http://x/", Changes: []Change{{Sel: "s", PreviousETag: "1", NewETag: "2", Patch: patch}}}
	return report.Append(nil)
}

// travel returns a patch as a subscriber gets it.
func travel(t failer, patch *Patch) *Patch {
	report, err := Parse(carrying(patch))
	if err != nil {
		t.Fatalf("%v\n%s", err, carrying(patch))
	}
	return report.Changes[0].Patch
}

// meaning is equal for elements whose canonical forms are.
func meaning(e *xmltree.Element) string {
	var tag []string
	for _, b := range e.Scope() {
		tag = append(tag, fmt.Sprintf("%q", b))
	}
	for _, a := range e.Attrs {
		tag = append(tag, fmt.Sprintf("%q", []string{a.Prefix, a.Name.Local, a.Value}))
	}
	slices.Sort(tag)
	out := fmt.Sprint("<", e.QName(), tag)
	for n := range e.Nodes() {
		if n.Element != nil {
			out += meaning(n.Element)
		} else {
			out += fmt.Sprintf("%d%s%q", n.Kind, n.Target, n.Value)
		}
	}
	return out + ">"
}

func versions(d xmltest.Dice) (from, to string) {
	tree := xmltest.Document(d)
	from = tree.String()
	for range 1 + d(5) {
		tree.Mutate(d)
	}
	return from, tree.String()
}

// patched computes a patch, whatever its size, and applies it after its journey.
func patched(t failer, from, to *xmltree.Document) (*Patch, *xmltree.Document) {
	patch, ok := compute(from, to)
	if !ok {
		t.Fatalf("no patch from %q to %q", from.Bytes(), to.Bytes())
	}
	result, err := Apply(from, travel(t, patch))
	if err != nil {
		t.Fatalf("%v\nfrom  %q\nto    %q\npatch %q", err, from.Bytes(), to.Bytes(), patch)
	}
	if meaning(result.Root) != meaning(to.Root) {
		t.Fatalf("from  %q\npatch %q\ngives %q\nwant  %q", from.Bytes(), patch, result.Bytes(), to.Bytes())
	}
	return patch, result
}

func TestOldPlusPatchIsNew(t *testing.T) {
	testenv.Check(t, func(t *rapid.T) {
		from, to := versions(xmltest.Drawn(t))
		patched(t, parse(t, from), parse(t, to))
	})
}

// A subscriber's copy may come to differ from the server's in spelling. Patches
// that are computed on the server's must still fit it.
func TestChainsOfPatches(t *testing.T) {
	for seed := range uint64(300) {
		d := xmltest.Seeded(seed)
		tree := xmltest.Document(d)
		server := parse(t, tree.String())
		copied := server
		for range 20 {
			tree.Mutate(d)
			next := parse(t, tree.String())
			patch, _ := patched(t, server, next)
			result, err := Apply(copied, patch)
			if err != nil || meaning(result.Root) != meaning(next.Root) {
				t.Fatalf("seed %d: %v\ncopy  %q\npatch %q\nwant  %q", seed, err, copied.Bytes(), patch, next.Bytes())
			}
			server, copied = next, result
		}
	}
}

func TestPatchesAgainstXmllintAndASecondApplier(t *testing.T) {
	d := xmltest.Seeded(1)
	var docs []string
	var patches []*Patch
	for range 1500 {
		from, to := versions(d)
		// encoding/xml, on which the second applier stands, does not normalize attribute values.
		from, to = strings.ReplaceAll(from, "two\r\n", "two"), strings.ReplaceAll(to, "two\r\n", "two")
		patch, result := patched(t, parse(t, from), parse(t, to))
		docs, patches = append(docs, to, string(result.Bytes()), applyPlainly(t, from, carrying(patch))), append(patches, patch)
	}
	for i, forms := range slices.Collect(slices.Chunk(xmltest.Canonical(t, docs...), 3)) {
		if forms[1] != forms[0] || forms[2] != forms[0] {
			t.Fatalf("patch  %q\nwant   %q\nours   %q\nsecond %q", patches[i], forms[0], forms[1], forms[2])
		}
	}
	var all Report
	for _, patch := range patches {
		all.Changes = append(all.Changes, Change{Sel: "s", PreviousETag: "1", NewETag: "2", Patch: patch})
	}
	testenv.Valid(t, "xcap/xcap-diff.xsd", all.Append(nil))
}

func entry(n int) string {
	return fmt.Sprintf(`<entry uri="sip:u%d@example.org"><display-name>User %[1]d</display-name></entry>`, n)
}

func list(entries []string) string {
	return "<resource-lists xmlns=\"urn:rl\">\r\n <list>\r\n  " + strings.Join(entries, "\r\n  ") + "\r\n </list>\r\n</resource-lists>\r\n"
}

func TestOneChangeToALongListIsOneOperation(t *testing.T) {
	entries := make([]string, 5000)
	for i := range entries {
		entries[i] = entry(i)
	}
	from := parse(t, list(entries))
	for _, at := range []int{0, 2500, 4999} {
		splice := func(count int, with ...string) []string {
			return slices.Replace(slices.Clone(entries), at, at+count, with...)
		}
		for name, changed := range map[string][]string{
			"insert":  splice(0, entry(9999)),
			"append":  splice(1, entry(at), entry(9999)),
			"remove":  splice(1),
			"rename":  splice(1, strings.Replace(entry(at), "User", "Officer", 1)),
			"replace": splice(1, entry(9999)),
		} {
			to := parse(t, list(changed))
			patch, ok := Compute(from, to)
			if !ok || patch.Len() != 1 || patch.Size() > len(entry(9999))+90 {
				t.Fatalf("%s at %d: %.500s", name, at, patch)
			}
			if result, err := Apply(from, patch); err != nil || string(result.Bytes()) != string(to.Bytes()) {
				t.Errorf("%s at %d does not give the very bytes: %v", name, at, err)
			}
		}
	}
}

func TestNoUsefulPatch(t *testing.T) {
	long := func(value string, n int) string {
		return "<r>" + strings.Repeat(`<a k="`+value+`">`+strings.Repeat("text ", 20)+"</a>", n) + "</r>"
	}
	deep := func(depth int) string {
		return "<r>" + strings.Repeat(" ", 2000) + strings.Repeat("<a>", depth) + strings.Repeat("</a>", depth) + "</r>"
	}
	for name, c := range map[string][2]string{
		"no smaller":            {"<a/>", "<b/>"},
		"the prolog differs":    {long("1", 10), "<!--c-->" + long("1", 10)},
		"too many operations":   {long("1", MaxOperations+1), long("2", MaxOperations+1)},
		"too deep for a report": {deep(0), deep(xmltree.MaxDepth - 1)},
	} {
		if patch, ok := Compute(parse(t, c[0]), parse(t, c[1])); ok {
			t.Errorf("%s: %.200s", name, patch)
		}
	}
	if patch, ok := Compute(parse(t, "<a k='1'/>"), parse(t, `<?xml version="1.0"?><a k="1" />`)); !ok || patch.Len() != 0 {
		t.Errorf("between two spellings: %v, %v", patch, ok)
	}
}

func FuzzCompute(f *testing.F) {
	for seed := range uint64(20) {
		from, to := versions(xmltest.Seeded(seed))
		f.Add(from, to)
	}
	f.Fuzz(func(t *testing.T, from, to string) {
		a, errA := xmltree.Parse([]byte(from))
		b, errB := xmltree.Parse([]byte(to))
		if errA != nil || errB != nil {
			return
		}
		if _, ok := compute(a, b); ok {
			patched(t, a, b)
		}
	})
}
