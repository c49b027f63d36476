package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/apiclient"
	"github.com/mcx-csc/csc/internal/fields"
	"github.com/mcx-csc/csc/internal/session"
	"github.com/mcx-csc/csc/internal/terminal"
)

const defaultServer = "http://127.0.0.1:8080"

// serverFlags say how to reach the administration API.
type serverFlags struct {
	Server   string `group:"Connection" placeholder:"URL" help:"The server (default: the one you logged in at, or http://127.0.0.1:8080)."`
	Session  string `group:"Connection" placeholder:"FILE" help:"Where the log-in is kept (default: csc/session.json in your configuration folder)."`
	CAFile   string `group:"Connection" placeholder:"FILE" help:"Trust these PEM certificates, not the system's."`
	Cert     string `group:"Connection" name:"client-cert" placeholder:"FILE" help:"Present this PEM certificate."`
	Key      string `group:"Connection" name:"client-key" placeholder:"FILE" help:"Its private key, unless the same file holds it."`
	Insecure bool   `group:"Connection" help:"Allow clear text beyond loopback."`
}

func (f *serverFlags) file() (session.File, error) {
	if f.Session != "" {
		return session.File(f.Session), nil
	}
	return session.Default()
}

// adopt fills in what the flags leave open from a log-in at the same server, and reports whether it is one.
func (f *serverFlags) adopt(s *session.Session) bool {
	if f.Server = strings.TrimRight(cmp.Or(f.Server, s.Server, defaultServer), "/"); f.Server != s.Server {
		return false
	}
	if f.Cert == "" {
		f.Cert, f.Key = s.ClientCert, s.ClientKey
	}
	f.CAFile, f.Insecure = cmp.Or(f.CAFile, s.CAFile), f.Insecure || s.Insecure
	return true
}

func (f *serverFlags) transport() (http.RoundTripper, error) {
	if !strings.HasPrefix(f.Server, "http://") && !strings.HasPrefix(f.Server, "https://") {
		return nil, usageErrorf("the server %q is not a URL such as https://csc.example.org", f.Server)
	}
	config, err := (&radioFlags{CAFile: f.CAFile, Cert: f.Cert, Key: f.Key}).tls()
	next := http.DefaultTransport.(*http.Transport).Clone()
	next.TLSClientConfig = config
	return transportFunc(func(r *http.Request) (*http.Response, error) {
		address, _ := netip.ParseAddr(r.URL.Hostname())
		if r.URL.Scheme != "https" && !f.Insecure && !address.IsLoopback() && !strings.EqualFold(r.URL.Hostname(), "localhost") {
			return nil, &exitError{exitUsage, advise(client.ErrClearText)}
		}
		response, err := next.RoundTrip(r)
		if network, ok := errors.AsType[*net.OpError](err); ok && network.Op == "dial" {
			return nil, &exitError{exitUnavailable, fmt.Errorf("%w\nIs the server running at %s? Name another with --server URL", err, f.Server)}
		} else if err != nil {
			return nil, &exitError{exitUnavailable, advise(err)}
		}
		return response, nil
	}), err
}

type transportFunc func(*http.Request) (*http.Response, error)

func (f transportFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// remoteFlags are embedded in each command of the API, and give its subcommands a [*remote].
type remoteFlags struct {
	serverFlags
	AccessToken string `group:"Connection" placeholder:"TOKEN" help:"Use this token, not the log-in."`
	JSON        bool   `help:"Print JSON."`
}

// remote is the API, and the way in which its answers are printed.
type remote struct {
	*apiclient.Client
	json bool
}

// ProvideRemote is called by kong.
func (f *remoteFlags) ProvideRemote() (*remote, error) {
	file, err := f.file()
	stored := &session.Session{}
	if err == nil {
		stored, err = file.Load()
	}
	if err != nil && f.AccessToken == "" {
		return nil, err
	}
	if !f.adopt(cmp.Or(stored, &session.Session{})) && f.AccessToken == "" {
		return nil, fmt.Errorf("%w at %s, but at %s", session.ErrNone, f.Server, stored.Server)
	}
	transport, err := f.transport()
	if err != nil || f.AccessToken != "" {
		return &remote{apiclient.New(f.Server, transport, apiclient.Fixed(strings.TrimSpace(f.AccessToken))), f.JSON}, err
	}
	// A token can fail before its time, as when a signing key is withdrawn.
	renewing := transportFunc(func(r *http.Request) (*http.Response, error) {
		response, err := transport.RoundTrip(r)
		if err != nil || response.StatusCode != http.StatusUnauthorized {
			return response, err
		}
		_ = response.Body.Close()
		token, err := file.Token(r.Context(), stored, transport, stored.AccessToken)
		if r = r.Clone(r.Context()); err == nil && r.GetBody != nil {
			r.Body, err = r.GetBody()
		}
		if err != nil {
			return nil, err
		}
		r.Header.Set("Authorization", "Bearer "+token)
		return transport.RoundTrip(r)
	})
	token := func(ctx context.Context) (string, error) { return file.Token(ctx, stored, transport, "") }
	return &remote{apiclient.New(f.Server, renewing, token), f.JSON}, nil
}

// say prints a line for people. Scripts have the exit code.
func (r *remote) say(format string, args ...any) {
	if !r.json {
		fmt.Println(terminal.Line(fmt.Sprintf(format, args...)))
	}
}

// tell prints an outcome as a sentence, or as JSON.
func tell[T any](r *remote, outcome T, format string, args ...any) error {
	if r.say(format, args...); r.json {
		return terminal.JSON(os.Stdout, outcome)
	}
	return nil
}

// show prints a body with a line for each field.
func show[T any](r *remote, body T) error {
	if r.json {
		return terminal.JSON(os.Stdout, body)
	}
	var rows [][]string
	for _, pair := range fields.Flatten(body) {
		rows = append(rows, []string{pair.Name, pair.Value})
	}
	return terminal.Table(os.Stdout, rows)
}

// showTable prints items with the named fields as columns.
func showTable[T any](r *remote, items []T, columns string) error {
	if r.json {
		return terminal.JSON(os.Stdout, items)
	}
	rows := [][]string{strings.Fields(strings.ToUpper(columns))}
	for _, item := range items {
		rows = append(rows, fields.Pick(item, strings.Fields(columns)...))
	}
	return terminal.Table(os.Stdout, rows)
}

// writeDocument prints a file as it is, unless a terminal would obey it.
func writeDocument(content []byte) error {
	if isTerminal(os.Stdout) {
		content = []byte(terminal.Lines(string(content)))
	}
	_, err := os.Stdout.Write(content)
	return err
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// maxInput is above what any route takes.
const maxInput = 128 << 20

// readInput reads a file, or for "-" the standard input.
func readInput(name string) (content []byte, err error) {
	file := os.Stdin
	if name != "-" {
		if file, err = os.Open(name); err != nil {
			return nil, err
		}
		defer file.Close()
	}
	switch content, err = io.ReadAll(io.LimitReader(file, maxInput+1)); {
	case err != nil:
		return nil, err
	case len(content) == 0:
		return nil, &exitError{exitRefused, fmt.Errorf("%s is empty", file.Name())}
	case len(content) > maxInput:
		return nil, &exitError{exitRefused, fmt.Errorf("%s is larger than %d MiB", file.Name(), maxInput>>20)}
	}
	return content, nil
}

var standardInput = bufio.NewReader(os.Stdin)

// readLine returns a line of the standard input without its end.
func readLine(ctx context.Context) (string, error) {
	typed := make(chan string, 1)
	go func() {
		line, _ := standardInput.ReadString('\n') // the end of input counts as nothing typed
		typed <- strings.TrimPrefix(strings.TrimRight(line, "\r\n"), "\uFEFF")
	}()
	select {
	case line := <-typed:
		return line, nil
	case <-ctx.Done():
		return "", errors.New("interrupted")
	}
}

// consent is embedded in a command whose work cannot be undone.
type consent struct {
	Yes bool `short:"y" help:"Do not ask first. Only a terminal is ever asked."`
}

func (c consent) asks() bool { return !c.Yes && isTerminal(os.Stdin) }

func (c consent) confirm(ctx context.Context, format string, args ...any) error {
	if !c.asks() {
		return nil
	}
	fmt.Fprint(os.Stderr, terminal.Line(fmt.Sprintf(format, args...)), " [y/N] ")
	answer, err := readLine(ctx)
	if answer = strings.ToLower(strings.TrimSpace(answer)); err == nil && answer != "y" && answer != "yes" {
		return errors.New("nothing was changed")
	}
	return err
}
