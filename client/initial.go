package client

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"
)

// initial is what a start-up needs of the UE initial configuration
// (TS 24.484 §7.2).
type initial struct {
	document          *Document
	authURL, tokenURL string
	kms               string
	cmsRoot, gmsRoot  string
	cmsPSI, gmsPSI    string // empty unless the document gives SIP URIs
}

func (c *Client) readInitial(ctx context.Context, device string) (*initial, error) {
	path := initialPath(device)
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.config.XCAPRoot+path, nil)
	if err != nil {
		return nil, err
	}
	a, err := send(c.http, request)
	if err != nil {
		return nil, err
	}
	if a.status != http.StatusOK {
		return nil, a.unexpected()
	}
	document, err := readDocument(a, path, nil)
	if err != nil {
		return nil, err
	}
	network := func(path ...string) string {
		return textAt(document.XML.Root, append([]string{"on-network"}, path...)...)
	}
	server := func(name string) string { return network("App-Server-Info", name) }
	i := &initial{
		document: document,
		authURL:  server("idms-auth-endpoint"), tokenURL: server("idms-token-endpoint"),
		kms:     server("kms"),
		cmsRoot: withSlash(cmp.Or(network("CMS-XCAP-root-URI"), c.config.XCAPRoot)),
		gmsRoot: withSlash(cmp.Or(network("GMS-XCAP-root-URI"), c.config.XCAPRoot)),
		cmsPSI:  sipOnly(server("cms")), gmsPSI: cmp.Or(sipOnly(network("GMS-URI")), sipOnly(server("gms"))),
	}
	if i.authURL == "" || i.tokenURL == "" {
		return nil, fmt.Errorf("%s lacks on-network/App-Server-Info/idms-auth-endpoint or idms-token-endpoint", describe(request))
	}
	return i, nil
}

// sipOnly drops the HTTP URLs that some servers put where others put a PSI.
func sipOnly(uri string) string {
	if strings.HasPrefix(uri, "sip:") || strings.HasPrefix(uri, "sips:") {
		return uri
	}
	return ""
}

// domainOf returns the host of a SIP URI.
func domainOf(id string) string {
	_, host, _ := strings.Cut(id, "@")
	host, _, _ = strings.Cut(host, ";")
	return strings.ToLower(host)
}
