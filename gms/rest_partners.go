package gms

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
)

func (s *Service) addPartnerRoutes(a *admin.API) {
	op := func(method, path, id, summary string) admin.Op {
		return admin.Op{Method: method, Path: path, ID: id, Summary: summary, Tag: "Partner systems"}
	}
	admin.Handle(a, op(http.MethodGet, "/partners", "list-partners", "List partner systems"), s.listPartners)
	admin.Handle(a, op(http.MethodGet, "/partners/{name}", "get-partner", "Show a partner system"), s.getPartner)
	admin.Handle(a, op(http.MethodPut, "/partners/{name}", "put-partner", "Add or replace a partner system"), s.putPartner)
	admin.Handle(a, op(http.MethodDelete, "/partners/{name}", "delete-partner", "Remove a partner system and what we still owe it, and rekey its users' groups"), s.deletePartner)
}

func noPartner(name string) error {
	return refusal.NotFound.Errorf("there is no partner system %.200q", name)
}

func (s *Service) presentPartner(ctx context.Context, p *partner) (api.Partner, error) {
	pending, err := collect(ctx, s.db, pgx.RowToStructByPos[api.PartnerRequest],
		`SELECT kind, temporary_id, constituent_id, attempts, due, last_error FROM partner_requests
		WHERE partner = $1 ORDER BY 2, 3, 1 LIMIT 1000`, p.name)
	return api.Partner{Name: p.name, PartnerSettings: p.PartnerSettings, Pending: pending}, err
}

func (s *Service) listPartners(ctx context.Context, _ admin.Call, in *admin.Paging) (*admin.Body[api.Page[api.Partner]], error) {
	after, err := in.After()
	if err != nil {
		return nil, err
	}
	all, err := s.partners.Get(ctx, "")
	var found []api.Partner
	for _, p := range all {
		if p.name > after && len(found) <= in.Limit && strings.Contains(fold(p.name+" "+strings.Join(p.Domains, " ")), fold(in.Search)) {
			out, err := s.presentPartner(ctx, p)
			if err != nil {
				return nil, err
			}
			found = append(found, out)
		}
	}
	return admin.Page(*in, found, func(p api.Partner) string { return p.Name }), err
}

func (s *Service) getPartner(ctx context.Context, _ admin.Call, in *struct {
	Name string `path:"name"`
}) (*admin.Tagged[api.Partner], error) {
	all, err := s.partners.Get(ctx, "")
	p := all.named(in.Name)
	if p == nil {
		return nil, cmp.Or(err, noPartner(in.Name))
	}
	out, err := s.presentPartner(ctx, p)
	return admin.Tag(admin.ETagOf(p.PartnerSettings), out), err
}

func (s *Service) putPartner(ctx context.Context, call admin.Call, in *struct {
	Name string `path:"name" pattern:"^[A-Za-z0-9][A-Za-z0-9._-]*$" maxLength:"64"`
	admin.IfMatch
	Body api.Partner
}) (*admin.Tagged[api.Partner], error) {
	p := &partner{name: in.Name, PartnerSettings: in.Body.PartnerSettings}
	if err := s.normalize(&p.PartnerSettings); err != nil {
		return nil, err
	}
	if err := s.changePartner(ctx, call, in.Name, in.IfMatch, p); err != nil {
		return nil, err
	}
	out, err := s.presentPartner(ctx, p)
	return admin.Tag(admin.ETagOf(p.PartnerSettings), out), err
}

func (s *Service) deletePartner(ctx context.Context, call admin.Call, in *struct {
	Name string `path:"name"`
	admin.IfMatch
}) (*admin.None, error) {
	return nil, s.changePartner(ctx, call, in.Name, in.IfMatch, nil)
}

// changePartner stores p, or with nil deletes the partner.
func (s *Service) changePartner(ctx context.Context, call admin.Call, name string, condition admin.IfMatch, p *partner) error {
	return s.db.Write(ctx, call.By, func(tx *db.Tx) error {
		// This also waits for every regrouping that has read the table.
		tx.Queue(`LOCK TABLE partner_systems`)
		all, err := loadPartners(ctx, tx)
		if err != nil {
			return err
		}
		old, etag := all.named(name), ""
		event := db.Event{Kind: db.KindPartner, Subject: name, Action: "create"}
		if old != nil {
			etag, event.Action = admin.ETagOf(old.PartnerSettings), "change"
		} else if p == nil {
			return noPartner(name)
		}
		if err := cmp.Or(condition.Check(etag), checkClash(all, p), checkInUse(ctx, tx, old, p)); err != nil {
			return err
		}
		if p == nil {
			event.Action = "delete"
			tx.Queue(`DELETE FROM partner_systems WHERE name = $1`, name)
		} else {
			event.Detail = fmt.Sprintf("domains %s at %s and %s, from %s",
				strings.Join(p.Domains, ", "), p.XCAPRoot, p.SIPAddress, strings.Join(p.Peers, ", "))
			tx.Queue(`INSERT INTO partner_systems VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET settings = excluded.settings`,
				name, p.PartnerSettings)
		}
		tx.Audit(event)
		s.partners.Touch(tx, "")
		return s.rekeyAfterPartner(ctx, tx, old, p)
	})
}

// rekeyAfterPartner replaces the keys that the users of a domain know, once that
// domain is no longer the partner's. They stay listed, for the day that it is again.
func (s *Service) rekeyAfterPartner(ctx context.Context, tx *db.Tx, old, p *partner) error {
	if old == nil {
		return nil
	}
	// The query only narrows the search; holds says what an ID's domain is.
	type membership struct{ Group, Member string }
	candidates, err := collect(ctx, tx, pgx.RowToStructByPos[membership], `SELECT group_id, member_id FROM group_members, unnest($1::text[]) domain
		WHERE strpos(lower(member_id), domain) > 0 ORDER BY 1`, old.Domains)
	if err != nil {
		return err
	}
	var groups []string
	for _, m := range candidates {
		if old.holds(m.Member) && !p.holds(m.Member) {
			groups = append(groups, m.Group)
		}
	}
	groups = slices.Compact(groups)
	if err := s.lockAll(ctx, tx, groups); err != nil {
		return err
	}
	for _, id := range groups {
		g, err := s.lock(ctx, tx, id)
		if g != nil { // else it was deleted while we waited for it
			err = s.rekey(ctx, tx, g, cause{"a member's system is no longer the partner " + old.name, true})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func checkClash(all partners, p *partner) error {
	if p == nil {
		return nil
	}
	if other := all.find(func(other *partner) bool {
		return other.name != p.name &&
			(other.PSI == p.PSI || slices.ContainsFunc(other.Domains, func(d string) bool { return slices.Contains(p.Domains, d) }))
	}); other != nil {
		return refusal.Conflict.Errorf("the partner system %s has the same PSI or one of the same domains", other.name).In("domains")
	}
	return nil
}

// checkInUse keeps the domains that a temporary group still needs.
func checkInUse(ctx context.Context, tx *db.Tx, old, p *partner) error {
	type link struct{ Ours, Theirs string }
	links, err := collect(ctx, tx, pgx.RowToStructByPos[link], `SELECT id, unnest(constituents) FROM groups
		UNION ALL SELECT id, regrouped_into FROM groups WHERE regrouped_into IS NOT NULL`)
	for _, l := range links {
		if old.holds(l.Theirs) && !p.holds(l.Theirs) {
			return refusal.Conflict.Errorf("%s and %s are patched together; end that first", l.Ours, l.Theirs)
		}
	}
	return err
}

// normalize checks a partner's settings, and fills in the defaults.
func (s *Service) normalize(p *api.PartnerSettings) error {
	invalid := func(field, format string, args ...any) error {
		return refusal.Invalid.Errorf(format, args...).In(field)
	}
	if len(p.Domains) == 0 {
		return invalid("domains", "a partner needs at least one domain")
	}
	for i, domain := range p.Domains {
		p.Domains[i] = strings.ToLower(domain)
		if id := "sip:a@" + domain; !groupdoc.IsID(id) || groupdoc.Domain(id) != p.Domains[i] {
			return invalid("domains", "%.200q is not a domain such as police.example.org", domain)
		}
		if s.isOurDomain(domain) {
			return invalid("domains", "%s is a domain of this system", domain)
		}
	}
	root, err := url.Parse(p.XCAPRoot)
	if err != nil || root.Scheme != "http" && root.Scheme != "https" || root.Hostname() == "" || root.User != nil || strings.ContainsAny(p.XCAPRoot, "?#") {
		return invalid("xcap_root", "the XCAP root must look like https://csc.example.org/xcap-root/")
	}
	p.XCAPRoot = strings.TrimSuffix(p.XCAPRoot, "/") + "/"
	address, secure := strings.CutPrefix(p.SIPAddress, "tls:")
	host, port, err := net.SplitHostPort(address)
	if n, _ := strconv.ParseUint(port, 10, 17); err != nil || host == "" || n == 0 || n > 65535 {
		return invalid("sip_address", "the SIP address must look like csc.example.org:5060 or tls:csc.example.org:5061")
	}
	const clearText = "%s would be reached in clear text; use TLS, or start with --insecure if the network is trusted"
	if root.Scheme == "http" && !s.allowsClearText(root.Hostname()) {
		return invalid("xcap_root", clearText, root.Host)
	}
	if !secure && !s.allowsClearText(host) {
		return invalid("sip_address", clearText, address)
	}
	if _, err := auth.ParsePeers(p.Peers); err != nil {
		return invalid("peers", "%v", err)
	}
	if p.PSI = cmp.Or(p.PSI, "sip:gms@"+p.Domains[0]); groupdoc.Domain(p.PSI) == "" || !groupdoc.IsID(p.PSI) || s.isOurDomain(groupdoc.Domain(p.PSI)) {
		return invalid("psi", "the PSI must be a SIP URI outside this system's domains")
	}
	if p.KMSURI == "" {
		return invalid("kms_uri", "the partner's KMS URI is needed to exchange keys")
	}
	p.KeyIdentity = cmp.Or(p.KeyIdentity, p.XCAPRoot+groupAUID)
	for i, id := range p.Groups {
		p.Groups[i] = s.expand(id)
	}
	return nil
}

func (s *Service) allowsClearText(host string) bool {
	return s.config.Insecure || host == "localhost" || net.ParseIP(host).IsLoopback()
}
