// Package csctest runs whole servers for tests, on real sockets and a real
// PostgreSQL. A package that uses it calls [pgtest.Main] from TestMain.
package csctest

import (
	"context"
	"log/slog"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/server"
)

// The sample organisation.
const (
	Domain   = "mcx.example.org"
	Password = "correct horse battery"
	North    = "sip:north@" + Domain
	South    = "sip:south@" + Domain
)

// ID returns the MC service ID of a sample user or group.
func ID(name string) string { return "sip:" + name + "@" + Domain }

// Option changes a server's configuration.
type Option func(*server.Config)

// defaults make a server quick to start; each service may add its own.
var defaults = []Option{func(c *server.Config) {
	c.HTTP, c.SIP.SIP = "127.0.0.1:0", "127.0.0.1:0"
	c.Demo, c.DemoPassword = true, Password
}}

// NoDemo starts an empty installation.
func NoDemo(c *server.Config) { c.Demo, c.DemoPassword = false, "" }

// Server is a node in this process. It stops when its test ends.
type Server struct {
	*server.Server
	HTTP
}

// Start runs a node of a new installation, with the sample organisation.
func Start(t testing.TB, options ...Option) *Server {
	t.Helper()
	return StartWith(t, Config(t, options...), pgtest.Log(t))
}

// Config returns the configuration that [Start] uses.
func Config(t testing.TB, options ...Option) server.Config {
	t.Helper()
	config := server.Defaults()
	config.Storage = server.Storage{DataDir: t.TempDir(), DatabaseURL: pgtest.URL(t)}
	return with(with(config, defaults), options)
}

func with(config server.Config, options []Option) server.Config {
	for _, option := range options {
		option(&config)
	}
	return config
}

// StartWith runs a node with this configuration and log.
func StartWith(t testing.TB, config server.Config, log *slog.Logger) *Server {
	t.Helper()
	node, err := server.Start(context.Background(), config, log)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(node.Close)
	scheme := "http://"
	if config.TLSCert != "" {
		scheme = "https://"
	}
	return &Server{Server: node, HTTP: NewHTTP(t, scheme+node.HTTPAddr)}
}

// Node runs one more node of the same installation, with the same public URL.
func (s *Server) Node(t testing.TB, options ...Option) *Server {
	t.Helper()
	config := s.Config
	config.HTTP, config.SIP.SIP = "127.0.0.1:0", "127.0.0.1:0"
	return StartWith(t, with(config, options), pgtest.Log(t))
}

// Restart stops the node as planned, and starts another at the same addresses.
func (s *Server) Restart(t testing.TB, options ...Option) *Server {
	t.Helper()
	s.Close()
	config := s.Config
	config.HTTP, config.SIP.SIP = s.HTTPAddr, s.SIPAddr
	return StartWith(t, with(config, options), pgtest.Log(t))
}

// Patience is how long a test waits for what should happen at once.
const Patience = 60 * time.Second

// Eventually waits until done reports true.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
