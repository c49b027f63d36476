package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/mcx-csc/csc/gms"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
)

// GMSConfig holds the flags of the GMS.
type GMSConfig struct {
	OtherIDs []string `name:"group-ids" placeholder:"DOMAIN" help:"Domains besides --domain that group IDs may have; tel allows tel: URIs."`
	Identity string   `name:"gms-identity" placeholder:"URI" help:"The identity that signs group keys. By default the XCAP root and then org.openmobilealliance.groups."`

	KeyAge        time.Duration `name:"gmk-age" default:"720h" help:"The age at which a group key is replaced; 0 is never."`
	KeyOverlap    time.Duration `name:"gmk-overlap" default:"0s" help:"How long a replaced key is still sent as valid, unless a lost radio has it. Some radios take only one key."`
	KeyRevocation time.Duration `name:"gmk-revocation" default:"0s" help:"How long a withdrawn key is then sent as revoked."`

	Shortened       bool  `name:"gmk-shortened" help:"Drop leading zeros before hashing in SAKKE, as Streamwide's library needs. The API sets this and the next four for single members."`
	HideIdentities  bool  `name:"gmk-hide-identities" help:"Send UIDs in place of URIs in key messages."`
	MessageType     uint8 `name:"gmk-message-type" default:"67" help:"The first octet of a key message's parameters."`
	OuterIdentifier uint8 `name:"gmk-outer-identifier" default:"0" help:"The element identifier before the encrypted parameters."`
	InnerIdentifier uint8 `name:"gmk-inner-identifier" default:"0" help:"Unless 0, the identifier that wraps the parameters, as openMCX needs."`

	PartnerCA      string        `name:"partner-ca" placeholder:"FILE" help:"Trust these authorities, in PEM, instead of the system's when connecting to partner systems. They are shown --tls-cert."`
	PartnerTimeout time.Duration `name:"partner-timeout" default:"5s" help:"How long a partner system may take over one request."`
}

func (c GMSConfig) check() error {
	if min(c.KeyAge, c.KeyOverlap, c.KeyRevocation) < 0 || c.PartnerTimeout < 100*time.Millisecond {
		return errors.New("--gmk-age, --gmk-overlap and --gmk-revocation must not be negative, nor --partner-timeout below 100ms")
	}
	for _, domain := range c.OtherIDs {
		if !domainName.MatchString(domain) {
			return fmt.Errorf("--group-ids %q is neither a domain name nor tel", domain)
		}
	}
	return nil
}

type gmsParts struct {
	// GMS holds the groups.
	GMS *gms.Service
}

// gmsIdentity returns the URI under which the GMS signs and receives group keys.
func (s *Server) gmsIdentity() string {
	return cmp.Or(s.Config.GMS.Identity, s.Config.PublicURL+xcapPath+"/org.openmobilealliance.groups")
}

func (s *Server) setUpGMS(context.Context) error {
	c := s.Config.GMS
	if err := c.check(); err != nil {
		return err
	}
	partnerTLS, err := s.outboundTLS(s.Config.GMS.PartnerCA)
	if err != nil {
		return fmt.Errorf("--partner-ca: %w", err)
	}
	s.GMS, err = gms.New(gms.Config{
		Store: s.Store, Seal: s.SealKey, Users: s.Users, FindUsers: s.findUsers, Keyring: s.Keyring, Log: s.Log, Now: s.Config.Now,
		Domain: s.Config.Domain, OtherIDs: c.OtherIDs, PSI: "sip:gms@" + s.Config.Domain, Identity: s.gmsIdentity(),
		KeyAge: c.KeyAge, KeyOverlap: c.KeyOverlap, KeyRevocation: c.KeyRevocation,
		KeyFormat: api.KeyFormat{
			Shortened: c.Shortened, HideIdentities: c.HideIdentities, MessageType: int(c.MessageType),
			OuterIdentifier: int(c.OuterIdentifier), InnerIdentifier: int(c.InnerIdentifier),
		},
		PartnerTLS: partnerTLS, PartnerTimeout: c.PartnerTimeout, Insecure: s.Config.Insecure,
	})
	if err != nil {
		return fmt.Errorf("--gmk-message-type or --gmk-inner-identifier: %w", err)
	}
	for _, usage := range s.GMS.Usages() {
		s.Root.Add(usage)
	}
	s.GMS.AddRoutes(s.API)
	s.Groups = s.GMS
	s.Asserters = append(s.Asserters, s.GMS)
	s.userHooks = append(s.userHooks, s.GMS.UserChanged)
	s.jobs = append(s.jobs, s.GMS.Jobs()...)
	s.workers = append(s.workers, s.GMS.Run)
	return nil
}

// demoGMS adds the sample groups.
func (s *Server) demoGMS(ctx context.Context, tx *db.Tx) error {
	for _, names := range [][]string{{"North", "Alice", "Bob", "Dispatcher"}, {"South", "Carol", "Dispatcher"}} {
		group := api.NewGroup{ID: strings.ToLower(names[0]), GroupSettings: api.GroupSettings{DisplayName: &names[0]}}
		for _, name := range names[1:] {
			id := "sip:" + strings.ToLower(name) + "@" + s.Config.Domain
			group.Members = append(group.Members,
				api.Member{ID: id, MemberSettings: api.MemberSettings{DisplayName: &name, MCVideoID: &id, MCDataID: &id}})
		}
		if _, err := s.GMS.CreateGroup(ctx, tx, group); err != nil {
			return err
		}
	}
	return nil
}
