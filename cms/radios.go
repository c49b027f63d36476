package cms

import (
	"context"
	"errors"
	"strings"

	"github.com/mcx-csc/csc/cms/internal/derive"
	"github.com/mcx-csc/csc/cms/internal/device"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/xcap"
)

// radios are the initial configurations, or the UE configurations of one service.
type radios struct {
	*Service
	kind *kind.Kind
}

// radioKey is the standard path of a radio's document. user counts only for a
// UE configuration, which without an ID is that of any radio of theirs.
func radioKey(k *kind.Kind, user, id string) xcap.Key {
	switch {
	case k == kind.Initial:
		return xcap.Key{AUID: k.AUID, XUI: "sip:" + id, Name: id}
	case id == "":
		return xcap.Key{AUID: k.AUID, XUI: user, Name: anyRadio(k)}
	}
	return xcap.Key{AUID: k.AUID, XUI: user, Name: id}
}

// anyRadio is the name by which the conformance tests ask for a UE configuration.
func anyRadio(k *kind.Kind) string { return string(k.Service) + "-ue-configuration.xml" }

// namesRadio reports whether an XUI is a radio's ID rather than a user's.
func namesRadio(xui string) bool {
	return !strings.Contains(xui, "@") && !strings.HasPrefix(userID(xui), "tel:")
}

// radioOf returns the radio that a path asks for. ok is false for any other
// path, such as that of a master.
func (r radios) radioOf(key xcap.Key) (id string, ok bool) {
	switch {
	case key.XUI == "":
		return "", false
	case r.kind == kind.Initial:
		id = device.ID(key.Name)
		return id, key.Dir == "" && id != "" && id == device.ID(key.XUI)
	case key.Dir != "": // as in TS 24.484 annex A
		return device.ID(key.Dir), true
	case key.Name == anyRadio(r.kind):
		return "", true
	}
	return device.ID(key.Name), !strings.HasSuffix(key.Name, ".xml")
}

// userOf returns whose UE configurations a directory holds. MCOP puts the
// radio's ID there, and means the holder of the token.
func (r radios) userOf(caller *auth.Caller, xui string) string {
	if own := caller.IDs.For(r.kind.Service); own != "" && xui != own && namesRadio(xui) {
		return own
	}
	return userID(xui)
}

func (r radios) Read(ctx context.Context, caller *auth.Caller, key xcap.Key) (*xcap.View, error) {
	id, ok := r.radioOf(key)
	if !ok {
		return r.readWritten(ctx, caller, key)
	}
	user, public := "", admit(r.kind, caller) != nil
	if r.kind != kind.Initial {
		user = r.userOf(caller, key.XUI)
		if err := admitTo(r.kind, caller, user); err != nil {
			return nil, err
		}
	}
	view, _, err := r.view(ctx, user, id, public)
	return found(view, err)
}

// readWritten reads a master, or another file that an administrator has put somewhere.
func (r radios) readWritten(ctx context.Context, caller *auth.Caller, key xcap.Key) (*xcap.View, error) {
	if err := admitTo(r.kind, caller, r.ownerOf(ctx, key)); err != nil {
		return nil, err
	}
	stored, err := r.stored(ctx, key)
	if err != nil {
		return nil, err
	}
	return found(r.written(key, stored))
}

// ownerOf returns the user who may read a file because it is in their directory.
// A master stays closed to one who is no longer an administrator.
func (r radios) ownerOf(ctx context.Context, key xcap.Key) string {
	if master, err := r.isMaster(ctx, key); master || err != nil {
		return ""
	}
	return key.XUI
}

func (r radios) written(key xcap.Key, stored *xcap.View) (*xcap.View, error) {
	master := r.builtIn[key]
	switch {
	case stored != nil:
		return stored, nil
	case master == nil || r.kind != kind.Initial:
		return master, nil
	}
	return r.views.get(memoKey{Key: key}, nil, func() (*xcap.View, error) {
		doc, err := r.site.Addressed(master.Doc)
		return viewOf(doc, nil), err
	})
}

// view returns a radio's document, or nil, and the document that it is made from.
func (r radios) view(ctx context.Context, user, id string, public bool) (view *xcap.View, source xcap.Key, err error) {
	own, err := r.stored(ctx, radioKey(r.kind, user, id))
	if err != nil {
		return nil, source, err
	}
	return r.present(ctx, user, id, public, own)
}

// present is view, given the document that is stored for that very radio, or nil.
func (r radios) present(ctx context.Context, user, id string, public bool, own *xcap.View) (view *xcap.View, source xcap.Key, err error) {
	key := radioKey(r.kind, user, id)
	radio := derive.Radio{XUI: key.XUI, ID: id, FromMaster: own == nil, Public: public}
	views := r.initialViews
	if r.kind == kind.Initial {
		radio.XUI = "sip:" + device.URI(id)
	} else {
		if u, err := r.user(ctx, r.kind, user); err != nil || u == nil && own == nil {
			return nil, source, err
		}
		if radio.Groups, err = r.config.Groups.Memberships(ctx, user); err != nil {
			return nil, source, err
		}
		views = r.views
	}
	base, source := own, key
	if own == nil {
		if base, source, err = r.masterFor(ctx, id); err != nil {
			return nil, source, err
		}
	}
	in := make(inputs, 0, 512).add(base.ETag).flag(radio.FromMaster).groups(radio.Groups)
	view, err = views.get(memoKey{key, public}, in, func() (*xcap.View, error) {
		doc, err := r.site.Radio(r.kind, base.Doc, radio)
		if err != nil {
			return nil, err
		}
		return viewOf(doc, base), nil
	})
	return view, source, err
}

func (r radios) List(ctx context.Context, caller *auth.Caller, in xcap.Collection) ([]xcap.Key, error) {
	if r.kind == kind.Initial && in.XUI != "" && in.Dir == "" && namesRadio(in.XUI) {
		return []xcap.Key{{AUID: in.AUID, XUI: in.XUI, Name: strings.TrimPrefix(in.XUI, "sip:")}}, nil
	}
	if err := admit(r.kind, caller); err != nil {
		return nil, err
	}
	dir := in
	if !readsAll(caller) && in.XUI == "" {
		if dir.XUI = caller.IDs.For(r.kind.Service); dir.XUI == "" || in.Tree == xcap.GlobalTree {
			return nil, nil
		}
	} else if in.XUI != "" {
		if err := admitTo(r.kind, caller, r.userOf(caller, in.XUI)); err != nil {
			return nil, err
		}
	}
	keys, err := r.documents(ctx, dir)
	if err != nil {
		return nil, err
	}
	if r.kind != kind.Initial && dir.XUI != "" {
		derived := xcap.Key{AUID: in.AUID, XUI: dir.XUI, Dir: dir.Dir, Name: anyRadio(r.kind)}
		if dir.Dir == "" && namesRadio(dir.XUI) {
			derived.Name = dir.XUI
		}
		keys = sorted(append(keys, derived))
	}
	if dir.XUI == "" {
		return keys, nil
	}
	return readable(ctx, r, caller, keys)
}

// readable returns those of keys that caller can read.
func readable(ctx context.Context, f family, caller *auth.Caller, keys []xcap.Key) (open []xcap.Key, err error) {
	for _, key := range keys {
		switch _, err := f.Read(ctx, caller, key); {
		case err == nil:
			open = append(open, key)
		case !errors.Is(err, xcap.ErrNotFound) && !errors.Is(err, xcap.ErrForbidden):
			return nil, err
		}
	}
	return open, nil
}

func (r radios) write(ctx context.Context, tx *db.Tx, key xcap.Key, edit xcap.Edit) (string, error) {
	id, ok := r.radioOf(key)
	standard := key.XUI == "sip:"+key.Name
	if r.kind != kind.Initial {
		standard = id != "" && key.XUI == userID(key.XUI) && !namesRadio(key.XUI)
	}
	// A slip in a radio's path must not make a master for all radios.
	slip := !ok && device.IsURN(device.ID(key.XUI))
	switch {
	case key.XUI == "" || key.Dir != "" || ok && !standard || slip:
		return "", misplaced(edit, "a radio's document is written at %s, and a master at %s or beside it",
			r.kind.AUID+"/users/"+r.pattern(), r.defaultMaster(r.kind))
	case !ok:
		return r.editView(ctx, tx, key, func(stored *xcap.View) (*xcap.View, error) { return r.written(key, stored) }, edit)
	}
	return r.editView(ctx, tx, radioKey(r.kind, key.XUI, id), func(stored *xcap.View) (*xcap.View, error) {
		view, _, err := r.present(ctx, key.XUI, id, false, stored)
		return view, err
	}, edit)
}

func (r radios) pattern() string {
	if r.kind == kind.Initial {
		return "sip:<instance ID>/<instance ID>"
	}
	return "<user's ID>/<instance ID>"
}
