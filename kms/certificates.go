package kms

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/keyring"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/kms/mikey"
)

// certificates is all that the KMS knows of its own domain and of others.
type certificates struct {
	// masters are in the order of time, and the first has no beginning.
	masters  []*master
	partners []kmsxml.Certificate
	cacheNum uint64
}

// calendar returns a domain that serves only to count key periods and make UIDs.
func (s *Service) calendar() *mikey.Domain {
	c := &s.config
	return &mikey.Domain{KMSURI: c.URI, KeyPeriod: uint64(c.Period / time.Second), KeyOffset: uint64(c.Offset / time.Second)}
}

func (s *Service) load(ctx context.Context) (*certificates, error) {
	return s.certificates.Get(ctx, keyring.CacheKey)
}

// reload is load after a write on this node.
func (s *Service) reload(ctx context.Context) (*certificates, error) {
	if err := s.config.DB.Sync(ctx); err != nil {
		return nil, err
	}
	return s.load(ctx)
}

func (s *Service) loadCertificates(ctx context.Context, _ string) (*certificates, error) {
	all := &certificates{}
	err := s.config.DB.QueryRow(ctx, `SELECT cache_num,
		(SELECT coalesce(jsonb_agg(certificate ORDER BY kms_uri, cert_uri), '[]') FROM kms_partners) FROM kms_domain`).
		Scan(&all.cacheNum, &all.partners)
	if err != nil {
		return nil, err
	}
	rows, err := s.config.DB.Query(ctx, `SELECT first_period, pub_enc_key, pub_auth_key, secrets FROM kms_masters ORDER BY 1`)
	if err != nil {
		return nil, err
	}
	if all.masters, err = pgx.CollectRows(rows, s.scanMaster); err != nil {
		return nil, err
	}
	for i, m := range all.masters[1:] {
		all.masters[i].certificate.ValidTo = m.certificate.ValidFrom.Add(-time.Second)
	}
	return all, nil
}

func (s *Service) scanMaster(row pgx.CollectableRow) (*master, error) {
	d := s.calendar()
	m := &master{certificate: kmsxml.Certificate{KMSURI: d.KMSURI, KeyPeriod: d.KeyPeriod, KeyOffset: d.KeyOffset, Domains: []string{s.config.Domain}}}
	c := &m.certificate
	var sealed []byte
	if err := row.Scan(&m.first, &c.PubEncKey, &c.PubAuthKey, &sealed); err != nil {
		return nil, err
	}
	if m.first > 0 {
		c.ValidFrom = d.PeriodStart(m.first)
	}
	c.CertURI = d.KMSURI + "/" + fingerprint(c)[:16]
	m.domain = sync.OnceValues(c.Domain)
	m.secrets = sync.OnceValues(func() (*secrets, error) { return s.openSecrets(m, sealed) })
	return m, nil
}

// fingerprint lets two administrators compare a certificate's keys by telephone.
func fingerprint(c *kmsxml.Certificate) string {
	sum := sha256.Sum256(slices.Concat(c.PubEncKey, c.PubAuthKey))
	return hex.EncodeToString(sum[:])
}

func (all *certificates) masterAt(t time.Time) *master {
	for _, m := range slices.Backward(all.masters) {
		if m.certificate.Covers(t) {
			return m
		}
	}
	return all.masters[0]
}

// inForce returns our own certificate or a partner's, or nil.
func (all *certificates) inForce(kmsURI string, at time.Time) *kmsxml.Certificate {
	if own := &all.masterAt(at).certificate; own.KMSURI == kmsURI {
		return own
	}
	return kmsxml.InForce(all.partners, kmsURI, at)
}

// changeCertificates runs work with the domain locked. opened is the last key
// period that may have keys.
func (s *Service) changeCertificates(ctx context.Context, by db.Actor, work func(tx *db.Tx, opened uint64) error) error {
	return s.config.DB.Write(ctx, by, func(tx *db.Tx) error {
		var opened uint64
		if err := tx.QueryRow(ctx, `UPDATE kms_domain SET cache_num = cache_num + 1 RETURNING opened`).Scan(&opened); err != nil {
			return err
		}
		s.certificates.Touch(tx, keyring.CacheKey)
		return work(tx, opened)
	})
}

// Keyring returns the KMS as this node's GMS and CMS may see it.
func (s *Service) Keyring() keyring.Keyring { return inProcess{s} }

type inProcess struct{ s *Service }

func (k inProcess) Domain(ctx context.Context, kmsURI string, at time.Time) (*mikey.Domain, error) {
	all, err := k.s.load(ctx)
	if err != nil {
		return nil, err
	}
	if own := k.s.config.URI; cmp.Or(kmsURI, own) == own {
		return all.masterAt(at).domain()
	}
	if c := all.inForce(kmsURI, at); c != nil {
		return c.Domain()
	}
	return nil, fmt.Errorf("%w: %.200q", keyring.ErrUnknownDomain, kmsURI)
}

func (k inProcess) KeySet(ctx context.Context, uri string, at time.Time) (*mikey.KeySet, error) {
	return k.s.held.Get(ctx, uri, k.s.calendar().PeriodAt(at))
}
