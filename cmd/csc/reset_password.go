package main

import (
	"context"
	"fmt"
	"os/user"

	"github.com/mcx-csc/csc/idms"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/seal"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/terminal"
)

type resetPasswordCommand struct {
	User string `arg:"" default:"admin" help:"Whose password (default: admin)."`
	Ask  bool   `help:"Ask for the new password, or read it from the standard input. By default a random one is printed."`
	storageFlags
}

func (resetPasswordCommand) Help() string {
	return `It takes the database and the seal key, and no log-in. Servers may be running. The account is enabled, and its log-ins end.` + examples(
		"csc reset-password",
		"csc reset-password dana --ask --database-url postgres://db/csc --seal-key-file /etc/csc/seal.key")
}

func (c *resetPasswordCommand) Run(ctx context.Context) error {
	return c.withDatabase(ctx, func(d *db.DB) error {
		key, err := seal.Load(ctx, d, seal.Main, c.SealKeyFile)
		if err != nil {
			return err
		}
		// Nothing in the other services depends on a password, or on an account's being enabled again.
		accounts, err := idms.New(idms.Config{DB: d, Seal: key, OnUserChange: func(context.Context, *db.Tx, *org.User, *org.User) error { return nil }})
		if err != nil {
			return err
		}
		password, shown := server.NewPassword(), "."
		if !c.Ask {
			shown = " to " + password
		} else if password, err = readSecret(ctx, "New password", true); err != nil {
			return err
		}
		actor := db.Actor{Name: "operator", Route: db.RouteCommand}
		if operator, err := user.Current(); err == nil {
			actor.Name += " " + operator.Username
		}
		if err := accounts.ResetPassword(ctx, actor, c.User, password); err != nil {
			return err
		}
		fmt.Println("Set the password of " + terminal.Line(c.User) + shown)
		return nil
	})
}
