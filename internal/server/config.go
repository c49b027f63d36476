package server

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"
)

// Config is what `csc serve` takes: each field is a flag, a variable of the
// environment and a key of the configuration file. Start from [Defaults].
type Config struct {
	HTTP      string `name:"http" group:"Addresses" default:"127.0.0.1:8080" help:"Where all HTTP services listen."`
	PublicURL string `name:"public-url" group:"Addresses" placeholder:"URL" help:"The base that clients see; nodes of one cluster share it. By default it follows --http."`
	Domain    string `group:"Addresses" default:"mcx.example.org" help:"The domain of user and group IDs."`
	Metrics   string `group:"Addresses" placeholder:"HOST:PORT" help:"Serve /metrics at this address, instead of at --http."`
	Profiles  bool   `group:"Addresses" help:"Also serve Go's CPU, heap and goroutine profiles at --metrics, below /debug/pprof/."`

	Storage Storage `embed:"" group:"Storage"`

	HistoryRetention time.Duration `group:"Storage" default:"8760h" help:"How long the history and the audit trail are kept; 0 is for ever."`

	TLSCert           string   `name:"tls-cert" group:"TLS" placeholder:"FILE" help:"The certificate chain, in PEM. It is read again when the file changes."`
	TLSKey            string   `name:"tls-key" group:"TLS" placeholder:"FILE" help:"The certificate's private key, in PEM."`
	TLSClientCA       string   `name:"tls-client-ca" group:"TLS" placeholder:"FILE" help:"Verify client certificates, where given, against these authorities."`
	TLSClientRequired bool     `name:"tls-client-required" group:"TLS" help:"Refuse clients that have no such certificate."`
	Insecure          bool     `group:"TLS" help:"Allow clear text off loopback."`
	HTTPProxies       []string `name:"http-proxies" group:"TLS" placeholder:"PEER" help:"Reverse proxies whose X-Forwarded-For counts: addresses, networks or cert:NAME."`

	Demo         bool   `group:"First start" help:"Load the sample organisation, once."`
	DemoPassword string `group:"First start" placeholder:"PASSWORD" help:"The password of every sample user. By default a random one is printed."`

	Services   []Service     `group:"Node" default:"idms,kms,xcap,sip,admin" enum:"idms,kms,xcap,sip,admin" help:"What this node serves: xcap is the GMS and the CMS, admin the API and the console."`
	DrainDelay time.Duration `group:"Node" default:"0s" help:"On a planned stop, how long /readyz fails before the node stops serving."`

	MaxBody             int     `group:"Limits" default:"16777216" help:"The largest document, in bytes."`
	MaxConnections      int     `group:"Limits" default:"20000" help:"The most open HTTP connections."`
	MaxRequests         int     `group:"Limits" default:"4096" help:"The most requests that each HTTP service works on at once."`
	MaxMemory           int64   `group:"Limits" default:"0" help:"The bytes of memory that the node tries to stay within, by collecting garbage sooner; 0 is the cap of its cgroup."`
	CacheBytes          int     `group:"Limits" default:"201326592" help:"Memory for parsed documents, in bytes."`
	RateLimit           float64 `group:"Limits" default:"200" help:"Requests a second for each user, who may save up ten seconds' worth; 0 is no limit."`
	RateLimitPrivileged float64 `group:"Limits" default:"0" help:"The same for administrators, MCX servers and partner systems."`
	RateLimitAnonymous  float64 `group:"Limits" default:"5000" help:"The same for each address that sends no token."`

	IdMS IdMSConfig `embed:"" group:"Identity (IdMS)"`
	KMS  KMSConfig  `embed:"" group:"Keys (KMS)"`
	GMS  GMSConfig  `embed:"" group:"Groups (GMS)"`
	CMS  CMSConfig  `embed:"" group:"Configuration (CMS)"`
	SIP  SIPConfig  `embed:"" group:"SIP"`

	// Now is the clock.
	Now func() time.Time `kong:"-"`
}

// Service is something that a node can serve.
type Service string

// The services.
const (
	ServeIdMS  Service = "idms"
	ServeKMS   Service = "kms"
	ServeXCAP  Service = "xcap"
	ServeSIP   Service = "sip"
	ServeAdmin Service = "admin"
)

// Defaults returns the configuration of `csc serve` without flags.
func Defaults() Config {
	var c Config
	if err := kong.ApplyDefaults(&c); err != nil {
		panic(err) // the tags are wrong
	}
	return c
}

func (c *Config) serves(service Service) bool { return slices.Contains(c.Services, service) }

// kmsOnly reports whether the node stands apart as a KMS. It then verifies
// tokens but holds no documents and no secret of the other services.
func (c *Config) kmsOnly() bool { return slices.Equal(c.Services, []Service{ServeKMS}) }

var domainName = regexp.MustCompile(`^(?i)[a-z0-9]([a-z0-9-]*[a-z0-9])?(\.[a-z0-9]([a-z0-9-]*[a-z0-9])?)*$`)

func (c *Config) check() error {
	switch {
	case !domainName.MatchString(c.Domain) || len(c.Domain) > 253:
		return fmt.Errorf("--domain %q is not a domain name such as mcx.example.org", c.Domain)
	case (c.TLSCert == "") != (c.TLSKey == ""):
		return errors.New("--tls-cert and --tls-key go together")
	case c.TLSClientCA != "" && c.TLSCert == "":
		return errors.New("--tls-client-ca needs --tls-cert and --tls-key")
	case c.TLSClientRequired && c.TLSClientCA == "":
		return errors.New("--tls-client-required needs --tls-client-ca")
	case c.Profiles && c.Metrics == "":
		return errors.New("--profiles needs --metrics, an address that only operators reach")
	case len(c.Services) == 0:
		return errors.New("--services names nothing to serve")
	case min(c.MaxBody, c.MaxConnections, c.MaxRequests, c.CacheBytes) < 1:
		return errors.New("--max-body, --max-connections, --max-requests and --cache-bytes must be above 0")
	case c.TLSCert == "":
		return c.allowClearText("--http", c.HTTP)
	}
	return nil
}

// allowClearText refuses an unencrypted address off loopback, unless the operator asked for it.
func (c *Config) allowClearText(flag, address string) error {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return fmt.Errorf("%s %q is not an address such as 127.0.0.1:8080", flag, address)
	}
	if c.Insecure || host == "localhost" || net.ParseIP(host).IsLoopback() {
		return nil
	}
	return fmt.Errorf("%s %s would carry passwords and tokens in clear text off this machine: "+
		"use TLS (--tls-cert and --tls-key), or --insecure if the network is trusted", flag, address)
}

// publicURL returns the base that clients see, without a final slash.
func (c *Config) publicURL(listening net.Addr) (*url.URL, error) {
	if c.PublicURL == "" {
		u := &url.URL{Scheme: "http", Host: Reachable(c.HTTP, listening)}
		if c.TLSCert != "" {
			u.Scheme = "https"
		}
		return u, nil
	}
	u, err := url.Parse(strings.TrimRight(c.PublicURL, "/"))
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || u.RawQuery != "" || u.Fragment != "" {
		return nil, errors.New("--public-url must look like https://csc.example.org or https://example.org/csc")
	}
	return u, nil
}

// Reachable returns an address at which this machine reaches a listener: the
// configured host, or loopback for a wildcard, with the port that was bound.
func Reachable(configured string, listening net.Addr) string {
	host, _, _ := net.SplitHostPort(configured)
	_, port, _ := net.SplitHostPort(listening.String())
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, port)
}
