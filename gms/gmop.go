package gms

import (
	"context"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/schemas"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	gmopMediaType = "application/vnd.3gpp.GMOP+xml"
	gmopNamespace = "urn:3gpp:ns:mcpttGMOP:1.0"
	// extensionNamespace holds our one addition to GMOP: rekey.
	extensionNamespace = "urn:mcx-csc:gmop:1.0"

	// maxRequest bounds the body from anyone who cannot form a temporary group.
	maxRequest = 128 << 10
)

func gmop(local string) xmltree.Name { return xmltree.Name{Space: gmopNamespace, Local: local} }

var nameRekey = xmltree.Name{Space: extensionNamespace, Local: "rekey"}

func gmopDocument(kind, content string) []byte {
	return fmt.Appendf(nil, `<?xml version="1.0" encoding="UTF-8"?>`+"\n"+`<document xmlns="%s"><%s>%s</%[2]s></document>`,
		gmopNamespace, kind, content)
}

func badRequest(phrase string) error {
	return &xcap.Error{Status: http.StatusBadRequest, Phrase: phrase}
}

// Post serves the group management operations (TS 24.481 §6.3.14 and §6.3.16).
func (s groupUsage) Post(ctx context.Context, c *auth.Caller, post *xcap.Post) (*xcap.Reply, error) {
	if err := admit(c); err != nil {
		return nil, err
	}
	if !strings.EqualFold(post.MediaType, gmopMediaType) {
		return nil, &xcap.Error{Status: http.StatusUnsupportedMediaType,
			Phrase: fmt.Sprintf("the Content-Type must be %s, not %.100q", gmopMediaType, post.MediaType)}
	}
	if len(post.Body) > maxRequest && !manages(c) {
		return nil, &xcap.Error{Status: http.StatusRequestEntityTooLarge, Phrase: fmt.Sprintf("the body is larger than %d bytes", maxRequest)}
	}
	doc, err := xmltree.Parse(post.Body)
	if err != nil {
		return nil, xcap.ParseError(err)
	}
	request := doc.Root.Child(gmop("request"))
	creation := request.Child(gmop("group-regroup-creation"))
	if group := creation.Child(xmltree.Name{Space: groupdoc.Namespace, Local: "group"}); group != nil && post.Selector == "" {
		return s.postCreation(ctx, c, post.Key, group)
	}
	if err := groupdoc.Validate(schemas.GMOP, doc.Root); err != nil {
		return nil, err
	}
	check, notification := request.Child(gmop("group-regroup-check")), request.Child(gmop("group-regroup-notification"))
	switch {
	case check != nil:
		return nil, s.postMark(ctx, c, post, groupdoc.Mark{Element: check.Child(groupdoc.NameMark)}, false)
	case notification != nil:
		return nil, s.postMark(ctx, c, post, groupdoc.Mark{Element: notification.Child(groupdoc.NameMark)}, true)
	case post.Selector != "":
		return nil, badRequest("only a regroup check or notification is sent to a part of a document")
	case request.Child(gmop("get-excluding-memberlist")) != nil:
		return s.withoutMembers(ctx, c, post.Key)
	case request.Child(nameRekey) != nil:
		return nil, s.postRekey(ctx, c, idIn(post.Key), request.Child(nameRekey).Value("constituent"))
	}
	return nil, badRequest("the body holds no request that this server knows")
}

// withoutMembers gives the ETag that the same caller's GET and NOTIFY give.
func (s groupUsage) withoutMembers(ctx context.Context, c *auth.Caller, key xcap.Key) (*xcap.Reply, error) {
	view, err := s.Read(ctx, c, key)
	if err != nil {
		return nil, err
	}
	body, err := groupdoc.WithoutList(view.Doc)
	return &xcap.Reply{MediaType: groupMediaType, Body: body, ETag: view.ETag}, err
}

func (s *Service) postCreation(ctx context.Context, c *auth.Caller, home xcap.Key, group *xmltree.Element) (*xcap.Reply, error) {
	if manages(c) && !isHome(home) {
		return nil, xcap.Forbidden("a temporary group is created below users/" + s.config.PSI + "/")
	}
	if err := s.mayCreate(c, home); err != nil {
		return nil, err
	}
	doc, err := xmltree.Parse(append([]byte(`<?xml version="1.0" encoding="UTF-8"?>`+"\n"), group.Standalone()...))
	if err != nil {
		return nil, xcap.ParseError(err)
	}
	if err := s.checkOutline(doc); err != nil {
		return nil, err
	}
	if err := groupdoc.Validate(schemas.GMOP, group.Document().Root); err != nil {
		return nil, err
	}
	etag, err := s.form(ctx, c, c.Actor(db.RouteGMOP), doc, home)
	if err != nil {
		return nil, err
	}
	return &xcap.Reply{MediaType: gmopMediaType, ETag: etag, Body: gmopDocument("response",
		`<group-regroup-creation-response><temporary-group-document-ETag>"`+etag+
			`"</temporary-group-document-ETag></group-regroup-creation-response>`)}, nil
}

// markSelector leaves the prefix free, since senders do not always bind it.
var markSelector = regexp.MustCompile(`^group/list-service/(?:[^/:\[]+:)?on-network-regrouped(?:\[@temporary-MCPTT-group-ID=(".*"|'.*')\])?$`)

// postMark answers a partner's check, or with apply its notification.
func (s *Service) postMark(ctx context.Context, c *auth.Caller, post *xcap.Post, mark groupdoc.Mark, apply bool) error {
	if !isPartnerGMS(c) {
		return errNoPartner
	}
	match := markSelector.FindStringSubmatch(post.Selector)
	if match == nil {
		return badRequest("the URI must select group/list-service/mcpttgi:on-network-regrouped")
	}
	if named, _ := xmltree.ParseAttValue(match[1]); match[1] != "" && named != mark.Temporary() {
		return badRequest("the URI and the body name different temporary groups")
	}
	id := idIn(post.Key)
	return s.db.Write(ctx, c.Actor(db.RoutePartner), func(tx *db.Tx) error {
		g, err := s.lock(ctx, tx, id)
		if err == nil {
			err = s.mayPartnerMark(ctx, tx, c, g, mark)
		}
		if err != nil || !apply {
			return err
		}
		return s.setMark(ctx, tx, id, mark)
	})
}
