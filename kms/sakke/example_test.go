package sakke_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"log"

	"github.com/mcx-csc/csc/kms/sakke"
)

func Example() {
	// The key server publishes one key, and gives Bob another.
	master := sakke.GenerateMasterKey()
	public := master.Public()
	bob, err := master.Issue([]byte("bob"))
	if err != nil {
		log.Fatal(err)
	}

	// A sender needs only the public key and Bob's identifier.
	secret := make([]byte, sakke.SecretSize)
	rand.Read(secret)
	data, err := public.Encapsulate([]byte("bob"), secret, sakke.Standard)
	if err != nil {
		log.Fatal(err)
	}

	opened, err := bob.Open(data)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(data), bytes.Equal(opened, secret))
	// Output: 273 true
}
