package idms_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/csctest"
)

func from(address string) string { return "X-Forwarded-For: " + address }

func TestGuessingAtOneAccount(t *testing.T) {
	t.Parallel()
	a := start(t)
	nodes := []system{a, a.node(t)}
	a.admin(t, "PATCH", "/users/bob", `{"disabled":true}`).Want(200)
	target := action(t, a.authorize(t))

	// A real, a disabled and an unknown account give the same answers.
	var stories [][]string
	for n, name := range []string{"alice", "bob", "nobody"} {
		var story, waits []string
		for i := range 22 {
			r := nodes[i%2].PostForm(t, target, form("user", name, "password", "guess"), from(fmt.Sprint("192.0.2.", n)))
			story = append(story, fmt.Sprint(r.Status, strings.ReplaceAll(string(r.Body), `value="`+name, "")))
			if wait := r.Header.Get("Retry-After"); wait != "" {
				waits = append(waits, wait)
				a.wait(must(time.ParseDuration(wait + "s")))
			}
		}
		equal(t, "the waits", strings.Join(waits[:6], " "), "1 2 4 8 16 30")
		stories = append(stories, story)
	}
	if !slices.Equal(stories[0], stories[1]) || !slices.Equal(stories[0], stories[2]) {
		t.Error("the answers tell the accounts apart")
	}

	// While a stranger waits, the right password tells them nothing, and its owner gets in.
	stranger := from("2001:db8::1")
	for range 5 {
		a.tryPassword(t, "carol", "guess", stranger).Want(200)
	}
	a.tryPassword(t, "CAROL", csctest.Password, from("2001:db8::2")).Want(429).Has("<form")
	a.tryPassword(t, "carol", csctest.Password, from("192.0.2.77")).Want(302)
	a.tryPassword(t, "alice", csctest.Password, stranger).Want(302)
	a.wait(time.Second)
	a.tryPassword(t, "carol", csctest.Password, stranger).Want(302)

	a.wait(time.Hour)
	a.cleanUp(t)
	equal(t, "counts left", a.count(t, "guesses"), 0)
}

func TestBursts(t *testing.T) {
	t.Parallel()
	s := start(t)
	target := action(t, s.authorize(t))
	burst := func(name, password string, status int) int32 {
		var wg sync.WaitGroup
		var n atomic.Int32
		for range 40 {
			wg.Go(func() {
				if s.PostForm(t, target, form("user", name, "password", password)).Status == status {
					n.Add(1)
				}
			})
		}
		wg.Wait()
		return n.Load()
	}
	equal(t, "guesses checked", burst("alice", "guess", http.StatusOK), 5)
	equal(t, "radios of one user let in", burst("bob", csctest.Password, http.StatusFound), 40)
}

func TestGuessingFromManySourcesOrAtManyAccounts(t *testing.T) {
	t.Parallel()
	s := start(t)
	for i := range 20 {
		s.tryPassword(t, "alice", "guess", from(fmt.Sprint("192.0.2.", i))).Want(200)
	}
	s.tryPassword(t, "alice", "guess", from("192.0.2.99")).Want(429)
	s.tryPassword(t, "alice", csctest.Password, from("192.0.2.100")).Want(302)

	nat := from("198.51.100.1")
	for i := range 50 {
		s.tryPassword(t, fmt.Sprint("user", i), "guess", nat).Want(200)
	}
	began := time.Now()
	for i := range 4 {
		s.tryPassword(t, fmt.Sprint("other", i), "guess", nat).Want(429)
	}
	if took := time.Since(began); took < 750*time.Millisecond {
		t.Errorf("four more guesses took only %v", took)
	}
	for _, name := range []string{"bob", "carol", "dispatcher"} {
		s.tryPassword(t, name, csctest.Password, nat).Want(302)
	}
}
