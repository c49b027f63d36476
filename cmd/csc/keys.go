package main

import (
	"context"
	"net/http"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
)

type keyCommand struct {
	remoteFlags
	Status       kmsStatusCommand          `cmd:"" help:"Show the key periods and our certificates."`
	Certificate  kmsCertificateCommand     `cmd:"" help:"Print our key server's certificate, for a partner."`
	ChangeMaster changeMasterCommand       `cmd:"" help:"Change the master secrets at the next free period boundary."`
	Partner      partnerCertificateCommand `cmd:"" help:"The certificates of partners' key servers."`
	Transport    transportKeyCommand       `cmd:"" help:"The keys that protect a user's or server's requests to the KMS (TrK, InK)."`
	Signalling   signallingKeyCommand      `cmd:"" help:"The keys that protect other servers' subscriptions (SPK)."`
	Signing      signingKeyCommand         `cmd:"" help:"The keys that sign tokens."`
	Format       keyFormatCommand          `cmd:"" help:"The form of the key messages for radios that need their own."`
}

func (keyCommand) Help() string {
	return "A group's own key is under csc group." + examples(
		"csc key certificate > our-kms.xml",
		"csc key transport set sip:alice@mcx.example.org",
		"csc key signing rotate",
		"csc key format set alice shortened=yes")
}

type kmsStatusCommand struct{}

func (*kmsStatusCommand) Run(ctx context.Context, r *remote) error {
	state, err := apiclient.Get[api.KMS](ctx, r.Client, "/kms")
	if err != nil {
		return err
	}
	for i := range state.Certificates {
		if !r.json { // the fingerprint stands for them
			state.Certificates[i].PubEncKey, state.Certificates[i].PubAuthKey = "", ""
		}
	}
	return show(r, state)
}

type kmsCertificateCommand struct {
	At time.Time `placeholder:"TIME" help:"The one in force then, such as 2030-12-31T00:00:00Z."`
}

func (c *kmsCertificateCommand) Run(ctx context.Context, r *remote) error {
	at := apiclient.Query("at", map[bool]string{false: c.At.Format(time.RFC3339)}[c.At.IsZero()])
	if r.json {
		return fetch[api.KMSCertificate](ctx, r, "/kms/certificate", at)
	}
	return printDocument(ctx, r, "/kms/certificate.xml", at)
}

type changeMasterCommand struct {
	Cancel bool `env:"-" help:"Call off a change that is due."`
	consent
}

func (c *changeMasterCommand) Run(ctx context.Context, r *remote) error {
	const path = "/kms/master-change"
	if c.Cancel {
		return remove(ctx, r, path, "The master secrets stay")
	}
	if err := c.confirm(ctx, "Change the master secrets? Partners will need the new certificate."); err != nil {
		return err
	}
	state, err := apiclient.Post[api.KMS](ctx, r.Client, path, apiclient.None{})
	if err != nil {
		return err
	}
	return tell(r, state, "New master secrets take over at %s. Give partners the output of: csc key certificate --at %[1]s",
		state.MasterChange.UTC().Format(time.RFC3339))
}

type partnerCertificateCommand struct {
	List   listCommand[partnerCertificateCommand, api.KMSCertificate] `cmd:"" help:"List them."`
	Add    addCertificateCommand                                      `cmd:"" help:"Add those in a file. Compare their fingerprints with the partner."`
	Delete deleteCommand[partnerCertificateCommand]                   `cmd:"" help:"Remove those of one key server, by its URI."`
}

func (partnerCertificateCommand) about() about {
	return about{path: "/kms/partners", noun: "certificates of", columns: "kms_uri valid_from valid_to revoked fingerprint"}
}

type addCertificateCommand struct {
	File string `arg:"" help:"A KmsCertificate, or a KMS's answer that holds some; - is the standard input."`
}

func (c *addCertificateCommand) Run(ctx context.Context, r *remote) error {
	added, err := sendFile[api.Page[api.KMSCertificate]](ctx, r, http.MethodPost, "/kms/partner-import", upload{File: c.File})
	if err != nil {
		return err
	}
	return showTable(r, added.Items, aboutOf[partnerCertificateCommand]().columns)
}

type transportKeyCommand struct {
	List   listCommand[transportKeyCommand, api.TransportKeys]                      `cmd:"" help:"List the identities that have them."`
	Set    putCommand[transportKeyCommand, api.NewTransportKeys, api.TransportKeys] `cmd:"" help:"Give an identity new keys. Those that are made up are shown once."`
	Renew  renewTransportKeysCommand                                                `cmd:"" help:"Send an identity new keys with the KMS's answers."`
	Delete deleteCommand[transportKeyCommand]                                       `cmd:"" help:"Take an identity's keys away."`
}

func (transportKeyCommand) about() about {
	return about{path: "/kms/transport-keys", noun: "transport keys of", columns: "identity transport_key.id integrity_key.id renewing"}
}

type renewTransportKeysCommand struct{ named }

func (c *renewTransportKeysCommand) Run(ctx context.Context, r *remote) error {
	return send[api.TransportKeys](ctx, r, http.MethodPost, aboutOf[transportKeyCommand]().item(c.Name, "renewal"), apiclient.None{})
}

type signallingKeyCommand struct {
	List   listCommand[signallingKeyCommand, api.SignallingKey]                      `cmd:"" help:"List them."`
	Set    putCommand[signallingKeyCommand, api.NewSignallingKey, api.SignallingKey] `cmd:"" help:"Share a new one with the server of this URI."`
	Delete deleteCommand[signallingKeyCommand]                                       `cmd:"" help:"Withdraw one."`
}

func (signallingKeyCommand) about() about {
	return about{path: "/signalling-keys", noun: "signalling key of", columns: "peer id local", removal: ", and end the subscriptions that it protects"}
}

type signingKeyCommand struct {
	List   signingKeysCommand               `cmd:"" help:"List them."`
	Rotate rotateCommand                    `cmd:"" help:"Make a new one. Tokens of the old stay valid until they expire."`
	Delete deleteCommand[signingKeyCommand] `cmd:"" help:"Withdraw one that others may know."`
}

func (signingKeyCommand) about() about {
	return about{path: "/signing-keys", noun: "signing key", columns: "id state created signs_from", removal: ", and void every token that it signed"}
}

type signingKeysCommand struct{}

func (*signingKeysCommand) Run(ctx context.Context, r *remote) error {
	all, err := apiclient.List[api.SigningKey](ctx, r.Client, aboutOf[signingKeyCommand]().path, 0)
	if err != nil {
		return err
	}
	return showTable(r, all, aboutOf[signingKeyCommand]().columns)
}

type rotateCommand struct {
	Immediately bool `help:"Sign with it at once, before other servers have fetched it."`
}

func (c *rotateCommand) Run(ctx context.Context, r *remote) error {
	return send[api.SigningKey](ctx, r, http.MethodPost, aboutOf[signingKeyCommand]().path, api.NewSigningKey{Immediately: c.Immediately})
}

type keyFormatCommand struct {
	List   listCommand[keyFormatCommand, api.KeyFormat]               `cmd:"" help:"List the members who have their own."`
	Set    putCommand[keyFormatCommand, api.KeyFormat, api.KeyFormat] `cmd:"" help:"Set a member's, as a whole."`
	Delete deleteCommand[keyFormatCommand]                            `cmd:"" help:"Return a member to the server's."`
}

func (keyFormatCommand) about() about {
	return about{path: "/key-formats", noun: "key format of", columns: "member shortened hide_identities message_type outer_identifier inner_identifier"}
}
