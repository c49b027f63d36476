package xcap_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"

	"github.com/mcx-csc/csc/xcap"
)

// notes is a usage that keeps documents in memory. A caller is a user's name.
type notes struct {
	mu    sync.Mutex
	views map[xcap.Key]*xcap.View
}

func (*notes) Application() xcap.Application {
	return xcap.Application{AUID: "org.example.notes", MediaType: "application/xml", Namespace: "urn:example:notes"}
}

func (n *notes) Read(_ context.Context, user string, key xcap.Key) (*xcap.View, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case key.XUI != user:
		return nil, xcap.ErrForbidden
	case n.views[key] == nil:
		return nil, xcap.ErrNotFound
	}
	return n.views[key], nil
}

func (n *notes) List(_ context.Context, user string, in xcap.Collection) (keys []xcap.Key, _ error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for key := range n.views {
		if key.XUI == user && in.Contains(key) {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

func (n *notes) Write(_ context.Context, user string, key xcap.Key, edit xcap.Edit) (string, error) {
	if key.XUI != user {
		return "", xcap.ErrForbidden
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	doc, err := edit(n.views[key])
	if err != nil {
		return "", err
	}
	if doc == nil {
		delete(n.views, key)
		return "", nil
	}
	// A usage with rules would test doc here, and refuse with xcap.Conflict.
	n.views[key] = &xcap.View{Doc: doc, ETag: rand.Text()}
	return n.views[key].ETag, nil
}

// A usage stores whole documents; the handler gives it elements and attributes.
func Example() {
	root := xcap.NewRoot[string]("https://example.org/xcap-root/", &notes{views: map[xcap.Key]*xcap.View{}})
	handler := root.Handler(xcap.HandlerConfig[string]{
		Authenticate: func(*http.Request) (string, error) { return "alice", nil },
	})

	send := func(method, selector, mediaType, body string) {
		r := httptest.NewRequest(method, "/xcap-root/org.example.notes/users/alice/index"+selector, strings.NewReader(body))
		r.Header.Set("Content-Type", mediaType)
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, r)
		fmt.Println(strings.TrimSpace(fmt.Sprint(w.Code, " ", w.Body)))
	}
	send("PUT", "", "application/xml", `<notes xmlns="urn:example:notes"/>`)
	send("PUT", "/~~/notes/note", xcap.ElementMediaType, `<note>Check the hose</note>`)
	send("PUT", "/~~/notes/note/@due", xcap.AttributeMediaType, `"today"`)
	send("GET", "", "", "")
	// Output:
	// 201
	// 201
	// 201
	// 200 <notes xmlns="urn:example:notes"><note due="today">Check the hose</note></notes>
}

func ExampleParseURI() {
	uri, err := xcap.ParseURI("resource-lists/users/sip%3Aalice%40example.org/index/~~/resource-lists/list%5B@name='crew'%5D")
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println(uri.Key.XUI)
	fmt.Println(uri.Selector)
	// Output:
	// sip:alice@example.org
	// resource-lists/list%5B@name=%22crew%22%5D
}
