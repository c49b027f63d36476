package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Document is one version of an XCAP document. Nobody may change it.
type Document struct {
	// Path is relative to the XCAP root, and percent-encoded.
	Path string
	// ETag has no quotes.
	ETag string
	// XML is the content. Its Bytes method gives the text.
	XML *xmltree.Document
}

// Service is a mission-critical service.
type Service string

// The services.
const (
	MCPTT   Service = "mcptt"
	MCVideo Service = "mcvideo"
	MCData  Service = "mcdata"
)

var allServices = []Service{MCPTT, MCVideo, MCData}

// The application usages of TS 24.481 and TS 24.484, and the paths in them.
const (
	initialAUID = "org.3gpp.mcptt.ue-init-config"
	groupsAUID  = "org.openmobilealliance.groups"
	keysAUID    = "org.3gpp.MCPTT-GKTP"
	byGroupID   = "/global/byGroupID/"
)

func (s Service) auid(usage string) string { return "org.3gpp." + string(s) + "." + usage }

func initialPath(device string) string {
	return xcap.Key{AUID: initialAUID, XUI: "sip:" + device, Name: device}.String()
}

func (s Service) deviceConfigurationPath(id, device string) string {
	return xcap.Key{AUID: s.auid("ue-config"), XUI: id, Name: device}.String()
}

func (s Service) profilesPath(id string) string {
	return xcap.Collection{AUID: s.auid("user-profile"), Tree: xcap.UsersTree, XUI: id}.String()
}

func (s Service) serviceConfigurationPath() string {
	if s == MCPTT {
		return s.auid("service-config") + "/global/service-config.xml"
	}
	return s.auid("service-config") + "/global/" + string(s) + "-service-config.xml"
}

func groupPath(id string) string {
	return xcap.Key{AUID: groupsAUID, Dir: "byGroupID", Name: id}.String()
}

func keysPath(id string) string {
	return xcap.Key{AUID: keysAUID, Dir: "byGroupID", Name: id}.String() +
		"/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)"
}

// errAbsent marks a document that does not exist, or not for us.
var errAbsent = errors.New("no such document for this caller")

// readDocument turns the answer to a GET into a document. held is the version
// that If-None-Match named.
func readDocument(a *answer, path string, held *Document) (*Document, error) {
	switch {
	case a.status == http.StatusNotModified && held != nil:
		return held, nil
	case a.status == http.StatusNotFound || a.status == http.StatusForbidden:
		return nil, fmt.Errorf("%w: %w", errAbsent, a.unexpected())
	case a.status != http.StatusOK:
		return nil, a.unexpected()
	}
	tree, err := xmltree.Parse(a.body)
	if err != nil {
		return nil, fmt.Errorf("%s: the answer is not well-formed XML: %w", describe(a.request), err)
	}
	return &Document{Path: path, ETag: bareETag(a.header.Get("ETag")), XML: tree}, nil
}

func bareETag(etag string) string { return strings.Trim(strings.TrimPrefix(etag, "W/"), `"`) }

// get reads a document with the session's token.
func (s *Session) get(ctx context.Context, root, path string, held *Document) (*Document, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, root+path, nil)
	if err != nil {
		return nil, err
	}
	if held != nil && held.ETag != "" {
		request.Header.Set("If-None-Match", `"`+held.ETag+`"`)
	}
	a, err := s.send(request)
	if err != nil {
		return nil, err
	}
	return readDocument(a, path, held)
}

// descend returns the elements at a path of local names. Namespaces play no
// part, since they differ between services, releases and vendors.
func descend(from *xmltree.Element, path ...string) []*xmltree.Element {
	if from == nil {
		return nil
	}
	if len(path) == 0 {
		return []*xmltree.Element{from}
	}
	var found []*xmltree.Element
	for _, child := range from.Children {
		if child.Name.Local == path[0] {
			found = append(found, descend(child, path[1:]...)...)
		}
	}
	return found
}

// textAt returns the text of the first element at a path.
func textAt(from *xmltree.Element, path ...string) string {
	if found := descend(from, path...); len(found) > 0 {
		return xmltree.TrimSpace(found[0].Text())
	}
	return ""
}
