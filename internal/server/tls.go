package server

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/mcx-csc/csc/internal/authority"
)

// certificateRecheck is the least time between two looks at the certificate's files.
const certificateRecheck = time.Second

// tlsConfig returns nil if there is no certificate.
func (c *Config) tlsConfig(log *slog.Logger) (*tls.Config, error) {
	if c.TLSCert == "" {
		return nil, nil
	}
	cert := &certificate{certFile: c.TLSCert, keyFile: c.TLSKey, log: log}
	if _, err := cert.load(); err != nil {
		return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: cert.get}
	if c.TLSClientCA == "" {
		return config, nil
	}
	authorities, err := authority.Read(c.TLSClientCA)
	if err != nil {
		return nil, fmt.Errorf("--tls-client-ca: %w", err)
	}
	config.ClientCAs, config.ClientAuth = authorities, tls.VerifyClientCertIfGiven
	if c.TLSClientRequired {
		config.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return config, nil
}

// outboundTLS is for calls to another server. It trusts the authorities in caFile,
// or without one the system's, and shows our own certificate as it is at the time.
func (s *Server) outboundTLS(caFile string) (config *tls.Config, err error) {
	config = &tls.Config{MinVersion: tls.VersionTLS12}
	if s.tls != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return s.tls.GetCertificate(&tls.ClientHelloInfo{})
		}
	}
	if caFile != "" {
		config.RootCAs, err = authority.Read(caFile)
	}
	return config, err
}

func withoutBOM(text []byte) []byte { return bytes.TrimPrefix(text, []byte("\uFEFF")) }

// certificate follows its files, and keeps the last good pair while they are being replaced.
type certificate struct {
	certFile, keyFile string
	log               *slog.Logger

	mu      sync.Mutex
	checked time.Time
	seen    []byte // the content of both files, good or not
	current *tls.Certificate
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.checked) >= certificateRecheck {
		if changed, err := c.load(); err != nil {
			c.log.Warn("keeping the previous TLS certificate", "error", err)
		} else if changed {
			c.log.Info("loaded a new TLS certificate", "expires", c.current.Leaf.NotAfter)
		}
	}
	return c.current, nil
}

func (c *certificate) load() (changed bool, err error) {
	c.checked = time.Now()
	chain, chainErr := os.ReadFile(c.certFile)
	key, keyErr := os.ReadFile(c.keyFile)
	both := append(bytes.Clone(chain), key...)
	if c.current != nil && bytes.Equal(both, c.seen) {
		return false, nil
	}
	c.seen = both
	if err := errors.Join(chainErr, keyErr); err != nil {
		return false, err
	}
	pair, err := tls.X509KeyPair(withoutBOM(chain), withoutBOM(key))
	if err != nil {
		return false, err
	}
	c.current = &pair
	return true, nil
}
