package cms

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/cms/internal/builtin"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
)

// A template is a profile in the global tree, which the standard leaves unused,
// so it is written, validated and restored as any document is. It exists if its
// MCPTT document does; a service that it has none for follows responder.

const (
	templateDirectory = "templates"
	plainNameRule     = "up to 64 lower-case letters, digits, - and _"
	templateNameRule  = "a template's name is " + plainNameRule
	templateInUse     = "the template %s is in use; put its users (%d) on another first"
)

var isPlainName = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]{0,63}$`).MatchString

var mainProfile = kind.Of(org.MCPTT, kind.UserProfile)

func templateKey(k *kind.Kind, name string) xcap.Key {
	return xcap.Key{AUID: k.AUID, Dir: templateDirectory, Name: name + ".xml"}
}

func templateName(key xcap.Key) (name string, ok bool) {
	name, ok = strings.CutSuffix(key.Name, ".xml")
	return name, ok && key.XUI == "" && key.Dir == templateDirectory
}

func (p profiles) template(ctx context.Context, name string) (*xcap.View, xcap.Key, error) {
	key := templateKey(p.kind, name)
	view, err := p.document(ctx, key)
	if view == nil && err == nil {
		return p.template(ctx, builtin.Responder)
	}
	return view, key, err
}

// lockTemplate keeps a template from being deleted until tx ends.
func (s *Service) lockTemplate(ctx context.Context, tx *db.Tx, name string) error {
	key := templateKey(mainProfile, name)
	if s.builtIn[key] != nil {
		return nil
	}
	view, err := s.store.Lock(ctx, tx, key)
	if view == nil && err == nil {
		return refusal.Invalid.Errorf("there is no profile template %.80q", name).In("template")
	}
	return err
}

func (p profiles) relateTemplate(ctx context.Context, tx *db.Tx, change *store.Change) error {
	if change.New != nil || p.kind != mainProfile || p.builtIn[change.Key] != nil {
		return nil
	}
	name, _ := templateName(change.Key)
	users, err := countUsers(ctx, tx, name)
	if users > 0 {
		return constraint(templateInUse, name, users)
	}
	return err
}

func countUsers(ctx context.Context, q db.Querier, template string) (n int, err error) {
	err = q.QueryRow(ctx, `SELECT count(*) FROM cms_users WHERE templates @> ARRAY[$1::text]`, template).Scan(&n)
	return n, err
}

// Templates returns the names of the profile templates, in order.
func (s *Service) Templates(ctx context.Context) ([]string, error) {
	keys, err := s.documents(ctx, xcap.Collection{AUID: mainProfile.AUID, Tree: xcap.GlobalTree})
	var names []string
	for _, key := range keys {
		if name, ok := templateName(key); ok {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names, err
}
