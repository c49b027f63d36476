//go:build chaos && linux

package chaos

import (
	"bytes"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// relay is the network between one client and a PostgreSQL.
type relay struct {
	listener net.Listener
	socket   string

	mu     sync.Mutex
	links  map[*link]struct{}
	frozen bool
	// atCommit has the next commit's answer lost.
	atCommit atomic.Bool
}

// link is one connection. What is sent in a direction that has failed vanishes.
type link struct {
	client, server net.Conn
	noUp, noDown   atomic.Bool
}

func newRelay(t *testing.T, socket string) *relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	r := &relay{listener: listener, socket: socket, links: map[*link]struct{}{}}
	t.Cleanup(func() { _ = listener.Close(); r.cut() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go r.carry(conn)
		}
	}()
	return r
}

func (r *relay) carry(client net.Conn) {
	defer client.Close()
	l := &link{client: client}
	r.mu.Lock()
	if r.frozen {
		l.noUp.Store(true)
		l.noDown.Store(true)
	} else if server, err := net.Dial("unix", r.socket); err == nil {
		l.server = server
	} else {
		r.mu.Unlock()
		return
	}
	r.links[l] = struct{}{}
	r.mu.Unlock()

	if l.server != nil {
		go func() {
			if pass(client, l.server, func(answer []byte) bool {
				if bytes.Contains(answer, commitTag) && r.atCommit.CompareAndSwap(true, false) {
					_ = client.Close()
				}
				return !l.noDown.Load()
			}); !l.noDown.Load() {
				_ = client.Close()
			}
		}()
		defer l.server.Close()
	}
	pass(l.server, client, func([]byte) bool { return !l.noUp.Load() })
	r.mu.Lock()
	delete(r.links, l)
	r.mu.Unlock()
}

func pass(to, from net.Conn, passes func([]byte) bool) {
	buffer := make([]byte, 32<<10)
	for n, err := from.Read(buffer); err == nil; n, err = from.Read(buffer) {
		if passes(buffer[:n]) {
			_, _ = to.Write(buffer[:n]) // the other direction notices a failure
		}
	}
}

func (r *relay) eachLink(f func(*link)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for l := range r.links {
		f(l)
	}
}

// cut closes every connection.
func (r *relay) cut() { r.eachLink(func(l *link) { _ = l.client.Close() }) }

// loseAnswers lets the server act on the present connections' requests, commits
// among them, without the client ever hearing of it.
func (r *relay) loseAnswers() { r.eachLink(func(l *link) { l.noDown.Store(true) }) }

// commitTag is the message by which PostgreSQL confirms a commit.
var commitTag = []byte("C\x00\x00\x00\x0bCOMMIT\x00")

// loseCommit closes the connection that commits next, in place of the confirmation.
func (r *relay) loseCommit() { r.atCommit.Store(true) }

// freeze makes the server's host vanish: nothing passes, and nothing is refused.
func (r *relay) freeze() {
	r.mu.Lock()
	r.frozen = true
	r.mu.Unlock()
	r.eachLink(func(l *link) { l.noUp.Store(true); l.noDown.Store(true) })
}

// thaw admits new connections. The server forgets the old ones, and the client is not told.
func (r *relay) thaw() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.frozen = false
	for l := range r.links {
		if l.server != nil {
			_ = l.server.Close()
		}
	}
}
