// Package sipkeys is a server's side of protected dialogs (package protect). An
// [Opener] finds the key of a SUBSCRIBE, which is a CSK that it carries or one of
// the [SPKs], and ties that key to the caller.
package sipkeys

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/keyring"
	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/protect"
	"github.com/mcx-csc/csc/internal/xmlsec"
	"github.com/mcx-csc/csc/kms/mikey"
)

// maxOpened is how many CSK messages are remembered, at about 400 bytes each.
const maxOpened = 20_000

// Config sets up an [Opener].
type Config struct {
	Keyring keyring.Keyring
	// Identities are those to which a CSK may be sent.
	Identities []string
	// Holder returns the identity behind a UID of our own domain, or "".
	Holder func(context.Context, mikey.UID) (string, error)
	Users  org.Users
	SPKs   *SPKs
	Now    func() time.Time
}

// Opener opens the bodies of SUBSCRIBEs.
type Opener struct {
	config Config
	// opened is by the hash of the message, which clients send again.
	opened *lru.Cache[[sha256.Size]byte, *protect.Key]
	// pairings keeps a storm of new CSKs from taking every processor.
	pairings *semaphore.Weighted
}

// NewOpener returns an opener that has seen no key.
func NewOpener(config Config) *Opener {
	opened, _ := lru.New[[sha256.Size]byte, *protect.Key](maxOpened) // only a size below 1 fails
	return &Opener{config, opened, semaphore.NewWeighted(int64(max(1, runtime.GOMAXPROCS(0)-1)))}
}

// Open returns a SUBSCRIBE's parts in clear, and the key of the dialog from now
// on. previous is its key so far. Both are nil for a dialog without protection.
//
// A key proves nothing until [Opener.Admit] has tied it to the caller.
func (o *Opener) Open(ctx context.Context, parts []mcbody.Part, previous *protect.Key) ([]mcbody.Part, *protect.Key, error) {
	key, err := o.keyOf(ctx, parts, previous)
	if err != nil {
		return nil, nil, err
	}
	if key == nil {
		return parts, nil, nil
	}
	if key, err = key.Succeed(previous, parts); err != nil {
		return nil, nil, err
	}
	if parts, err = key.Open(parts); err != nil {
		return nil, nil, err
	}
	return parts, key, nil
}

func (o *Opener) keyOf(ctx context.Context, parts []mcbody.Part, previous *protect.Key) (*protect.Key, error) {
	if message := mcbody.Find(parts, mcbody.TypeMIKEY); message != nil {
		return o.receiveCSK(ctx, message.Body)
	}
	if previous != nil && previous.ID().Purpose() == mikey.CSK {
		return previous, nil
	}
	c := protect.ClaimOf(parts)
	if id, err := xmlsec.DecodeBase64(c.KeyName); err == nil && len(id) == 4 && (c.Encrypted || c.Signed) {
		if key, err := o.config.SPKs.byID(ctx, mikey.KeyID(binary.BigEndian.Uint32(id))); key != nil || err != nil {
			return key, err
		}
	}
	switch {
	case previous != nil || !c.Encrypted && !c.Signed:
		return previous, nil
	case c.Encrypted:
		return nil, fmt.Errorf("%w: the request brings no CSK, and no SPK is named %.100q", protect.ErrDecrypt, c.KeyName)
	}
	return nil, fmt.Errorf("%w: the request brings no CSK, and no SPK is named %.100q", protect.ErrIntegrity, c.KeyName)
}

// receiveCSK is TS 33.180 §5.4.
func (o *Opener) receiveCSK(ctx context.Context, body []byte) (*protect.Key, error) {
	now := o.config.Now()
	m, err := mikey.Parse(body, now)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", protect.ErrDecrypt, err)
	}
	if purpose := m.CSBID.Purpose(); purpose != mikey.CSK {
		return nil, fmt.Errorf("%w: the MIKEY message carries a %v, not a CSK", protect.ErrDecrypt, purpose)
	}
	ours, err := o.config.Keyring.Domain(ctx, "", now)
	if err != nil {
		return nil, err
	}
	if !m.Current(ours, now) {
		return nil, fmt.Errorf("%w: the CSK's time, %s, is in the future or before the previous key period", protect.ErrDecrypt, m.Time.Format(time.RFC3339))
	}
	recipient := slices.IndexFunc(o.config.Identities, func(uri string) bool { return m.Responder.Is(ours, uri, ours.PeriodAt(m.Time)) })
	if recipient < 0 {
		return nil, fmt.Errorf("%w: the CSK is for %.300v, and this server is %q of KMS %q", protect.ErrDecrypt, m.Responder, o.config.Identities, ours.KMSURI)
	}
	theirs, err := o.config.Keyring.Domain(ctx, m.Initiator.KMSURI, m.Time)
	if errors.Is(err, keyring.ErrUnknownDomain) {
		return nil, fmt.Errorf("%w: %w", protect.ErrDecrypt, err)
	}
	if err != nil {
		return nil, err
	}
	hash := sha256.Sum256(slices.Concat(theirs.PubAuthKey.Bytes(), body))
	key, seen := o.opened.Get(hash)
	if !seen {
		if key, err = o.openCSK(ctx, m, theirs, o.config.Identities[recipient]); err == nil {
			o.opened.Add(hash, key)
		}
	}
	return key, err
}

// openCSK verifies first, since opening costs far more.
func (o *Opener) openCSK(ctx context.Context, m *mikey.Message, theirs *mikey.Domain, recipient string) (_ *protect.Key, err error) {
	sender := m.Initiator.URI
	if m.Initiator.Hidden() {
		if sender, err = o.config.Holder(ctx, m.Initiator.UID); err != nil {
			return nil, err
		}
	}
	verified, err := m.Verify(theirs, sender)
	if sender == "" || err != nil {
		// One text for both, so that nobody can ask who holds keys.
		return nil, fmt.Errorf("%w: the CSK is not signed by %.300v", protect.ErrIntegrity, m.Initiator)
	}
	own, err := o.config.Keyring.KeySet(ctx, recipient, m.Time)
	if err != nil {
		return nil, err
	}
	if err := o.pairings.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer o.pairings.Release(1)
	csk, _, err := verified.Open(own)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", protect.ErrDecrypt, err)
	}
	return protect.CSKOf(csk, sender, theirs.KMSURI, m.Initiator.Hidden()), nil
}

// Admit checks that a dialog's key belongs to its caller; otherwise one user's
// CSK could be bound to another's token. It reads only caches, so whoever
// observes ctx learns when an SPK is taken away.
func (o *Opener) Admit(ctx context.Context, key *protect.Key, caller *auth.Caller) error {
	if key.ID().Purpose() == mikey.SPK {
		return o.admitServer(ctx, key, caller)
	}
	sender := key.Peer()
	if !caller.IDs.Has(sender) {
		return fmt.Errorf("%w: the CSK is signed by %.300q, who is not the caller", protect.ErrIntegrity, sender)
	}
	// A partner's KMS can sign under any name, but does not speak for our users.
	user, err := o.config.Users.UserByID(ctx, sender)
	if err != nil || user == nil {
		return err
	}
	ours, err := o.config.Keyring.Domain(ctx, "", o.config.Now())
	if err == nil && ours.KMSURI != key.KMS() {
		return fmt.Errorf("%w: the CSK is signed under the KMS %.300q, which does not key %q", protect.ErrIntegrity, key.KMS(), sender)
	}
	return err
}

func (o *Opener) admitServer(ctx context.Context, key *protect.Key, caller *auth.Caller) error {
	held, err := o.config.SPKs.byID(ctx, key.ID())
	if err != nil {
		return err
	}
	peer := key.Peer()
	if held == nil || held.Peer() != peer || subtle.ConstantTimeCompare(held.Secret(), key.Secret()) != 1 {
		return fmt.Errorf("%w: the SPK %v has been withdrawn", protect.ErrDecrypt, key.ID())
	}
	// A partner's GMS asks in the name of its users and groups.
	if !caller.IDs.Has(peer) && caller.Subject != peer && caller.Partner == "" {
		return fmt.Errorf("%w: the SPK %v is not shared with %.300q", protect.ErrIntegrity, key.ID(), cmp.Or(caller.Name, "an anonymous caller"))
	}
	return nil
}
