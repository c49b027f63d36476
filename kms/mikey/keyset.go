package mikey

import (
	"github.com/mcx-csc/csc/kms/eccsi"
	"github.com/mcx-csc/csc/kms/sakke"
)

// A KeySet is what a key server issues to one identity for one key period.
type KeySet struct {
	Domain   *Domain
	URI      string
	Period   uint64
	Receiver *sakke.ReceiverKey // the RSK
	Signer   *eccsi.SigningKey  // the SSK and the PVT
}

// Issue makes a key set from the master keys behind the domain's public keys.
func (d *Domain) Issue(enc *sakke.MasterKey, auth *eccsi.MasterKey, uri string, period uint64) (*KeySet, error) {
	if err := checkURI("user URI", uri); err != nil {
		return nil, err
	}
	uid := d.UID(uri, period)
	receiver, err := enc.Issue(uid[:])
	if err != nil {
		return nil, err
	}
	return &KeySet{d, uri, period, receiver, auth.Issue(uid[:])}, nil
}

// ParseKeySet reads the keys that a key server sent, and validates that they
// were issued for that URI and period in this domain. It costs one pairing.
func (d *Domain) ParseKeySet(uri string, period uint64, rsk, ssk, pvt []byte) (*KeySet, error) {
	if err := checkURI("user URI", uri); err != nil {
		return nil, err
	}
	uid := d.UID(uri, period)
	signer, err := eccsi.ParseSigningKey(d.PubAuthKey, uid[:], ssk, pvt)
	if err != nil {
		return nil, err
	}
	receiver, err := sakke.ParseReceiverKey(d.PubEncKey, uid[:], rsk)
	if err != nil {
		return nil, err
	}
	if err := receiver.Validate(); err != nil {
		return nil, err
	}
	return &KeySet{d, uri, period, receiver, signer}, nil
}

// UID returns the identifier that the keys belong to.
func (ks *KeySet) UID() UID { return ks.Domain.UID(ks.URI, ks.Period) }
