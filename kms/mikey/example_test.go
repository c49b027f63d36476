package mikey_test

import (
	"fmt"
	"log"
	"time"

	"github.com/mcx-csc/csc/kms/eccsi"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/kms/sakke"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return v
}

// A group management server sends a group key to a member.
func Example() {
	// The key server's part. Others get the domain from its certificate, and
	// their key sets from Domain.ParseKeySet.
	enc, auth := sakke.GenerateMasterKey(), eccsi.GenerateMasterKey()
	domain := &mikey.Domain{
		KMSURI:     "kms.example.org",
		KeyPeriod:  mikey.DefaultKeyPeriod,
		PubEncKey:  enc.Public(),
		PubAuthKey: auth.Public(),
	}
	now := time.Now()
	period := domain.PeriodAt(now)
	gms := must(domain.Issue(enc, auth, "sip:gms@example.org", period))
	alice := must(domain.Issue(enc, auth, "sip:alice@example.org", period))

	// The server encapsulates once a period, and seals for each delivery.
	gmk := mikey.GenerateKey(mikey.GMK)
	envelope := must(domain.Encapsulate(gmk, "sip:alice@example.org", period, sakke.Standard))
	params := &mikey.Params{Groups: []string{"sip:north@example.org"}}
	body := must(gms.Seal(envelope, params, now, mikey.Options{}))

	// Alice's radio.
	message := must(mikey.Parse(body, now))
	verified := must(message.Verify(domain, "sip:gms@example.org"))
	key, received, err := verified.Open(alice)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(key.ID().Purpose(), "for", received.Groups, key.Equal(gmk))
	// Output: GMK for [sip:north@example.org] true
}

func ExampleDomain_UID() {
	domain := &mikey.Domain{KMSURI: "kms.example.org", KeyPeriod: mikey.DefaultKeyPeriod}
	period := domain.PeriodAt(time.Date(2014, 1, 26, 10, 7, 14, 0, time.UTC))
	fmt.Printf("%d %x\n", period, domain.UID("sip:user@example.org", period))
	// Output: 1388 3a81fb14c3b1d0fe43c9c577104d55a6d81788bfd2f09743c4557746a5a0353b
}
