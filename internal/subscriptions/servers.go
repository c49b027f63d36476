package subscriptions

import (
	"context"
	"fmt"
	"strings"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/org"
)

// Servers is the list of authorized MCS servers (TS 24.481 §6.3.13.2.2): those
// that need no token, each with the peers that may assert its identity.
type Servers map[string]auth.PeerList

// ParseServers reads entries such as "sip:mcptt@example.org=192.0.2.7". What
// follows the last "=" is for [auth.ParsePeers], and an identity may be repeated.
func ParseServers(entries []string) (Servers, error) {
	peers := map[string][]string{}
	for _, entry := range entries {
		at := strings.LastIndexByte(entry, '=')
		if at < 0 || !strings.Contains(entry[:at], ":") {
			return nil, fmt.Errorf("%q is not like sip:mcptt@example.org=192.0.2.7 or sip:mcptt@example.org=cert:NAME", entry)
		}
		identity := strings.TrimSpace(entry[:at])
		peers[identity] = append(peers[identity], strings.TrimSpace(entry[at+1:]))
	}
	servers := Servers{}
	for identity, list := range peers {
		var err error
		if servers[identity], err = auth.ParsePeers(list); err != nil {
			return nil, err
		}
	}
	return servers, nil
}

// Asserted implements [auth.Asserter].
func (s Servers) Asserted(_ context.Context, a auth.Assertion) (*auth.Caller, error) {
	if !s[a.Identity].Contains(a.Peer) {
		return nil, nil
	}
	return &auth.Caller{
		Subject: a.Identity, Name: a.Identity, Asserted: true,
		Roles: []org.Role{org.Server}, Scopes: auth.GroupScopes | auth.ConfigScopes,
	}, nil
}

// Recheck implements [auth.Asserter].
func (s Servers) Recheck(_ context.Context, caller *auth.Caller) (*auth.Caller, error) {
	if _, listed := s[caller.Subject]; !listed || caller.Partner != "" {
		return nil, nil
	}
	return caller, nil
}
