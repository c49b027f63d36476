package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

var (
	ctx = context.Background()
	key = xcap.Key{AUID: "a", XUI: "sip:u@x", Name: "index"}
)

func put(text string) xcap.Edit {
	return func(*xcap.View) (*xmltree.Document, error) {
		if text == "" {
			return nil, nil
		}
		return xmltree.Parse([]byte(text))
	}
}

func body(t *testing.T, s *Store, key xcap.Key) string {
	t.Helper()
	if err := s.DB.Sync(ctx); err != nil {
		t.Fatal(err)
	}
	view, err := s.Get(ctx, key)
	if errors.Is(err, xcap.ErrNotFound) {
		return ""
	} else if err != nil {
		t.Fatal(err)
	}
	return string(view.Doc.Bytes())
}

func TestConcurrentEditsFromTwoNodesAreAllKept(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	nodes := []*Store{New(pgtest.Open(t, url), Limits{}), New(pgtest.Open(t, url), Limits{})}
	var wg sync.WaitGroup
	for i := range 40 {
		wg.Go(func() {
			if _, err := nodes[i%2].Write(ctx, db.System, key, func(current *xcap.View) (*xmltree.Document, error) {
				text := "<l></l>" // the creation races too
				if current != nil {
					text = string(current.Doc.Bytes())
				}
				return xmltree.Parse([]byte(strings.Replace(text, "</l>", "<e/></l>", 1)))
			}); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	for _, s := range nodes {
		if n := strings.Count(body(t, s, key), "<e/>"); n != 40 {
			t.Errorf("%d of 40 edits were kept", n)
		}
	}
}

func TestARefusedWriteChangesNothing(t *testing.T) {
	t.Parallel()
	s := New(pgtest.New(t), Limits{MaxDocument: 100})
	refuse := func(root string) Hook {
		return func(_ context.Context, _ *db.Tx, c *Change) error {
			if c.New.Root.Name.Local == root {
				return xcap.ErrForbidden
			}
			return nil
		}
	}
	s.Check(key.AUID, refuse("checked"))
	s.Follow(key.AUID, refuse("followed"))
	if _, err := s.Write(ctx, db.System, key, put("<kept/>")); err != nil {
		t.Fatal(err)
	}
	for _, text := range []string{"<checked/>", "<followed/>", "<broken", "<a>" + strings.Repeat("x", 100) + "</a>"} {
		if _, err := s.Write(ctx, db.System, key, put(text)); err == nil || body(t, s, key) != "<kept/>" {
			t.Errorf("after %.20s the error is %v and the document %s", text, err, body(t, s, key))
		}
	}
	for _, name := range []string{"", "a\x00", "a\tb", "\xff", strings.Repeat("n", MaxKeyPart+1)} {
		odd := xcap.Key{AUID: key.AUID, Name: name}
		if _, err := s.Write(ctx, db.System, odd, put("<a/>")); !errors.Is(err, xcap.Conflict(xcap.ConstraintFailure, "", nil)) || body(t, s, odd) != "" {
			t.Errorf("the name %.20q: %v", name, err)
		}
	}
}

func TestEveryVersionComesBackFromTheHistory(t *testing.T) {
	t.Parallel()
	s := New(pgtest.New(t), Limits{})
	versions := []string{"", "<a/>", "<a><b/></a>", "", "<a/>", "<c/>", ""}
	var etags []string
	for _, text := range versions[1:] {
		etag, err := s.Write(ctx, db.System, key, put(text))
		if err != nil || etag != "" && slices.Contains(etags, etag) {
			t.Fatalf("the ETag is %q after %q: %v", etag, etags, err)
		}
		etags = append(etags, etag)
		if err := s.DB.Sync(ctx); err != nil {
			t.Fatal(err)
		}
		if keys, err := s.List(ctx, xcap.Collection{AUID: key.AUID}); err != nil || (len(keys) == 0) != (text == "") {
			t.Errorf("after %q the list is %v: %v", text, keys, err)
		}
	}
	rows, _ := s.DB.Query(ctx, `SELECT id FROM history ORDER BY id`)
	ids, err := pgx.CollectRows(rows, pgx.RowTo[int64])
	if err != nil || len(ids) != len(versions)-1 {
		t.Fatal(ids, err)
	}
	for i, id := range ids {
		if before, after, err := s.Versions(ctx, key, id); err != nil || string(before) != versions[i] || string(after) != versions[i+1] {
			t.Errorf("change %d went from %q to %q: %v", i, before, after, err)
		}
	}
	if _, _, err := s.Versions(ctx, xcap.Key{AUID: "other", Name: "index"}, ids[0]); !errors.Is(err, xcap.ErrNotFound) {
		t.Errorf("another document's change: %v", err)
	}
}

func entries(ids []int) (text []byte) {
	for _, id := range ids {
		text = fmt.Appendf(text, "<entry uri=\"sip:user%d@mcx.example.org\"><display-name>%[1]d</display-name></entry>\n", id)
	}
	return text
}

func TestADeltaBuildsItsTarget(t *testing.T) {
	list := rapid.SliceOfN(rapid.IntRange(0, 30), 0, 40)
	testenv.Check(t, func(t *rapid.T) {
		source, target := entries(list.Draw(t, "source")), entries(list.Draw(t, "target"))
		if got, err := applyDelta(source, makeDelta(source, target)); err != nil || !bytes.Equal(got, target) {
			t.Fatalf("got %s: %v", got, err)
		}
	})
}

func TestSmallEditsFarApartMakeASmallDelta(t *testing.T) {
	ids := make([]int, 5000)
	for i := range ids {
		ids[i] = i
	}
	source := entries(ids)
	ids[10], ids[4990] = -1, -2
	if delta := makeDelta(source, entries(ids)); len(delta) > 400 {
		t.Errorf("the delta has %d bytes", len(delta))
	}
}
