package mikey

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"time"

	"github.com/mcx-csc/csc/kms/eccsi"
	"github.com/mcx-csc/csc/kms/sakke"
)

// DefaultKeyPeriod is the customary length of a key period: 30 days, in seconds.
const DefaultKeyPeriod = 2592000

// A Domain is what a KMS certificate says: all that is needed to encrypt to,
// and verify, the identities that one key server keys. Fill it in, call
// [Domain.Check], and do not change it afterwards.
type Domain struct {
	KMSURI     string // names the domain; it need not be a URL
	KeyPeriod  uint64 // UserKeyPeriod: the seconds that a key set lasts
	KeyOffset  uint64 // UserKeyOffset: the seconds from 1900 to the start of period 0
	PubEncKey  *sakke.PublicKey
	PubAuthKey *eccsi.PublicKey
}

// Check reports what makes the domain unusable. The other methods may panic on
// a domain that fails it.
func (d *Domain) Check() error {
	switch {
	case d.KeyPeriod == 0 || d.KeyPeriod > math.MaxUint32:
		return fmt.Errorf("mikey: the key period is %d seconds, not from 1 to %d", d.KeyPeriod, uint64(math.MaxUint32))
	case d.KeyOffset >= d.KeyPeriod:
		return fmt.Errorf("mikey: the key offset %d is not less than the key period %d", d.KeyOffset, d.KeyPeriod)
	case d.PubEncKey == nil || d.PubAuthKey == nil:
		return errors.New("mikey: the domain lacks a public key")
	}
	return checkURI("KMS URI", d.KMSURI)
}

// PeriodAt returns the number of the key period that holds t (KeyPeriodNo).
func (d *Domain) PeriodAt(t time.Time) uint64 {
	return uint64(max(0, t.Unix()+ntpEpoch-int64(d.KeyOffset))) / d.KeyPeriod
}

// PeriodStart returns the first second of a key period.
func (d *Domain) PeriodStart(period uint64) time.Time {
	return time.Unix(int64(period*d.KeyPeriod+d.KeyOffset)-ntpEpoch, 0).UTC()
}

// A UID is an identity in one domain and key period: the identifier that SAKKE
// and ECCSI work with.
type UID [sha256.Size]byte

// UID returns the UID of a URI (TS 33.180 F.2.1, UserIdFormat 2). The URI is
// hashed as written, in Unicode form NFKC: case and scheme matter, but two URIs
// with the same NFKC form are one identity.
func (d *Domain) UID(uri string, period uint64) UID {
	return sha256.Sum256(kdfInput(0, []byte("MIKEY-SAKKE-UID"), text(uri), text(d.KMSURI),
		shortest(d.KeyPeriod), shortest(d.KeyOffset), shortest(period)))
}

// shortest returns n in the fewest octets, and at least one.
func shortest(n uint64) []byte {
	return binary.BigEndian.AppendUint64(nil, n)[bits.LeadingZeros64(n|1)/8:]
}

// ntpEpoch is the number of seconds from 1900 to 1970.
const ntpEpoch = 2208988800

// NTP returns t as a 64-bit NTP timestamp, in whole seconds.
func NTP(t time.Time) uint64 { return uint64(t.Unix()+ntpEpoch) << 32 }

// FromNTP returns the whole seconds of a 64-bit NTP timestamp. Those wrap
// every 136 years, first in 2036, so it takes the reading nearest to now.
func FromNTP(timestamp uint64, now time.Time) time.Time {
	ahead := int32(timestamp>>32 - NTP(now)>>32)
	return time.Unix(now.Unix()+int64(ahead), 0).UTC()
}

func checkURI(what, uri string) error {
	if uri == "" || len(uri) > MaxURISize {
		return fmt.Errorf("mikey: the %s has %d octets, not from 1 to %d", what, len(uri), MaxURISize)
	}
	if !isText([]byte(uri)) {
		return fmt.Errorf("mikey: the %s %q has a control character or is not UTF-8", what, uri)
	}
	return nil
}
