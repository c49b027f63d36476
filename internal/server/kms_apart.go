package server

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/kmsclient"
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
	sender, err := s.kmsSender()
	if err != nil {
		return err
	}
	s.closers = append(s.closers, sender.CloseIdleConnections)
	ring := kmsclient.NewKeyring(&kmsclient.Client{URL: c.KMS.URL, HTTP: sender, Token: s.kmsToken(sender), Now: c.Now},
		s.DB, c.serverIdentities(), s.Log)
	s.Keyring = ring
	s.workers = append(s.workers, ring.Run)
	return nil
}

func (s *Server) kmsSender() (*http.Client, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if file := s.Config.KMS.CAFile; file != "" {
		pem, err := os.ReadFile(file)
		if err != nil {
			return nil, fmt.Errorf("--kms-ca: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(withoutBOM(pem)) {
			return nil, fmt.Errorf("--kms-ca: %s holds no certificate in PEM", file)
		}
	}
	if s.tls != nil { // for a KMS that asks for a client certificate
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return s.tls.GetCertificate(&tls.ClientHelloInfo{})
		}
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
