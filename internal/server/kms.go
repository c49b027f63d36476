package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/mcx-csc/csc/internal/keyring"
	"github.com/mcx-csc/csc/internal/kmsclient"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/internal/seal"
	"github.com/mcx-csc/csc/internal/sipkeys"
	"github.com/mcx-csc/csc/kms"
	"github.com/mcx-csc/csc/kms/mikey"
)

// KMSConfig holds the flags of the KMS.
type KMSConfig struct {
	URI         string        `name:"kms-uri" placeholder:"NAME" help:"The name of the security domain, fixed at the first start. By default kms. and then --domain."`
	Period      time.Duration `name:"key-period" default:"720h" help:"How long identity keys last, fixed at the first start."`
	Offset      time.Duration `name:"key-offset" default:"0s" help:"Shifts the key periods, fixed at the first start. Some radios misread any but 0."`
	PeriodsBack uint64        `name:"key-periods-back" default:"1" help:"For how many past periods users may fetch keys."`
	Ahead       time.Duration `name:"key-ahead" default:"24h" help:"How long before it starts users may fetch the next period's keys."`
	Identities  []string      `name:"kms-identities" placeholder:"URI" help:"Identities to which clients may send a CSK, besides the two PSIs and --gms-identity."`
	SealKeyFile string        `name:"kms-seal-key-file" placeholder:"FILE" help:"The key under which the master secrets are stored, made on the first start. By default --seal-key-file."`
	PublicURL   string        `name:"kms-public-url" placeholder:"URL" help:"The base at which clients reach the KMS. By default --kms-url, or else --public-url."`

	URL          string `name:"kms-url" placeholder:"URL" help:"The base of a KMS that stands apart. This node then serves no KMS and holds no master secret."`
	ClientID     string `name:"kms-client-id" placeholder:"ID" help:"With --kms-url: an OAuth client with the role server and the GMS's identity as its ID."`
	ClientSecret string `name:"kms-client-secret" placeholder:"SECRET" help:"That client's secret."`
	Token        string `name:"kms-token" placeholder:"TOKEN" help:"With --kms-url: a fixed access token, instead of a client."`
	TransportKey string `name:"kms-transport-key" placeholder:"ID:SECRET" help:"With --kms-url: the GMS's TrK in hexadecimal, if the KMS has given it one."`
	IntegrityKey string `name:"kms-integrity-key" placeholder:"ID:SECRET" help:"The InK that goes with it, if any."`
	CAFile       string `name:"kms-ca" placeholder:"FILE" help:"With --kms-url: trust these authorities, in PEM, instead of the system's."`
}

func (c KMSConfig) check() error {
	switch {
	// Some radios hold the period in 31 bits.
	case c.Period < time.Second || c.Period > math.MaxInt32*time.Second || c.Period%time.Second != 0:
		return errors.New("--key-period must be whole seconds, from 1s to 68 years")
	case c.Offset < 0 || c.Offset >= c.Period || c.Offset%time.Second != 0:
		return errors.New("--key-offset must be whole seconds, less than --key-period")
	case c.Ahead < 0 || c.PeriodsBack > math.MaxInt32:
		return errors.New("--key-ahead must not be negative, nor --key-periods-back above 2147483647")
	}
	return nil
}

type kmsParts struct {
	// KMSURI names the security domain.
	KMSURI string
	// KMSURL is where clients fetch keys. It ends in [kmsxml.Path].
	KMSURL string
	// Opener opens protected SUBSCRIBEs. It is nil on a node that is only a KMS.
	Opener *sipkeys.Opener
}

// serverIdentities returns the URIs under which this system's own servers hold keys.
// The first is the GMS's PSI.
func (s *Server) serverIdentities() (all []string) {
	c := &s.Config
	for _, uri := range append([]string{"sip:gms@" + c.Domain, "sip:cms@" + c.Domain, s.gmsIdentity()}, c.KMS.Identities...) {
		if !slices.Contains(all, uri) {
			all = append(all, uri)
		}
	}
	return all
}

func (s *Server) setUpKMS(ctx context.Context) error {
	c := &s.Config
	s.KMSURI = cmp.Or(c.KMS.URI, "kms."+c.Domain)
	s.KMSURL = kmsclient.Base(cmp.Or(c.KMS.PublicURL, c.KMS.URL, c.PublicURL))
	if err := c.KMS.check(); err != nil {
		return err
	}
	for _, uri := range append(s.serverIdentities(), s.KMSURI) {
		if err := keyring.CheckURI(uri); err != nil {
			return fmt.Errorf("--kms-uri, --kms-identities or --gms-identity: %w", err)
		}
	}
	s.userHooks = append(s.userHooks, kms.UserHook)
	connect := s.holdKMS
	if c.KMS.URL != "" {
		connect = s.reachKMS
	}
	if err := connect(ctx); err != nil || c.kmsOnly() {
		return err
	}
	spks := sipkeys.NewSPKs(s.DB, s.SealKey, s.serverIdentities()[0])
	spks.AddRoutes(s.API)
	s.Opener = sipkeys.NewOpener(sipkeys.Config{
		Keyring: s.Keyring, Identities: s.serverIdentities(), Users: s.Users, SPKs: spks, Now: c.Now,
		Holder: func(ctx context.Context, uid mikey.UID) (string, error) { return kms.Holder(ctx, s.DB, uid) },
	})
	return nil
}

// holdKMS sets up a node that has the master secrets.
func (s *Server) holdKMS(ctx context.Context) error {
	c := &s.Config
	key, err := seal.Load(ctx, s.DB, seal.KMS, cmp.Or(c.KMS.SealKeyFile, c.Storage.SealKeyFile))
	if err != nil {
		return fmt.Errorf("the KMS's seal key (--kms-seal-key-file, or --kms-url if the KMS stands apart): %w", err)
	}
	service, err := kms.New(ctx, kms.Config{
		DB: s.DB, Seal: key, Log: s.Log, Now: c.Now,
		URI: s.KMSURI, Period: c.KMS.Period, Offset: c.KMS.Offset, PeriodsBack: c.KMS.PeriodsBack, Ahead: c.KMS.Ahead,
		URL: s.KMSURL, Domain: c.Domain, Identities: s.serverIdentities(),
		Authenticate: s.authenticateToken, Users: s.Users,
	})
	if err != nil {
		return err
	}
	s.Keyring = service.Keyring()
	if c.serves(ServeKMS) {
		s.handle("kms", kmsxml.Path, service.Handler())
	}
	service.AddRoutes(s.API)
	s.jobs = append(s.jobs, service.Jobs()...)
	return nil
}
