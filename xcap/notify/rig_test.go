package notify_test

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/siptest"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/diff"
	"github.com/mcx-csc/csc/xcap/notify"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	rootURL = "http://xcap.example.com/"
	joe     = "sip:joe@example.com"
	john    = "sip:john@example.com"
	home    = "tests/users/" + joe + "/"
	index   = home + "index"
	shared  = "tests/global/index"
)

// world is the usage "tests" of RFC 5875 appendix A, in memory, with its policy
// and its feed. A token is its holder's XUI.
type world struct {
	mu       sync.RWMutex
	docs     map[xcap.Key]*xcap.View
	version  int
	revoked  map[string]bool
	hidden   map[string]bool  // by document
	failures map[string]error // by document
	wake     []func(...string)
	// onSync is a change that was made earlier, and that only a Sync brings to light.
	onSync atomic.Pointer[func()]
}

type watchKey struct{}

func watch(ctx context.Context, topic string) {
	if w, ok := ctx.Value(watchKey{}).(func(string)); ok {
		w(topic)
	}
}

func (*world) Observe(ctx context.Context, watch func(string)) context.Context {
	return context.WithValue(ctx, watchKey{}, watch)
}

func (w *world) Sync(context.Context) error {
	if late := w.onSync.Swap(nil); late != nil {
		(*late)()
	}
	w.mu.RLock()
	defer w.mu.RUnlock()
	return nil
}

func (w *world) change(edit func(), topics ...string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	edit()
	for _, wake := range w.wake {
		wake(topics...)
	}
}

func (*world) Application() xcap.Application {
	return xcap.Application{AUID: "tests", MediaType: "application/xml"}
}

func (w *world) Read(ctx context.Context, caller string, key xcap.Key) (*xcap.View, error) {
	name := key.String()
	watch(ctx, name)
	w.mu.RLock()
	defer w.mu.RUnlock()
	switch {
	case w.failures[name] != nil:
		return nil, w.failures[name]
	case key.XUI != "" && key.XUI != caller || w.hidden[name]:
		return nil, xcap.ErrForbidden
	case w.docs[key] == nil:
		return nil, xcap.ErrNotFound
	}
	return w.docs[key], nil
}

func (w *world) List(ctx context.Context, caller string, in xcap.Collection) (keys []xcap.Key, err error) {
	watch(ctx, "list")
	w.mu.RLock()
	defer w.mu.RUnlock()
	for key := range w.docs {
		if in.Contains(key) && (key.XUI == "" || key.XUI == caller) {
			keys = append(keys, key)
		}
	}
	slices.SortFunc(keys, func(a, b xcap.Key) int { return strings.Compare(a.String(), b.String()) })
	return keys, nil
}

func (*world) Write(context.Context, string, xcap.Key, xcap.Edit) (string, error) {
	return "", xcap.ErrForbidden
}

func keyOf(path string) xcap.Key {
	uri, err := xcap.ParseURI(path)
	if err != nil {
		panic(err)
	}
	return uri.Key
}

// put stores a document, or with no text deletes it, and returns its ETag.
func (w *world) put(path, text string) (etag string) {
	key := keyOf(path)
	w.change(func() {
		if text == "" {
			delete(w.docs, key)
			return
		}
		doc, err := xmltree.Parse([]byte(text))
		if err != nil {
			panic(err)
		}
		w.version++
		etag = fmt.Sprint("v", w.version)
		w.docs[key] = &xcap.View{Doc: doc, ETag: etag}
	}, key.String(), "list")
	return etag
}

func (*world) Admit(_ context.Context, req *notify.Request, current *notify.Dialog[string]) (a notify.Admission[string], err error) {
	body, err := mcbody.Decode(req.ContentType, req.Body)
	if err != nil {
		return a, &notify.Refusal{Status: 415, Text: err.Error(), Accept: mcbody.TypeResourceLists}
	}
	a = notify.Admission[string]{Caller: body.AccessToken, Entries: body.Entries, Proved: body.AccessToken != ""}
	switch {
	case a.Caller == "" && current != nil:
		a.Caller = current.Caller
	case a.Caller == "":
		a.Caller = joe
	}
	if a.Caller == john {
		a.Quota = 2
	}
	a.Subscriber = a.Caller
	return a, nil
}

func (w *world) Recheck(ctx context.Context, caller string) (string, error) {
	watch(ctx, caller)
	w.mu.RLock()
	defer w.mu.RUnlock()
	if w.revoked[caller] {
		return "", notify.ErrRejected
	}
	return caller, nil
}

func (*world) Encode(_ string, report diff.Report) (string, []byte, error) {
	return diff.MediaType, report.Append(nil), nil
}

// shelf is a [notify.Store] that keeps dialogs as JSON.
type shelf struct {
	mu    sync.Mutex
	saved map[string]notify.Dialog[string]
	saves int
}

func (s *shelf) Save(_ context.Context, d *notify.Dialog[string]) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.saved[d.ID].Epoch != d.Epoch-1 {
		return notify.ErrNoDialog
	}
	stored := notify.Dialog[string]{Epoch: d.Epoch, CSeqLimit: d.CSeqLimit, Caller: d.Caller}
	text, err := json.Marshal(d)
	err = errors.Join(err, json.Unmarshal(text, &stored))
	s.saved[d.ID] = stored
	s.saves++
	return err
}

func (s *shelf) Load(_ context.Context, id string) (*notify.Dialog[string], error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if d, ok := s.saved[id]; ok {
		return &d, nil
	}
	return nil, notify.ErrNoDialog
}

type config = notify.Config[string]

// rig is a notifier on loopback.
type rig struct {
	*world
	*notify.Notifier[string]
	t            testing.TB
	addr, secure string
	ends         chan notify.Cause
}

func start(t testing.TB, options ...func(*config)) *rig {
	t.Helper()
	w := &world{docs: map[xcap.Key]*xcap.View{}, revoked: map[string]bool{}, hidden: map[string]bool{}, failures: map[string]error{}}
	return w.start(t, options...)
}

func (w *world) start(t testing.TB, options ...func(*config)) *rig {
	t.Helper()
	udp, tcp, err := notify.Listen(t.Context(), "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{world: w, t: t, addr: tcp.Addr().String(), ends: make(chan notify.Cause, 100)}
	c := config{
		Documents: xcap.NewRoot[string](rootURL, w), Policy: w, Feed: w, UDP: udp, TCP: tcp, Address: r.addr,
		Log: slog.New(slog.NewTextHandler(t.Output(), nil)),
	}
	c.Trace.Ended = func(_ *notify.Dialog[string], cause notify.Cause) {
		select {
		case r.ends <- cause:
		default:
		}
	}
	for _, option := range options {
		option(&c)
	}
	r.secure, r.Notifier = c.SecureAddress, notify.New(c)
	w.change(func() { w.wake = append(w.wake, r.Wake) })
	r.Start()
	t.Cleanup(r.Close)
	return r
}

func withTLS(t testing.TB, server, client *tls.Config) func(*config) {
	return func(c *config) {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		c.TLS, c.SecureAddress, c.DialTLS = tls.NewListener(listener, server), listener.Addr().String(), client
	}
}

// impatient makes a transaction time out after 1.3 s.
func impatient(c *config) { c.T1 = 20 * time.Millisecond }

func list(entries ...string) siptest.Body { return siptest.List("", entries...) }

var noBody siptest.Body

func (r *rig) udp() *siptest.Peer { return siptest.UDP(r.t, r.addr) }
func (r *rig) tcp() *siptest.Peer { return r.udp().Connect(r.addr, nil) }

// subscribed returns a dialog over TCP that has acknowledged its first NOTIFY.
func (r *rig) subscribed(mode notify.Mode, entries ...string) *siptest.Dialog {
	r.t.Helper()
	d := r.tcp().Dialog()
	d.Subscribe(200, list(entries...), "Event: xcap-diff;diff-processing="+string(mode))
	d.Report()
	r.settle()
	return d
}

func (r *rig) eventually(what string, done func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("gave up waiting until %s: %+v", what, r.Stats())
		}
	}
}

func (r *rig) settle() {
	r.t.Helper()
	r.eventually("the notifier is idle", func() bool { return r.Stats().Busy == 0 })
}

// quiet fails the test if d has been sent a NOTIFY, or is about to be.
func (r *rig) quiet(d *siptest.Dialog) {
	r.t.Helper()
	r.eventually("the notifier is idle", func() bool { return r.Stats().Busy == 0 || d.Pending() })
	if d.Pending() {
		r.t.Fatalf("a needless NOTIFY:\n%s", d.Next().Text)
	}
}

func (r *rig) ended(want notify.Cause) {
	r.t.Helper()
	r.eventually("a subscription ends", func() bool { return len(r.ends) > 0 })
	if got := <-r.ends; got != want {
		r.t.Errorf("it ended as %s, want %s", got, want)
	}
}

// summary writes each change as one short text.
func summary(report *diff.Report) (lines []string) {
	for _, c := range report.Changes {
		line := c.Sel + " "
		switch {
		case c.Kind == diff.Document:
			if line += c.PreviousETag + ">" + c.NewETag; c.Patch != nil {
				line += " patch"
			}
		case c.Gone:
			line += "gone"
		case c.Element != nil:
			line += string(c.Element.Bytes())
		default:
			line += "=" + c.Value
		}
		lines = append(lines, line)
	}
	return lines
}

// told waits for a NOTIFY with exactly these changes.
func (r *rig) told(d *siptest.Dialog, want ...string) *diff.Report {
	r.t.Helper()
	report := d.Report()
	if got := summary(report); !slices.Equal(got, want) || report.XCAPRoot != rootURL {
		r.t.Fatalf("told %q under %s\nwant %q", got, report.XCAPRoot, want)
	}
	return report
}

func header(t testing.TB, m *siptest.Message, name, want string) {
	t.Helper()
	if got := m.Get(name); got != want {
		t.Errorf("%s is %q, want %q", name, got, want)
	}
}
