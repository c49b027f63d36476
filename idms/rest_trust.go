package idms

import (
	"context"
	"net/http"
	"strings"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
)

const (
	issuersTag     = "Identity systems"
	maxSigningKeys = 32
)

// addTrustRoutes adds those for whom we trust, and for the keys by which others trust us.
func (s *Service) addTrustRoutes(a *admin.API) {
	const one, keysTag = "/issuers/{name}", "Signing keys"
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/issuers", ID: "list-issuers", Tag: issuersTag,
		Summary: "List outside issuers, upstream providers and partner domains"}, s.listIssuers)
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: one, ID: "get-issuer", Tag: issuersTag, Summary: "Read an issuer"}, s.getIssuer)
	admin.Handle(a, admin.Op{Method: http.MethodPut, Path: one, ID: "put-issuer", Tag: issuersTag, Summary: "Trust an issuer, or change how far",
		Description: "Taking away a scope or a domain ends the log-ins that it vouched for."}, s.putIssuer)
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: one, ID: "delete-issuer", Tag: issuersTag, Summary: "Stop trusting an issuer",
		Description: "Its tokens fail, and the log-ins that it vouched for end."}, s.deleteIssuer)

	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/signing-keys", ID: "list-signing-keys", Tag: keysTag, Summary: "List the keys that sign tokens"}, s.listKeys)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: "/signing-keys", ID: "rotate-signing-key", Tag: keysTag, Status: http.StatusCreated,
		Summary: "Rotate the signing key", Description: "Tokens of the old key stay valid until they expire."}, s.postKey)
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: "/signing-keys/{id}", ID: "withdraw-signing-key", Tag: keysTag,
		Summary: "Withdraw a key that may be known to others", Description: "Every token that it signed fails. Radios get new ones by refreshing."}, s.removeKey)
}

func (s *Service) listIssuers(ctx context.Context, _ admin.Call, in *admin.Paging) (*admin.Body[api.Page[api.Issuer]], error) {
	after, err := in.After()
	if err != nil {
		return nil, err
	}
	all, err := s.issuers.Get(ctx, "")
	var found []api.Issuer
	for _, i := range all {
		if i.Name > after && strings.Contains(searchable(i.Name+" "+i.DisplayName+" "+i.URL), searchable(in.Search)) {
			found = append(found, i.Issuer)
		}
	}
	return admin.Page(*in, found, func(i api.Issuer) string { return i.Name }), err
}

func noSuchIssuer(name string) error { return refusal.NotFound.Errorf("there is no issuer %q", name) }

func (s *Service) findIssuer(ctx context.Context, name string) (*issuer, error) {
	all, err := s.issuers.Get(ctx, "")
	if i := all.named(name); i != nil || err != nil {
		return i, err
	}
	return nil, noSuchIssuer(name)
}

func (s *Service) getIssuer(ctx context.Context, _ admin.Call, in *struct {
	Name string `path:"name"`
}) (*admin.Tagged[api.Issuer], error) {
	i, err := s.findIssuer(ctx, in.Name)
	if err != nil {
		return nil, err
	}
	return admin.Tag(i.version, i.Issuer), nil
}

// putIssuer takes back what getIssuer gave, and ignores the fields that are not settings.
func (s *Service) putIssuer(ctx context.Context, call admin.Call, in *struct {
	Name string `path:"name"`
	admin.IfMatch
	Body api.Issuer
}) (out *admin.Tagged[api.Issuer], err error) {
	err = s.db.Write(ctx, call.By, func(tx *db.Tx) error {
		all, err := s.lockIssuers(ctx, tx)
		if err != nil {
			return err
		}
		var version string
		if old := all.named(in.Name); old != nil {
			version = old.version
		}
		if err := in.Check(version); err != nil {
			return err
		}
		i := &issuer{Issuer: api.Issuer{Name: in.Name, IssuerSettings: in.Body.IssuerSettings}}
		err = s.saveIssuer(ctx, tx, all, i)
		out = admin.Tag(i.version, i.Issuer)
		return err
	})
	return out, err
}

func (s *Service) deleteIssuer(ctx context.Context, call admin.Call, in *struct {
	Name string `path:"name"`
	admin.IfMatch
}) (*admin.None, error) {
	return nil, s.db.Write(ctx, call.By, func(tx *db.Tx) error {
		all, err := s.lockIssuers(ctx, tx)
		if err != nil {
			return err
		}
		i := all.named(in.Name)
		if i == nil {
			return noSuchIssuer(in.Name)
		}
		if err := in.Check(i.version); err != nil {
			return err
		}
		tx.Audit(db.Event{Kind: db.KindPartner, Subject: "issuer " + i.Name, Action: "delete"})
		return s.forgetIssuer(ctx, tx, i)
	})
}

func (s *Service) keyView(keys signingKeys, k *signingKey) api.SigningKey {
	state := "retired"
	if now := s.now(); k == keys.signing(now) {
		state = "signing"
	} else if k.signsFrom.After(now) {
		state = "announced"
	}
	return api.SigningKey{ID: k.id, State: state, Created: k.created.UTC(), SignsFrom: k.signsFrom.UTC()}
}

func (s *Service) listKeys(ctx context.Context, _ admin.Call, _ *admin.None) (*admin.Body[api.Page[api.SigningKey]], error) {
	keys, err := s.keys.Get(ctx, "")
	items := views(keys, func(k *signingKey) api.SigningKey { return s.keyView(keys, k) })
	return &admin.Body[api.Page[api.SigningKey]]{Body: api.Page[api.SigningKey]{Items: items}}, err
}

func (s *Service) postKey(ctx context.Context, call admin.Call, in *admin.Body[*api.NewSigningKey]) (*admin.Body[api.SigningKey], error) {
	notice := keyNotice
	if in.Body != nil && in.Body.Immediately {
		notice = 0
	}
	out := &admin.Body[api.SigningKey]{}
	return out, s.db.Write(ctx, call.By, func(tx *db.Tx) error {
		keys, err := s.lockKeys(ctx, tx)
		if err != nil {
			return err
		}
		if len(keys) >= maxSigningKeys {
			return refusal.Conflict.Errorf("there are %d signing keys already, which is the limit", maxSigningKeys)
		}
		id, err := s.addKey(tx, s.now().Add(notice))
		if err != nil {
			return err
		}
		if keys, err = s.queryKeys(ctx, tx); err == nil {
			out.Body = s.keyView(keys, keys.byID(id))
		}
		return err
	})
}

func (s *Service) removeKey(ctx context.Context, call admin.Call, in *struct {
	ID string `path:"id"`
}) (*admin.None, error) {
	return nil, s.db.Write(ctx, call.By, func(tx *db.Tx) error { return s.withdrawKey(ctx, tx, in.ID) })
}
