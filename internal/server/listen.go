package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"time"

	"golang.org/x/net/netutil"
)

// What a client may take.
const (
	headerTimeout  = 10 * time.Second
	requestTimeout = 2 * time.Minute
	// answerTimeout leaves time for a large import.
	answerTimeout  = 15 * time.Minute
	idleTimeout    = 2 * time.Minute
	maxHeaderBytes = 64 << 10
)

// listenHTTP binds the addresses before the slower steps of a start, since the
// public URL may depend on the port. Serving begins with the workers.
func (s *Server) listenHTTP(ctx context.Context) error {
	c := &s.Config
	addr, err := s.listen(ctx, "--http", c.HTTP, http.HandlerFunc(s.serveHTTP), s.tls != nil)
	if err != nil {
		return err
	}
	if s.public, err = c.publicURL(addr); err != nil {
		return err
	}
	s.HTTPAddr, c.PublicURL = Reachable(c.HTTP, addr), s.public.String()
	if c.Metrics != "" {
		mux := http.NewServeMux()
		mux.Handle("GET /metrics", s.metricsHandler())
		if c.Profiles { // but not the command line, which may hold a password
			mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
			for _, name := range []string{"heap", "allocs", "goroutine"} {
				mux.Handle("GET /debug/pprof/"+name, pprof.Handler(name))
			}
		}
		_, err = s.listen(ctx, "--metrics", c.Metrics, mux, false)
	}
	return err
}

func (s *Server) listen(ctx context.Context, flag, address string, handler http.Handler, secure bool) (net.Addr, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	listener = netutil.LimitListener(listener, s.Config.MaxConnections)
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: headerTimeout, ReadTimeout: requestTimeout, WriteTimeout: answerTimeout, IdleTimeout: idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		// Failed handshakes are strangers' noise; panics are logged by serveHTTP.
		ErrorLog: slog.NewLogLogger(s.Log.Handler(), slog.LevelDebug),
	}
	serve := server.Serve
	if secure {
		server.TLSConfig = s.tls.Clone()
		serve = func(l net.Listener) error { return server.ServeTLS(l, "", "") }
	}
	s.closers = append(s.closers, func() { _ = listener.Close() }) // in case serving never began
	s.drains = append(s.drains, func(ctx context.Context) { _ = server.Shutdown(ctx) })
	s.workers = append(s.workers, func(ctx context.Context) {
		defer context.AfterFunc(ctx, func() { _ = server.Close() })()
		if err := serve(listener); !errors.Is(err, http.ErrServerClosed) {
			s.fail(fmt.Errorf("%s: %w", flag, err))
		}
		<-ctx.Done()
		_ = server.Close() // whatever the drain left
	})
	return listener.Addr(), nil
}
