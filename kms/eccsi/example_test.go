package eccsi_test

import (
	"fmt"

	"github.com/mcx-csc/csc/kms/eccsi"
)

func Example() {
	// The key server publishes one key, and gives Alice another.
	master := eccsi.GenerateMasterKey()
	public, alice := master.Public(), master.Issue([]byte("alice"))

	message := []byte("all units return to base")
	signature := alice.Sign(message)

	fmt.Println(public.Verify([]byte("alice"), message, signature))
	fmt.Println(public.Verify([]byte("bob"), message, signature))
	// Output:
	// <nil>
	// eccsi: the signature does not verify
}
