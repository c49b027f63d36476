package auth

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// Peer is the other end of a connection, or the source of a datagram.
type Peer struct {
	Addr netip.Addr
	// Certificate is its client certificate, if one was given and verified.
	Certificate *x509.Certificate
}

// PeerOf describes a connection's remote end. state is nil without TLS.
func PeerOf(remoteAddr string, state *tls.ConnectionState) Peer {
	addr, _ := netip.ParseAddrPort(remoteAddr) // an invalid address is on no list
	peer := Peer{Addr: addr.Addr().Unmap().WithZone("")}
	if state != nil && len(state.VerifiedChains) > 0 {
		peer.Certificate = state.VerifiedChains[0][0]
	}
	return peer
}

// PeerList lists peers by address or by client certificate.
type PeerList struct {
	networks []netip.Prefix
	names    []string
}

// ParsePeers reads entries such as "192.0.2.7", "192.0.2.0/24" and
// "cert:mcptt.example.org". The last names a DNS or URI subject alternative
// name of a verified client certificate.
func ParsePeers(entries []string) (PeerList, error) {
	var list PeerList
	for _, entry := range entries {
		if name, ok := strings.CutPrefix(entry, "cert:"); ok && name != "" {
			list.names = append(list.names, name)
		} else if network, err := netip.ParsePrefix(entry); err == nil {
			list.networks = append(list.networks, network)
		} else if addr, err := netip.ParseAddr(entry); err == nil {
			list.networks = append(list.networks, netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen()))
		} else {
			return PeerList{}, fmt.Errorf("%q is neither an IP address, a network such as 192.0.2.0/24, nor cert:NAME", entry)
		}
	}
	return list, nil
}

// Contains reports whether the peer is listed.
func (l PeerList) Contains(p Peer) bool {
	if slices.ContainsFunc(l.networks, func(n netip.Prefix) bool { return n.Contains(p.Addr) }) {
		return true
	}
	if p.Certificate == nil {
		return false
	}
	names := slices.Clone(p.Certificate.DNSNames)
	for _, uri := range p.Certificate.URIs {
		names = append(names, uri.String())
	}
	return slices.ContainsFunc(names, func(name string) bool {
		return slices.ContainsFunc(l.names, func(listed string) bool { return strings.EqualFold(listed, name) })
	})
}

// Source returns the address that an HTTP request came from. Behind one of the
// listed reverse proxies, that is the last hop in X-Forwarded-For that is not one of them.
func Source(r *http.Request, proxies PeerList) netip.Addr {
	peer := PeerOf(r.RemoteAddr, r.TLS)
	if !proxies.Contains(peer) {
		return peer.Addr
	}
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")) {
		addr, err := netip.ParseAddr(strings.TrimSpace(hop))
		if err != nil {
			break
		}
		if peer = (Peer{Addr: addr.Unmap()}); !proxies.Contains(peer) {
			break
		}
	}
	return peer.Addr
}

// Assertion is an identity that a peer claims without a token.
type Assertion struct {
	Peer Peer
	// Identity is the bare URI in P-Asserted-Identity or X-3GPP-Asserted-Identity.
	Identity string
	// CallingUser and CallingGroup come from a SUBSCRIBE's mcptt-info part.
	CallingUser, CallingGroup string
}

// Asserter judges assertions.
type Asserter interface {
	// Asserted returns the caller, or nil if the peer may not assert that identity.
	Asserted(ctx context.Context, a Assertion) (*Caller, error)
	// Recheck returns a caller that Asserted gave earlier, or nil if it no longer counts.
	Recheck(ctx context.Context, caller *Caller) (*Caller, error)
}
