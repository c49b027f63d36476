package cms

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/cms/internal/rules"
	"github.com/mcx-csc/csc/cms/internal/settings"
	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

func (s *Service) addUserRoutes(a *admin.API) {
	const tag, profile = "Users", "/users/{username}/profile"
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: profile, ID: "get-profile", Tag: tag,
		Summary: "Read a user's templates, settings and aliases"}, s.getProfile)
	admin.Handle(a, admin.Op{Method: http.MethodPatch, Path: profile, ID: "change-profile", Tag: tag,
		Summary:     "Change a user's templates, settings and aliases",
		Description: "Settings and aliases go into all the user's profiles, those written over XCAP too."}, s.patchProfile)
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: profile, ID: "reset-profile", Tag: tag,
		Summary:     "Make a user follow their templates in everything",
		Description: "Drops the user's own settings, aliases and profile documents. Templates, groups and functional aliases stay."}, s.resetProfile)
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/users/{username}/documents", ID: "list-served-documents", Tag: tag,
		Summary: "Show the configuration that a user's radio would be served"}, s.listServed)
}

func oneUser(username string, users []*org.User, err error) (*org.User, error) {
	if err != nil {
		return nil, err
	} else if users[0] == nil {
		return nil, refusal.NotFound.Errorf("there is no user %.80q", username)
	}
	return users[0], nil
}

func (s *Service) findUser(ctx context.Context, username string) (*org.User, error) {
	users, err := s.config.FindUsers(ctx, username)
	return oneUser(username, users, err)
}

func (s *Service) lockUser(ctx context.Context, tx *db.Tx, username string) (*org.User, error) {
	users, err := s.config.LockUsers(ctx, tx, username)
	return oneUser(username, users, err)
}

// heldKinds returns the kinds of profile of the services that a user holds.
func heldKinds(u *org.User) []*kind.Kind {
	return slices.DeleteFunc(profileKinds(""), func(k *kind.Kind) bool { return u.IDs.For(k.Service) == "" })
}

func (s *Service) profileResource(username string) resource[api.UserProfile] {
	return resource[api.UserProfile]{cms: s, path: below("/users", strings.ToLower(username)), read: func(ctx context.Context) (api.UserProfile, error) {
		u, err := s.findUser(ctx, username)
		if err != nil {
			return api.UserProfile{}, err
		}
		return s.readProfile(ctx, u)
	}}
}

func (s *Service) readProfile(ctx context.Context, u *org.User) (out api.UserProfile, err error) {
	c, err := s.choices.Get(ctx, u.Subject)
	if err != nil {
		return out, err
	}
	templates := c.templatesOf(u)
	out = api.UserProfile{
		Template: templates[0], OtherTemplates: templates[1:], Aliases: append([]string{}, c.aliases...),
		Settings: c.settings, FunctionalAliases: []string{}, OwnDocuments: []string{},
	}
	for _, k := range heldKinds(u) {
		p := profiles{s, k}
		sh, err := p.shelfOf(ctx, u.IDs.For(k.Service))
		if err != nil {
			return out, err
		}
		view, _, err := p.view(ctx, sh, sh.preSelected())
		if err != nil {
			return out, err
		} else if view != nil {
			settings.ReadProfile(k, view.Doc, &out.Effective)
		}
		for _, index := range sh.indexes() {
			if sh.stored[index] != nil {
				out.OwnDocuments = append(out.OwnDocuments, profileKey(k, sh.id, index).String())
			}
		}
		for _, a := range sh.standing.Aliases {
			out.FunctionalAliases = append(out.FunctionalAliases, a.ID)
		}
	}
	slices.Sort(out.FunctionalAliases)
	out.FunctionalAliases = slices.Compact(out.FunctionalAliases)
	return out, nil
}

type userWrite struct {
	Username string `path:"username"`
	admin.IfMatch
}

func (s *Service) getProfile(ctx context.Context, _ admin.Call, in *struct {
	Username string `path:"username"`
}) (*admin.Tagged[api.UserProfile], error) {
	return s.profileResource(in.Username).get(ctx)
}

// choose edits a user's choice, and records what edit says has changed.
func (s *Service) choose(ctx context.Context, tx *db.Tx, username string, edit func(*org.User, *choice) (changed []string, err error)) error {
	u, err := s.lockUser(ctx, tx, username)
	if err != nil {
		return err
	}
	c, err := loadChoice(ctx, tx, u.Subject)
	if err != nil {
		return err
	}
	changed, err := edit(u, &c)
	if err == nil && len(changed) > 0 {
		s.saveChoice(tx, u, c)
		tx.Audit(db.Event{Kind: db.KindUser, Subject: u.Username, Action: "configure", Detail: strings.Join(changed, ", ")})
	}
	return err
}

func (s *Service) patchProfile(ctx context.Context, call admin.Call, in *struct {
	Username string `path:"username"`
	admin.IfMatch
	Body api.UserProfileChange
}) (*admin.Tagged[api.UserProfile], error) {
	change := in.Body
	return s.profileResource(in.Username).change(ctx, call, in.IfMatch, func(tx *db.Tx, now api.UserProfile) error {
		return s.choose(ctx, tx, in.Username, func(u *org.User, c *choice) (changed []string, err error) {
			if changed, err = c.apply(change); err != nil {
				return nil, err
			}
			if err := s.checkChoice(ctx, tx, u, *c); err != nil {
				return nil, err
			}
			if err := s.writeOwnProfiles(ctx, tx, u, change, c.templatesOf(u)[0] != now.Template); err != nil {
				return nil, err
			}
			if wanted := change.FunctionalAliases; wanted != nil {
				err = s.setAliasesOf(ctx, tx, u, *wanted, now.FunctionalAliases)
			}
			return changed, err
		})
	})
}

// checkChoice makes sure that a choice gives valid profiles, since they are not checked when they are read.
func (s *Service) checkChoice(ctx context.Context, tx *db.Tx, u *org.User, c choice) error {
	for _, name := range c.templatesOf(u) {
		if err := s.lockTemplate(ctx, tx, name); err != nil {
			return err
		}
		for _, k := range profileKinds("") {
			template, key, err := profiles{s, k}.template(ctx, name)
			if err != nil {
				return err
			}
			doc, err := settings.WriteProfile(k, template.Doc, c.settings)
			if err == nil {
				err = rules.Check(k, key, doc, s.domains)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// ownProfiles returns the profiles of one kind that were written for a user.
func ownProfiles(ctx context.Context, tx *db.Tx, k *kind.Kind, u *org.User) ([]xcap.Key, error) {
	return store.Directory(ctx, tx, k.AUID, u.IDs.For(k.Service))
}

func (s *Service) writeOwnProfiles(ctx context.Context, tx *db.Tx, u *org.User, change api.UserProfileChange, newTemplate bool) error {
	for _, k := range heldKinds(u) {
		keys, err := ownProfiles(ctx, tx, k, u)
		if err != nil {
			return err
		}
		for _, key := range keys {
			if newTemplate && key.Name == k.ProfileName(builtInIndex) {
				return refusal.Conflict.Errorf("%s was written for this user and follows no template; DELETE the user's profile first", key).In("template")
			}
			err := s.amend(ctx, tx, key, func(doc *xmltree.Document) (*xmltree.Document, error) {
				doc, err := settings.WriteProfile(k, doc, change.Settings)
				if err != nil || change.Aliases == nil {
					return doc, err
				}
				if aliases := trimmed(*change.Aliases); len(aliases) > 0 {
					return settings.WriteAliases(doc, aliases)
				}
				return settings.WriteAliases(doc, []string{displayName(u)})
			})
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// setAliasesOf gives a user just these functional aliases, in each service that defines them.
func (s *Service) setAliasesOf(ctx context.Context, tx *db.Tx, u *org.User, wanted, held []string) error {
	wanted = slices.Clone(wanted)
	for i, alias := range wanted {
		wanted[i] = s.aliasID(alias)
	}
	wants, defined := setOf(wanted), slices.Clone(held)
	for _, profile := range heldKinds(u) {
		k := kind.Of(profile.Service, kind.ServiceConfig)
		err := s.amendServices(ctx, tx, k, func(_ xcap.Key, doc *xmltree.Document) (*xmltree.Document, error) {
			return settings.WriteHolder(k, doc, u.IDs.For(k.Service), func(alias string, _ bool) bool {
				defined = append(defined, alias)
				return wants[alias]
			})
		})
		if err != nil {
			return err
		}
	}
	if undefined := without(wanted, defined); len(undefined) > 0 {
		return refusal.Invalid.Errorf("none of the user's services has the functional alias %.200q; create it first", undefined[0]).In("functional_aliases")
	}
	return nil
}

func (s *Service) resetProfile(ctx context.Context, call admin.Call, in *userWrite) (*admin.None, error) {
	return nil, s.profileResource(in.Username).apply(ctx, call, in.IfMatch, func(tx *db.Tx, _ api.UserProfile) error {
		return s.choose(ctx, tx, in.Username, func(u *org.User, c *choice) ([]string, error) {
			for _, k := range heldKinds(u) {
				keys, err := ownProfiles(ctx, tx, k, u)
				if err == nil {
					err = s.deleteAll(ctx, tx, keys)
				}
				if err != nil {
					return nil, err
				}
			}
			*c = choice{templates: c.templates}
			return []string{"follows the templates in everything"}, nil
		})
	})
}
