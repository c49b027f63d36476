//go:build chaos && linux

package chaos

import (
	"fmt"
	"hash/maphash"
	"math"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/anishathalye/porcupine"
)

// A ledger is a resource list that only grows: each write adds an entry that is
// written once. So the last version shows which of the writes that got no answer
// took effect, and each read shows the order of all writes before it.

const ledgerCount = 3

func ledgerPath(i int) string { return fmt.Sprint("resource-lists/global/ledger-", i) }

const (
	listSelector = "/~~/resource-lists/list"
	listType     = "Content-Type: application/resource-lists+xml"
	elementType  = "Content-Type: application/xcap-el+xml"
)

func listDocument(content string) string {
	return `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list name="l">` + content + `</list></resource-lists>`
}

func entryElement(name string) string { return `<entry uri="sip:` + name + `@x"/>` }

var entryName = regexp.MustCompile(`uri="sip:([^@]+)@x"`)

func entriesOf(body string) (names []string) {
	for _, match := range entryName.FindAllStringSubmatch(body, -1) {
		names = append(names, match[1])
	}
	return names
}

// digest stands for a ledger's entries, in their order.
type digest uint64

var digestSeed = maphash.MakeSeed()

func (d digest) with(entry string) digest {
	return digest(maphash.String(digestSeed, entry)) ^ (d*1099511628211 + d>>31)
}

func digestOf(body string) (d digest) {
	for _, entry := range entriesOf(body) {
		d = d.with(entry)
	}
	return d
}

type operationKind string

const (
	read        operationKind = "read"
	appended    operationKind = "element write"
	swapped     operationKind = "conditional write"
	swapRefused operationKind = "refused conditional write"
)

type operation struct {
	kind operationKind
	// state is what was read, or what the condition's ETag stood for.
	state digest
	entry string
}

var ledgerModel = porcupine.Model{
	Init: func() any { return digest(0) },
	Step: func(state, input, _ any) (bool, any) {
		switch now, op := state.(digest), input.(operation); op.kind {
		case read:
			return op.state == now, now
		case swapRefused:
			return op.state != now, now
		case swapped:
			return op.state == now, now.with(op.entry)
		default:
			return true, now.with(op.entry)
		}
	},
}

const unanswered = math.MaxInt64

// ledgers are the documents, and the history of what clients did to them.
type ledgers struct {
	c     *cluster
	began time.Time
	// written counts the acknowledged writes.
	written, serial atomic.Int64

	mu      sync.Mutex
	history [ledgerCount][]porcupine.Operation
	byETag  map[string]digest
}

func newLedgers(c *cluster) *ledgers {
	for i := range ledgerCount {
		must(c.t, c.ask(nil, c.admin, "PUT", "/xcap-root/"+ledgerPath(i), listDocument(""), listType).failure())
	}
	return &ledgers{c: c, began: time.Now(), byETag: map[string]digest{}}
}

func (l *ledgers) now() int64 { return int64(time.Since(l.began)) }

// work has clients read and write at any node, up or down, until the crowd is stopped.
func (l *ledgers) work(crowd *crowd, clients int) {
	for client := range clients {
		random := random(100 + client)
		crowd.every(100*time.Millisecond, func() { l.step(random) })
	}
}

func (l *ledgers) step(random *rand.Rand) {
	i, nodes := random.IntN(ledgerCount), l.c.nodes
	anyNode := func() *node { return nodes[random.IntN(len(nodes))] }
	if random.IntN(2) == 0 {
		l.append(anyNode(), i)
	} else if seen := l.read(anyNode(), i, ""); seen.ok() {
		l.swap(anyNode(), i, seen)
	}
	// At once, before the other nodes can have been told.
	l.read(anyNode(), i, []string{"", listSelector}[random.IntN(2)])
}

func (l *ledgers) read(n *node, i int, selector string) answer {
	call := l.now()
	a := l.c.ask(n, l.c.admin, "GET", "/xcap-root/"+ledgerPath(i)+selector, "")
	if end := l.now(); a.ok() {
		state := digestOf(a.body)
		l.mu.Lock()
		defer l.mu.Unlock()
		l.history[i] = append(l.history[i], porcupine.Operation{Input: operation{kind: read, state: state}, Call: call, Return: end})
		if known, ok := l.byETag[a.etag()]; ok && known != state {
			l.c.t.Errorf("the ETag %s of %s stands for two contents", a.etag(), ledgerPath(i))
		}
		l.byETag[a.etag()] = state
	} else if a.status != 0 && a.status != http.StatusServiceUnavailable {
		l.c.t.Errorf("reading %s: %v", ledgerPath(i), a.failure())
	}
	return a
}

func (l *ledgers) newEntry() string { return fmt.Sprint("e", l.serial.Add(1)) }

func (l *ledgers) append(n *node, i int) answer {
	entry := l.newEntry()
	return l.write(n, i, operation{kind: appended, entry: entry},
		listSelector+"/entry%5B@uri=%22sip:"+entry+"@x%22%5D", entryElement(entry), elementType)
}

func (l *ledgers) swap(n *node, i int, seen answer) {
	var content strings.Builder
	entry := l.newEntry()
	for _, name := range append(entriesOf(seen.body), entry) {
		content.WriteString(entryElement(name))
	}
	l.write(n, i, operation{kind: swapped, state: digestOf(seen.body), entry: entry},
		"", listDocument(content.String()), listType, `If-Match: "`+seen.etag()+`"`)
}

func (l *ledgers) write(n *node, i int, op operation, selector, body string, headers ...string) answer {
	call := l.now()
	a := l.c.ask(n, l.c.admin, "PUT", "/xcap-root/"+ledgerPath(i)+selector, body, headers...)
	end := l.now()
	switch {
	case a.ok():
		l.written.Add(1)
	case a.status == http.StatusPreconditionFailed && op.kind == swapped:
		op.kind = swapRefused
	case a.status == 0 || a.status == http.StatusServiceUnavailable:
		end = unanswered
	default:
		l.c.t.Errorf("%s of %s: %v", op.kind, ledgerPath(i), a.failure())
		return a
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.history[i] = append(l.history[i], porcupine.Operation{Input: op, Call: call, Return: end})
	return a
}

// progress waits until so many more writes have been acknowledged.
func (l *ledgers) progress(writes int64) {
	l.c.t.Helper()
	goal := l.written.Load() + writes
	settle(l.c.t, func() error {
		if missing := goal - l.written.Load(); missing > 0 {
			return fmt.Errorf("%d of %d writes are not acknowledged", missing, writes)
		}
		return nil
	})
}

// touch writes once more to each ledger. Any write that is still on its way
// holds the document's lock, and so ends first.
func (l *ledgers) touch() {
	l.c.t.Helper()
	for i := range ledgerCount {
		settle(l.c.t, func() error { return l.append(nil, i).failure() })
	}
}

// check judges the history, once the clients have stopped.
func (l *ledgers) check() {
	t := l.c.t
	t.Helper()
	counts, unknown, happened := map[operationKind]int{}, 0, 0
	for i := range ledgerCount {
		var last answer
		settle(t, func() error { last = l.read(nil, i, ""); return last.failure() })
		entries := entriesOf(last.body)
		var lost []string
		history := slices.DeleteFunc(slices.Clone(l.history[i]), func(o porcupine.Operation) bool {
			op := o.Input.(operation)
			stored := slices.Contains(entries, op.entry)
			if o.Return != unanswered {
				if counts[op.kind]++; !stored && (op.kind == appended || op.kind == swapped) {
					lost = append(lost, op.entry)
				}
				return false
			}
			if unknown++; stored {
				happened++
			}
			return !stored
		})
		if len(lost) > 0 {
			t.Errorf("%s has lost %d acknowledged writes: %.200s", ledgerPath(i), len(lost), strings.Join(lost, " "))
		}
		if verdict := porcupine.CheckOperationsTimeout(ledgerModel, history, patience); verdict != porcupine.Ok {
			t.Errorf("the history of %s is not linearizable: %s", ledgerPath(i), verdict)
		}
	}
	t.Logf("answered: %v; %d writes failed or got no answer, of which %d took effect", counts, unknown, happened)
}
