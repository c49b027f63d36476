package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/version"
)

// heapFloor is allocated and never touched, so it takes no memory. It keeps the
// collector from running hundreds of times a second while the heap is small.
const heapFloor = 48 << 20

var floor []byte //nolint:unused // holding it is its use

type serveCommand struct {
	server.Config `embed:""`

	LogLevel  slog.Level `group:"Node" default:"info" help:"debug, info, warn or error. debug logs every request."`
	LogFormat string     `group:"Node" default:"text" enum:"text,json" help:"text or json, on standard error."`
}

func (serveCommand) Help() string {
	return `Examples:

    csc serve --demo
    csc serve --http :443 --tls-cert chain.pem --tls-key key.pem --public-url https://csc.example.org`
}

func (c *serveCommand) Run(ctx context.Context) error {
	options := &slog.HandlerOptions{Level: c.LogLevel}
	log := slog.New(slog.NewTextHandler(os.Stderr, options))
	if c.LogFormat == "json" {
		log = slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	floor = make([]byte, heapFloor)
	node, err := server.Start(ctx, c.Config, log)
	if err != nil {
		return err
	}
	defer node.Close()
	log.Info("serving", "version", version.String(), "url", node.Config.PublicURL, "http", node.HTTPAddr, "sip", node.SIPAddr)
	fmt.Print(welcome(node))
	select {
	case <-ctx.Done():
		log.Info("stopping")
		return nil
	case err := <-node.Failed():
		return err
	}
}

// welcome says where to go next.
func welcome(node *server.Server) string {
	var b strings.Builder
	c := node.Config
	fmt.Fprintf(&b, "\ncsc is ready at %s\n", c.PublicURL)
	for _, password := range node.Passwords {
		fmt.Fprintf(&b, "\n  The password of %s, shown only this once:  %s\n", password.For, password.Secret)
	}
	if slices.Contains(c.Services, server.ServeAdmin) {
		fmt.Fprintf(&b, "\n  Console         %s/  (user admin)\n  API             %[1]s/api/v1/openapi.json\n", c.PublicURL)
	}
	if c.Demo {
		sip := ""
		if node.SIPAddr != server.Defaults().SIP.SIP {
			sip = " --sip " + node.SIPAddr
		}
		fmt.Fprintf(&b, "  Start a radio   csc radio --server %s%s --user alice --watch\n", c.PublicURL, sip)
		b.WriteString("  Sample users    alice, bob, carol, dispatcher, admin\n")
	}
	return b.String() + "\n"
}
