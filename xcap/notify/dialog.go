package notify

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/netip"
	"sync"
	"time"
)

// Mode is how changes to documents are reported (RFC 5875 §4.3).
type Mode string

// The modes.
const (
	NoPatching   Mode = "no-patching"
	XCAPPatching Mode = "xcap-patching"
	Aggregate    Mode = "aggregate"
)

// Cause is why a subscription ended.
type Cause string

// The causes.
const (
	Unsubscribed Cause = "unsubscribed" // by a SUBSCRIBE with Expires: 0
	Expired      Cause = "expired"
	Rejected     Cause = "rejected"    // see [ErrRejected]
	Refused      Cause = "refused"     // a NOTIFY was answered with an error
	Unreachable  Cause = "unreachable" // a NOTIFY was not answered
	TooLarge     Cause = "too-large"   // its state does not fit in a NOTIFY
)

// Dialog is all that a notifier needs to go on with a subscription. It is
// immutable, and its JSON, with the Caller beside it, is a stored format.
type Dialog[C any] struct {
	// ID is derived from our tag, and does not reveal it.
	ID string `json:"id"`
	// Epoch counts the times that the dialog was saved. It is zero for a fetch.
	Epoch int64 `json:"-"`
	// CSeqLimit is above the CSeq of every NOTIFY that was or will be sent under
	// this epoch, so sending one takes no write.
	CSeqLimit uint32 `json:"-"`
	Caller    C      `json:"-"`

	Subscriber string    `json:"subscriber"`
	Entries    []string  `json:"entries"`
	Mode       Mode      `json:"mode"`
	Expires    time.Time `json:"expires"`
	// Contact is the subscriber's URI.
	Contact string `json:"contact"`
	// Source and Transport (UDP, TCP or TLS) are how its SUBSCRIBE came.
	Source    netip.AddrPort `json:"source"`
	Transport string         `json:"transport"`

	// SIP is for the notifier alone.
	SIP sipState `json:"sip"`
}

type sipState struct {
	CallID string `json:"call_id"`
	// Local and Remote are the From and To of a NOTIFY, with their tags.
	Local      string   `json:"local"`
	Remote     string   `json:"remote"`
	RemoteCSeq uint32   `json:"remote_cseq"`
	EventID    string   `json:"event_id,omitempty"`
	Identity   string   `json:"identity,omitempty"`
	Routes     []string `json:"routes,omitempty"`
	NextHop    nextHop  `json:"next_hop"`
	// Muted is set by Suppress-If-Match: * (RFC 5839 §5.2).
	Muted bool `json:"muted,omitempty"`
}

// CSeqBlock is the most by which [Dialog.CSeqLimit] exceeds the next CSeq.
const CSeqBlock = 4096

// Store keeps dialogs for all the notifiers of a cluster, each held by one.
type Store[C any] interface {
	// Save stores a dialog as held by this notifier. It fails with [ErrNoDialog]
	// if the stored one has ended or is no longer at the epoch before d's.
	Save(ctx context.Context, d *Dialog[C]) error
	// Load returns a dialog, whoever holds it, or fails with [ErrNoDialog].
	Load(ctx context.Context, id string) (*Dialog[C], error)
}

// ErrNoDialog means that a dialog is unknown, has ended or has moved on.
var ErrNoDialog = errors.New("there is no such subscription")

func dialogID(tag string) string {
	sum := sha256.Sum256([]byte(tag))
	return hex.EncodeToString(sum[:16])
}

// Resume takes over a dialog and sends its full state. The [Store] must have
// given it to this notifier under a new epoch, with a CSeqLimit raised by [CSeqBlock].
func (n *Notifier[C]) Resume(d *Dialog[C]) {
	adopted := *d
	adopted.Entries = n.entries.intern(d.Entries)
	n.mu.Lock()
	defer n.mu.Unlock()
	if held := n.subscriptions[d.ID]; held != nil && held.dialog.Epoch >= d.Epoch {
		return
	}
	s := n.add(&adopted, d.CSeqLimit-CSeqBlock)
	s.owed.full = true
	n.schedule(s, &n.late)
}

// Forget lets go of a dialog that another notifier holds now, without a word to
// its subscriber. It does nothing if the one held here is past that epoch, or has ended.
func (n *Notifier[C]) Forget(id string, epoch int64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if s := n.subscriptions[id]; s != nil && s.dialog.Epoch <= epoch && s.ending == "" {
		n.remove(s)
	}
}

// Dialogs returns those that are held here and have not ended, in no order.
func (n *Notifier[C]) Dialogs() []*Dialog[C] {
	n.mu.Lock()
	defer n.mu.Unlock()
	dialogs := make([]*Dialog[C], 0, len(n.subscriptions))
	for _, s := range n.subscriptions {
		if s.ending == "" {
			dialogs = append(dialogs, s.dialog)
		}
	}
	return dialogs
}

// save stores the next epoch of a dialog, whose next NOTIFY has this CSeq or a lower one.
func (n *Notifier[C]) save(ctx context.Context, d *Dialog[C], cseq uint32) error {
	d.Epoch, d.CSeqLimit = d.Epoch+1, max(d.CSeqLimit, cseq+CSeqBlock)
	if n.config.Store == nil {
		return nil
	}
	return n.config.Store.Save(ctx, d)
}

// reserve gives a subscription a new block of CSeqs.
func (n *Notifier[C]) reserve(ctx context.Context, s *subscription[C], id string) error {
	defer n.turns.take(id)()
	n.mu.Lock()
	d, cseq := *s.dialog, s.cseq
	n.mu.Unlock()
	err := n.save(ctx, &d, cseq)
	n.mu.Lock()
	defer n.mu.Unlock()
	if err == nil {
		s.dialog = &d
	} else if errors.Is(err, ErrNoDialog) {
		n.remove(s)
	}
	return err
}

// turns lets one goroutine at a time save a dialog.
type turns struct {
	mu    sync.Mutex
	taken map[string]chan struct{}
}

func (t *turns) take(id string) (release func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for other := t.taken[id]; other != nil; other = t.taken[id] {
		t.mu.Unlock()
		<-other
		t.mu.Lock()
	}
	if t.taken == nil {
		t.taken = map[string]chan struct{}{}
	}
	done := make(chan struct{})
	t.taken[id] = done
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.taken, id)
		close(done)
	}
}
