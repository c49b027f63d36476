package main

import (
	"context"
	"net/http"

	"github.com/mcx-csc/csc/internal/api"
)

type clientCommand struct {
	remoteFlags
	List     listCommand[clientCommand, api.Client]                 `cmd:"" help:"List OAuth clients."`
	Show     showCommand[clientCommand, api.Client]                 `cmd:"" help:"Show a client."`
	Add      addCommand[clientCommand, api.NewClient, api.Client]   `cmd:"" aliases:"create" help:"Register a client. A secret that is made up is shown once."`
	Set      setCommand[clientCommand, api.ClientPatch, api.Client] `cmd:"" help:"Change a client."`
	Delete   deleteCommand[clientCommand]                           `cmd:"" help:"Delete a client."`
	Tokens   serverTokensCommand                                    `cmd:"" help:"List a client's own tokens."`
	NewToken newServerTokenCommand                                  `cmd:"" help:"Make a long-lived token, which is shown once."`
	Revoke   revokeServerTokenCommand                               `cmd:"" help:"Revoke one of a client's tokens."`
}

var clients = clientCommand{}.about()

func (clientCommand) about() about {
	return about{path: "/clients", noun: "client", key: "id", columns: "id name confidential roles service_id disabled",
		removal: ", and end every log-in made through it"}
}

func (clientCommand) Help() string {
	return examples(
		"csc client add mcx-server confidential=yes roles=server service_id=sip:mcptt@mcx.example.org",
		"csc client new-token mcx-server label=site-b days=90")
}

type serverTokensCommand struct {
	named
	listing
}

func (c *serverTokensCommand) Run(ctx context.Context, r *remote) error {
	return list[api.Login](ctx, r, c.listing, clients.item(c.Name, "tokens"), loginColumns)
}

type newServerTokenCommand struct {
	named
	assignments[api.NewServerToken]
}

func (c *newServerTokenCommand) Run(ctx context.Context, r *remote) error {
	return submit[api.ServerToken](ctx, r, http.MethodPost, clients.item(c.Name, "tokens"), api.NewServerToken{}, c.assignments)
}

type revokeServerTokenCommand struct {
	named
	Token string `arg:"" help:"The ID that csc client tokens shows."`
}

func (c *revokeServerTokenCommand) Run(ctx context.Context, r *remote) error {
	return remove(ctx, r, clients.item(c.Name, "tokens", c.Token), "Revoked that token of "+c.Name)
}

type issuerCommand struct {
	remoteFlags
	List   listCommand[issuerCommand, api.Issuer]                      `cmd:"" help:"List the identity systems that this one trusts."`
	Show   showCommand[issuerCommand, api.Issuer]                      `cmd:"" help:"Show an issuer."`
	Set    amendCommand[issuerCommand, api.IssuerSettings, api.Issuer] `cmd:"" aliases:"add" help:"Trust an issuer, or change how far."`
	Delete deleteCommand[issuerCommand]                                `cmd:"" help:"Stop trusting an issuer."`
}

func (issuerCommand) about() about {
	return about{path: "/issuers", noun: "issuer", columns: "name kind url", removal: ", and end the log-ins that it vouched for"}
}

func (issuerCommand) Help() string {
	return examples("csc issuer set staff kind=upstream url=https://id.example.org client_id=csc client_secret=-")
}

type partnerCommand struct {
	remoteFlags
	List   listCommand[partnerCommand, api.Partner]                       `cmd:"" help:"List partner systems."`
	Show   showCommand[partnerCommand, api.Partner]                       `cmd:"" help:"Show a partner, and the requests that it has yet to answer."`
	Set    amendCommand[partnerCommand, api.PartnerSettings, api.Partner] `cmd:"" aliases:"add" help:"Add a partner, or change one."`
	Delete deleteCommand[partnerCommand]                                  `cmd:"" help:"Remove a partner."`
}

func (partnerCommand) about() about {
	return about{path: "/partners", noun: "partner", columns: "name domains xcap_root sip_address"}
}

func (partnerCommand) Help() string {
	return "Add its key server's certificate first, which the partner prints with csc key certificate." + examples(
		"csc key partner add police-kms.xml",
		`csc partner set police domains=police.example.org kms_uri=kms.police.example.org peers=cert:csc.police.example.org \`,
		"    xcap_root=https://csc.police.example.org/xcap-root/ sip_address=tls:csc.police.example.org:5061")
}
