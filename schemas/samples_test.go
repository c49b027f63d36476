package schemas

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

func parse(t testing.TB, doc string) *xmltree.Element {
	t.Helper()
	parsed, err := xmltree.Parse([]byte(doc))
	if err != nil {
		t.Fatalf("%v\n%s", err, doc)
	}
	return parsed.Root
}

func TestOtherProjectsDocuments(t *testing.T) {
	for folder, count := range map[string]int{"gms": 6, "cms": 8} {
		names, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "reference/documents/"+folder), "*.xml"))
		if len(names) < count {
			t.Errorf("found %d documents in %s, want %d", len(names), folder, count)
		}
		for _, name := range names {
			name = filepath.Base(name)
			root := parse(t, string(testenv.ReadShared(t, "reference/documents/"+folder+"/"+name)))
			accepted, want := 0, 1
			if strings.Contains(name, "invalid") {
				want = 0
			}
			for _, s := range byRoot {
				err := s.Validate(root)
				if err == nil {
					accepted++
				} else if _, ok := errors.AsType[*Error](err); !ok || s.root == root.Name && want == 1 {
					t.Errorf("%s: %v", name, err)
				}
			}
			if accepted != want {
				t.Errorf("%s is valid under %d schemas, want %d", name, accepted, want)
			}
		}
	}
}
