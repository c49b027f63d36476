package eccsi_test

import (
	"bytes"
	"errors"
	"math/big"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/kms/eccsi"
	"github.com/mcx-csc/csc/kms/internal/cryptotest"
)

type vector struct {
	Q, KSAK, KPAK, ID, V, PVT, SSK, Message, Signature cryptotest.Hex

	Ephemeral cryptotest.Hex `json:"j"`
	Point     cryptotest.Hex `json:"J"`
}

func load(t *testing.T) (vector, *eccsi.PublicKey) {
	t.Helper()
	v := cryptotest.Vectors[vector](t, "eccsi.json")
	pub, err := eccsi.ParsePublicKey(v.KPAK)
	if err != nil {
		t.Fatal(err)
	}
	return v, pub
}

func TestRFC6507AppendixA(t *testing.T) {
	v, pub := load(t)
	master, err := eccsi.ParseMasterKey(bytes.TrimLeft(v.KSAK, "\x00"))
	if err != nil {
		t.Fatal(err)
	}
	cryptotest.Same(t, "KSAK", master.Bytes(), v.KSAK)
	cryptotest.Same(t, "KPAK", master.Public().Bytes(), v.KPAK)

	// Draws of zero and of the order are out of range, and are drawn again.
	cryptotest.NextRandom(t, make([]byte, 32), v.Q, v.V, v.Ephemeral)
	issued := master.Issue(v.ID)
	cryptotest.Same(t, "SSK", issued.SSK(), v.SSK)
	cryptotest.Same(t, "PVT", issued.PVT(), v.PVT)
	key, err := eccsi.ParseSigningKey(pub, v.ID, v.SSK, v.PVT)
	if err != nil {
		t.Fatal(err)
	}
	cryptotest.Same(t, "signature", key.Sign(v.Message), v.Signature)
	if err := pub.Verify(v.ID, v.Message, v.Signature); err != nil {
		t.Error(err)
	}

	minusS := new(big.Int).Sub(new(big.Int).SetBytes(v.Q), new(big.Int).SetBytes(v.Signature[32:64]))
	minusS.FillBytes(v.Signature[32:64])
	if err := pub.Verify(v.ID, v.Message, v.Signature); err != nil {
		t.Errorf("with q-s, which RFC 6507 §5.2.1 lets a signer send: %v", err)
	}
}

func TestRoundTripAndTampering(t *testing.T) {
	master := eccsi.GenerateMasterKey()
	testenv.Check(t, func(t *rapid.T) {
		id := rapid.SliceOfN(rapid.Byte(), 1, 100).Draw(t, "id")
		message := rapid.SliceOfN(rapid.Byte(), 1, 1000).Draw(t, "message")
		key := master.Issue(id)
		signature := key.Sign(message)
		if bytes.Equal(signature[:32], key.Sign(message)[:32]) || bytes.Equal(key.PVT(), master.Issue(id).PVT()) {
			t.Fatal("an ephemeral value was used twice")
		}
		if err := master.Public().Verify(id, message, signature); err != nil {
			t.Fatal(err)
		}
		for name, b := range map[string][]byte{"id": id, "message": message, "r": signature[:32], "s": signature[32:64], "PVT": signature[64:]} {
			for _, i := range []int{0, len(b) / 2, len(b) - 1} {
				b[i] ^= 1
				if err := master.Public().Verify(id, message, signature); !errors.Is(err, eccsi.ErrSignature) {
					t.Fatalf("with octet %d of %s changed: %v", i, name, err)
				}
				b[i] ^= 1
			}
		}
	})
}

func TestDegenerateSignatures(t *testing.T) {
	v, pub := load(t)
	r, s, zero := v.Signature[:32], v.Signature[32:64], make([]byte, 32)
	for name, signature := range map[string][]byte{
		"empty":         nil,
		"long":          slices.Concat(v.Signature, []byte{0}),
		"r is 0":        slices.Concat(zero, s, v.PVT),
		"s is 0":        slices.Concat(r, zero, v.PVT),
		"r and s are 0": slices.Concat(zero, zero, v.PVT),
		"s is q":        slices.Concat(r, v.Q, v.PVT),
		"PVT is zeros":  slices.Concat(r, s, []byte{0}, zero, zero),
		"PVT is (0, 0)": slices.Concat(r, s, []byte{4}, zero, zero),
	} {
		if err := pub.Verify(v.ID, v.Message, signature); !errors.Is(err, eccsi.ErrSignature) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if eccsi.GenerateMasterKey().Public().Verify(v.ID, v.Message, v.Signature) == nil {
		t.Error("the signature verifies under another server's key")
	}
}

func TestBadKeys(t *testing.T) {
	v, pub := load(t)
	for _, scalar := range [][]byte{nil, make([]byte, 32), v.Q, append([]byte{0}, v.SSK...)} {
		if _, err := eccsi.ParseMasterKey(scalar); err == nil {
			t.Errorf("accepted the master key %x", scalar)
		}
		if _, err := eccsi.ParseSigningKey(pub, v.ID, scalar, v.PVT); err == nil {
			t.Errorf("accepted the SSK %x", scalar)
		}
	}
	offCurve := slices.Concat(v.PVT[:64], []byte{v.PVT[64] ^ 1})
	for _, point := range [][]byte{nil, {0}, offCurve, slices.Concat([]byte{2}, v.PVT[1:33])} {
		if _, err := eccsi.ParsePublicKey(point); err == nil {
			t.Errorf("accepted the public key %x", point)
		}
		if _, err := eccsi.ParseSigningKey(pub, v.ID, v.SSK, point); err == nil {
			t.Errorf("accepted the PVT %x", point)
		}
	}
	if _, err := eccsi.ParseSigningKey(pub, []byte("someone else"), v.SSK, v.PVT); err == nil {
		t.Error("accepted the pair of another identifier")
	}
}
