package gms

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
)

func (s *Service) addKeyRoutes(a *admin.API) {
	admin.Handle(a, groupOp(http.MethodGet, "/groups/{id}/keys", "get-group-keys", "Show the state of a group's keys"), s.getKeys)
	admin.Handle(a, groupOp(http.MethodPost, "/groups/{id}/rekey", "rekey-group", "Replace a group's key"), s.postNewKey)

	op := func(method, path, id, summary string) admin.Op {
		return admin.Op{Method: method, Path: path, ID: id, Summary: summary, Tag: "Key formats"}
	}
	admin.Handle(a, op(http.MethodGet, "/key-formats", "list-key-formats", "List the members whose key messages have their own form"), s.listFormats)
	admin.Handle(a, op(http.MethodPut, "/key-formats/{member}", "put-key-format", "Set the form of a member's key messages"), s.putFormat)
	admin.Handle(a, op(http.MethodDelete, "/key-formats/{member}", "delete-key-format", "Return a member to the server's form"), s.deleteFormat)
}

func (s *Service) getKeys(ctx context.Context, _ admin.Call, in *groupInput) (*admin.Body[api.GroupKeys], error) {
	id := s.expand(in.ID)
	state, err := s.keys.Get(ctx, id)
	if err != nil {
		return nil, err
	}
	if !state.exists && len(state.constituents) == 0 {
		return nil, noGroup(id)
	}
	out := api.GroupKeys{Keys: []api.GroupKey{}}
	for _, k := range state.keys {
		key := api.GroupKey{ID: k.ID().String(), Status: "overlapping", Created: k.Created.UTC(), Reason: k.Reason}
		if !k.Until.IsZero() {
			key.Until = new(k.Until.UTC())
		}
		switch {
		case k.Revoked:
			key.Status = "revoked"
		case len(out.Keys) == 0:
			if key.Status = "current"; state.exists && s.config.KeyAge > 0 {
				out.NextRekey = new(key.Created.Add(s.config.KeyAge))
			}
		}
		out.Keys = append(out.Keys, key)
	}
	return &admin.Body[api.GroupKeys]{Body: out}, nil
}

func (s *Service) postNewKey(ctx context.Context, call admin.Call, in *struct {
	ID   string `path:"id" maxLength:"512" doc:"The group ID, or the name before its @"`
	Body *api.Rekey
}) (*admin.Body[api.GroupKeys], error) {
	id := s.expand(in.ID)
	err := s.db.Write(ctx, call.By, func(tx *db.Tx) error {
		g, err := s.lock(ctx, tx, id)
		switch {
		case err != nil:
			return err
		case g == nil:
			return noGroup(id)
		case !g.Protected():
			return refusal.Conflict.Errorf("%s has no key, because all its protection is turned off", id)
		}
		return s.rekey(ctx, tx, g, cause{call.By.Name + " asked for it", in.Body != nil && in.Body.Compromised})
	})
	if err == nil {
		err = s.db.Sync(ctx)
	}
	if err != nil {
		return nil, err
	}
	return s.getKeys(ctx, call, &groupInput{id})
}

func (s *Service) listFormats(ctx context.Context, _ admin.Call, in *admin.Paging) (*admin.Body[api.Page[api.KeyFormat]], error) {
	after, err := in.After()
	if err != nil {
		return nil, err
	}
	all, err := s.formats.Get(ctx, "")
	var found []api.KeyFormat
	for _, id := range slices.Sorted(maps.Keys(all)) {
		if id > after && strings.Contains(fold(id), fold(in.Search)) {
			found = append(found, all[id])
		}
	}
	return admin.Page(*in, found, func(f api.KeyFormat) string { return f.Member }), err
}

func (s *Service) putFormat(ctx context.Context, call admin.Call, in *struct {
	Member string `path:"member" maxLength:"512" doc:"An MC service ID, the name before its @, or a user name"`
	Body   api.KeyFormat
}) (*admin.Body[api.KeyFormat], error) {
	id, err := s.memberNamed(ctx, nil, in.Member)
	if err != nil {
		return nil, err
	}
	format := in.Body
	if format.Member = id; !groupdoc.IsID(format.Member) {
		return nil, refusal.Invalid.Errorf("%.200q is not a SIP or tel URI", format.Member)
	}
	if err := checkFormat(format); err != nil {
		return nil, err
	}
	return &admin.Body[api.KeyFormat]{Body: format}, s.db.Write(ctx, call.By, func(tx *db.Tx) error {
		tx.Queue(`INSERT INTO group_key_formats VALUES ($1, $2) ON CONFLICT (member_id) DO UPDATE SET format = excluded.format`, format.Member, format)
		tx.Audit(db.Event{Kind: db.KindSetting, Subject: format.Member, Action: "change", Detail: "the form of key messages"})
		s.formats.Touch(tx, "")
		return nil
	})
}

func (s *Service) deleteFormat(ctx context.Context, call admin.Call, in *struct {
	Member string `path:"member" maxLength:"512" doc:"An MC service ID, the name before its @, or a user name"`
}) (*admin.None, error) {
	id, err := s.memberNamed(ctx, nil, in.Member)
	if err != nil {
		return nil, err
	}
	return nil, s.db.Write(ctx, call.By, func(tx *db.Tx) error {
		tag, err := tx.Exec(ctx, `DELETE FROM group_key_formats WHERE member_id = $1`, id)
		if err == nil && tag.RowsAffected() == 0 {
			return refusal.NotFound.Errorf("%.200s has no form of its own", id)
		}
		tx.Audit(db.Event{Kind: db.KindSetting, Subject: id, Action: "delete", Detail: "the form of key messages"})
		s.formats.Touch(tx, "")
		return err
	})
}
