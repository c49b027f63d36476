package idms

import (
	"context"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
)

const (
	// Radios in the field look for RSA keys only.
	keyBits = 2048
	// keysMaxAge is how long others may cache our keys. A new key is published
	// for keyNotice before it signs, so that they all have it by then.
	keysMaxAge = 5 * time.Minute
	keyNotice  = 2 * keysMaxAge
)

type signingKey struct {
	id                 string
	public             *rsa.PublicKey
	created, signsFrom time.Time
	// open unseals the key on first use. A node that only checks tokens never does.
	open func() (*privateKey, error)
}

type privateKey struct {
	signer jose.Signer
	// macKey is a secret that all nodes share and the database does not show.
	macKey []byte
}

// signingKeys are in the order in which they sign.
type signingKeys []*signingKey

func (keys signingKeys) byID(id string) *signingKey {
	for _, k := range keys {
		if k.id == id {
			return k
		}
	}
	return nil
}

// signing returns the key that signs at a time. There must be one.
func (keys signingKeys) signing(at time.Time) *signingKey {
	for _, k := range slices.Backward(keys) {
		if !k.signsFrom.After(at) {
			return k
		}
	}
	return keys[0] // this node's clock is behind that of the one that made it
}

func (s *Service) signingKey(ctx context.Context) (*signingKey, error) {
	keys, err := s.keys.Get(ctx, "")
	if err != nil {
		return nil, err
	}
	if len(keys) == 0 {
		return nil, errors.New("there is no signing key")
	}
	return keys.signing(s.now()), nil
}

func (k *signingKey) sign(c *claims) (string, error) {
	private, err := k.open()
	if err != nil {
		return "", err
	}
	return jwt.Signed(private.signer).Claims(c).Serialize()
}

func (k *signingKey) jwk() jose.JSONWebKey {
	return jose.JSONWebKey{Key: k.public, KeyID: k.id, Algorithm: string(jose.RS256), Use: "sig"}
}

func keyLabel(id string) string { return "token signing key " + id }

func (s *Service) loadKeys(ctx context.Context, _ string) (signingKeys, error) {
	return s.queryKeys(ctx, s.db)
}

// lockKeys makes changes to the set of keys take turns.
func (s *Service) lockKeys(ctx context.Context, tx *db.Tx) (signingKeys, error) {
	tx.Queue(`LOCK signing_keys IN SHARE ROW EXCLUSIVE MODE`)
	return s.queryKeys(ctx, tx)
}

func (s *Service) queryKeys(ctx context.Context, q db.Querier) (signingKeys, error) {
	rows, err := q.Query(ctx, `SELECT id, public_key, private_key, created, signs_from FROM signing_keys ORDER BY signs_from, created`)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (_ *signingKey, err error) {
		k := &signingKey{}
		var public, sealed []byte
		if err := row.Scan(&k.id, &public, &sealed, &k.created, &k.signsFrom); err != nil {
			return nil, err
		}
		k.open = sync.OnceValues(func() (*privateKey, error) { return s.openKey(k.id, sealed) })
		k.public, err = x509.ParsePKCS1PublicKey(public)
		return k, err
	})
}

func (s *Service) openKey(id string, sealed []byte) (*privateKey, error) {
	der, err := s.config.Seal.Open(keyLabel(id), sealed)
	if err != nil {
		return nil, err
	}
	key, err := x509.ParsePKCS1PrivateKey(der)
	if err != nil {
		return nil, err
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: jose.JSONWebKey{Key: key, KeyID: id}},
		(&jose.SignerOptions{}).WithType("JWT"))
	return &privateKey{signer: signer, macKey: digest("csc MAC key " + string(der))}, err
}

func (s *Service) addKey(tx *db.Tx, signsFrom time.Time) (id string, err error) {
	key, err := rsa.GenerateKey(rand.Reader, keyBits)
	if err != nil {
		return "", err
	}
	thumbprint, err := (&jose.JSONWebKey{Key: &key.PublicKey}).Thumbprint(crypto.SHA256)
	if err != nil {
		return "", err
	}
	id = base64.RawURLEncoding.EncodeToString(thumbprint[:12])
	tx.Queue(`INSERT INTO signing_keys VALUES ($1, $2, $3, $4, $5)`, id, x509.MarshalPKCS1PublicKey(&key.PublicKey),
		s.config.Seal.Seal(keyLabel(id), x509.MarshalPKCS1PrivateKey(key)), s.now(), signsFrom)
	tx.Audit(db.Event{Kind: db.KindKey, Subject: keyLabel(id), Action: "create", Detail: "signs from " + signsFrom.UTC().Format(time.RFC3339)})
	s.keys.Touch(tx, "")
	return id, nil
}

// withdrawKey voids all that a key has signed. Radios get new tokens by refreshing.
func (s *Service) withdrawKey(ctx context.Context, tx *db.Tx, id string) error {
	keys, err := s.lockKeys(ctx, tx)
	if err != nil {
		return err
	}
	switch keys.byID(id) {
	case nil:
		return refusal.NotFound.Errorf("there is no signing key %q", id)
	case keys.signing(s.now()):
		return refusal.Conflict.Errorf("this key is signing tokens; first add one that signs immediately")
	}
	s.deleteKey(tx, id, "withdrawn")
	_, err = s.revoke(ctx, tx, `key_id = $1`, id)
	return err
}

func (s *Service) deleteKey(tx *db.Tx, id, why string) {
	tx.Queue(`DELETE FROM signing_keys WHERE id = $1`, id)
	tx.Audit(db.Event{Kind: db.KindKey, Subject: keyLabel(id), Action: "delete", Detail: why})
	s.keys.Touch(tx, "")
}

// dropRetiredKeys deletes the keys whose last token has expired.
func (s *Service) dropRetiredKeys(ctx context.Context, tx *db.Tx) error {
	keys, err := s.lockKeys(ctx, tx)
	if err != nil {
		return err
	}
	longest := max(s.config.TokenLifetime, securityTokenLifetime) + leeway + keyNotice
	for i := 1; i < len(keys) && s.now().Sub(keys[i].signsFrom) > longest; i++ {
		var needed bool
		if err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM logins WHERE key_id = $1)`, keys[i-1].id).Scan(&needed); err != nil {
			return err
		}
		if !needed {
			s.deleteKey(tx, keys[i-1].id, "its last token has expired")
		}
	}
	return nil
}
