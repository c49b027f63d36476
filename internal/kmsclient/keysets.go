package kmsclient

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/kms/eccsi"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/kms/sakke"
)

// KeySet fetches and validates the keys of one identity, for the key period
// that holds at. The zero time means now by the KMS's clock.
func (c *Client) KeySet(ctx context.Context, uri string, at time.Time) (*mikey.KeySet, error) {
	sets, err := c.provision(ctx, pathOf("keyprov", uri, at))
	if err != nil {
		return nil, err
	}
	for _, ks := range sets {
		if ks.URI == uri && (at.IsZero() || ks.Period == ks.Domain.PeriodAt(at)) {
			return ks, nil
		}
	}
	return nil, fmt.Errorf("the KMS sent no key set for %s in that key period", uri)
}

// KeySets fetches and validates the present keys of all the caller's identities.
func (c *Client) KeySets(ctx context.Context) ([]*mikey.KeySet, error) {
	return c.provision(ctx, "/keyprov")
}

func (c *Client) provision(ctx context.Context, path string) ([]*mikey.KeySet, error) {
	present, err := c.Domain(ctx, "", time.Time{})
	if err != nil {
		return nil, err
	}
	r, err := c.ask(ctx, path, kmsxml.KeyProv)
	if err != nil {
		return nil, err
	}
	var sets []*mikey.KeySet
	for _, sent := range r.KeySets {
		if sent.Revoked {
			continue
		}
		ks, err := c.accept(ctx, present, &sent)
		if err != nil {
			return nil, fmt.Errorf("the %v: %w", sent, err)
		}
		sets = append(sets, ks)
	}
	return sets, nil
}

// accept validates a key set under the certificate of its period. The master
// secrets may have changed since the one at hand was fetched.
func (c *Client) accept(ctx context.Context, present *mikey.Domain, sent *kmsxml.KeySet) (*mikey.KeySet, error) {
	if uid := present.UID(sent.UserURI, sent.Period); !bytes.Equal(uid[:], sent.UID) {
		return nil, errors.New("its UserID is not the UID of that URI and period under the KMS's certificate")
	}
	at := present.PeriodStart(sent.Period)
	if now := c.now(); present.PeriodAt(now) == sent.Period {
		at = now // a certificate may have begun within the period
	}
	d, err := c.Domain(ctx, "", at)
	if err != nil {
		return nil, err
	}
	ks, err := c.validate(d, sent)
	if err != nil && c.fetchCertificate(ctx, d.KMSURI, at) == nil {
		if newer, _ := c.Domain(ctx, "", at); newer != nil && newer != d {
			return c.validate(newer, sent)
		}
	}
	return ks, err
}

func (c *Client) validate(d *mikey.Domain, sent *kmsxml.KeySet) (*mikey.KeySet, error) {
	if !c.Unvalidated {
		return d.ParseKeySet(sent.UserURI, sent.Period, sent.RSK, sent.SSK, sent.PVT)
	}
	signer, err := eccsi.ParseSigningKey(d.PubAuthKey, sent.UID, sent.SSK, sent.PVT)
	if err != nil {
		return nil, err
	}
	receiver, err := sakke.ParseReceiverKey(d.PubEncKey, sent.UID, sent.RSK)
	if err != nil {
		return nil, err
	}
	return &mikey.KeySet{Domain: d, URI: sent.UserURI, Period: sent.Period, Receiver: receiver, Signer: signer}, nil
}
