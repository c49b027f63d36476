// Package client does what a radio or an MCX server does with a Common Services
// Core, through the standard interfaces alone.
//
// A [Client] is the way to one system. [Client.Start] runs the whole start-up:
// it reads the initial configuration, logs in, gets identity keys, subscribes to
// the configuration and the groups, and opens the group keys. The [Radio] that
// it returns keeps all of that up to date until it is closed. [Client.LogIn]
// stops after the log-in, for programs that only need access tokens.
//
// The exported names of this package keep working in every later version.
package client

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/mcx-csc/csc/internal/subscriber"
)

// Config says where a system is. Only Server is required; every other address
// comes from the initial configuration that it serves.
type Config struct {
	// Server is the base URL, such as https://csc.example.org.
	Server string
	// XCAPRoot is where the initial configuration is read: by default
	// Server + "/xcap-root/".
	XCAPRoot string
	// Issuer is the OpenID issuer that ID tokens must name. By default any will do
	// that has the origin of the token endpoint.
	Issuer string

	// SIP lists the host:port of the SIP proxy or of the system's nodes, which are
	// tried in turn. The default is Server's host, at 5060 or for TLS 5061.
	SIP []string
	// SIPTransport is "tcp" (the default), "udp" or "tls".
	SIPTransport string

	// TLS is used for HTTPS and for SIP over TLS; nil trusts the system's roots.
	TLS *tls.Config
	// HTTP, if set, carries all HTTP requests, and TLS does not apply to it.
	HTTP http.RoundTripper
	// Insecure allows passwords, tokens and keys to travel in clear text beyond
	// the loopback interface.
	Insecure bool
	// Timeout bounds each request, with its new attempts while the server says
	// that it is busy: 32 seconds by default.
	Timeout time.Duration
}

// Client holds the connections to one system. Any number of radios can share
// it. It is safe for concurrent use.
type Client struct {
	config Config
	http   *http.Client
	pool   *http.Transport // nil if Config.HTTP is set
	sip    *subscriber.Agent

	mu        sync.Mutex
	providers map[string]*oidc.Provider // by issuer; nil for one without discovery
}

// New returns a client, which connects when it first has to.
func New(config Config) (*Client, error) {
	root := cmp.Or(config.XCAPRoot, strings.TrimRight(config.Server, "/")+"/xcap-root/")
	base, err := url.Parse(root)
	if err != nil || base.Scheme != "http" && base.Scheme != "https" || base.Host == "" {
		return nil, fmt.Errorf("the server %q is not a URL such as https://csc.example.org", cmp.Or(config.XCAPRoot, config.Server))
	}
	config.XCAPRoot = withSlash(root)
	config.Timeout = cmp.Or(config.Timeout, 32*time.Second)
	config.SIPTransport = strings.ToLower(config.SIPTransport)
	if len(config.SIP) == 0 {
		port := "5060"
		if config.SIPTransport == string(subscriber.TLS) {
			port = "5061"
		}
		config.SIP = []string{net.JoinHostPort(base.Hostname(), port)}
	}
	c := &Client{config: config, providers: map[string]*oidc.Provider{}}
	c.sip, err = subscriber.New(subscriber.Config{
		Addresses: config.SIP, Transport: subscriber.Transport(config.SIPTransport), TLS: config.TLS, Timeout: config.Timeout,
	})
	if err != nil {
		return nil, err
	}
	next := config.HTTP
	if next == nil {
		c.pool = &http.Transport{
			Proxy:               http.ProxyFromEnvironment,
			TLSClientConfig:     config.TLS.Clone(),
			ForceAttemptHTTP2:   true,
			MaxIdleConnsPerHost: 256,
			IdleConnTimeout:     30 * time.Second,
		}
		next = c.pool
	}
	c.http = &http.Client{Transport: transport{next, config.Insecure, config.Timeout}, Timeout: config.Timeout}
	return c, nil
}

// Close closes the connections, and stops the client's radios without a word to
// the server, as a power cut would.
func (c *Client) Close() error {
	if c.pool != nil {
		c.pool.CloseIdleConnections()
	}
	return c.sip.Close()
}

func withSlash(root string) string { return strings.TrimRight(root, "/") + "/" }
