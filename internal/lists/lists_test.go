package lists

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const aliceID, bobID = "sip:alice@example.org", "sip:bob@example.org"

var (
	alice = &auth.Caller{Subject: "1", Name: "alice", IDs: org.SameID(aliceID)}
	bob   = &auth.Caller{Subject: "2", Name: "bob", IDs: org.SameID(bobID)}
	admin = &auth.Caller{Subject: "3", Name: "admin", Roles: []org.Role{org.Admin}, Scopes: auth.ScopeAdmin}
)

type fixture struct {
	t     *testing.T
	db    *db.DB
	usage *Usage
	root  *xcap.Root[*auth.Caller]
}

func start(t *testing.T) *fixture {
	t.Parallel()
	f := &fixture{t: t, db: pgtest.New(t)}
	f.usage = New(store.New(f.db, store.Limits{}))
	f.root = xcap.NewRoot[*auth.Caller]("https://csc.example.org/xcap-root/", f.usage)
	f.root.Add(Directory{f.root})
	return f
}

func key(xui, name string) xcap.Key { return xcap.Key{AUID: AUID, XUI: xui, Name: name} }

func document(t testing.TB, content string) *xmltree.Document {
	doc, err := xmltree.Parse([]byte(`<resource-lists xmlns="` + Namespace + `" xmlns:x="urn:x">` + content + `</resource-lists>`))
	if err != nil {
		t.Error(err)
	}
	return doc
}

func (f *fixture) put(caller *auth.Caller, key xcap.Key, content string) error {
	_, err := f.root.Write(f.t.Context(), caller, key, store.Put(document(f.t, content)))
	return errors.Join(err, f.db.Sync(f.t.Context()))
}

func (f *fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) wantList(caller *auth.Caller, in xcap.Collection, want ...xcap.Key) {
	f.t.Helper()
	in.AUID = AUID
	if got, err := f.root.List(f.t.Context(), caller, in); err != nil || !slices.Equal(got, want) {
		f.t.Errorf("%s lists %v in %s (%v), want %v", caller.Name, got, in, err, want)
	}
}

func TestRules(t *testing.T) {
	for content, want := range map[string]xcap.Condition{
		`<list name="a"/><list name="A"/><list/><list/>`:                                   "",
		`<list name="a"><entry uri="s:a"/><list name="a"><entry uri="s:a"/></list></list>`: "",
		`<list><entry uri="a"/><entry-ref ref="a"/><x:entry uri="a"/></list>`:              "",
		`<list><entry-ref ref="resource-lists/users/sip:a@b/index"/></list>`:               "",
		`<list><external anchor="HTTPS://example.org/a/~~/b%5B1%5D"/></list>`:              "",
		`<list name="a"/><list name="&#97;"/>`:                                             xcap.UniquenessFailure,
		`<list><list><entry uri="a"/><entry uri="a"/></list></list>`:                       xcap.UniquenessFailure,
		`<list><entry-ref ref="a"/><entry-ref ref="a"/></list>`:                            xcap.UniquenessFailure,
		`<list><external anchor="http://a/"/><external anchor="http://a/"/></list>`:        xcap.UniquenessFailure,
		`<list><entry-ref ref="/a"/><entry uri="a"/><entry uri="a"/></list>`:               xcap.UniquenessFailure,
		`<list><entry-ref ref="/a"/></list>`:                                               xcap.ConstraintFailure,
		`<list><entry-ref ref="http://a/b"/></list>`:                                       xcap.ConstraintFailure,
		`<list><entry-ref ref=""/></list>`:                                                 xcap.ConstraintFailure,
		`<list><external/></list>`:                                                         xcap.ConstraintFailure,
		`<list><external anchor="a/b"/></list>`:                                            xcap.ConstraintFailure,
		`<list><external anchor="ftp://a/b"/></list>`:                                      xcap.ConstraintFailure,
		`<list><entry/><entry uri="a"/><entry uri="a"/></list>`:                            xcap.SchemaValidationError,
		`<list><x:y><unknown/></x:y></list>`:                                               xcap.SchemaValidationError,
	} {
		var got xcap.Condition
		err := checkDocument(t.Context(), nil, &store.Change{New: document(t, content)})
		if refusal, ok := errors.AsType[*xcap.Error](err); ok && strings.Contains(refusal.Place, "line 1") {
			got = refusal.Condition
		}
		if got != want || want == "" && err != nil {
			t.Errorf("%s: %q (%v), want %q", content, got, err, want)
		}
	}
}

func TestClashesAreNamed(t *testing.T) {
	doc := document(t, `<list name="a"/><list name="a"><entry uri="u"/><entry uri="u"/></list><list name="a-2"/>`)
	refusal, _ := errors.AsType[*xcap.Error](checkDocument(t.Context(), nil, &store.Change{New: doc}))
	want := "[{resource-lists/list%5B2%5D/entry%5B2%5D/@uri []} {resource-lists/list%5B2%5D/@name [a-3]}]"
	if got := fmt.Sprint(refusal.Exists); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	doc = document(t, "<list>"+strings.Repeat(`<entry uri="u"/>`, 50_000)+"</list>")
	refusal, _ = errors.AsType[*xcap.Error](checkDocument(t.Context(), nil, &store.Change{New: doc}))
	if len(refusal.Exists) != maxClashes {
		t.Errorf("%d clashes are listed", len(refusal.Exists))
	}
}

func TestRights(t *testing.T) {
	f := start(t)
	own, other, global := key(aliceID, "index"), key(bobID, "index"), key("", "index")
	for _, k := range []xcap.Key{own, other, global} {
		f.must(f.put(admin, k, ""))
	}
	for _, c := range []struct {
		caller        *auth.Caller
		reads, writes []xcap.Key
	}{
		{alice, []xcap.Key{own, global}, []xcap.Key{own}},
		{admin, []xcap.Key{global, own, other}, []xcap.Key{own, other, global}},
		{&auth.Caller{Subject: "4", Name: "admin without the scope", Roles: admin.Roles}, []xcap.Key{global}, nil},
		{&auth.Caller{Subject: "5", Name: "partner", Partner: "p", IDs: alice.IDs}, nil, nil},
		{auth.Anonymous, nil, nil},
	} {
		for _, k := range []xcap.Key{own, other, global} {
			if _, err := f.root.Read(t.Context(), c.caller, k); errors.Is(err, xcap.ErrForbidden) == slices.Contains(c.reads, k) {
				t.Errorf("%q reading %s: %v", c.caller.Name, k, err)
			}
			if err := f.put(c.caller, k, "<list/>"); errors.Is(err, xcap.ErrForbidden) == slices.Contains(c.writes, k) {
				t.Errorf("%q writing %s: %v", c.caller.Name, k, err)
			}
		}
		f.wantList(c.caller, xcap.Collection{}, c.reads...)
	}
	f.wantList(alice, xcap.Collection{Tree: xcap.UsersTree}, own)
	f.wantList(alice, xcap.Collection{Tree: xcap.GlobalTree}, global)
	f.wantList(alice, xcap.Collection{Tree: xcap.UsersTree, XUI: bobID})
	f.wantList(alice, xcap.Collection{Tree: xcap.UsersTree, XUI: aliceID, Dir: "sub"})

	own.Dir = "sub"
	if e, _ := errors.AsType[*xcap.Error](f.put(alice, own, "")); e == nil || e.Ancestor != "resource-lists/users/"+aliceID+"/" {
		t.Errorf("a PUT into a subdirectory: %+v", e)
	}
}

func (f *fixture) fill(xui string, documents, size int) {
	_, err := f.db.Exec(f.t.Context(), `INSERT INTO documents
		SELECT $1, $2, '', 'old' || n, 'e', repeat(' ', $4)::bytea FROM generate_series(1, $3) n`, AUID, xui, documents, size)
	f.must(err)
}

func TestLimitsOfAHome(t *testing.T) {
	f := start(t)
	f.fill(aliceID, MaxDocuments-3, 1)
	var created atomic.Int32
	var all sync.WaitGroup
	for i := range 10 {
		all.Go(func() {
			if err := f.put(alice, key(aliceID, fmt.Sprint(i)), ""); err == nil {
				created.Add(1)
			} else if !strings.Contains(err.Error(), "at most 1000") {
				t.Error(err)
			}
		})
	}
	if all.Wait(); created.Load() != 3 {
		t.Errorf("%d documents were created where there was room for 3", created.Load())
	}

	f.fill(bobID, 64, 1<<20-1024)
	f.must(f.put(bob, key(bobID, "index"), ""))
	if err := f.put(bob, key(bobID, "index"), strings.Repeat(" ", quotaStep)); err == nil || !strings.Contains(err.Error(), "bytes together") {
		t.Errorf("growing past the quota: %v", err)
	}
	f.must(f.put(bob, key(bobID, "index"), "<list/>"))
}

func TestDocumentsFollowTheirUser(t *testing.T) {
	f := start(t)
	const newID = "sip:alice2@example.org"
	change := func(before, after *org.User) {
		f.must(f.db.Write(t.Context(), db.System, func(tx *db.Tx) error { return f.usage.FollowUser(t.Context(), tx, before, after) }))
		f.must(f.db.Sync(t.Context()))
	}
	f.must(f.put(alice, key(aliceID, "a"), `<list name="hers"/>`))
	f.must(f.put(bob, key(bobID, "b"), ""))
	old, renamed := &org.User{IDs: alice.IDs}, &org.User{IDs: org.SameID(newID)}
	change(nil, old)
	change(old, &org.User{IDs: org.IDs{MCData: aliceID}, Disabled: true})
	f.wantList(admin, xcap.Collection{}, key(aliceID, "a"), key(bobID, "b"))
	change(old, renamed)
	f.wantList(admin, xcap.Collection{}, key(newID, "a"), key(bobID, "b"))
	change(renamed, nil)
	f.wantList(admin, xcap.Collection{}, key(bobID, "b"))
}

func TestDirectory(t *testing.T) {
	f := start(t)
	at := xcap.Key{AUID: DirectoryAUID, XUI: aliceID, Name: DirectoryName}
	empty, err := f.root.Read(t.Context(), alice, at)
	f.must(err)
	f.must(f.put(alice, key(aliceID, `a&b "c"`), ""))
	f.must(f.put(bob, key(bobID, "index"), ""))
	stored, err := f.root.Read(t.Context(), alice, key(aliceID, `a&b "c"`))
	f.must(err)
	view, err := f.root.Read(t.Context(), alice, at)
	f.must(err)

	want := fmt.Sprintf(`<folder auid="resource-lists">
    <entry uri="https://csc.example.org/xcap-root/resource-lists/users/sip:alice@example.org/a&amp;b%%20%%22c%%22" etag="%s" size="%d"/>
  </folder>`, stored.ETag, len(stored.Doc.Bytes()))
	if !strings.Contains(string(view.Doc.Bytes()), want) || view.ETag == empty.ETag {
		t.Errorf("%s, after %s:\n%s", view.ETag, empty.ETag, view.Doc.Bytes())
	}
	if _, err := f.root.Read(t.Context(), bob, at); !errors.Is(err, xcap.ErrForbidden) {
		t.Errorf("another user's directory: %v", err)
	}
	if _, err := f.root.Write(t.Context(), admin, at, store.Put(nil)); !errors.Is(err, xcap.ErrForbidden) {
		t.Errorf("deleting the directory: %v", err)
	}
	if keys, _ := f.root.List(t.Context(), alice, xcap.Collection{AUID: DirectoryAUID}); !slices.Equal(keys, []xcap.Key{at}) {
		t.Errorf("the directories are %v", keys)
	}
	testenv.Valid(t, "xcap/xcap-directory.xsd", view.Doc.Bytes())
	testenv.Valid(t, "xcap/xcap-directory.xsd", empty.Doc.Bytes())
}
