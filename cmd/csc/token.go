package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
)

type tokenCommand struct {
	radioFlags `embed:""`

	JSON bool `help:"Print the token and its holder's ID as JSON."`
}

func (tokenCommand) Help() string {
	return `The token has every scope that the account may have, so an administrator's or a
dispatcher's opens the API too.

Examples:

    curl -H "Authorization: Bearer $(csc token --user admin)" http://127.0.0.1:8080/api/v1/groups
    csc token --server https://csc.example.org --client-id mcx-server`
}

func (c *tokenCommand) Run(ctx context.Context) error {
	system, login, err := c.prepare(ctx)
	if err != nil {
		return err
	}
	defer system.Close()
	login.Scopes = []string{"csc:admin", "csc:dispatch"}
	session, err := system.LogIn(ctx, login)
	if err != nil {
		return advise(err)
	}
	token, err := session.AccessToken(ctx)
	if err != nil {
		return err
	}
	if !c.JSON {
		_, err = fmt.Println(token)
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(struct {
		AccessToken string `json:"access_token"`
		ID          string `json:"id,omitempty"`
	}{token, session.ID()})
}
