package cms

import (
	"cmp"
	"context"
	"net/http"
	"strings"

	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/cms/internal/settings"
	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// The API shows as one master the documents of all four kinds that have the same
// directory and file name.

const (
	mastersPath = "/device-masters"
	defaultName = "default"
)

func (s *Service) addMasterRoutes(a *admin.API) {
	const tag, one, manyRadios = "Device masters", mastersPath + "/{name}", 4 << 20
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: mastersPath, ID: "list-masters", Tag: tag, Summary: "List device masters",
		Description: "One that was written over XCAP in another directory is named <directory>/<file>."}, s.listMasters)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: mastersPath, ID: "create-master", Tag: tag, Summary: "Create a device master",
		Description: "Each section starts as a copy of the default master's. A radio gets the master that names its instance ID, " +
			"else the narrowest range of serial numbers, else its model, else the default.",
		Status: http.StatusCreated, MaxBody: manyRadios}, s.createMaster)
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: one, ID: "get-master", Tag: tag, Summary: "Read a device master"}, s.getMaster)
	admin.Handle(a, admin.Op{Method: http.MethodPatch, Path: one, ID: "change-master", Tag: tag, Summary: "Change a device master",
		MaxBody: manyRadios}, s.patchMaster)
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: one, ID: "delete-master", Tag: tag, Summary: "Delete a device master",
		Description: "The default one gets its first settings back."}, s.deleteMaster)
}

func masterKinds() (kinds []*kind.Kind) {
	for _, k := range kind.All {
		if k.Family == kind.InitialConfig || k.Family == kind.UEConfig {
			kinds = append(kinds, k)
		}
	}
	return kinds
}

func (s *Service) masterKey(k *kind.Kind, name string) xcap.Key {
	if name == defaultName {
		return s.defaultMaster(k)
	}
	if xui, file, elsewhere := strings.Cut(name, "/"); elsewhere {
		return xcap.Key{AUID: k.AUID, XUI: xui, Name: file}
	}
	return xcap.Key{AUID: k.AUID, XUI: s.masterDirectory(), Name: name + ".xml"}
}

// masterName is the inverse of masterKey.
func (s *Service) masterName(k *kind.Kind, key xcap.Key) string {
	for _, name := range []string{defaultName, strings.TrimSuffix(key.Name, ".xml")} {
		if s.masterKey(k, name) == key {
			return name
		}
	}
	return key.XUI + "/" + key.Name
}

func (s *Service) masterResource(name string) resource[api.DeviceMaster] {
	r := resource[api.DeviceMaster]{cms: s, path: below(mastersPath, name)}
	var kinds []*kind.Kind
	for _, k := range masterKinds() {
		key := s.masterKey(k, name)
		if _, ofRadio := (radios{s, k}).radioOf(key); !ofRadio && key.XUI != "" {
			kinds, r.documents = append(kinds, k), append(r.documents, key)
		}
	}
	r.read = func(ctx context.Context) (api.DeviceMaster, error) {
		m := api.DeviceMaster{Name: name}
		for i, key := range r.documents {
			view, err := s.document(ctx, key)
			if err != nil {
				return m, err
			} else if view != nil {
				settings.ReadMaster(kinds[i], view.Doc, &m.DeviceMasterChange)
				m.Documents, m.Edited = append(m.Documents, key.String()), m.Edited || view != s.builtIn[key]
			}
		}
		if m.Documents == nil {
			return m, refusal.NotFound.Errorf("there is no device master %.200q", name)
		}
		return m, nil
	}
	return r
}

func (s *Service) listMasters(ctx context.Context, _ admin.Call, in *listing) (*admin.Body[api.Page[api.DeviceMaster]], error) {
	names := []string{defaultName}
	for _, k := range masterKinds() {
		index, err := s.masters.Get(ctx, k.AUID)
		if err != nil {
			return nil, err
		}
		for _, m := range index.Masters {
			names = append(names, s.masterName(k, m.Key))
		}
	}
	return page(ctx, in.Paging, names, func(ctx context.Context, name string) (api.DeviceMaster, error) {
		return s.masterResource(name).read(ctx)
	})
}

func (s *Service) getMaster(ctx context.Context, _ admin.Call, in *struct {
	Name string `path:"name"`
}) (*admin.Tagged[api.DeviceMaster], error) {
	return s.masterResource(in.Name).get(ctx)
}

func (s *Service) createMaster(ctx context.Context, call admin.Call, in *admin.Body[api.DeviceMaster]) (*created[api.DeviceMaster], error) {
	name, change := in.Body.Name, in.Body.DeviceMasterChange
	r := s.masterResource(name)
	if !isPlainName(name) || len(r.documents) < len(masterKinds()) {
		return nil, refusal.Invalid.Errorf("a master's name is %s, and none that radios ask for", plainNameRule).In("name")
	}
	change.Radios = cmp.Or(change.Radios, &[]api.Radios{})
	if change.MCPTT == nil && change.MCVideo == nil {
		change.Initial = cmp.Or(change.Initial, &api.InitialSettings{})
	}
	return r.create(ctx, call, func(tx *db.Tx) error { return s.writeMaster(ctx, tx, name, change, change.Radios) })
}

func (s *Service) patchMaster(ctx context.Context, call admin.Call, in *struct {
	Name string `path:"name"`
	admin.IfMatch
	Body api.DeviceMasterChange
}) (*admin.Tagged[api.DeviceMaster], error) {
	return s.masterResource(in.Name).change(ctx, call, in.IfMatch, func(tx *db.Tx, now api.DeviceMaster) error {
		return s.writeMaster(ctx, tx, in.Name, in.Body, now.Radios)
	})
}

// writeMaster edits the documents that a master has, and adds those that change
// has a section for. covered are its radios so far.
func (s *Service) writeMaster(ctx context.Context, tx *db.Tx, name string, change api.DeviceMasterChange, covered *[]api.Radios) error {
	if change.Radios != nil && (len(*change.Radios) == 0) != (name == defaultName) {
		return refusal.Invalid.Errorf("the default master names no radios, and every other must name some").In("radios")
	}
	for _, k := range masterKinds() {
		key, change := s.masterKey(k, name), change
		base, err := s.document(ctx, key)
		if err != nil {
			return err
		}
		adding := base == nil && settings.HasSection(k, change)
		if adding {
			change.Radios = cmp.Or(change.Radios, covered)
			if base, _, err = (radios{s, k}).masterFor(ctx, ""); err != nil {
				return err
			}
		}
		err = s.rewrite(ctx, tx, key, base, adding, func(doc *xmltree.Document) (*xmltree.Document, error) {
			return settings.WriteMaster(k, doc, change)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) deleteMaster(ctx context.Context, call admin.Call, in *namedWrite) (*admin.None, error) {
	return s.masterResource(in.Name).deleteDocuments(ctx, call, in.IfMatch)
}
