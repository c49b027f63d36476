package db

import (
	"context"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// sockets are connections that follow the feed's verdict on the database. None is
// opened while it is away, or to a host that the feed found to be no primary, so
// that nobody waits for a time-out of their own.
type sockets struct {
	dialer pgconn.DialFunc
	away   atomic.Bool

	mu   sync.Mutex
	open map[*socket]struct{}
	// passedOver are the addresses that the feed tried before the one that it uses.
	passedOver []string
}

type socket struct {
	net.Conn
	of *sockets
}

func newSockets(dialer pgconn.DialFunc) *sockets {
	return &sockets{dialer: dialer, open: map[*socket]struct{}{}}
}

func (s *sockets) dial(ctx context.Context, network, address string) (net.Conn, error) {
	s.mu.Lock()
	passedOver := slices.Contains(s.passedOver, address)
	s.mu.Unlock()
	if passedOver || s.away.Load() {
		return nil, ErrUnavailable
	}
	conn, err := s.dialer(ctx, network, address)
	if err != nil {
		return nil, err
	}
	opened := &socket{Conn: conn, of: s}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open[opened] = struct{}{}
	return opened, nil
}

// lead opens the feed's own connection.
func (s *sockets) lead(ctx context.Context, config *pgx.ConnConfig) (*pgx.Conn, error) {
	var tried []string // guarded by mu, since pgx also dials to cancel a query
	config = config.Copy()
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		s.mu.Lock()
		tried = append(tried, address)
		s.mu.Unlock()
		return s.dialer(ctx, network, address)
	}
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	chosen := tried[len(tried)-1]
	s.passedOver = slices.DeleteFunc(slices.Clone(tried), func(address string) bool { return address == chosen })
	return conn, nil
}

func (c *socket) Close() error {
	c.of.mu.Lock()
	delete(c.of.open, c)
	c.of.mu.Unlock()
	return c.Conn.Close()
}

// closeAll makes every statement that is under way fail.
func (s *sockets) closeAll() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.open {
		_ = c.Conn.Close()
	}
	clear(s.open)
}
