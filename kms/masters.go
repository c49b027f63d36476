package kms

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/kms/eccsi"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/kms/sakke"
)

// master is one pair of master secrets and its certificate.
type master struct {
	first       uint64 // its first key period
	certificate kmsxml.Certificate
	domain      func() (*mikey.Domain, error)
	secrets     func() (*secrets, error)
}

type secrets struct {
	enc  *sakke.MasterKey
	auth *eccsi.MasterKey
}

func (s *Service) masterLabel(first uint64) string {
	return fmt.Sprintf("master secrets of %s from period %d", s.config.URI, first)
}

func (s *Service) openSecrets(m *master, sealed []byte) (*secrets, error) {
	b, err := s.config.Seal.Open(s.masterLabel(m.first), sealed)
	if err != nil {
		return nil, err
	}
	defer clear(b)
	if len(b) != sakke.MasterKeySize+eccsi.ScalarSize {
		return nil, errors.New("the master secrets have the wrong length")
	}
	var keys secrets
	if keys.enc, err = sakke.ParseMasterKey(b[:sakke.MasterKeySize]); err != nil {
		return nil, err
	}
	if keys.auth, err = eccsi.ParseMasterKey(b[sakke.MasterKeySize:]); err != nil {
		return nil, err
	}
	if !bytes.Equal(keys.enc.Public().Bytes(), m.certificate.PubEncKey) || !bytes.Equal(keys.auth.Public().Bytes(), m.certificate.PubAuthKey) {
		return nil, errors.New("the stored public keys are not those of the master secrets")
	}
	return &keys, nil
}

func (s *Service) addMaster(tx *db.Tx, first uint64) {
	enc, auth := sakke.GenerateMasterKey(), eccsi.GenerateMasterKey()
	tx.Queue(`INSERT INTO kms_masters VALUES ($1, $2, $3, $4)`, first, enc.Public().Bytes(), auth.Public().Bytes(),
		s.config.Seal.Seal(s.masterLabel(first), slices.Concat(enc.Bytes(), auth.Bytes())))
}

func (s *Service) masterEvent(action, detail string) db.Event {
	return db.Event{Kind: db.KindKey, Subject: s.config.URI, Action: action, Detail: detail}
}

// install makes the domain at the first start, and later refuses another.
func (s *Service) install(ctx context.Context) error {
	d := s.calendar()
	return s.config.DB.Write(ctx, db.System, func(tx *db.Tx) error {
		tag, err := tx.Exec(ctx, `INSERT INTO kms_domain (kms_uri, key_period, key_offset) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`,
			d.KMSURI, d.KeyPeriod, d.KeyOffset)
		if err != nil {
			return err
		}
		if tag.RowsAffected() == 1 {
			s.addMaster(tx, 0)
			tx.Audit(s.masterEvent("create", "the first master secrets"))
			return nil
		}
		var stored mikey.Domain
		err = tx.QueryRow(ctx, `SELECT kms_uri, key_period, key_offset FROM kms_domain`).Scan(&stored.KMSURI, &stored.KeyPeriod, &stored.KeyOffset)
		if err == nil && stored != *d {
			return fmt.Errorf("every identity key depends on the KMS URI and the key period, so they cannot change: "+
				"start with --kms-uri %s --key-period %ds --key-offset %ds", stored.KMSURI, stored.KeyPeriod, stored.KeyOffset)
		}
		return err
	})
}

// changeMaster makes new secrets for the first key period that has not begun
// and has no keys yet (RFC 6509 §3.3). They replace any others that were due then.
func (s *Service) changeMaster(ctx context.Context, by db.Actor) error {
	d := s.calendar()
	return s.changeCertificates(ctx, by, func(tx *db.Tx, opened uint64) error {
		first := max(opened, d.PeriodAt(s.config.Now())) + 1
		tx.Queue(`DELETE FROM kms_masters WHERE first_period >= $1`, first)
		s.addMaster(tx, first)
		tx.Audit(s.masterEvent("change", "new master secrets from "+d.PeriodStart(first).Format(time.RFC3339)))
		return nil
	})
}

// cancelChange drops master secrets under which nothing has been issued.
func (s *Service) cancelChange(ctx context.Context, by db.Actor) error {
	return s.changeCertificates(ctx, by, func(tx *db.Tx, opened uint64) error {
		tag, err := tx.Exec(ctx, `DELETE FROM kms_masters WHERE first_period > $1`, max(opened, s.calendar().PeriodAt(s.config.Now())))
		if err == nil && tag.RowsAffected() == 0 {
			return refusal.Conflict.Errorf("no change of the master secrets is due, or keys have already been issued under the new ones")
		}
		tx.Audit(s.masterEvent("delete", "the change of the master secrets is called off"))
		return err
	})
}

// finalMaster returns the secrets of a key period, which then can no longer change.
func (s *Service) finalMaster(ctx context.Context, period uint64) (*master, error) {
	if period > s.opened.Load() {
		// A change locks this row too. One that comes later leaves the period
		// alone, and the Sync shows one that came earlier.
		if _, err := s.config.DB.Exec(ctx, `UPDATE kms_domain SET opened = $1 WHERE opened < $1`, period); err != nil {
			return nil, err
		}
		if err := s.config.DB.Sync(ctx); err != nil {
			return nil, err
		}
		s.opened.Store(period) // a lower value winning a race only repeats this
	}
	all, err := s.load(ctx)
	if err != nil {
		return nil, err
	}
	return all.masterAt(s.calendar().PeriodStart(period)), nil
}
