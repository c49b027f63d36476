package lists

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/schemas"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// maxClashes bounds the values that one uniqueness failure lists.
const maxClashes = 20

// identifiers names the attribute by which each kind of element is unique among
// its siblings (RFC 4826 §3.4.5).
var identifiers = map[string]string{"list": "name", "entry": "uri", "entry-ref": "ref", "external": "anchor"}

// checkDocument tests the schema, uniqueness and the other constraints, in that
// order (RFC 4825 §8.2.5).
func checkDocument(_ context.Context, _ *db.Tx, change *store.Change) error {
	if change.New == nil {
		return nil
	}
	err := schemas.ResourceLists.ValidateKnown(change.New.Root)
	if bad, ok := errors.AsType[*schemas.Error](err); ok {
		return xcap.Conflict(xcap.SchemaValidationError, bad.Message, bad.Element)
	} else if err != nil {
		return err
	}
	var f findings
	f.inspect(change.New.Root)
	switch {
	case f.clash != nil:
		return f.clash
	case f.badReference != nil:
		return f.badReference
	}
	return nil
}

type findings struct{ clash, badReference *xcap.Error }

// identity is what no two siblings may share.
type identity struct{ element, value string }

// inspect checks the root or a list, and the lists in it.
func (f *findings) inspect(parent *xmltree.Element) {
	seen := make(map[identity]bool, len(parent.Children))
	var repeats []*xmltree.Element
	for _, e := range parent.Children {
		if e.Name.Space != Namespace {
			continue
		}
		if a := e.Attr(xmltree.Name{Local: identifiers[e.Name.Local]}); a != nil {
			if id := (identity{e.Name.Local, a.Value}); seen[id] {
				repeats = append(repeats, e)
			} else {
				seen[id] = true
			}
		}
		if e.Name.Local == "list" {
			f.inspect(e)
		} else if f.badReference == nil {
			f.badReference = checkReference(e)
		}
	}
	for _, e := range repeats {
		f.addClash(e, seen)
	}
}

func (f *findings) addClash(e *xmltree.Element, seen map[identity]bool) {
	attr := identifiers[e.Name.Local]
	if f.clash == nil {
		f.clash = xcap.Conflict(xcap.UniquenessFailure,
			fmt.Sprintf("another %s in the same parent has the %s %.200q", e.Name.Local, attr, e.Value(attr)), e)
	}
	if len(f.clash.Exists) == maxClashes {
		return
	}
	exists := xcap.Exists{Field: xcap.Field(e, attr, Namespace)}
	// Only a list's name is the client's to choose.
	for n := 2; e.Name.Local == "list" && exists.AltValues == nil; n++ {
		if free := (identity{"list", e.Value(attr) + "-" + strconv.Itoa(n)}); !seen[free] {
			seen[free], exists.AltValues = true, []string{free.value}
		}
	}
	f.clash.Exists = append(f.clash.Exists, exists)
}

// checkReference tests the form of a ref or an anchor. Neither is ever followed.
func checkReference(e *xmltree.Element) *xcap.Error {
	switch e.Name.Local {
	case "entry-ref":
		// RFC 3986 §4.2: the first segment is not empty and has no colon.
		if ref := xmltree.TrimSpace(e.Value("ref")); firstSegment(ref) == "" || strings.Contains(firstSegment(ref), ":") {
			return xcap.Conflict(xcap.ConstraintFailure, "the ref of an entry-ref must be a path relative to the XCAP root", e)
		}
	case "external":
		u, err := url.Parse(xmltree.TrimSpace(e.Value("anchor")))
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
			return xcap.Conflict(xcap.ConstraintFailure, "an external needs an anchor that is an absolute HTTP URI", e)
		}
	}
	return nil
}

func firstSegment(ref string) string {
	if end := strings.IndexAny(ref, "/?#"); end >= 0 {
		return ref[:end]
	}
	return ref
}
