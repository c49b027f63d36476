package gms

import (
	"context"
	"errors"
	"net/http"
	"regexp"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// readAtPartner serves one of our users a group that is not ours, or its keys
// (TS 24.481 §6.2.5 and §6.3.13.3.2.4). The owner decides what the user may see.
func (s *Service) readAtPartner(ctx context.Context, c *auth.Caller, key xcap.Key) (*xcap.View, error) {
	all, err := s.partners.Get(ctx, "")
	if err != nil {
		return nil, err
	}
	p := all.holding(key.Name)
	if p == nil || c.Partner != "" || !groupdoc.IsID(key.Name) { // we relay nothing between partners
		return nil, xcap.ErrNotFound
	}
	ids := c.IDs.Distinct()
	if len(ids) == 0 || !groupdoc.IsID(ids[0]) || !s.isOurDomain(groupdoc.Domain(ids[0])) {
		return nil, xcap.Forbidden("a partner's group is read with an ID of this system")
	}
	// The owner of a temporary group cannot tell who is in our constituents.
	state, err := s.keys.Get(ctx, key.Name)
	if err != nil {
		return nil, err
	}
	if len(state.constituents) > 0 && !readsAll(c) {
		if id, err := s.memberID(ctx, c, state.constituents); err != nil {
			return nil, err
		} else if id == "" {
			return nil, errNoMember
		}
	}
	if overHTTP(ctx) {
		return s.fetchGroup(ctx, p.name, key.Name, ids[0])
	}
	o := p.onward(key)
	o.user = ids[0]
	return s.readRelay(ctx, o)
}

// usableETag is what can stand in our own headers as it is.
var usableETag = regexp.MustCompile(`^[!#-~]{1,200}$`)

// fetchGroup gets a partner's group for a user, or for ourselves.
func (s *Service) fetchGroup(ctx context.Context, partner, id, user string) (*xcap.View, error) {
	answer, err := s.callPartner(ctx, partner, partnerCall{method: http.MethodGet, path: groupKey(id).String(), user: user})
	switch {
	case err != nil:
		return nil, partnerFailed(partner, err)
	case answer.status == http.StatusNotFound:
		return nil, xcap.ErrNotFound
	case answer.status == http.StatusForbidden || answer.status == http.StatusUnauthorized:
		return nil, xcap.Forbidden("the partner system " + partner + " refused: " + answer.String())
	case answer.status != http.StatusOK:
		return nil, partnerFailed(partner, errors.New(answer.String()))
	}
	doc, err := xmltree.Parse(answer.body)
	if err != nil || !groupdoc.IsGroup(doc) || groupdoc.ID(doc) != id {
		return nil, partnerFailed(partner, errors.New("its answer is not the document of that group"))
	}
	if !usableETag.MatchString(answer.etag) {
		answer.etag = digest(answer.body)
	}
	return &xcap.View{Doc: doc, ETag: answer.etag}, nil
}
