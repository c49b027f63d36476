package client

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
)

// claims are what we read of either token (TS 33.180 B.2).
type claims struct {
	Issuer  string `json:"iss"`
	MCPTT   string `json:"mcptt_id"`
	MCVideo string `json:"mcvideo_id"`
	MCData  string `json:"mcdata_id"`
}

// peek reads a token without checking it. An opaque one has no claims.
func peek(token string) (c claims) {
	if parts := strings.Split(token, "."); len(parts) == 3 {
		if payload, err := base64.RawURLEncoding.DecodeString(parts[1]); err == nil {
			_ = json.Unmarshal(payload, &c) // what has another type counts as missing
		}
	}
	return c
}

func (c claims) ids() map[Service]string {
	return map[Service]string{MCPTT: c.MCPTT, MCVideo: c.MCVideo, MCData: c.MCData}
}

// identify returns our IDs, and a note on how they were checked. Only the code
// flow, which has a nonce, must yield an ID token. The access token will do
// otherwise: it only tells us what to ask for, and servers check it.
func (s *Session) identify(ctx context.Context, token *oauth2.Token, nonce string) (ids map[Service]string, note string, err error) {
	raw, _ := token.Extra("id_token").(string)
	if raw == "" {
		if nonce != "" {
			return nil, "", errors.New("the token response has no id_token")
		}
		return peek(token.AccessToken).ids(), "", nil
	}
	c := peek(raw)
	if err := s.checkIssuer(c.Issuer); err != nil {
		return nil, "", err
	}
	provider, err := s.client.provider(ctx, c.Issuer)
	if err != nil {
		return nil, "", fmt.Errorf("discovery at %s: %w", c.Issuer, err)
	}
	// The token is seconds old, so its times could only show that our clock is off.
	rules := &oidc.Config{ClientID: s.login.ClientID, SkipExpiryCheck: true}
	var verifier *oidc.IDTokenVerifier
	if provider != nil {
		verifier, note = provider.Verifier(rules), ", ID token verified"
	} else {
		// The MC profile does not require discovery, and TLS to the token endpoint
		// may stand in for the signature (OpenID Connect Core §3.1.3.7).
		rules.InsecureSkipSignatureCheck = true
		rules.SupportedSigningAlgs = []string{oidc.RS256, oidc.PS256, oidc.ES256, oidc.ES384}
		verifier, note = oidc.NewVerifier(c.Issuer, nil, rules), ", ID token's signature unchecked: the issuer has no discovery"
	}
	verified, err := verifier.Verify(ctx, raw)
	if err != nil {
		return nil, "", fmt.Errorf("the ID token is not valid: %w", err)
	}
	// The MC profile has no nonce, so a server may leave it out. PKCE binds the code.
	if nonce != "" && verified.Nonce != "" && verified.Nonce != nonce {
		return nil, "", errors.New("the ID token has the nonce of another request")
	}
	return c.ids(), note, nil
}

func (s *Session) checkIssuer(issuer string) error {
	if want := s.client.config.Issuer; want != "" {
		if issuer != want {
			return fmt.Errorf("the ID token is from %q, not from %q", issuer, want)
		}
		return nil
	}
	named, err := url.Parse(issuer)
	endpoint, _ := url.Parse(s.initial.tokenURL) // it has just been used
	if err != nil || !sameOrigin(named, endpoint) {
		return fmt.Errorf("the ID token is from %q, which is not the site of %s; name the issuer if that is right", issuer, endpoint)
	}
	return nil
}

// provider returns an issuer's metadata and keys, or nil if it publishes none.
func (c *Client) provider(ctx context.Context, issuer string) (*oidc.Provider, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	provider, known := c.providers[issuer]
	if known {
		return provider, nil
	}
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, c.http), issuer)
	// go-oidc has no type for a status, and starts the text with it.
	if err != nil && !strings.HasPrefix(err.Error(), fmt.Sprint(http.StatusNotFound, " ")) {
		return nil, err
	}
	c.providers[issuer] = provider
	return provider, nil
}
