//go:build interop

package interop

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/kms/eccsi"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/kms/sakke"
)

const wolfCases = 300

func keysMust[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// keysRun returns the output of a program, which must succeed.
func keysRun(t testing.TB, input, program string, args ...string) string {
	t.Helper()
	var complaints bytes.Buffer
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(input), &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s\n%.3000s", program, args, err, &complaints, input)
	}
	return string(out)
}

func wolfBuild(t testing.TB) string {
	program := filepath.Join(t.TempDir(), "wolfssl")
	cc := testenv.Program(t, "cc")
	probe := exec.Command(cc, "-E", "-include", "wolfssl/options.h", "-")
	if probe.Run() != nil {
		testenv.Missing(t, "needs libwolfssl-dev, which is not installed")
	}
	keysRun(t, "", cc, "-O2", "-Wall", "-o", program, filepath.Join("testdata", "wolfssl.c"), "-lwolfssl")
	return program
}

// wolfAsk gives the program one line of values for each case, and returns the words of each answer.
func wolfAsk(t *testing.T, mode string, cases [][][]byte) (answers [][]string) {
	var input strings.Builder
	for _, values := range cases {
		for _, value := range values {
			fmt.Fprintf(&input, "%x ", value)
		}
		input.WriteString("\n")
	}
	for line := range strings.Lines(keysRun(t, input.String(), wolfBuild(t), mode)) {
		answers = append(answers, strings.Fields(line))
	}
	if len(answers) != len(cases) {
		t.Fatalf("%d answers to %d cases", len(answers), len(cases))
	}
	return answers
}

type wolfSource struct{ *rand.ChaCha8 }

func newWolfSource() wolfSource { return wolfSource{rand.NewChaCha8([32]byte{1})} }

func (s wolfSource) octets(n int) []byte {
	b := make([]byte, n)
	_, _ = s.Read(b)
	return b
}

func (s wolfSource) message() []byte { return s.octets(1 + int(s.Uint64()%700)) }

func wolfCase(ks *mikey.KeySet, secret, message []byte) [][]byte {
	d, uid := ks.Domain, ks.UID()
	return [][]byte{d.PubEncKey.Bytes(), d.PubAuthKey.Bytes(), uid[:], ks.Receiver.Bytes(), ks.Signer.SSK(), ks.Signer.PVT(),
		keysMust(d.PubEncKey.Encapsulate(uid[:], secret, sakke.Standard)), message, ks.Signer.Sign(message)}
}

func TestWolfSSLAcceptsOurKeysAndMessages(t *testing.T) {
	t.Parallel()
	source := newWolfSource()
	// The first key set is one that the server issued over HTTP.
	sets := keysMust(csctest.Start(t).KMSClient(t, "alice").KeySets(t.Context()))
	for len(sets) < wolfCases {
		enc, auth := keysMust(sakke.ParseMasterKey(source.octets(127))), keysMust(eccsi.ParseMasterKey(source.octets(31)))
		d := &mikey.Domain{KMSURI: "kms.example.org", KeyPeriod: mikey.DefaultKeyPeriod, PubEncKey: enc.Public(), PubAuthKey: auth.Public()}
		for i := range 25 {
			sets = append(sets, keysMust(d.Issue(enc, auth, csctest.ID(strconv.Itoa(len(sets))), uint64(i))))
		}
	}
	var cases [][][]byte
	var want []string
	for _, ks := range sets {
		secret := source.octets(sakke.SecretSize)
		cases, want = append(cases, wolfCase(ks, secret, source.message())), append(want, fmt.Sprintf("1 1 1 %x", secret))
	}
	// One case has a g^r with a leading zero, where implementations differ.
	for uid, pub := sets[1].UID(), sets[1].Domain.PubEncKey; ; {
		secret := source.octets(sakke.SecretSize)
		if c := wolfCase(sets[1], secret, []byte("m")); !bytes.Equal(c[6], keysMust(pub.Encapsulate(uid[:], secret, sakke.Shortened))) {
			cases, want = append(cases, c), append(want, fmt.Sprintf("1 1 1 %x", secret))
			break
		}
	}
	// And the peer can say no.
	wrong := wolfCase(sets[0], source.octets(sakke.SecretSize), []byte("m"))
	wrong[2] = source.octets(32)
	cases, want = append(cases, wrong), append(want, "0 0 0 -")

	for i, answer := range wolfAsk(t, "check", cases) {
		if got := strings.Join(answer, " "); got != want[i] {
			t.Errorf("case %d: wolfSSL says %q, not %q, to %x", i, got, want[i], cases[i])
		}
	}
}

func TestWeAcceptWolfSSLsKeysAndMessages(t *testing.T) {
	t.Parallel()
	source := newWolfSource()
	var cases [][][]byte
	for range wolfCases {
		cases = append(cases, [][]byte{source.octets(32), source.octets(sakke.SecretSize), source.message()})
	}
	for i, answer := range wolfAsk(t, "make", cases) {
		value := func(n int) []byte { return keysMust(hex.DecodeString(answer[n])) }
		id, secret, message := cases[i][0], cases[i][1], cases[i][2]
		z, kpak := keysMust(sakke.ParsePublicKey(value(0))), keysMust(eccsi.ParsePublicKey(value(1)))
		receiver := keysMust(sakke.ParseReceiverKey(z, id, value(2)))
		_, pairErr := eccsi.ParseSigningKey(kpak, id, value(3), value(4))
		opened, openErr := receiver.Open(value(5))
		for what, err := range map[string]error{
			"RSK": receiver.Validate(), "SSK": pairErr, "data": openErr, "signature": kpak.Verify(id, message, value(6)),
		} {
			if err != nil {
				t.Errorf("case %d: the %s: %v\n%x\n%s", i, what, err, cases[i], answer)
			}
		}
		if !bytes.Equal(opened, secret) || !bytes.Equal(keysMust(z.Encapsulate(id, secret, sakke.Standard)), value(5)) {
			t.Errorf("case %d: the secret or its encapsulation differs\n%x\n%s", i, cases[i], answer)
		}
	}
}

func wolfProcessorTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only on a bad argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkSAKKE reports operations for each second of processor time, ours and
// wolfSSL's in alternating rounds, so that other load affects both alike.
// Encapsulation and issue are for a new identity each time.
func BenchmarkSAKKE(b *testing.B) {
	program, source, master := wolfBuild(b), newWolfSource(), sakke.GenerateMasterKey()
	id, secret := source.octets(32), source.octets(sakke.SecretSize)
	receiver, data := keysMust(master.Issue(id)), keysMust(master.Public().Encapsulate(id, secret, sakke.Standard))
	for _, work := range []struct {
		name  string
		round int
		once  func()
	}{
		{"encapsulate", 50, func() { keysMust(master.Public().Encapsulate(source.octets(32), secret, sakke.Standard)) }},
		{"issue", 300, func() { keysMust(master.Issue(source.octets(32))) }},
		{"open", 50, func() { keysMust(receiver.Open(data)) }},
	} {
		b.Run(work.name, func(b *testing.B) {
			round := func() float64 {
				began := wolfProcessorTime()
				for range work.round {
					work.once()
				}
				return (wolfProcessorTime() - began).Seconds()
			}
			round() // builds the tables
			var count, ours, theirs float64
			for b.Loop() {
				count, ours = count+float64(work.round), ours+round()
				theirs += keysMust(strconv.ParseFloat(strings.TrimSpace(keysRun(b, "", program, "time", work.name, strconv.Itoa(work.round))), 64))
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(count/ours, "csc/s")
			b.ReportMetric(count/theirs, "wolfSSL/s")
			b.ReportMetric(theirs/ours, "times")
		})
	}
}
