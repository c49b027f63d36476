package idms

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"

	"github.com/go-jose/go-jose/v4"
)

// metadata is that of OpenID Connect Discovery 1.0 §3 and RFC 8414 §2.
type metadata struct {
	Issuer                string   `json:"issuer"`
	AuthorizationEndpoint string   `json:"authorization_endpoint"`
	TokenEndpoint         string   `json:"token_endpoint"`
	UserInfoEndpoint      string   `json:"userinfo_endpoint"`
	RevocationEndpoint    string   `json:"revocation_endpoint"`
	IntrospectionEndpoint string   `json:"introspection_endpoint"`
	JWKSURI               string   `json:"jwks_uri"`
	Scopes                []string `json:"scopes_supported"`
	ResponseTypes         []string `json:"response_types_supported"`
	ResponseModes         []string `json:"response_modes_supported"`
	GrantTypes            []string `json:"grant_types_supported"`
	ACRValues             []string `json:"acr_values_supported"`
	SubjectTypes          []string `json:"subject_types_supported"`
	SigningAlgorithms     []string `json:"id_token_signing_alg_values_supported"`
	TokenAuthMethods      []string `json:"token_endpoint_auth_methods_supported"`
	RevocationAuthMethods []string `json:"revocation_endpoint_auth_methods_supported"`
	ChallengeMethods      []string `json:"code_challenge_methods_supported"`
	Claims                []string `json:"claims_supported"`
	RequestURIParameter   bool     `json:"request_uri_parameter_supported"`
}

func (s *Service) serveDiscovery(w http.ResponseWriter, _ *http.Request) error {
	methods := []string{"none", "client_secret_basic", "client_secret_post"}
	allowCaching(w.Header())
	return writeJSON(w, http.StatusOK, metadata{
		Issuer:                s.issuer,
		AuthorizationEndpoint: s.issuer + "/authorize",
		TokenEndpoint:         s.issuer + "/token",
		UserInfoEndpoint:      s.issuer + "/userinfo",
		RevocationEndpoint:    s.issuer + "/revoke",
		IntrospectionEndpoint: s.issuer + "/introspect",
		JWKSURI:               s.issuer + "/jwks",
		Scopes:                append(everyScope.Names(), everyScope.Release13Names()...),
		ResponseTypes:         []string{"code"},
		ResponseModes:         []string{"query"},
		GrantTypes:            []string{grantCode, grantRefresh, grantClient, grantExchange, grantAssertion},
		ACRValues:             []string{acrPassword},
		SubjectTypes:          []string{"public"},
		SigningAlgorithms:     []string{string(jose.RS256)},
		TokenAuthMethods:      methods,
		RevocationAuthMethods: methods,
		ChallengeMethods:      []string{"S256"},
		Claims: []string{"iss", "sub", "aud", "exp", "iat", "auth_time", "nonce", "acr",
			"mcptt_id", "mcvideo_id", "mcdata_id", "preferred_username", "name"},
	})
}

func allowCaching(h http.Header) {
	h.Del("Pragma")
	h.Set("Cache-Control", fmt.Sprintf("max-age=%.0f", keysMaxAge.Seconds()))
}

// publishedKeys has the key that signs now first, for readers who take only one.
func (s *Service) publishedKeys(r *http.Request) (signingKeys, error) {
	keys, err := s.keys.Get(r.Context(), "")
	if len(keys) == 0 {
		return nil, err
	}
	ordered := signingKeys{keys.signing(s.now())}
	for _, k := range keys {
		if k != ordered[0] {
			ordered = append(ordered, k)
		}
	}
	return ordered, nil
}

func (s *Service) serveJWKS(w http.ResponseWriter, r *http.Request) error {
	keys, err := s.publishedKeys(r)
	if err != nil {
		return err
	}
	var set jose.JSONWebKeySet
	for _, k := range keys {
		set.Keys = append(set.Keys, k.jwk())
	}
	allowCaching(w.Header())
	return writeJSON(w, http.StatusOK, set)
}

// servePEM is for MCX servers that are given the key as a file.
func (s *Service) servePEM(w http.ResponseWriter, r *http.Request) error {
	keys, err := s.publishedKeys(r)
	if err != nil {
		return err
	}
	var body []byte
	for _, k := range keys {
		der, err := x509.MarshalPKIXPublicKey(k.public)
		if err != nil {
			return err
		}
		body = append(body, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})...)
	}
	allowCaching(w.Header())
	w.Header().Set("Content-Type", "application/x-pem-file")
	w.Write(body)
	return nil
}
