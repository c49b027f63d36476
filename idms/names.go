package idms

import (
	"net/url"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
)

// Limits, in characters.
const (
	maxUsername = 128
	maxName     = 256
	maxURI      = 2048
	maxID       = 1024
)

func tidy(s string) string { return norm.NFC.String(strings.TrimSpace(s)) }

// FoldUsername returns the form in which user names are compared: two names
// with the same result are one user's.
func FoldUsername(username string) string {
	if !strings.ContainsFunc(username, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return strings.ToLower(strings.TrimSpace(username))
	}
	return tidy(cases.Fold().String(norm.NFKC.String(username)))
}

// searchable drops case and accents, so that "jose" finds José.
func searchable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Mn, r) || r == 0 {
			return -1
		}
		return r
	}, norm.NFD.String(FoldUsername(s)))
}

// idDomain returns the host of an ID such as sip:alice@example.org:5060;user=phone.
func idDomain(id string) string {
	_, host, _ := strings.Cut(id, "@")
	if end := strings.IndexAny(host, ":;?"); end >= 0 {
		host = host[:end]
	}
	return strings.ToLower(host)
}

// checkText refuses what cannot stand on one line of an XML document or a log.
func checkText(field, s string, limit int) *refusal.Error {
	what := strings.ReplaceAll(field, "_", " ")
	if !utf8.ValidString(s) {
		return refusal.Invalid.Errorf("the %s is not valid UTF-8", what).In(field)
	}
	if utf8.RuneCountInString(s) > limit {
		return refusal.Invalid.Errorf("the %s is longer than %d characters", what, limit).In(field)
	}
	for _, r := range s {
		if unicode.IsControl(r) || r == 0xFFFE || r == 0xFFFF {
			return refusal.Invalid.Errorf("the %s holds the control character %U", what, r).In(field)
		}
	}
	return nil
}

func checkUsername(name string) *refusal.Error {
	if err := checkText("username", name, maxUsername); err != nil {
		return err
	}
	if name == "" {
		return refusal.Invalid.Errorf("the username is empty").In("username")
	}
	if strings.Trim(name, ".") == "" {
		return refusal.Invalid.Errorf("a username cannot be dots alone").In("username")
	}
	for _, r := range name {
		// Some scripts spell with the zero-width joiner and non-joiner.
		if r == '/' || !unicode.IsPrint(r) && !unicode.Is(unicode.Join_Control, r) {
			return refusal.Invalid.Errorf("a username cannot hold %q", r).In("username")
		}
	}
	return nil
}

// checkID accepts an absolute URI that can stand in a SIP header and an XCAP path.
func checkID(field, id string) *refusal.Error {
	if len(id) > maxID {
		return refusal.Invalid.Errorf("the ID is longer than %d characters", maxID).In(field)
	}
	for _, r := range id {
		if r <= ' ' || r > '~' || strings.ContainsRune("\"<>\\^`{|}#", r) {
			return refusal.Invalid.Errorf("the ID %q holds %q, which a URI must percent-encode", id, r).In(field)
		}
	}
	u, err := url.Parse(id)
	if err == nil {
		_, err = url.PathUnescape(id)
	}
	if err != nil || u.Scheme == "" || u.Opaque == "" && u.Host == "" || strings.HasSuffix(id, "@") || strings.HasPrefix(u.Opaque, "@") {
		return refusal.Invalid.Errorf("the ID %q is not a URI such as sip:alice@example.org", id).In(field)
	}
	return nil
}

func idField(service org.Service) string { return string(service) + "_id" }

// tidyRoles sorts roles and drops repeats.
func tidyRoles(roles []org.Role) ([]org.Role, *refusal.Error) {
	for _, role := range roles {
		if role != org.Admin && role != org.Dispatcher && role != org.Server {
			return nil, refusal.Invalid.Errorf("there is no role %q; the roles are admin, dispatcher and server", role).In("roles")
		}
	}
	sorted := append([]org.Role{}, roles...)
	slices.Sort(sorted)
	return slices.Compact(sorted), nil
}

// checkHandle accepts the name of a client or an issuer, which stands in URLs unescaped.
func checkHandle(field, name string) *refusal.Error {
	odd := func(r rune) bool {
		return r >= utf8.RuneSelf || !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-_.:@", r)
	}
	if strings.Trim(name, ".") == "" || len(name) > maxUsername || strings.ContainsFunc(name, odd) {
		return refusal.Invalid.Errorf("the %s must be 1 to %d of the characters A-Z a-z 0-9 - _ . : @", field, maxUsername).In(field)
	}
	return nil
}

// clip makes text from outside fit to store and to show.
func clip(s string, limit int) string {
	s = strings.ToValidUTF8(s[:min(len(s), limit)], "")
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return -1
		}
		return r
	}, s)
}
