package cms

import (
	"context"
	"strings"

	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
)

// services are the service configurations of one service, which all its users read.
type services struct {
	*Service
	kind *kind.Kind
}

// serviceKey names an organisation's service configuration; with none, this installation's.
func serviceKey(k *kind.Kind, organisation string) xcap.Key {
	return xcap.Key{AUID: k.AUID, Dir: organisation, Name: k.DefaultName()}
}

func (s services) Read(ctx context.Context, caller *auth.Caller, key xcap.Key) (*xcap.View, error) {
	if err := admit(s.kind, caller); err != nil {
		return nil, err
	}
	switch strings.TrimSuffix(key.Name, ".xml") {
	case "service-config", string(s.kind.Service) + "-service-config":
	default:
		return nil, xcap.ErrNotFound
	}
	view, err := s.document(ctx, serviceKey(s.kind, key.Dir))
	if view == nil && err == nil && (key.Dir == s.site.Organisation || key.Dir == s.site.Domain) {
		return s.document(ctx, serviceKey(s.kind, ""))
	}
	return found(view, err)
}

func (s services) List(ctx context.Context, caller *auth.Caller, in xcap.Collection) ([]xcap.Key, error) {
	if err := admit(s.kind, caller); err != nil {
		return nil, err
	}
	keys, err := s.documents(ctx, in)
	if len(keys) == 0 && in.Tree == xcap.GlobalTree && (in.Dir == s.site.Organisation || in.Dir == s.site.Domain) {
		keys = append(keys, serviceKey(s.kind, in.Dir))
	}
	return keys, err
}

func (s services) write(ctx context.Context, tx *db.Tx, key xcap.Key, edit xcap.Edit) (string, error) {
	switch {
	case key.XUI != "":
		return "", misplaced(edit, "invalid XUI: a service configuration is written in the global tree, at %s", serviceKey(s.kind, ""))
	case key != serviceKey(s.kind, key.Dir) || strings.Contains(key.Dir, "/"):
		return "", misplaced(edit, "a service configuration is written at global/%s or global/<organisation>/%[1]s", s.kind.DefaultName())
	}
	return s.editView(ctx, tx, key, s.asStored(key), edit)
}

// relate has nothing to do: profiles take their functional aliases from here when they are read.
func (services) relate(context.Context, *db.Tx, *store.Change) error { return nil }
