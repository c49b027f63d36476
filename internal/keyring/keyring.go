// Package keyring is how the GMS and the CMS get their identity keys. They hold
// key sets only, never the master secrets, so the KMS can stand on another node.
package keyring

import (
	"context"
	"errors"
	"time"

	"github.com/mcx-csc/csc/kms/mikey"
)

// ErrUnknownDomain means that no certificate is held for a KMS URI.
var ErrUnknownDomain = errors.New("no certificate is held for that key server")

// ErrUnavailable means that a KMS that stands apart gives no keys for now.
var ErrUnavailable = errors.New("the KMS is unavailable")

// Keyring is the KMS as this system's own servers see it, in process or over
// HTTP. Its answers are cached, so they are cheap, and whoever observes the
// context learns when a certificate changes.
type Keyring interface {
	// Domain returns the certificate in force at a time: a partner's by its KMS
	// URI, or our own for an empty one.
	Domain(ctx context.Context, kmsURI string, at time.Time) (*mikey.Domain, error)
	// KeySet returns the keys of one of our servers' identities, for the key
	// period that holds at.
	KeySet(ctx context.Context, uri string, at time.Time) (*mikey.KeySet, error)
}
