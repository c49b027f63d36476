package e2e

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/csctest"
)

// secretsSeen collects the secrets of a run, by what they are. As an HTTP
// transport it takes the tokens and codes from the answers that pass.
type secretsSeen struct {
	next http.RoundTripper
	mu   sync.Mutex
	all  map[string][][]byte
}

func (s *secretsSeen) add(what string, secret []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.all[what] = append(s.all[what], secret)
}

// A token's last part is its signature, or the random part of a refresh token.
var secretsInAnswers = regexp.MustCompile(`"(access_token|id_token|refresh_token)": ?"(?:[^"]*\.)?([^".]+)"|[?&](code)=([^&\s]+)`)

func (s *secretsSeen) RoundTrip(r *http.Request) (*http.Response, error) {
	response, err := s.next.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	response.Body = io.NopCloser(bytes.NewReader(body))
	for _, m := range secretsInAnswers.FindAllStringSubmatch(response.Header.Get("Location")+" "+string(body), -1) {
		s.add(m[1]+m[3], []byte(m[2]+m[4]))
	}
	return response, err
}

// secretsForms are the ways in which a secret could appear in lower-cased text.
func secretsForms(secret []byte) (forms []string) {
	plain := [][]byte{secret, []byte(hex.EncodeToString(secret)), []byte(strings.Trim(fmt.Sprintf("%d", secret), "[]"))}
	if quoted := fmt.Sprintf("%q", secret); len(quoted) > 2 {
		plain = append(plain, []byte(quoted[1:len(quoted)-1]))
	}
	for shift := range 3 { // inside a longer base64 text it has one of three alignments
		whole := secret[shift : shift+(len(secret)-shift)/3*3]
		plain = append(plain, base64.StdEncoding.AppendEncode(nil, whole), base64.URLEncoding.AppendEncode(nil, whole))
	}
	for _, form := range plain {
		forms = append(forms, strings.ToLower(string(form)), hex.EncodeToString(form)) // the second in a bytea
	}
	return forms
}

func secretsDump(t *testing.T, s *csctest.Server) string {
	t.Helper()
	column := func(sql string) []string {
		rows, _ := s.DB.Query(t.Context(), sql)
		values, err := pgx.CollectRows(rows, pgx.RowTo[string])
		if err != nil {
			t.Fatal(err)
		}
		return values
	}
	var rows []string
	for _, table := range column(`SELECT quote_ident(tablename) FROM pg_tables WHERE schemaname = current_schema()`) {
		rows = append(rows, column(`SELECT t::text FROM `+table+` t`)...)
	}
	return strings.Join(rows, "\n")
}

func secretsOfTheServer(t *testing.T, s *csctest.Server, seen *secretsSeen) {
	t.Helper()
	var first int64
	var sealed []byte
	if err := s.DB.QueryRow(t.Context(), `SELECT first_period, secrets FROM kms_masters`).Scan(&first, &sealed); err != nil {
		t.Fatal(err)
	}
	masters, err := s.SealKey.Open(fmt.Sprintf("master secrets of %s from period %d", s.KMSURI, first), sealed)
	if err != nil {
		t.Fatal(err)
	}
	seen.add("master secret", masters[:len(masters)-32])
	seen.add("master secret", masters[len(masters)-32:])
	seen.add("signing key", []byte("\x02\x01\x00\x02\x82\x01\x01\x00")) // how an RSA private key begins

	file, err := os.ReadFile(filepath.Join(s.Config.Storage.DataDir, "seal.key"))
	if err != nil {
		t.Fatal(err)
	}
	lines := strings.Fields(string(file))
	key, err := base64.StdEncoding.DecodeString(lines[len(lines)-1])
	if err != nil {
		t.Fatal(err)
	}
	seen.add("seal key", key)
	gms, err := s.Keyring.KeySet(t.Context(), csctest.ID("gms"), time.Now())
	if err != nil {
		t.Fatal(err)
	}
	seen.add("RSK", gms.Receiver.Bytes())
	seen.add("SSK", gms.Signer.SSK())
}

func TestNeitherTheDatabaseNorTheLogHoldsASecret(t *testing.T) {
	t.Parallel()
	var log bytes.Buffer // the handler writes one line at a time, and Close waits for the last
	s := csctest.StartWith(t, csctest.Config(t), slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug})))
	seen := &secretsSeen{next: s.Client.Transport, all: map[string][][]byte{}}
	secretsOfTheServer(t, s, seen)
	admin, tap := s.Token(t, "admin"), newRadioTap(t, s.SIPAddr, nil)
	config := tap.config(s)
	config.HTTP = seen
	const danas, wrong = "a password of her own", "a mistyped password"
	trk := &client.SharedKey{ID: 1, Secret: []byte("a transport key of 32 characters")}
	seen.add("TrK", trk.Secret)
	for _, password := range []string{csctest.Password, danas, wrong} {
		seen.add("password", []byte(password))
	}
	seen.add("access_token", []byte(admin[strings.LastIndexByte(admin, '.')+1:]))

	s.REST(t, admin, "POST", "/users", `{"username":"dana","password":"`+danas+`"}`).Want(201)
	s.REST(t, admin, "POST", "/users", `{"username":"dana","password":"`+danas+`","surplus":1}`).Lacks(danas)
	s.REST(t, admin, "PUT", "/groups/"+csctest.North+"/members/"+csctest.ID("dana"), "{}")
	s.REST(t, admin, "PUT", "/kms/transport-keys/"+csctest.ID("dana"), fmt.Sprintf(`{"transport_key":{"id":"%s","secret":"%x"}}`, trk.ID, trk.Secret)).Want(200)
	for _, login := range []client.Login{{User: "alice", Password: wrong}, {User: wrong, Password: wrong}, {ClientID: csctest.MCXServer, ClientSecret: wrong}} {
		if _, err := csctest.NewClient(t, config).LogIn(t.Context(), login); err == nil {
			t.Fatal("a wrong password was accepted")
		}
	}
	alice := csctest.StartRadio(t, config, csctest.Login("alice"), client.Options{Protect: true})
	csks := radioCSKs(t, s, tap, alice.ID())
	bob := csctest.StartRadio(t, config, csctest.Login("bob"))
	radios := []*csctest.Radio{
		alice, bob,
		csctest.StartRadio(t, config, client.Login{RefreshToken: bob.RefreshToken()}),
		csctest.StartRadio(t, config, client.Login{User: "dana", Password: danas}, client.Options{TransportKey: trk}),
		csctest.StartRadio(t, config, csctest.Login(csctest.MCXServer)),
	}
	for _, r := range radios {
		keys, err := r.KeySet(t.Context(), time.Now())
		if err != nil {
			t.Fatal(err)
		}
		seen.add("RSK", keys.Receiver.Bytes())
		seen.add("SSK", keys.Signer.SSK())
	}
	for _, key := range csks {
		seen.add("CSK", key.Secret())
	}
	// Requests that fail are the likeliest to be logged whole.
	token := radioToken(t, bob)
	radioFetch(t, s, token, "org.openmobilealliance.groups/global/byGroupID/"+csctest.South)
	s.XCAP(t, token, "PUT", radioNorthPath, token)
	s.XCAP(t, "", "GET", radioNorthPath+"?access_token="+token, "")
	secretsMalformedSIP(t, s, token)

	old := alice.AwaitKey(csctest.North, nil)
	dump := secretsDump(t, s) // while every dialog and log-in is alive
	s.REST(t, admin, "PATCH", "/users/bob", `{"disabled":true}`).Want(200)
	seen.add("GMK", old.Secret())
	seen.add("GMK", alice.AwaitKey(csctest.North, old).Secret())
	_ = bob.AwaitStop()
	radioFetch(t, s, token, radioNorthKeys)
	dump += secretsDump(t, s)
	s.Close()

	seen.mu.Lock()
	defer seen.mu.Unlock()
	if len(seen.all) != 13 {
		t.Errorf("only %d kinds of secret were collected", len(seen.all))
	}
	for where, text := range map[string]string{"database": strings.ToLower(dump), "log": strings.ToLower(log.String())} {
		holds := func(secret []byte) bool {
			return slices.ContainsFunc(secretsForms(secret), func(form string) bool { return strings.Contains(text, form) })
		}
		if !holds([]byte(csctest.North)) {
			t.Errorf("the search does not find a group's ID in the %s", where)
		}
		for what, secrets := range seen.all {
			if slices.ContainsFunc(secrets, holds) {
				t.Errorf("the %s holds a %s", where, what)
			}
		}
	}
}

// secretsMalformedSIP sends a token in a message that no parser accepts, and
// waits until the server has hung up.
func secretsMalformedSIP(t *testing.T, s *csctest.Server, token string) {
	t.Helper()
	for _, network := range []string{"udp", "tcp"} {
		conn, err := net.Dial(network, s.SIPAddr)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		_, _ = fmt.Fprintf(conn, "SUBSCRIBE sip:gms SIP/2.0\r\nCSeq: %s\r\nContent-Length: %d\r\n\r\n%[1]s", token, len(token))
		if stream, ok := conn.(*net.TCPConn); ok {
			_, _ = stream.CloseWrite(), stream.SetDeadline(time.Now().Add(csctest.Patience))
			_, _ = io.Copy(io.Discard, stream)
		}
	}
}
