// Package cryptotest helps the tests of sakke, eccsi and mikey to reproduce
// published vectors.
package cryptotest

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"io"
	"testing"

	"github.com/mcx-csc/csc/internal/testenv"
)

// Hex is octets that a vector file writes in hexadecimal.
type Hex []byte

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.DecodeString(string(text))
	return err
}

// Vectors reads a file of test vectors.
func Vectors[T any](t testing.TB, name string) (v T) {
	t.Helper()
	if err := json.Unmarshal(testenv.ReadShared(t, "reference/vectors/"+name), &v); err != nil {
		t.Fatal(err)
	}
	return v
}

// Same fails the test unless got is want. An empty want is a misread vector.
func Same(t testing.TB, what string, got, want []byte) {
	t.Helper()
	if len(want) == 0 || !bytes.Equal(got, want) {
		t.Errorf("%s:\n got %x\nwant %x", what, got, want)
	}
}

// NextRandom makes crypto/rand give these octets next. The test must not run
// in parallel with others.
func NextRandom(t testing.TB, octets ...[]byte) {
	original := rand.Reader
	rand.Reader = io.MultiReader(bytes.NewReader(bytes.Join(octets, nil)), original)
	t.Cleanup(func() { rand.Reader = original })
}
