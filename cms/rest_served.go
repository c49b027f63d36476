package cms

import (
	"cmp"
	"context"

	"github.com/mcx-csc/csc/cms/internal/device"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/xcap"
)

// someRadio stands in an initial configuration for a radio that no master names.
const someRadio = "urn:uuid:00000000-0000-0000-0000-000000000000"

func (s *Service) listServed(ctx context.Context, _ admin.Call, in *struct {
	Username string `path:"username"`
	Device   string `query:"device" maxLength:"500" doc:"The radio's instance ID; without it, a radio that no master names"`
}) (*admin.Body[api.Page[api.ServedDocument]], error) {
	u, err := s.findUser(ctx, in.Username)
	if err != nil {
		return nil, err
	}
	var out admin.Body[api.Page[api.ServedDocument]]
	for _, k := range kind.All {
		user := u.IDs.For(k.Service)
		if user == "" && k != kind.Initial {
			continue
		}
		err := s.serve(ctx, k, user, device.ID(in.Device), func(key, source xcap.Key, view *xcap.View) {
			if view != nil {
				out.Body.Items = append(out.Body.Items, api.ServedDocument{
					Path: key.String(), Kind: string(k.Family), Service: k.Service,
					Source: source.String(), ETag: view.ETag, Content: string(view.Doc.Bytes()),
				})
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return &out, nil
}

// serve yields the documents of one kind that a user's radio gets. The initial
// configuration is as it is before log-in, without its secrets.
func (s *Service) serve(ctx context.Context, k *kind.Kind, user, radio string, yield func(key, source xcap.Key, view *xcap.View)) error {
	switch k.Family {
	case kind.ServiceConfig:
		key := serviceKey(k, "")
		view, err := s.document(ctx, key)
		yield(key, key, view)
		return err
	case kind.UserProfile:
		p := profiles{s, k}
		sh, err := p.shelfOf(ctx, user)
		if err != nil {
			return err
		}
		for _, index := range sh.indexes() {
			view, source, err := p.view(ctx, sh, index)
			if err != nil {
				return err
			}
			yield(profileKey(k, user, index), source, view)
		}
		return nil
	case kind.InitialConfig:
		radio = cmp.Or(radio, someRadio)
	}
	view, source, err := radios{s, k}.view(ctx, user, radio, k == kind.Initial)
	yield(radioKey(k, user, radio), source, view)
	return err
}
