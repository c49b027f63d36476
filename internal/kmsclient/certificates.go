package kmsclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/mcx-csc/csc/internal/keyring"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/kms/mikey"
)

// Init fetches the KMS's present certificate.
func (c *Client) Init(ctx context.Context) (*mikey.Domain, error) {
	r, err := c.ask(ctx, "/init", kmsxml.Init)
	if err != nil {
		return nil, err
	}
	own := r.Certificates[0]
	if own.Revoked {
		return nil, errors.New("the KMS's certificate is revoked")
	}
	d, err := own.Domain()
	if err != nil {
		return nil, fmt.Errorf("the KMS's certificate: %w", err)
	}
	c.keep(own)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.kmsURI = own.KMSURI
	return d, nil
}

// CertCache fetches the certificates of other domains.
func (c *Client) CertCache(ctx context.Context) ([]kmsxml.Certificate, error) {
	own, err := c.KMSURI(ctx)
	if err != nil {
		return nil, err
	}
	r, err := c.ask(ctx, "/certcache", kmsxml.CertCache)
	if err != nil {
		return nil, err
	}
	c.forget(func(held kmsxml.Certificate) bool { return held.KMSURI != own })
	c.keep(r.Certificates...)
	return r.Certificates, nil
}

// Domain returns the certificate in force at a time: another domain's by its
// KMS URI, or for an empty one this KMS's own. It asks only if it holds none.
// If the KMS has none either, the error matches [keyring.ErrUnknownDomain].
func (c *Client) Domain(ctx context.Context, kmsURI string, at time.Time) (*mikey.Domain, error) {
	own, err := c.KMSURI(ctx)
	if err != nil {
		return nil, err
	}
	kmsURI = cmp.Or(kmsURI, own)
	if at.IsZero() {
		at = c.now()
	}
	if c.held(kmsURI, at) == nil {
		if err := c.fetchCertificate(ctx, kmsURI, at); err != nil {
			return nil, err
		}
	}
	certificate := c.held(kmsURI, at)
	if certificate == nil {
		return nil, fmt.Errorf("%w: %.200q", keyring.ErrUnknownDomain, kmsURI)
	}
	return certificate.Domain()
}

// KMSURI returns the name of the KMS, asking for it the first time.
func (c *Client) KMSURI(ctx context.Context) (string, error) {
	c.mu.Lock()
	name := c.kmsURI
	c.mu.Unlock()
	if name != "" {
		return name, nil
	}
	d, err := c.Init(ctx)
	if err != nil {
		return "", err
	}
	return d.KMSURI, nil
}

// fetchCertificate falls back on the two requests that every KMS has.
func (c *Client) fetchCertificate(ctx context.Context, kmsURI string, at time.Time) error {
	r, err := c.ask(ctx, pathOf("cert", kmsURI, at), kmsxml.CertCache)
	if err == nil {
		// What the KMS names for that time overrides all that seemed to cover it.
		c.forget(func(held kmsxml.Certificate) bool { return held.KMSURI == kmsURI && held.Covers(at) })
		c.keep(r.Certificates...)
		return nil
	}
	if !IsRefusal(err) {
		return err
	}
	if own, _ := c.KMSURI(ctx); kmsURI == own {
		_, err = c.Init(ctx)
	} else if _, err = c.CertCache(ctx); IsRefusal(err) {
		return nil
	}
	return err
}

// IsRefusal reports whether the KMS lacks a request, or what it asked for.
func IsRefusal(err error) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && slices.Contains([]int{http.StatusOK, http.StatusBadRequest, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented}, e.Status)
}

func (c *Client) held(kmsURI string, at time.Time) *kmsxml.Certificate {
	c.mu.Lock()
	defer c.mu.Unlock()
	return kmsxml.InForce(c.certificates, kmsURI, at)
}

// keep replaces certificates of the same name. Like forget, it changes no
// element that held may have returned.
func (c *Client) keep(certificates ...kmsxml.Certificate) {
	type name struct{ kms, certificate string }
	replaced := map[name]bool{}
	for _, certificate := range certificates {
		replaced[name{certificate.KMSURI, certificate.CertURI}] = true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.certificates = append(slices.DeleteFunc(slices.Clone(c.certificates), func(held kmsxml.Certificate) bool {
		return replaced[name{held.KMSURI, held.CertURI}]
	}), certificates...)
}

func (c *Client) forget(which func(kmsxml.Certificate) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.certificates = slices.DeleteFunc(slices.Clone(c.certificates), which)
}
