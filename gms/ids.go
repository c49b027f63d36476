package gms

import (
	"crypto/rand"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/xcap"
)

// isOurs reports whether a group of ours may have this ID.
func (s *Service) isOurs(id string) bool {
	if !groupdoc.IsID(id) {
		return false
	}
	if domain := groupdoc.Domain(id); domain != "" {
		return strings.Contains(id, "@") && s.isOurDomain(domain)
	}
	return slices.Contains(s.config.OtherIDs, "tel")
}

func (s *Service) isOurDomain(domain string) bool {
	is := func(ours string) bool { return strings.EqualFold(ours, domain) }
	return is(s.config.Domain) || slices.ContainsFunc(s.config.OtherIDs, is)
}

// expand turns a bare name, as people type it, into an ID in our domain.
func (s *Service) expand(name string) string {
	switch name = strings.TrimSpace(name); {
	case name == "" || strings.Contains(name, ":"):
		return name
	case strings.Contains(name, "@"):
		return "sip:" + name
	}
	return "sip:" + name + "@" + s.config.Domain
}

func randomName() string { return strings.ToLower(rand.Text()[:10]) }

// slug reduces a display name to what reads well in a SIP URI. It may be empty.
func slug(name string) string {
	plain := strings.Map(func(r rune) rune {
		switch {
		case unicode.Is(unicode.Mn, r):
			return -1
		case r >= 'a' && r <= 'z' || r >= '0' && r <= '9':
			return r
		}
		return ' '
	}, norm.NFKD.String(fold(name)))
	plain = strings.Join(strings.Fields(plain), "-")
	return strings.TrimSuffix(plain[:min(len(plain), 48)], "-")
}

// fold is equal for names that differ only in case, spacing or Unicode form.
func fold(name string) string {
	return norm.NFC.String(cases.Fold().String(strings.Join(strings.Fields(name), " ")))
}

// unusableID is the refusal by which a client gets an ID (TS 24.481 §6.3.2.3).
func (s *Service) unusableID(why string) error {
	e := xcap.Conflict(xcap.UniquenessFailure, "URI constraint violated: "+why, nil)
	e.Exists = []xcap.Exists{{Field: "group/list-service/@uri", AltValues: []string{s.expand("g-" + randomName())}}}
	return e
}

func (s *Service) foreignID() error {
	return s.unusableID("a group ID here looks like sip:NAME@" + s.config.Domain)
}
