package notify

import (
	"context"
	"net"
)

// Listen binds UDP and TCP to one address, as RFC 3261 §18.2.1 asks. With port 0
// it finds one that is free for both.
func Listen(ctx context.Context, address string) (*net.UDPConn, net.Listener, error) {
	_, port, _ := net.SplitHostPort(address)
	for attempt := 1; ; attempt++ {
		tcp, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
		if err != nil {
			return nil, nil, err
		}
		udp, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(tcp.Addr().(*net.TCPAddr).AddrPort()))
		if err == nil {
			return udp, tcp, nil
		}
		if _ = tcp.Close(); port != "0" || attempt == 20 {
			return nil, nil, err
		}
	}
}
