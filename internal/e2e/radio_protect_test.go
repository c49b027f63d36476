package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/kms/eccsi"
	"github.com/mcx-csc/csc/kms/mikey"
)

// radioCSKs opens the CSKs that a user uploaded, as their addressees would.
func radioCSKs(t *testing.T, s *csctest.Server, tap *radioTap, user string) (keys []*mikey.Key) {
	t.Helper()
	up, _ := tap.recorded()
	for _, request := range radioRequests(t, up) {
		part := mcbody.Find(request.parts, mcbody.TypeMIKEY)
		if part == nil {
			continue
		}
		message, err := mikey.Parse(part.Body, time.Now())
		if err != nil {
			t.Fatal(err)
		}
		own, err := s.Keyring.KeySet(t.Context(), request.Recipient.String(), message.Time)
		if err != nil {
			t.Fatal(err)
		}
		verified, err := message.Verify(own.Domain, user)
		if err != nil {
			t.Fatal(err)
		}
		key, _, err := verified.Open(own)
		if err != nil || key.ID().Purpose() != mikey.CSK {
			t.Fatalf("%v, %v", key, err)
		}
		keys = append(keys, key)
	}
	return keys
}

// CSK upload. The case has a REGISTER carry the message to an MCX server; a CSC
// gets the same message in a SUBSCRIBE.
func TestETSI_103564_7_10_7_InASubscribe(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	tap := newRadioTap(t, s.SIPAddr, nil)
	alice := csctest.StartRadio(t, tap.config(s), csctest.Login("alice"), client.Options{Protect: true})
	if keys := radioCSKs(t, s, tap, alice.ID()); len(keys) != 2 || keys[0].Equal(keys[1]) {
		t.Fatalf("the CMS and the GMS were sent %v", keys)
	}
	// The server has stored the CSK: the dialogs outlive the connection and the
	// process, with no second upload.
	old := alice.AwaitKey(csctest.North, nil)
	s = s.Restart(t)
	s.REST(t, s.Token(t, "admin"), "POST", "/groups/"+csctest.North+"/rekey", "{}").Want(200)
	alice.AwaitKey(csctest.North, old)
	if keys := radioCSKs(t, s, tap, alice.ID()); len(keys) != 2 {
		t.Errorf("%d CSKs in all, after %v", len(keys), alice.Troubles())
	}
}

func TestProtectionHidesWhoFollowsWhat(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	admin := s.Token(t, "admin")
	for _, protect := range []bool{false, true} {
		tap := newRadioTap(t, s.SIPAddr, nil)
		alice := csctest.StartRadio(t, tap.config(s), csctest.Login("alice"), client.Options{Protect: protect})
		s.REST(t, admin, "PUT", "/groups/"+csctest.South+"/members/"+alice.ID(), "{}")
		alice.AwaitKey(csctest.South, nil)
		tap.cut()
		s.REST(t, admin, "DELETE", "/groups/"+csctest.South+"/members/"+alice.ID(), "").Want(204)
		alice.Await("has left", func() bool { return len(alice.Groups()) == 1 })
		if err := alice.Close(t.Context()); err != nil {
			t.Log(err) // its patience is short for a loaded machine
		}
		up, down := tap.recorded()
		// A GMK's message, which is hexadecimal, names its receiver too, unless the CSK's did not.
		for _, secret := range []string{"alice", fmt.Sprintf("%X", "sip:alice"), "north", "south", "user-profile", radioToken(t, alice)} {
			if shown := bytes.Contains(bytes.ToLower(append(up, down...)), bytes.ToLower([]byte(secret))); shown == protect {
				t.Errorf("with protection %v, %.30q is shown: %v", protect, secret, shown)
			}
		}
	}
}

func TestAnAlteredProtectedSubscribeIsRefused(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	tap := newRadioTap(t, s.SIPAddr, func(data []byte) { copy(data, bytes.ReplaceAll(data, []byte("<entry uri="), []byte("<entry\turi="))) })
	_, err := csctest.NewClient(t, tap.config(s)).Start(t.Context(), csctest.Login("alice"), client.Options{Protect: true})
	if err == nil || !strings.Contains(err.Error(), "403") || !strings.Contains(err.Error(), "139") {
		t.Errorf("got %v", err)
	}
}

func TestRadioProtects(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	output := radioRun(t, radioCommand(t, s, radioAs("alice", "--protect")...), 0, "encrypted and signed")
	radioEveryStep(t, output, csctest.North)

	spk := "30000001:" + strings.Repeat("5a", 16)
	server := []string{"--client-id", csctest.MCXServer, "--client-secret", csctest.Password, "--protect-with", spk}
	radioRun(t, radioCommand(t, s, server...), 1, "FAIL  CMS subscription", "403")
	s.REST(t, s.Token(t, "admin"), "PUT", "/signalling-keys/"+csctest.ID("mcptt"), `{"id":"30000001","secret":"`+spk[9:]+`"}`).Want(200)
	radioRun(t, radioCommand(t, s, server...), 0, "encrypted and signed", "North")
}

func TestARadioRefusesAnAlteredGroupKey(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	// The last digit of the message's RAND: the header has 10 octets, T 10 and RAND 18.
	inRAND := regexp.MustCompile(`GKTP id="[^>]*>[[:xdigit:]]{75}([[:xdigit:]])`)
	tap := newRadioTap(t, s.SIPAddr, func(data []byte) {
		if at := inRAND.FindSubmatchIndex(data); at != nil {
			data[at[2]] = map[bool]byte{false: '0', true: '1'}[data[at[2]] == '0']
		}
	})
	_, err := csctest.NewClient(t, tap.config(s)).Start(t.Context(), csctest.Login("alice"), client.Options{})
	if failed, ok := errors.AsType[*client.StepError](err); !ok || failed.Step != client.StepGroupKeys || !errors.Is(err, eccsi.ErrSignature) {
		t.Errorf("got %v", err)
	}
}
