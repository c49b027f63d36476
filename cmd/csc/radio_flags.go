package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/authority"
	"github.com/mcx-csc/csc/kms/mikey"
)

// radioFlags say where the server is and who logs in.
type radioFlags struct {
	Server   string        `group:"Connection" default:"http://127.0.0.1:8080" placeholder:"URL" help:"The server (default: ${default})."`
	SIP      []string      `group:"Connection" placeholder:"HOST:PORT" help:"Where to subscribe; several are tried in turn (default: the server's host at 5060)."`
	SIPS     []string      `group:"Connection" name:"sips" placeholder:"HOST:PORT" help:"The same over TLS, in place of --sip."`
	UDP      bool          `group:"Connection" help:"Subscribe over UDP, not TCP."`
	CAFile   string        `group:"Connection" placeholder:"FILE" help:"Trust these certificates, not the system's."`
	Cert     string        `group:"Connection" name:"client-cert" placeholder:"FILE" help:"Present this PEM certificate."`
	Key      string        `group:"Connection" name:"client-key" placeholder:"FILE" help:"Its private key, unless the same file holds it."`
	Insecure bool          `group:"Connection" help:"Allow clear text beyond loopback."`
	XCAPRoot string        `group:"Connection" placeholder:"URL" help:"Where the initial configuration is (default: /xcap-root/ at the server)."`
	Issuer   string        `group:"Connection" placeholder:"URL" help:"The OpenID issuer, if that is not the site of the token endpoint."`
	Timeout  time.Duration `group:"Connection" default:"15s" help:"How long to wait for each answer."`

	User         string `group:"Log-in" placeholder:"NAME" help:"Who logs in."`
	Password     string `group:"Log-in" placeholder:"TEXT" help:"The password. It is asked for if it is missing."`
	ClientID     string `group:"Log-in" placeholder:"ID" help:"The OAuth client (default: mcptt_client). Without --user it logs in itself, as an MCX server does."`
	ClientSecret string `group:"Log-in" placeholder:"TEXT" help:"Its secret."`
	AccessToken  string `group:"Log-in" placeholder:"TOKEN" help:"Use this token, and do not log in."`
	RedirectURI  string `group:"Log-in" placeholder:"URI" help:"The client's redirect URI (default: mcptt://organization_mcptt/cb)."`
	DeviceID     string `group:"Log-in" placeholder:"URN" help:"The radio's instance ID, such as urn:gsma:imei:35875810-123456-0 (default: a random one)."`
	State        string `group:"Log-in" placeholder:"FILE" help:"Keep the refresh token in this file, and restart from it without a password."`
}

func (f *radioFlags) prepare(ctx context.Context) (*client.Client, client.Login, error) {
	config := client.Config{
		Server: f.Server, XCAPRoot: f.XCAPRoot, Issuer: f.Issuer, SIP: f.SIP, Insecure: f.Insecure, Timeout: f.Timeout,
	}
	switch {
	case f.SIPS != nil && f.UDP:
		return nil, client.Login{}, errors.New("--sips and --udp exclude each other")
	case f.SIPS != nil:
		config.SIP, config.SIPTransport = f.SIPS, "tls"
	case f.UDP:
		config.SIPTransport = "udp"
	}
	var err error
	if config.TLS, err = f.tls(); err != nil {
		return nil, client.Login{}, err
	}
	system, err := client.New(config)
	if err != nil {
		return nil, client.Login{}, err
	}
	login, err := f.login(ctx)
	return system, login, err
}

func (f *radioFlags) tls() (*tls.Config, error) {
	config := new(tls.Config)
	if f.CAFile != "" {
		var err error
		if config.RootCAs, err = authority.Read(f.CAFile); err != nil {
			return nil, fmt.Errorf("--ca-file: %w", err)
		}
	}
	if f.Cert != "" {
		pair, err := tls.LoadX509KeyPair(f.Cert, cmp.Or(f.Key, f.Cert))
		if err != nil {
			return nil, fmt.Errorf("--client-cert: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

func (f *radioFlags) login(ctx context.Context) (login client.Login, err error) {
	login = client.Login{
		User: f.User, Password: f.Password, ClientID: f.ClientID, ClientSecret: f.ClientSecret,
		AccessToken: f.AccessToken, RedirectURI: f.RedirectURI, DeviceID: f.DeviceID,
	}
	if f.State != "" {
		if err := f.resume(&login); err != nil {
			return login, fmt.Errorf("--state: %w", err)
		}
	}
	switch {
	case login.AccessToken != "" || login.RefreshToken != "":
	case f.User == "" && f.ClientID == "":
		err = errors.New("say who logs in, with --user NAME or --client-id ID")
	case f.User == "" && f.ClientSecret == "":
		login.ClientSecret, err = secretOrPrompt(ctx, f.Password, "Secret of "+f.ClientID, "--client-secret or CSC_CLIENT_SECRET")
	case f.User != "":
		login.Password, err = secretOrPrompt(ctx, f.Password, "Password of "+f.User, "--password or CSC_PASSWORD")
	}
	return login, err
}

func secretOrPrompt(ctx context.Context, given, prompt, flag string) (string, error) {
	if given != "" {
		return given, nil
	}
	input := int(os.Stdin.Fd())
	before, err := term.GetState(input)
	if err != nil {
		return "", fmt.Errorf("there is no terminal to ask at: give %s", flag)
	}
	fmt.Fprint(os.Stderr, prompt, ": ")
	defer fmt.Fprintln(os.Stderr)
	typed := make(chan []byte, 1)
	go func() {
		secret, _ := term.ReadPassword(input) // the end of input counts as nothing typed
		typed <- secret
	}()
	select {
	case secret := <-typed:
		if len(secret) == 0 {
			return "", errors.New("nothing was typed")
		}
		return string(secret), nil
	case <-ctx.Done():
		return "", errors.Join(errors.New("interrupted"), term.Restore(input, before))
	}
}

// radioState is the file of --state.
type radioState struct {
	Server       string `json:"server"`
	User         string `json:"user"`
	RefreshToken string `json:"refresh_token"`
}

// resume never shows a token to another server than the one that issued it.
func (f *radioFlags) resume(login *client.Login) error {
	var state radioState
	content, err := os.ReadFile(f.State)
	switch {
	case errors.Is(err, fs.ErrNotExist) || err == nil && len(content) == 0:
	case err != nil:
		return err
	case json.Unmarshal(content, &state) != nil || state.Server == "":
		return fmt.Errorf("%s was not written by this command", f.State)
	}
	server := strings.TrimRight(cmp.Or(f.XCAPRoot, f.Server), "/")
	if state.Server == server && (f.User == "" || f.User == state.User) {
		login.RefreshToken, login.User = state.RefreshToken, state.User
	}
	user := login.User
	login.OnRefreshToken = func(token string) {
		if err := (radioState{server, user, token}).save(f.State); err != nil {
			fmt.Fprintln(os.Stderr, "csc: --state:", err)
		}
	}
	return nil
}

// save replaces the file in one step, by one that only its owner can read.
func (s radioState) save(path string) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".csc-state-")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	if err := errors.Join(json.NewEncoder(file).Encode(s), file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

// parseSharedKey reads ID:SECRET, both in hexadecimal. Its error shows neither.
func parseSharedKey(flag, text string) (*client.SharedKey, error) {
	if text == "" {
		return nil, nil
	}
	idText, secretText, _ := strings.Cut(strings.TrimSpace(text), ":")
	id, idErr := strconv.ParseUint(idText, 16, 32)
	secret, secretErr := hex.DecodeString(secretText)
	if idErr != nil || secretErr != nil || len(secret) != 16 && len(secret) != 32 {
		return nil, fmt.Errorf("%s takes ID:KEY, in 8 and then 32 or 64 hexadecimal digits", flag)
	}
	return &client.SharedKey{ID: mikey.KeyID(id), Secret: secret}, nil
}
