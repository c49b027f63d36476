package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/internal/subscriptions"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/notify"
)

// SIPConfig holds the flags of the notifier.
type SIPConfig struct {
	SIP        string   `name:"sip" default:"127.0.0.1:5060" help:"Where SIP listens, on UDP and TCP; empty for TLS only."`
	SIPS       string   `name:"sips" placeholder:"HOST:PORT" help:"Where SIP listens on TLS, with --tls-cert and --tls-key."`
	PublicSIP  string   `name:"public-sip" placeholder:"HOST:PORT" help:"The address in our Contact and Via. By default it follows --sip."`
	PublicSIPS string   `name:"public-sips" placeholder:"HOST:PORT" help:"The same over TLS. By default it has the host of --public-sip and the port of --sips."`
	SIPProxies []string `name:"sip-proxies" placeholder:"PEER" help:"The proxies of the SIP core: addresses, networks or cert:NAME. Any of them may refresh a subscription or be sent its NOTIFYs."`
	MCXServers []string `name:"mcx-servers" placeholder:"IDENTITY=PEER" help:"MCX servers that need no token, over SIP or XCAP, each with a peer that may assert its identity, as in sip:mcptt@example.org=192.0.2.7."`

	NotifyInterval       time.Duration `default:"500ms" help:"How long a subscription's changes are merged after one was notified."`
	MaxExpires           time.Duration `default:"1h" help:"The longest lifetime that a SUBSCRIBE is granted."`
	MaxEntries           int           `default:"4096" help:"The most entries in a subscription's resource list."`
	MaxSubscriptions     int           `default:"200000" help:"The most subscriptions on this node."`
	MaxUserSubscriptions int           `default:"10000" help:"The same for each user who is no administrator or MCX server; 0 is no limit."`
	MaxSIPConnections    int           `name:"max-sip-connections" default:"200000" help:"The most open SIP connections."`
	SIPLease             time.Duration `name:"sip-lease" default:"8s" help:"How long a silent node keeps its subscriptions before others take them over. Give all nodes the same."`
}

type sipParts struct {
	// SIPAddr is where this machine reaches the notifier, and SIPSAddr where over TLS.
	SIPAddr, SIPSAddr string
}

type notifierConfig = notify.Config[subscriptions.Subscriber]

// The application usages of the GMS.
const (
	groupsAUID    = "org.openmobilealliance.groups"
	groupKeysAUID = "org.3gpp.MCPTT-GKTP"
)

func (s *Server) setUpSIP(ctx context.Context) error {
	c := &s.Config
	servers, err := subscriptions.ParseServers(c.SIP.MCXServers)
	if err != nil {
		return fmt.Errorf("--mcx-servers: %w", err)
	}
	s.Asserters = append(s.Asserters, servers)
	config := subscriptions.Config{
		DB: s.DB, Root: s.Root, SealKey: s.SealKey, Log: s.Log, Metrics: s.Metrics,
		Verifier: s.Verifier, Asserters: s.Asserters, Limiter: s.Limiter, Opener: s.Opener, Quota: c.SIP.MaxUserSubscriptions,
		GroupAUIDs: []string{groupsAUID, groupKeysAUID}, GMS: "sip:gms@" + c.Domain, CMS: "sip:cms@" + c.Domain,
		Group: s.groupURIs, Lease: c.SIP.SIPLease,
	}
	if c.serves(ServeSIP) {
		if config.SIP, err = s.listenSIP(ctx); err != nil {
			return err
		}
		host, _ := os.Hostname() // a clash only moves dialogs needlessly
		config.Place = strings.Join([]string{host, c.SIP.SIP, s.SIPAddr, s.SIPSAddr, config.SIP.Address}, " ")
	}
	service := subscriptions.New(config)
	service.Routes(s.API)
	s.jobs = append(s.jobs, service.Job())
	s.drains = append(s.drains, service.Drain)
	s.closers = append(s.closers, service.Close)
	s.workers = append(s.workers, func(context.Context) { service.Serve() })
	return service.Enrol(ctx)
}

// groupURIs returns every URI of a group, and of its keys.
func (s *Server) groupURIs(ctx context.Context, id string) (document, keys []xcap.Key, err error) {
	if !strings.Contains(id, ":") { // a bare name, as in the other group routes
		id = "sip:" + id + "@" + s.Config.Domain
	}
	for _, dir := range []string{"byGroupID", "byGroup"} {
		document = append(document, xcap.Key{AUID: groupsAUID, Dir: dir, Name: id})
		keys = append(keys, xcap.Key{AUID: groupKeysAUID, Dir: dir, Name: id})
	}
	home, err := s.GMS.Home(ctx, id)
	if errors.Is(err, xcap.ErrNotFound) {
		return nil, nil, refusal.NotFound.Errorf("there is no group %s", id)
	}
	return append(document, home), keys, err
}

func (c *Config) checkSIP() error {
	sip := &c.SIP
	switch {
	case sip.SIP == "" && sip.SIPS == "":
		return errors.New("--sip and --sips are both empty; to serve no SIP, leave it out of --services")
	case sip.SIPS != "" && c.TLSCert == "":
		return errors.New("--sips needs --tls-cert and --tls-key")
	case min(sip.MaxEntries, sip.MaxSubscriptions, sip.MaxSIPConnections) < 1:
		return errors.New("--max-entries, --max-subscriptions and --max-sip-connections must be above 0")
	case min(sip.MaxExpires, sip.SIPLease) < time.Second:
		return errors.New("--max-expires and --sip-lease must be at least 1s")
	case sip.SIP != "":
		return c.allowClearText("--sip", sip.SIP)
	}
	return nil
}

// listenSIP binds the notifier's sockets.
func (s *Server) listenSIP(ctx context.Context) (_ *notifierConfig, err error) {
	if err := s.Config.checkSIP(); err != nil {
		return nil, err
	}
	c := &s.Config.SIP
	proxies, err := auth.ParsePeers(c.SIPProxies)
	if err != nil {
		return nil, fmt.Errorf("--sip-proxies: %w", err)
	}
	config := &notifierConfig{
		Interval: c.NotifyInterval, MaxExpires: c.MaxExpires, MaxEntries: c.MaxEntries,
		MaxSubscriptions: c.MaxSubscriptions, MaxConnections: c.MaxSIPConnections,
		Proxy: func(addr netip.Addr, state *tls.ConnectionState) bool {
			return proxies.Contains(auth.PeerOf(netip.AddrPortFrom(addr, 0).String(), state))
		},
	}
	if c.SIP != "" {
		if config.UDP, config.TCP, err = notify.Listen(ctx, c.SIP); err != nil {
			return nil, fmt.Errorf("--sip: %w", err)
		}
		s.closers = append(s.closers, func() { _, _ = config.UDP.Close(), config.TCP.Close() }) // in case serving never began
		s.SIPAddr = Reachable(c.SIP, config.TCP.Addr())
		if config.Address, err = s.advertised(c.PublicSIP, c.SIP, config.TCP); err != nil {
			return nil, fmt.Errorf("--public-sip: %w", err)
		}
	}
	if c.SIPS == "" {
		return config, nil
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", c.SIPS)
	if err != nil {
		return nil, fmt.Errorf("--sips: %w", err)
	}
	s.closers = append(s.closers, func() { _ = listener.Close() })
	config.TLS, s.SIPSAddr = tls.NewListener(listener, s.tls.Clone()), Reachable(c.SIPS, listener.Addr())
	publicHost, _ := splitPublic(c.PublicSIP)
	if config.SecureAddress, err = s.advertised(cmp.Or(c.PublicSIPS, publicHost), c.SIPS, listener); err != nil {
		return nil, fmt.Errorf("--public-sips: %w", err)
	}
	config.Address = cmp.Or(config.Address, config.SecureAddress)
	config.DialTLS = &tls.Config{
		MinVersion: tls.VersionTLS12, RootCAs: s.tls.ClientCAs,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return s.tls.GetCertificate(nil) },
	}
	return config, nil
}

func splitPublic(public string) (host, port string) {
	host, port, err := net.SplitHostPort(public)
	if err != nil {
		return strings.Trim(public, "[]"), ""
	}
	return host, port
}

// advertised returns the address for our Contact and Via. What public leaves out
// comes from the listener or, if that is on all interfaces, from the public URL.
func (s *Server) advertised(public, configured string, listener net.Listener) (string, error) {
	host, port := splitPublic(public)
	boundHost, _ := splitPublic(configured)
	if boundHost == "" || net.ParseIP(boundHost).IsUnspecified() {
		boundHost = s.public.Hostname()
	}
	_, boundPort := splitPublic(listener.Addr().String())
	host, port = cmp.Or(host, boundHost), cmp.Or(port, boundPort)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil || public != "" && net.ParseIP(host) == nil && !domainName.MatchString(host) {
		return "", fmt.Errorf("%q is not an address such as csc.example.org:5060", public)
	}
	return net.JoinHostPort(host, port), nil
}
