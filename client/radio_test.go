package client_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/server"
)

const northPath = "org.openmobilealliance.groups/global/byGroupID/" + csctest.North

func setMember(t *testing.T, s *csctest.Server, token, method, group, name string) {
	t.Helper()
	if r := s.REST(t, token, method, "/groups/"+group+"/members/"+csctest.ID(name), "{}"); r.Status/100 != 2 {
		t.Fatalf("%s %s in %s: %d %s", method, name, group, r.Status, r.Body)
	}
}

func lists(name string) func(client.Group) bool {
	return func(g client.Group) bool { return slices.Contains(g.Members(), csctest.ID(name)) }
}

func kinds(r *csctest.Radio, group string) (kinds []client.ChangeKind) {
	for _, c := range r.Changes() {
		if c.GroupID == group {
			kinds = append(kinds, c.Kind)
		}
	}
	return kinds
}

func TestFollowsMembershipAndKeys(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"tcp", "udp"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			s := csctest.Start(t)
			admin, config := s.Token(t, "admin"), s.ClientConfig()
			config.SIPTransport = transport
			alice, carol := csctest.StartRadio(t, config, csctest.Login("alice")), csctest.StartRadio(t, config, csctest.Login("carol"))
			first := alice.AwaitKey(csctest.North, nil)

			setMember(t, s, admin, "PUT", csctest.North, "carol")
			alice.AwaitGroup(csctest.North, lists("carol"))
			if !carol.AwaitKey(csctest.North, nil).Equal(first) {
				t.Error("the new member has another key")
			}
			alice.Await("was told of a patch", func() bool {
				return slices.ContainsFunc(alice.Changes(), func(c client.Change) bool { return c.Patched && c.GroupID == csctest.North })
			})

			setMember(t, s, admin, "DELETE", csctest.North, "carol")
			alice.AwaitKey(csctest.North, first)
			carol.Await("has left", func() bool {
				return slices.Contains(kinds(carol, csctest.North), client.GroupLeft) && carol.Document(northPath) == nil
			})
			if told := kinds(carol, csctest.North); told[0] != client.GroupJoined || len(carol.Groups()) != 1 {
				t.Errorf("carol was told %v", told)
			}

			// Her last group goes, and with it the subscription; then one comes.
			setMember(t, s, admin, "DELETE", csctest.South, "carol")
			carol.Await("has no group", func() bool { return len(carol.Groups()) == 0 })
			setMember(t, s, admin, "PUT", csctest.South, "carol")
			carol.AwaitKey(csctest.South, nil)

			if err := alice.Close(t.Context()); err != nil || !errors.Is(alice.Err(), client.ErrClosed) || alice.Troubles() != nil {
				t.Errorf("closing: %v, then %v, after %v", err, alice.Err(), alice.Troubles())
			}
		})
	}
}

// agrees reports whether the radio holds just the groups that name it, with their present documents.
func agrees(t *testing.T, s *csctest.Server, r *csctest.Radio, groups []string) bool {
	t.Helper()
	token, err := r.AccessToken(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for _, id := range groups {
		served := s.XCAP(t, token, "GET", "org.openmobilealliance.groups/global/byGroupID/"+id, "").Status == 200
		if g, held := r.Group(id); held != served || held && g.Document == nil {
			return false
		}
	}
	for _, d := range r.Documents() {
		served := s.XCAP(t, token, "GET", d.Path, "")
		if served.ETag() != d.ETag || !bytes.Equal(bytes.TrimSpace(served.Body), bytes.TrimSpace(d.XML.Bytes())) {
			return false
		}
	}
	return true
}

func TestCopiesConvergeAfterRandomEditsAndARestart(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	admin, users, groups := s.Token(t, "admin"), []string{"alice", "bob", "carol"}, []string{csctest.North, csctest.South}
	radios := []*csctest.Radio{s.Radio(t, "dispatcher"), s.Radio(t, csctest.MCXServer)}
	for _, name := range users {
		radios = append(radios, s.Radio(t, name))
	}
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 3 {
		for i := range 20 {
			group, member := groups[random.IntN(2)], csctest.ID(users[random.IntN(3)])
			switch random.IntN(3) {
			case 0:
				s.REST(t, admin, "PATCH", "/groups/"+group, fmt.Sprintf(`{"display_name":"<%d & %d>"}`, round, i)).Want(200)
			case 1:
				s.REST(t, admin, "PUT", "/groups/"+group+"/members/"+member, "{}")
			default:
				s.REST(t, admin, "DELETE", "/groups/"+group+"/members/"+member, "")
			}
		}
		if round == 1 {
			s = s.Restart(t)
		}
		for _, r := range radios {
			r.Await("agrees with the server", func() bool { return agrees(t, s, r, groups) })
		}
		for _, id := range groups {
			current := csctest.JSON[api.GroupKeys](s.REST(t, admin, "GET", "/groups/"+id+"/keys", "").Want(200)).Keys[0].ID
			for _, r := range radios {
				if _, member := r.Group(id); member && r != radios[1] {
					r.AwaitGroup(id, func(g client.Group) bool {
						key := g.Key(time.Now())
						return key != nil && key.ID().String() == current
					})
				}
			}
		}
	}
}

func TestAnMCXServerFollowsEveryGroup(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	admin, east := s.Token(t, "admin"), csctest.ID("east")
	mcx := s.Radio(t, csctest.MCXServer, client.Options{Documents: []string{"org.3gpp.mcptt.user-profile/users/" + csctest.ID("bob") + "/"}})
	if groups := mcx.Groups(); len(groups) != 2 || groups[0].Document == nil || groups[0].Keys != nil ||
		mcx.Document("org.3gpp.mcptt.service-config/global/service-config.xml") == nil {
		t.Fatalf("it holds %v", groups)
	}
	s.REST(t, admin, "POST", "/groups", `{"id":"`+east+`","members":[{"id":"`+csctest.ID("bob")+`"}]}`).Want(201)
	mcx.AwaitGroup(east, lists("bob"))
	mcx.Await("sees the group in bob's profile", func() bool {
		return slices.ContainsFunc(mcx.Documents(), func(d *client.Document) bool {
			return strings.Contains(d.Path, "user-profile") && bytes.Contains(d.XML.Bytes(), []byte(east))
		})
	})
	s.REST(t, admin, "DELETE", "/groups/"+east, "").Want(204)
	mcx.Await("has dropped the group", func() bool { return len(mcx.Groups()) == 2 })
}

func TestARefusedGroupCostsNoOther(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	carol := s.Radio(t, "carol", client.Options{Groups: []string{csctest.North}})
	north, _ := carol.Group(csctest.North)
	south, _ := carol.Group(csctest.South)
	if north.Document != nil || north.Keys != nil || south.Key(time.Now()) == nil || !strings.Contains(fmt.Sprint(carol.Troubles()), "refuses the group "+csctest.North) {
		t.Errorf("carol holds %v and %v, after %v", north, south, carol.Troubles())
	}
}

func TestRefusesKeysFromAnotherSigner(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	signer := s.Radio(t, "alice").Groups()[0].Keys[0].Signer
	// The same server under other names, so that the radio expects another signer.
	config := rewriting(s, "ue-init-config", func(body []byte) []byte {
		body = bytes.ReplaceAll(body, []byte("sip:gms@"), []byte("sip:groups@"))
		return bytes.ReplaceAll(body, []byte("GMS-XCAP-root-URI>"+s.URL+"/xcap-root"), []byte("GMS-XCAP-root-URI>"+s.URL+"/renamed"))
	})
	renaming := config.HTTP
	config.HTTP = meddler(func(r *http.Request) (*http.Response, error) {
		r = r.Clone(r.Context())
		r.URL.Path = strings.Replace(r.URL.Path, "/renamed", "/xcap-root", 1)
		return renaming.RoundTrip(r)
	})
	_, err := csctest.NewClient(t, config).Start(t.Context(), csctest.Login("alice"), client.Options{})
	if wantFailure(t, err, client.StepGroupKeys, signer); !errors.Is(err, client.ErrSigner) {
		t.Errorf("got %v", err)
	}
	csctest.StartRadio(t, config, csctest.Login("alice"), client.Options{Signers: []string{signer}}).AwaitKey(csctest.North, nil)
}

// A document that differs from the server's makes a patch fail, and the GET that
// follows meets an expired token and then an outage.
func TestFallsBackToFetchingUntilItSucceeds(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	var fetches atomic.Int32
	config := s.ClientConfig()
	spoiling := rewriting(s, csctest.North, func([]byte) []byte { return []byte("<group/>") }).HTTP
	config.HTTP = meddler(func(r *http.Request) (*http.Response, error) {
		if strings.HasSuffix(r.URL.Path, csctest.North) {
			switch fetches.Add(1) {
			case 1:
				return spoiling.RoundTrip(r)
			case 2:
				return answerWith(r, 401, nil)
			case 3:
				return nil, errors.New("the network is down")
			}
		}
		return s.Client.Transport.RoundTrip(r)
	})
	alice := csctest.StartRadio(t, config, csctest.Login("alice"))
	before := alice.RefreshToken()
	setMember(t, s, s.Token(t, "admin"), "PUT", csctest.North, "carol")
	alice.AwaitGroup(csctest.North, lists("carol"))
	troubles := fmt.Sprint(alice.Troubles())
	if !strings.Contains(troubles, "does not apply") || !strings.Contains(troubles, "network is down") || alice.RefreshToken() == before {
		t.Errorf("its troubles were %s", troubles)
	}
}

// A GET may see a version that no NOTIFY ever names, if the document changes and
// changes back between two of them.
func TestDoesNotSettleOnAVersionThatWasNeverAnnounced(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	var fetches atomic.Int32
	config := s.ClientConfig()
	config.HTTP = meddler(func(r *http.Request) (*http.Response, error) {
		response, err := s.Client.Transport.RoundTrip(r)
		if err == nil && strings.HasSuffix(r.URL.Path, csctest.North) && fetches.Add(1) == 1 {
			response.Header.Set("ETag", `"fleeting"`)
		}
		return response, err
	})
	csctest.StartRadio(t, config, csctest.Login("alice")).AwaitGroup(csctest.North, func(g client.Group) bool { return g.Document.ETag != "fleeting" })
}

func TestUsesTransportKeys(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	trk := &client.SharedKey{ID: 0x01020304, Secret: bytes.Repeat([]byte{7}, 32)}
	s.REST(t, s.Token(t, "admin"), "PUT", "/kms/transport-keys/"+csctest.ID("alice"),
		fmt.Sprintf(`{"transport_key":{"id":"%s","secret":"%x"}}`, trk.ID, trk.Secret)).Want(200)
	_, err := csctest.NewClient(t, s.ClientConfig()).Start(t.Context(), csctest.Login("alice"), client.Options{})
	wantFailure(t, err, client.StepIdentityKeys, "transport key")
	s.Radio(t, "alice", client.Options{TransportKey: trk}).AwaitKey(csctest.North, nil)
}

// The server's clock jumps past the end of a key period, and so past the life of
// the access token and of the dialogs, which the radio believes to be good.
func TestOutlivesItsTokenItsDialogsAndItsKeyPeriod(t *testing.T) {
	t.Parallel()
	const period = 48 * time.Hour
	s := csctest.Start(t, func(c *server.Config) { c.KMS.Period = period })
	alice := s.Radio(t, "alice")
	old, token := alice.AwaitKey(csctest.North, nil), alice.RefreshToken()
	s = s.Restart(t, func(c *server.Config) { c.Now = func() time.Time { return time.Now().Add(period) } })
	admin := s.Token(t, "admin")
	s.REST(t, admin, "POST", "/groups/"+csctest.North+"/rekey", "{}").Want(200)
	setMember(t, s, admin, "PUT", csctest.South, "alice")
	alice.AwaitKey(csctest.North, old)
	alice.AwaitKey(csctest.South, nil)
	if alice.RefreshToken() == token {
		t.Error("the token was never renewed")
	}
}

func TestStopsIfRevokedWhileAway(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	other, alice := s.Node(t), s.Radio(t, "alice")
	s.Close()
	other.REST(t, other.Token(t, "admin"), "PATCH", "/users/alice", `{"disabled":true}`).Want(200)
	s.Restart(t)
	if err := alice.AwaitStop(); !errors.Is(err, client.ErrRevoked) {
		t.Errorf("it stopped with %v", err)
	}
}

func TestMovesToAnotherNode(t *testing.T) {
	t.Parallel()
	one := csctest.Start(t)
	two := one.Node(t)
	alice := csctest.StartRadio(t, client.Config{Server: one.URL, SIP: []string{two.SIPAddr, one.SIPAddr}}, csctest.Login("alice"))
	old := alice.AwaitKey(csctest.North, nil)
	two.Close()
	setMember(t, one, one.Token(t, "admin"), "DELETE", csctest.North, "bob")
	alice.AwaitKey(csctest.North, old)
}

func TestManyRadiosShareAClient(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	system, radios := csctest.NewClient(t, s.ClientConfig()), make([]*client.Radio, 12)
	var starting errgroup.Group
	for i := range radios {
		starting.Go(func() (err error) {
			login := csctest.Login([]string{"alice", "bob", "dispatcher"}[i%3])
			radios[i], err = system.Start(t.Context(), login, client.Options{Services: []client.Service{client.MCPTT}, Protect: i%2 == 0})
			return err
		})
	}
	if err := starting.Wait(); err != nil {
		t.Fatal(err)
	}
	setMember(t, s, s.Token(t, "admin"), "PUT", csctest.North, "carol")
	for _, r := range radios {
		csctest.Eventually(t, "every radio knows", func() bool { g, _ := r.Group(csctest.North); return lists("carol")(g) })
		if r.Profile(client.MCVideo) != nil || r.Profile(client.MCPTT) == nil {
			t.Errorf("%s does not run MCPTT alone", r.ID())
		}
	}
	_ = system.Close()
	for _, r := range radios {
		csctest.Eventually(t, "every radio has stopped", func() bool { return errors.Is(r.Err(), client.ErrClosed) })
	}
}
