package bench

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/rpc"
	"os"
	"runtime"
	"runtime/pprof"
	"time"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/server"
)

// Serve is the child process: a server that takes its orders on the standard
// input, until that is closed. What it does there is set-up and book-keeping;
// the load comes through its sockets.
func Serve() error {
	calls := rpc.NewServer()
	if err := calls.RegisterName("Node", new(node)); err != nil {
		return err
	}
	calls.ServeConn(pipes{os.Stdin, os.Stdout})
	return nil
}

type pipes struct {
	io.Reader
	io.WriteCloser
}

// node holds the calls that [Serve] answers. net/rpc needs their types exported.
type node struct {
	server  *server.Server
	profile *os.File
	bare    *bareSender
}

// None is the argument or the result of a call that has none.
type None struct{}

// Place is where a server keeps its data and listens.
type Place struct {
	Storage   server.Storage
	HTTP, SIP string
}

// Tokens are those of one log-in.
type Tokens struct{ Access, Refresh string }

// Usage is what the server's process has used so far.
type Usage struct {
	CPU time.Duration
	// Peak is the most bytes that were resident.
	Peak int64
}

// Start starts the server, and returns the addresses that it was given.
func (n *node) Start(at Place, bound *Place) (err error) {
	config := server.Defaults()
	config.Storage, config.HTTP, config.SIP.SIP = at.Storage, at.HTTP, at.SIP
	log := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
	if n.server, err = server.Start(context.Background(), config, log); err == nil {
		*bound = Place{at.Storage, n.server.HTTPAddr, n.server.SIPAddr}
	}
	return err
}

// LogIn stands for a log-in by password some time ago.
func (n *node) LogIn(username string, tokens *Tokens) (err error) {
	tokens.Access, tokens.Refresh, err = n.server.IdMS.LogIn(context.Background(), username, ^auth.Scopes(0))
	return err
}

func (n *node) Usage(_ None, usage *Usage) error {
	usage.CPU, usage.Peak = ownUsage()
	return nil
}

// Live returns the bytes of heap and stacks in use, and writes a heap profile if a file is named.
func (n *node) Live(profile string, bytes *int64) error {
	runtime.GC()
	runtime.GC() // which empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	if *bytes = int64(stats.HeapAlloc + stats.StackInuse); profile == "" {
		return nil
	}
	file, err := os.Create(profile)
	if err != nil {
		return err
	}
	return errors.Join(pprof.WriteHeapProfile(file), file.Close())
}

func (n *node) StartProfile(path string, _ *None) (err error) {
	if n.profile, err = os.Create(path); err != nil {
		return err
	}
	return pprof.StartCPUProfile(n.profile)
}

func (n *node) StopProfile(None, *None) error {
	pprof.StopCPUProfile()
	return n.profile.Close()
}

// Settle waits until the notifier has the answer to every NOTIFY, and returns
// the number of its subscriptions.
func (n *node) Settle(_ None, subscriptions *int) error {
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(2 * time.Millisecond) {
		families, err := n.server.Metrics.Gather()
		if err != nil {
			return err
		}
		backlog := -1
		for _, family := range families {
			switch value := int(family.GetMetric()[0].GetGauge().GetValue()); family.GetName() {
			case "csc_sip_backlog":
				backlog = value
			case "csc_sip_subscriptions":
				*subscriptions = value
			}
		}
		if backlog == 0 {
			return nil
		}
	}
	return errors.New("the notifier does not come to rest")
}

// SendBare sends NOTIFYs that the server has no part in, and returns how long that took.
func (n *node) SendBare(load BareLoad, took *time.Duration) (err error) {
	if n.bare == nil {
		if n.bare, err = newBareSender(); err != nil {
			return err
		}
	}
	*took, err = n.bare.send(load)
	return err
}
