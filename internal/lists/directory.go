package lists

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// The names of the directory usage (OMA XDM Core).
const (
	DirectoryAUID      = "org.openmobilealliance.xcap-directory"
	DirectoryName      = "directory.xml"
	directoryNamespace = "urn:oma:xml:xdm:xcap-directory"
)

// Directory is the usage that lists a user's documents. It is made on demand
// from what the other usages of Root show the caller, so it never names more
// than the caller could GET.
type Directory struct{ Root *xcap.Root[*auth.Caller] }

// Application implements [xcap.Usage].
func (Directory) Application() xcap.Application {
	return xcap.Application{
		AUID: DirectoryAUID, MediaType: "application/vnd.oma.xcap-directory+xml",
		Namespace: directoryNamespace, Namespaces: []string{directoryNamespace},
	}
}

// Read implements [xcap.Usage].
func (d Directory) Read(ctx context.Context, caller *auth.Caller, key xcap.Key) (*xcap.View, error) {
	switch {
	case !mayRead(caller, key.XUI):
		return nil, errNotOwner
	case key.XUI == "" || key.Dir != "" || key.Name != DirectoryName:
		return nil, xcap.ErrNotFound
	}
	out := []byte(`<?xml version="1.0" encoding="UTF-8"?>` + "\n" + `<xcap-directory xmlns="` + directoryNamespace + "\">\n")
	for _, app := range d.Root.Applications() {
		if app.AUID == DirectoryAUID || app.AUID == "xcap-caps" {
			continue
		}
		content, err := d.folder(ctx, caller, xcap.Collection{AUID: app.AUID, Tree: xcap.UsersTree, XUI: key.XUI})
		if err != nil {
			return nil, err
		}
		out = fmt.Appendf(out, "  <folder auid=\"%s\">\n%s  </folder>\n", xmltree.EscapeAttr(app.AUID), content)
	}
	doc, err := xmltree.Parse(append(out, "</xcap-directory>\n"...))
	if err != nil {
		return nil, err
	}
	sum := sha256.Sum256(doc.Bytes())
	return &xcap.View{Doc: doc, ETag: hex.EncodeToString(sum[:12])}, nil
}

// folder returns the content of one folder element.
func (d Directory) folder(ctx context.Context, caller *auth.Caller, home xcap.Collection) (content []byte, err error) {
	keys, err := d.Root.List(ctx, caller, home)
	if errors.Is(err, xcap.ErrForbidden) {
		return []byte("    <error-code>403</error-code>\n"), nil
	} else if err != nil && !errors.Is(err, xcap.ErrNotFound) {
		return nil, err
	}
	for _, key := range keys {
		view, err := d.Root.Read(ctx, caller, key)
		if errors.Is(err, xcap.ErrNotFound) || errors.Is(err, xcap.ErrForbidden) {
			continue // it has gone since it was listed
		} else if err != nil {
			return nil, err
		}
		content = fmt.Appendf(content, "    <entry uri=\"%s\" etag=\"%s\" size=\"%d\"/>\n",
			xmltree.EscapeAttr(d.Root.URL()+key.String()), xmltree.EscapeAttr(view.ETag), len(view.Doc.Bytes()))
	}
	return content, nil
}

// List implements [xcap.Usage].
func (Directory) List(_ context.Context, caller *auth.Caller, in xcap.Collection) (keys []xcap.Key, _ error) {
	homes := caller.IDs.Distinct()
	if in.XUI != "" {
		homes = []string{in.XUI}
	}
	for _, xui := range homes {
		if key := (xcap.Key{AUID: DirectoryAUID, XUI: xui, Name: DirectoryName}); owns(caller, xui) && in.Contains(key) {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

// Write implements [xcap.Usage].
func (Directory) Write(context.Context, *auth.Caller, xcap.Key, xcap.Edit) (string, error) {
	return "", xcap.Forbidden("the directory is made by the server, and is read-only")
}
