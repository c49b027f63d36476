package server

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/kmsclient"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/internal/remotekms"
	"github.com/mcx-csc/csc/kms/mikey"
)

// kmsTimeout bounds one request to a KMS that stands apart, or for its token.
const kmsTimeout = 5 * time.Second

// reachKMS sets up a node that gets its key sets over HTTP, as any MC server
// does (TS 33.180 §5.3, reference point CSC-10). It starts even if the KMS is away.
func (s *Server) reachKMS(context.Context) error {
	c := &s.Config
	base, err := url.Parse(c.KMS.URL)
	switch {
	case err != nil || base.Scheme != "http" && base.Scheme != "https" || base.Host == "" || base.User != nil:
		return errors.New("--kms-url must look like https://kms.example.org")
	case c.kmsOnly():
		return errors.New("--kms-url is for the other nodes, not for the one that is the KMS")
	case (c.KMS.Token == "") == (c.KMS.ClientID == "") || (c.KMS.ClientID == "") != (c.KMS.ClientSecret == ""):
		return errors.New("--kms-url needs either --kms-client-id and --kms-client-secret, or --kms-token")
	case base.Scheme == "http" && c.allowClearText("--kms-url", net.JoinHostPort(base.Hostname(), "80")) != nil:
		return errors.New("--kms-url would carry keys in clear text off this machine: use https, or --insecure if the network is trusted")
	}
	keys, err := c.KMS.transportKeys()
	if err != nil {
		return err
	}
	sender, err := s.kmsSender()
	if err != nil {
		return err
	}
	s.closers = append(s.closers, sender.CloseIdleConnections)
	identities := s.serverIdentities()
	client := &kmsclient.Client{URL: c.KMS.URL, HTTP: sender, Token: s.kmsToken(sender), User: identities[0], Transport: keys, Now: c.Now}
	ring := remotekms.NewKeyring(client, s.DB, identities, s.Log)
	s.Keyring = ring
	s.workers = append(s.workers, ring.Run)
	return nil
}

// transportKeys returns nil if the flags name none.
func (c KMSConfig) transportKeys() (*kmsxml.TransportKeys, error) {
	if c.TransportKey == "" && c.IntegrityKey == "" {
		return nil, nil
	}
	var keys kmsxml.TransportKeys
	for key, text := range map[*kmsxml.SharedKey]string{&keys.Transport: c.TransportKey, &keys.Integrity: c.IntegrityKey} {
		idText, secretText, _ := strings.Cut(strings.TrimSpace(text), ":")
		id, badID := strconv.ParseUint(idText, 16, 32)
		secret, badSecret := hex.DecodeString(secretText)
		if text != "" && (badID != nil || badSecret != nil || len(secret) == 0) {
			return nil, errors.New("--kms-transport-key and --kms-integrity-key are an ID, a colon and a secret, in hexadecimal")
		}
		*key = kmsxml.SharedKey{ID: mikey.KeyID(id), Secret: secret}
	}
	if err := keys.Check(); err != nil {
		return nil, fmt.Errorf("--kms-transport-key and --kms-integrity-key: %w", err)
	}
	return &keys, nil
}

func (s *Server) kmsSender() (*http.Client, error) {
	config, err := s.outboundTLS(s.Config.KMS.CAFile)
	if err != nil {
		return nil, fmt.Errorf("--kms-ca: %w", err)
	}
	return &http.Client{
		Transport: &http.Transport{TLSClientConfig: config, IdleConnTimeout: time.Minute}, Timeout: kmsTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, nil
}

// kmsToken gets a new token for each request. Those are rare, and a token that
// was kept could have been revoked.
func (s *Server) kmsToken(sender *http.Client) func(context.Context) (string, error) {
	c := &s.Config
	grant := clientcredentials.Config{ClientID: c.KMS.ClientID, ClientSecret: c.KMS.ClientSecret,
		TokenURL: c.PublicURL + "/idms/token", Scopes: auth.ScopePTTKeys.Names(), AuthStyle: oauth2.AuthStyleInHeader}
	return func(ctx context.Context) (string, error) {
		if c.KMS.Token != "" {
			return c.KMS.Token, nil
		}
		token, err := grant.Token(context.WithValue(ctx, oauth2.HTTPClient, sender))
		if err != nil {
			return "", err
		}
		return token.AccessToken, nil
	}
}
