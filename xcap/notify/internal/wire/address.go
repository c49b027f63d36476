package wire

import (
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// Transport is named as in a Via.
type Transport string

// The transports.
const (
	UDP Transport = "UDP"
	TCP Transport = "TCP"
	TLS Transport = "TLS"
)

// Hop is the place that a SIP URI or a Via names.
type Hop struct {
	Host      string    // an IPv6 address has no brackets
	Port      uint16    // zero if none is given
	Transport Transport // empty if none is given
}

// ParseHop reads a sip or sips URI.
func ParseHop(uri string) (hop Hop, ok bool) {
	var u sip.Uri
	if sip.ParseUri(uri, &u) != nil || u.Wildcard || strings.Trim(u.Host, "[]") == "" || u.Port < 0 || u.Port > 65535 ||
		u.Scheme != "sip" && u.Scheme != "sips" || strings.ContainsAny(uri, " \t<>") {
		return Hop{}, false
	}
	hop = Hop{Host: strings.Trim(u.Host, "[]"), Port: uint16(u.Port)}
	name, _ := Param(uri, "transport")
	if hop.Transport = transportNamed(name); u.Scheme == "sips" {
		hop.Transport = TLS
	}
	return hop, true
}

func transportNamed(name string) Transport {
	for _, t := range [...]Transport{UDP, TCP, TLS} {
		if strings.EqualFold(name, string(t)) {
			return t
		}
	}
	return ""
}

// SentBy returns where the sender of a Via says that it listens.
func SentBy(via string) Hop {
	value := Bare(via)
	fields := strings.Fields(value[strings.LastIndexByte(value, '/')+1:])
	if len(fields) < 2 {
		return Hop{}
	}
	hop := Hop{Host: strings.Join(fields[1:], ""), Transport: transportNamed(fields[0])}
	if host, port, err := net.SplitHostPort(hop.Host); err == nil {
		number, _ := strconv.ParseUint(port, 10, 16)
		hop.Host, hop.Port = host, uint16(number)
	}
	hop.Host = strings.Trim(hop.Host, "[]")
	return hop
}

// IP returns the host's address, which is not valid if the host is a name.
func (h Hop) IP() netip.Addr {
	ip, _ := netip.ParseAddr(h.Host)
	return ip.Unmap()
}

// PortFor returns the port, or the default of a transport.
func (h Hop) PortFor(t Transport) uint16 {
	switch {
	case h.Port != 0:
		return h.Port
	case t == TLS:
		return 5061
	}
	return 5060
}

func addrPort(addr net.Addr) netip.AddrPort {
	parsed, _ := netip.ParseAddrPort(addr.String())
	return unmap(parsed)
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
