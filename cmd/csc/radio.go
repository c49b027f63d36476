package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/terminal"
)

type radioCommand struct {
	radioFlags `embed:""`

	Watch bool `help:"Stay, and print each change."`
	JSON  bool `help:"Print one JSON object a line."`

	Service   []client.Service `group:"Radio" name:"only" enum:"mcptt,mcvideo,mcdata" placeholder:"SERVICE" help:"Run only these of mcptt, mcvideo and mcdata."`
	Group     []string         `group:"Radio" sep:"none" placeholder:"ID" help:"Follow this group too. An MCX server follows every group unless some are named."`
	Document  []string         `group:"Radio" sep:"none" placeholder:"PATH" help:"Follow this document or collection too."`
	MCXServer bool             `group:"Radio" name:"mcx-server" help:"Start as an MCX server with --access-token."`

	Protect      bool     `group:"Keys" help:"Encrypt and sign the subscriptions under a CSK."`
	SPK          string   `group:"Keys" name:"protect-with" placeholder:"ID:KEY" help:"The same under this SPK, in hexadecimal."`
	TransportKey string   `group:"Keys" placeholder:"ID:KEY" help:"The TrK shared with the KMS, in hexadecimal."`
	IntegrityKey string   `group:"Keys" placeholder:"ID:KEY" help:"The InK shared with the KMS, in hexadecimal."`
	Signer       []string `group:"Keys" placeholder:"URI" help:"Accept group keys from this identity too."`
}

func (radioCommand) Help() string {
	return `It reads the initial configuration, logs in, gets identity keys, subscribes, fetches
its documents and opens its group keys. It speaks only the standard interfaces, so it
can diagnose other servers too.

Examples:

    csc radio --user alice --watch
    csc radio --server https://csc.example.org --sips csc.example.org:5061 --user alice --protect
    csc radio --client-id mcx-server --watch --json`
}

func (c *radioCommand) options() (client.Options, error) {
	options := client.Options{Server: c.MCXServer, Groups: c.Group, Documents: c.Document, Protect: c.Protect, Signers: c.Signer, Services: c.Service}
	var failures [3]error
	options.SPK, failures[0] = parseSharedKey("--protect-with", c.SPK)
	options.TransportKey, failures[1] = parseSharedKey("--transport-key", c.TransportKey)
	options.IntegrityKey, failures[2] = parseSharedKey("--integrity-key", c.IntegrityKey)
	if options.IntegrityKey != nil && c.TransportKey == "" {
		return options, errors.New("--integrity-key needs --transport-key")
	}
	return options, errors.Join(failures[:]...)
}

func (c *radioCommand) Run(ctx context.Context) error {
	options, err := c.options()
	if err != nil {
		return err
	}
	system, login, err := c.prepare(ctx)
	if err != nil {
		return err
	}
	defer system.Close()

	out := &radioOutput{to: os.Stdout, json: c.JSON}
	ready := make(chan struct{})
	options.OnStep, options.OnTrouble = out.step, out.trouble
	if c.Watch {
		options.OnChange = func(change client.Change) {
			<-ready
			out.change(change)
		}
	}
	began := time.Now()
	radio, err := system.Start(ctx, login, options)
	if err != nil {
		out.failure(err)
		return advise(err)
	}
	defer func() { _ = radio.Close(context.WithoutCancel(ctx)) }() // unheard, the subscriptions expire
	groups := radio.Groups()
	out.ready(radio, groups, time.Since(began), c.Watch)
	close(ready)
	if !c.Watch {
		return missingGroup(groups)
	}
	select {
	case <-ctx.Done():
		return nil
	case <-radio.Done():
		out.failure(radio.Err())
		return advise(radio.Err())
	}
}

func missingGroup(groups []client.Group) error {
	for _, g := range groups {
		if g.Document == nil {
			return fmt.Errorf("the radio has not got the group %s", terminal.Line(g.ID))
		}
	}
	return nil
}

// advise adds what to try next to the error of a radio or a log-in.
func advise(err error) error {
	var step client.StepName
	if failed, ok := errors.AsType[*client.StepError](err); ok {
		step = failed.Step
	}
	overSIP := step == client.StepSubscribeCMS || step == client.StepSubscribeGMS
	network, unreachable := errors.AsType[*net.OpError](err)
	unreachable = unreachable && network.Op == "dial"
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	var advice string
	switch {
	case errors.Is(err, context.Canceled):
		return errors.New("interrupted")
	case errors.Is(err, client.ErrCredentials):
		advice = "Check the name and the password. The account may also be disabled."
	case errors.Is(err, client.ErrRevoked):
		advice = "Log in again with a password. The account may have been disabled."
	case errors.Is(err, client.ErrSigner):
		advice = "If that is this system's GMS, name it with --signer."
	case errors.Is(err, client.ErrClearText) && overSIP:
		advice = "Use --sips HOST:PORT or --protect, or allow clear text with --insecure."
	case errors.Is(err, client.ErrClearText):
		advice = "Use an https URL, or allow clear text with --insecure."
	case untrusted:
		advice = "If the server's certificate is from your own authority, name that with --ca-file."
	case errors.Is(err, http.ErrSchemeMismatch) || notTLS:
		advice = "That address does not speak TLS."
	case overSIP && unreachable:
		advice = "Give the server's SIP address with --sip HOST:PORT, or with --sips for TLS."
	case step == client.StepInitialConfiguration && unreachable:
		advice = "Is the server running? Give its address with --server URL."
	case step == client.StepInitialConfiguration:
		advice = "Check --server. If the XCAP root is not /xcap-root/ there, give --xcap-root."
	case unreachable:
		advice = "That address comes from the initial configuration: check the server's --public-url."
	default:
		return errors.New(terminal.Line(err.Error()))
	}
	return fmt.Errorf("%s\n%s", terminal.Line(err.Error()), advice)
}
