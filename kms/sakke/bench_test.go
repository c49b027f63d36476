package sakke_test

import (
	"crypto/rand"
	"testing"

	"github.com/mcx-csc/csc/kms/sakke"
)

func BenchmarkEncapsulate(b *testing.B) {
	pub, id, secret := sakke.GenerateMasterKey().Public(), make([]byte, 32), make([]byte, sakke.SecretSize)
	for b.Loop() {
		rand.Read(id)
		must(pub.Encapsulate(id, secret, sakke.Standard))
	}
}

func BenchmarkIssue(b *testing.B) {
	master, id := sakke.GenerateMasterKey(), make([]byte, 32)
	for b.Loop() {
		rand.Read(id)
		must(master.Issue(id))
	}
}

func BenchmarkOpen(b *testing.B) {
	master, id := sakke.GenerateMasterKey(), make([]byte, 32)
	receiver, data := must(master.Issue(id)), must(master.Public().Encapsulate(id, make([]byte, sakke.SecretSize), sakke.Standard))
	for b.Loop() {
		must(receiver.Open(data))
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
