package client

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"
)

// ErrClosed is the error of a radio that was closed, or whose client was.
var ErrClosed = errors.New("the radio is closed")

// Options say what a radio follows, and whom it tells.
type Options struct {
	// Services limits the radio to some of the user's services.
	Services []Service
	// Server makes this an MCX server, which has no profile and gets no group
	// keys. It follows the service configurations and, unless Groups names some,
	// every group. Logging in with client credentials implies it.
	Server bool
	// Groups are the IDs of groups to follow beside those of the user's profile.
	Groups []string
	// Documents are further paths to follow, relative to the XCAP root. One that
	// ends in a slash is a collection.
	Documents []string

	// Protect encrypts and signs the bodies of the subscriptions under a CSK, which
	// also hides who subscribes to what (TS 33.180 §9.3).
	Protect bool
	// SPK, if set, protects them in place of a CSK. It is for servers, which share
	// one with the whole system: the other end goes by the GMS's PSI.
	SPK *SharedKey
	// TransportKey and IntegrityKey are the TrK and the InK, for an identity that
	// the KMS shares them with (TS 33.180 §5.3.3).
	TransportKey, IntegrityKey *SharedKey
	// Signers are identities that may sign group keys, beside those that the
	// initial configuration gives for the GMS.
	Signers []string

	// The callbacks come one at a time. They may read the radio but not close it,
	// and it stands still until they return.

	// OnStep is told of each step of the start-up that has succeeded.
	OnStep func(Step)
	// OnChange is told of each change after the start-up, once the radio's methods
	// show it. The first call may come before [Client.Start] has returned.
	OnChange func(Change)
	// OnTrouble is told of failures that the radio will try to mend by itself.
	OnTrouble func(error)
}

// ChangeKind says what has changed.
type ChangeKind string

// The kinds of change.
const (
	DocumentChanged ChangeKind = "document changed" // or appeared
	DocumentRemoved ChangeKind = "document removed" // or may no longer be read
	GroupJoined     ChangeKind = "group joined"     // its document and keys follow
	GroupLeft       ChangeKind = "group left"
	KeysChanged     ChangeKind = "keys changed"
)

// Change is one change to what a radio holds.
type Change struct {
	Kind ChangeKind
	// GroupID names the group concerned, if any.
	GroupID string
	// Before and After are the versions of a document; one is nil if it appeared or went.
	Before, After *Document
	// Patched says that After was made from a patch, and not fetched.
	Patched bool
	// Keys are all the group's keys, after KeysChanged.
	Keys []GroupKey
}

// Radio is a radio or an MCX server that has started. It holds a live copy of its
// documents and group keys, through lost connections and restarts of the server.
// It is safe for concurrent use.
type Radio struct {
	*Session
	options Options
	keys    *identityKeys
	stop    context.CancelCauseFunc
	done    chan struct{}
	err     error // set before done is closed

	// Only the goroutine that runs the radio changes these, under the lock.
	state     sync.RWMutex
	documents map[string]*Document // by path
	groups    map[string]*Group    // by ID; without their Document

	tracking
}

// Start logs in and returns once the group keys are open. ctx bounds only the
// start-up, which fails with a [*StepError].
func (c *Client) Start(ctx context.Context, login Login, options Options) (*Radio, error) {
	session, err := c.logIn(ctx, login, options.OnStep)
	if err != nil {
		return nil, err
	}
	options.Server = options.Server || login.ClientSecret != "" && login.User == "" && login.RefreshToken == ""
	life, stop := context.WithCancelCause(context.WithoutCancel(ctx))
	r := &Radio{
		Session: session, options: options, stop: stop, done: make(chan struct{}),
		documents: map[string]*Document{}, groups: map[string]*Group{},
		tracking: newTracking(life, session),
	}
	if err := r.startUp(ctx); err != nil {
		stop(err)
		_ = r.unsubscribe(ctx) // the start-up's error says more
		return nil, err
	}
	go func() {
		defer close(r.done)
		r.err = r.run(life)
		if life.Err() == nil { // else Close unsubscribes
			stop(r.err)
			_ = r.unsubscribe(context.WithoutCancel(life))
		}
	}()
	return r, nil
}

// farewell is the longest that a radio waits to be unsubscribed.
const farewell = 5 * time.Second

func (r *Radio) unsubscribe(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, farewell)
	defer cancel()
	return errors.Join(r.cms.close(ctx), r.gms.close(ctx))
}

// Close stops the radio and unsubscribes. The log-in stays good for a restart
// from its refresh token.
func (r *Radio) Close(ctx context.Context) error {
	r.stop(ErrClosed)
	<-r.done
	return r.unsubscribe(ctx)
}

// Done is closed when the radio has stopped.
func (r *Radio) Done() <-chan struct{} { return r.done }

// Err is nil while the radio runs, and then says why it stopped. It matches
// [ErrRevoked] if the server has put an end to the radio. The documents and keys
// stay as they last were.
func (r *Radio) Err() error {
	select {
	case <-r.done:
		return r.err
	default:
		return nil
	}
}

// Documents returns every document that the radio holds, ordered by path.
func (r *Radio) Documents() []*Document {
	r.state.RLock()
	defer r.state.RUnlock()
	return slices.SortedFunc(maps.Values(r.documents), func(a, b *Document) int { return cmp.Compare(a.Path, b.Path) })
}

// Document returns the document at a path, or nil.
func (r *Radio) Document(path string) *Document {
	path, _ = canonical(path)
	r.state.RLock()
	defer r.state.RUnlock()
	return r.documents[path]
}

// Profile returns the pre-selected user profile of a service, or nil.
func (r *Radio) Profile(service Service) *Document {
	r.state.RLock()
	defer r.state.RUnlock()
	return r.profile(service)
}

// Groups returns the groups that the radio follows, ordered by ID.
func (r *Radio) Groups() []Group {
	r.state.RLock()
	defer r.state.RUnlock()
	groups := make([]Group, 0, len(r.groups))
	for _, id := range slices.Sorted(maps.Keys(r.groups)) {
		groups = append(groups, r.view(r.groups[id]))
	}
	return groups
}

// Group returns a group, and whether the radio follows it.
func (r *Radio) Group(id string) (Group, bool) {
	r.state.RLock()
	defer r.state.RUnlock()
	if g := r.groups[id]; g != nil {
		return r.view(g), true
	}
	return Group{}, false
}

func (r *Radio) view(g *Group) Group {
	return Group{ID: g.ID, Document: r.documents[groupPath(g.ID)], Keys: slices.Clone(g.Keys)}
}
