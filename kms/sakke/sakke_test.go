package sakke_test

import (
	"bytes"
	"errors"
	"math/big"
	"slices"
	"strings"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/kms/internal/cryptotest"
	"github.com/mcx-csc/csc/kms/sakke"
)

type vector struct {
	Name         string
	ID, RSK, SSV cryptotest.Hex
	Data         cryptotest.Hex `json:"encapsulated_data"`
	ShortHint    cryptotest.Hex `json:"nonconforming_h_from_unpadded_g_r"`
}

type vectors struct {
	Params struct {
		P cryptotest.Hex
		Q cryptotest.Hex
	} `json:"parameter_set_1"`
	RFC struct {
		vector
		Master cryptotest.Hex `json:"z"`
		Public cryptotest.Hex `json:"Z"`
	} `json:"rfc6508"`
	LeadingZero struct{ Cases []vector } `json:"leading_zero_cases"`
}

func load(t *testing.T) (vectors, *sakke.MasterKey) {
	t.Helper()
	v := cryptotest.Vectors[vectors](t, "sakke.json")
	master, err := sakke.ParseMasterKey(v.RFC.Master)
	if err != nil {
		t.Fatal(err)
	}
	return v, master
}

func TestVectors(t *testing.T) {
	v, master := load(t)
	cryptotest.Same(t, "Z", master.Public().Bytes(), v.RFC.Public)
	pub, err := sakke.ParsePublicKey(v.RFC.Public)
	if err != nil {
		t.Fatal(err)
	}
	v.RFC.Name = "RFC 6508 appendix A"
	cases := append(v.LeadingZero.Cases, v.RFC.vector)
	if len(cases) != 4 {
		t.Fatalf("read %d cases, want 4", len(cases))
	}
	// The first round begins without the key's table, and the second has it.
	for _, c := range slices.Concat(cases, cases) {
		t.Run(c.Name, func(t *testing.T) {
			issued, err := master.Issue(c.ID)
			if err != nil {
				t.Fatal(err)
			}
			cryptotest.Same(t, "RSK", issued.Bytes(), c.RSK)
			key, err := sakke.ParseReceiverKey(pub, c.ID, c.RSK)
			if err != nil {
				t.Fatal(err)
			}
			if err := key.Validate(); err != nil {
				t.Error(err)
			}
			want := map[sakke.Form][]byte{sakke.Standard: c.Data, sakke.Shortened: c.Data}
			if c.ShortHint != nil {
				want[sakke.Shortened] = slices.Concat(c.Data[:sakke.PointSize], c.ShortHint)
			}
			for form, want := range want {
				data, err := pub.Encapsulate(c.ID, c.SSV, form)
				if err != nil {
					t.Fatal(err)
				}
				cryptotest.Same(t, "encapsulated data", data, want)
				secret, err := key.Open(want)
				if err != nil {
					t.Fatal(err)
				}
				cryptotest.Same(t, "SSV", secret, c.SSV)
			}
		})
	}
}

func TestRoundTripAndTampering(t *testing.T) {
	master := sakke.GenerateMasterKey()
	testenv.Check(t, func(t *rapid.T) {
		id := rapid.SliceOfN(rapid.Byte(), 0, 300).Draw(t, "id")
		secret := rapid.SliceOfN(rapid.Byte(), 16, 16).Draw(t, "secret")
		key, err := master.Issue(id)
		if err != nil {
			t.Fatal(err)
		}
		data, err := master.Public().Encapsulate(id, secret, sakke.Standard)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := key.Open(data); err != nil || !bytes.Equal(got, secret) {
			t.Fatalf("opened %x, %v", got, err)
		}
		// Counted from the end, since small numbers are drawn most and the hint is there.
		bit := rapid.IntRange(0, 8*len(data)-1).Draw(t, "bit")
		data[len(data)-1-bit/8] ^= 1 << (bit % 8)
		if got, err := key.Open(data); got != nil || !errors.Is(err, sakke.ErrOpen) {
			t.Fatalf("opened tampered data: %x, %v", got, err)
		}
	})
}

func encode(x, y *big.Int) []byte {
	return slices.Concat([]byte{4}, x.FillBytes(make([]byte, 128)), y.FillBytes(make([]byte, 128)))
}

func TestBadPointsAreRefusedEverywhere(t *testing.T) {
	v, master := load(t)
	key, err := master.Issue(v.RFC.ID)
	if err != nil {
		t.Fatal(err)
	}
	p, zero := new(big.Int).SetBytes(v.Params.P), new(big.Int)
	mod := func(n *big.Int) *big.Int { return n.Mod(n, p) }
	yFor := func(x *big.Int) *big.Int {
		n := new(big.Int).Mul(x, x)
		return n.ModSqrt(mod(n.Mul(n.Sub(n, big.NewInt(3)), x)), p)
	}
	x4 := new(big.Int).ModSqrt(mod(big.NewInt(-3)), p)
	if yFor(x4) == nil {
		x4.Sub(p, x4)
	}
	y4 := yFor(x4)
	// The genuine RSK plus another point, by the chord rule.
	x, y := new(big.Int).SetBytes(v.RFC.RSK[1:129]), new(big.Int).SetBytes(v.RFC.RSK[129:])
	plus := func(x2, y2 *big.Int) []byte {
		m := new(big.Int).ModInverse(mod(new(big.Int).Sub(x, x2)), p)
		m.Mul(m, new(big.Int).Sub(y, y2))
		x3 := new(big.Int).Mul(m, m)
		mod(x3.Sub(x3, x).Sub(x3, x2))
		y3 := new(big.Int).Sub(x, x3)
		return encode(x3, mod(y3.Mul(y3, m).Sub(y3, y)))
	}
	for _, c := range []struct {
		name  string
		point []byte
		want  string
	}{
		{"short", v.RFC.RSK[:256], "octets, not"},
		{"infinity", []byte{0}, "octets, not"},
		{"compressed", append([]byte{2}, v.RFC.RSK[1:]...), "begin with 04"},
		{"x is p", encode(p, zero), "out of range"},
		{"y is p", encode(zero, p), "out of range"},
		{"off the curve", encode(x, new(big.Int).Add(y, big.NewInt(1))), "not on the curve"},
		{"order 2", encode(zero, zero), "small order"},
		{"order 4", encode(x4, y4), "small order"},
		{"order 4, negated", encode(x4, new(big.Int).Sub(p, y4)), "small order"},
		{"order 2q", plus(zero, zero), "order q"},
		{"order 4q", plus(x4, y4), "order q"},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, asPublic := sakke.ParsePublicKey(c.point)
			_, asData := key.Open(slices.Concat(c.point, v.RFC.SSV))
			parsed, asReceiver := sakke.ParseReceiverKey(master.Public(), v.RFC.ID, c.point)
			if asReceiver == nil {
				asReceiver = parsed.Validate()
			}
			for use, err := range map[string]error{"Z": asPublic, "R": asData, "RSK": asReceiver} {
				if err == nil || !strings.Contains(err.Error(), c.want) {
					t.Errorf("as %s: got %v, want %q", use, err, c.want)
				}
			}
		})
	}
}

func TestKeyOfAnotherIdentifierOrServer(t *testing.T) {
	v, master := load(t)
	for name, c := range map[string]struct {
		pub *sakke.PublicKey
		id  []byte
	}{
		"identifier": {master.Public(), []byte("someone else")},
		"server":     {sakke.GenerateMasterKey().Public(), v.RFC.ID},
	} {
		key, err := sakke.ParseReceiverKey(c.pub, c.id, v.RFC.RSK)
		if err != nil {
			t.Fatal(err)
		}
		if key.Validate() == nil {
			t.Errorf("the key of another %s is valid", name)
		}
		if _, err := key.Open(v.RFC.Data); !errors.Is(err, sakke.ErrOpen) {
			t.Errorf("opening under another %s: %v", name, err)
		}
	}
}

func TestMasterKeyRange(t *testing.T) {
	v, master := load(t)
	q := new(big.Int).SetBytes(v.Params.Q)
	for _, bad := range [][]byte{nil, {0}, {1}, v.Params.Q, v.Params.P, make([]byte, 129)} {
		if _, err := sakke.ParseMasterKey(bad); err == nil {
			t.Errorf("accepted the master key %x", bad)
		}
	}
	for _, z := range []*big.Int{big.NewInt(2), new(big.Int).Sub(q, big.NewInt(1))} {
		key, err := sakke.ParseMasterKey(z.Bytes())
		if err != nil {
			t.Fatal(err)
		}
		cryptotest.Same(t, "z", key.Bytes(), z.FillBytes(make([]byte, sakke.MasterKeySize)))
	}
	minusZ := new(big.Int).Sub(q, new(big.Int).SetBytes(v.RFC.Master)).Bytes()
	if _, err := master.Issue(minusZ); err == nil {
		t.Error("issued a key for the identifier -z")
	}
	if _, err := master.Public().Encapsulate(minusZ, v.RFC.SSV, sakke.Standard); err == nil {
		t.Error("encapsulated to the identifier -z")
	}
	if _, err := master.Public().Encapsulate(v.RFC.ID, v.RFC.SSV[1:], sakke.Standard); err == nil {
		t.Error("encapsulated 15 octets")
	}
}

func TestConcurrentUseWhileTheTableIsBuilt(t *testing.T) {
	v, master := load(t)
	var wg sync.WaitGroup
	for range 24 {
		wg.Go(func() {
			data, err := master.Public().Encapsulate(v.RFC.ID, v.RFC.SSV, sakke.Standard)
			if err != nil {
				t.Error(err)
			}
			cryptotest.Same(t, "encapsulated data", data, v.RFC.Data)
		})
	}
	wg.Wait()
}
