package notify

import (
	"net/netip"

	"github.com/mcx-csc/csc/xcap/notify/internal/wire"
)

// nextHop is where a NOTIFY goes; see [wire.Destination].
type nextHop struct {
	Transport  wire.Transport `json:"transport"`
	Addr       netip.AddrPort `json:"addr"`
	ServerName string         `json:"server_name,omitempty"`
	Detour     bool           `json:"detour,omitempty"`
	AllowUDP   bool           `json:"allow_udp,omitempty"`
}

func (s *subscription[C]) destination() wire.Destination {
	h := &s.dialog.SIP.NextHop
	return wire.Destination{
		Conn: s.conn, Detour: h.Detour, Transport: h.Transport, Addr: h.Addr, ServerName: h.ServerName, AllowUDP: h.AllowUDP,
	}
}

// aim points d at the sender of a SUBSCRIBE. The first route or the Contact
// chooses the port and the transport, but the address is the sender's own or a
// proxy's, so that nobody can turn our NOTIFYs on a third party.
func (n *Notifier[C]) aim(d *Dialog[C], in *wire.Incoming) {
	uri, routed := d.Contact, len(d.SIP.Routes) > 0
	if routed {
		uri = wire.AddressURI(d.SIP.Routes[0])
	}
	named, _ := wire.ParseHop(uri) // it was checked
	hop := nextHop{Transport: named.Transport}
	if hop.Transport == "" || in.Transport == wire.TLS {
		hop.Transport = in.Transport
	}
	if hop.Transport == wire.TLS {
		hop.ServerName = named.Host
	}
	hop.AllowUDP = hop.Transport != wire.TLS && (in.Transport == wire.UDP || named.Transport != wire.TCP)

	ip, port := named.IP(), named.PortFor(hop.Transport)
	reachable := ip == in.Source.Addr() || ip.IsValid() && n.config.Proxy(ip, nil)
	sentBy := wire.SentBy(in.Via())
	isSender := sentBy.Host == named.Host && sentBy.PortFor(in.Transport) == port
	_, symmetric := wire.Param(in.Via(), "rport")
	switch {
	case in.Transport == wire.UDP && hop.Transport != wire.TLS && (!reachable || isSender && symmetric):
		hop.Addr = in.Source // through a NAT only the way that it came is open
	case reachable:
		hop.Addr = netip.AddrPortFrom(ip, port)
		hop.Detour = routed && !isSender
	default:
		hop.Addr = netip.AddrPortFrom(in.Source.Addr(), port)
	}
	d.Source, d.Transport, d.SIP.NextHop = in.Source, string(in.Transport), hop
}
