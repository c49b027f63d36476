package xcap

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"slices"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

const capsNamespace = "urn:ietf:params:xml:ns:xcap-caps"

var capsKey = Key{AUID: "xcap-caps", Name: "index"}

// capsUsage is the server's capabilities (RFC 4825 §12).
type capsUsage[C any] struct{ root *Root[C] }

func (capsUsage[C]) Application() Application {
	return Application{
		AUID:       capsKey.AUID,
		MediaType:  "application/xcap-caps+xml",
		Namespace:  capsNamespace,
		Namespaces: []string{capsNamespace},
	}
}

func (u capsUsage[C]) Read(_ context.Context, caller C, key Key) (*View, error) {
	switch {
	case u.root.anonymous(caller):
		return nil, errAnonymous
	case key != capsKey:
		return nil, notFound("the only document of xcap-caps is global/index")
	}
	return u.root.caps, nil
}

func (u capsUsage[C]) List(_ context.Context, caller C, in Collection) ([]Key, error) {
	if u.root.anonymous(caller) || !in.Contains(capsKey) {
		return nil, nil
	}
	return []Key{capsKey}, nil
}

func (capsUsage[C]) Write(context.Context, C, Key, Edit) (string, error) {
	return "", Forbidden("xcap-caps is read-only")
}

func capabilities(apps []Application) *View {
	var auids, namespaces string
	var seen []string
	for _, app := range apps {
		auids += "    <auid>" + xmltree.EscapeText(app.AUID) + "</auid>\n"
		for _, ns := range app.Namespaces {
			if !slices.Contains(seen, ns) {
				seen = append(seen, ns)
				namespaces += "    <namespace>" + xmltree.EscapeText(ns) + "</namespace>\n"
			}
		}
	}
	doc, err := xmltree.Parse([]byte(xmlDeclaration + `<xcap-caps xmlns="` + capsNamespace + "\">\n" +
		"  <auids>\n" + auids + "  </auids>\n  <namespaces>\n" + namespaces + "  </namespaces>\n</xcap-caps>\n"))
	if err != nil {
		panic(err) // all that varies in it is escaped
	}
	sum := sha256.Sum256(doc.Bytes())
	return &View{Doc: doc, ETag: hex.EncodeToString(sum[:16])}
}
