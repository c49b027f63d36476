package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/session"
	"github.com/mcx-csc/csc/internal/terminal"
)

type loginCommand struct {
	User     string `placeholder:"NAME" help:"Who logs in (default: whoever did last, or admin)."`
	Password string `placeholder:"TEXT" help:"The password. It is asked for if it is missing."`
	serverFlags
}

func (loginCommand) Help() string {
	return `The log-in is kept, without the password, in a file that only you can read. The other commands use it until csc logout. A script may give them --access-token instead.

` + exitHelp + examples(
		"csc login",
		"csc login --server https://csc.example.org --user dana")
}

func (c *loginCommand) Run(ctx context.Context) error {
	file, err := c.file()
	if err != nil {
		return err
	}
	old, err := file.Load()
	if errors.Is(err, session.ErrNone) {
		old = &session.Session{}
	} else if err != nil {
		return err
	}
	again := c.adopt(old)
	if again {
		c.User = cmp.Or(c.User, old.User)
	}
	c.User = cmp.Or(c.User, "admin")
	transport, err := c.transport()
	if err != nil {
		return err
	}
	if c.Password, err = secretOrPrompt(ctx, c.Password, "Password of "+c.User+" at "+c.Server, "--password or CSC_PASSWORD"); err != nil {
		return err
	}
	s := &session.Session{Server: c.Server, User: c.User, CAFile: absolute(c.CAFile), ClientCert: absolute(c.Cert), ClientKey: absolute(c.Key), Insecure: c.Insecure}
	if err := s.LogIn(ctx, transport, c.Password); errors.Is(err, session.ErrCredentials) {
		return &exitError{exitDenied, errors.New(terminal.Line(err.Error()))}
	} else if err != nil {
		return err
	}
	if err := file.Save(s); err != nil {
		return err
	}
	me, err := apiclient.Get[api.User](ctx, apiclient.New(c.Server, transport, apiclient.Fixed(s.AccessToken)), "/me")
	if err != nil {
		return err
	}
	if again {
		_ = old.Revoke(ctx, transport) // otherwise it expires unused
	}
	fmt.Println(terminal.Line(fmt.Sprintf("Logged in at %s as %s.", c.Server, me.Username)))
	if !slices.Contains(me.Roles, org.Admin) && !slices.Contains(me.Roles, org.Dispatcher) {
		fmt.Println("You are neither an administrator nor a dispatcher, so only csc whoami and csc password are open to you.")
	}
	return nil
}

func absolute(path string) string {
	if whole, err := filepath.Abs(path); err == nil && path != "" {
		return whole
	}
	return path
}

type logoutCommand struct {
	Session string `placeholder:"FILE" help:"Where the log-in is kept, if csc login was told."`
}

func (c *logoutCommand) Run(ctx context.Context) error {
	flags := serverFlags{Session: c.Session}
	file, err := flags.file()
	if err != nil {
		return err
	}
	s, err := file.Load()
	if errors.Is(err, session.ErrNone) {
		fmt.Println("You were not logged in.")
		return nil
	} else if err != nil {
		return err
	}
	if err := file.Remove(); err != nil {
		return err
	}
	flags.adopt(s)
	transport, err := flags.transport()
	if err == nil {
		err = s.Revoke(ctx, transport)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "The log-in is forgotten here, but the server could not be told to end it.")
		return err
	}
	fmt.Println("Logged out.")
	return nil
}

type whoamiCommand struct{ remoteFlags }

func (*whoamiCommand) Run(ctx context.Context, r *remote) error {
	return fetch[api.User](ctx, r, "/me")
}

type passwordCommand struct{ remoteFlags }

func (passwordCommand) Help() string {
	return "It asks for your present password and the new one, or reads them as two lines of the standard input. Your other log-ins end."
}

func (*passwordCommand) Run(ctx context.Context, r *remote) (err error) {
	var change api.PasswordChange
	if change.Password, err = readSecret(ctx, "Present password", false); err != nil {
		return err
	}
	if change.NewPassword, err = readSecret(ctx, "New password", true); err != nil {
		return err
	}
	if _, err = apiclient.Post[apiclient.None](ctx, r.Client, "/me/password", change); err == nil {
		r.say("Changed your password.")
	}
	return err
}

// readSecret asks at a terminal, twice for a new secret, and otherwise reads a line.
func readSecret(ctx context.Context, prompt string, isNew bool) (string, error) {
	if !isTerminal(os.Stdin) {
		line, err := readLine(ctx)
		if line == "" && err == nil {
			return "", usageErrorf("%s: the standard input has no line for it", prompt)
		}
		return line, err
	}
	secret, err := secretOrPrompt(ctx, "", prompt, "")
	if err != nil || !isNew {
		return secret, err
	}
	again, err := secretOrPrompt(ctx, "", "Once more", "")
	if err == nil && again != secret {
		return "", errors.New("the two differ; nothing was changed")
	}
	return secret, err
}
