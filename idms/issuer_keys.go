package idms

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"golang.org/x/oauth2"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
)

const (
	outboundTimeout = 5 * time.Second
	maxOutboundBody = 1 << 20
	// An issuer's keys are fetched again after keysMaxAge, or for a signature
	// that none of them made. Strangers can cause the second, hence refetchPause.
	refetchPause = 2 * time.Second
	// Keys that cannot be fetched again serve this long.
	maxKeyStaleness = 24 * time.Hour
)

var errIssuerDown = errors.New("the other identity system does not answer as it should")

// newOutboundClient follows no redirect, so it goes only where it was configured to.
func newOutboundClient() *http.Client {
	return &http.Client{
		Transport:     boundedTransport{&http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true}},
		Timeout:       outboundTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

type boundedTransport struct{ http.RoundTripper }

func (t boundedTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	// Discovery supplies some of the URLs.
	if err := checkEndpoint("endpoint", r.URL.String()); err != nil {
		return nil, err
	}
	resp, err := t.RoundTripper.RoundTrip(r)
	if err == nil {
		resp.Body = http.MaxBytesReader(nil, resp.Body, maxOutboundBody)
	}
	return resp, err
}

// published is what an issuer says about itself.
type published struct {
	at       time.Time
	keys     []jose.JSONWebKey
	endpoint oauth2.Endpoint
	provider *oidc.Provider
}

// fetch is one attempt to get that, which all who need it share.
type fetch struct {
	began time.Time
	done  chan struct{}
	// before is the latest success when it began, and after when it ended. Either may be nil.
	before, after *published
}

// discovers reports whether the issuer's URL is ever contacted.
func (i *issuer) discovers() bool {
	hasKeys := i.JWKSURL != "" || i.PublicKeys != ""
	return i.Kind == api.IssuerUpstream || !hasKeys && (i.Kind == api.IssuerOutside || len(i.Domains) > 0)
}

// published returns what is known of an issuer. It waits for the network only
// if nothing is, or if newest is set.
func (s *Service) published(ctx context.Context, i *issuer, newest bool) (*published, error) {
	now := s.now()
	usable := func(p *published) bool { return p != nil && now.Sub(p.at) < maxKeyStaleness }
	i.mu.Lock()
	f, known, running := i.fetched, (*published)(nil), false
	if f != nil {
		select {
		case <-f.done:
			known = f.after
		default:
			known, running = f.before, true
		}
	}
	due := newest || known == nil || now.Sub(known.at) > keysMaxAge
	if f == nil || due && !running && now.Sub(f.began).Abs() >= refetchPause {
		f = &fetch{began: now, done: make(chan struct{}), before: known}
		i.fetched = f
		go s.runFetch(context.WithoutCancel(ctx), i, f)
	}
	i.mu.Unlock()

	if newest || !usable(known) {
		select {
		case <-f.done:
			known = f.after
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	if !usable(known) {
		return nil, errIssuerDown
	}
	return known, nil
}

func (s *Service) runFetch(ctx context.Context, i *issuer, f *fetch) {
	defer close(f.done)
	var err error
	if f.after, err = s.fetchPublished(ctx, i); err != nil {
		f.after = f.before
		s.config.Log.WarnContext(ctx, "cannot fetch an issuer's keys", "issuer", i.Name, "error", clip(err.Error(), maxName))
	}
}

func (s *Service) fetchPublished(ctx context.Context, i *issuer) (_ *published, err error) {
	p := &published{at: s.now()}
	var discovered metadata
	if i.discovers() {
		if p.provider, err = oidc.NewProvider(oidc.ClientContext(ctx, s.outbound), i.URL); err != nil {
			return nil, err
		}
		if err := p.provider.Claims(&discovered); err != nil {
			return nil, err
		}
		p.endpoint = p.provider.Endpoint()
	}
	keys := []byte(i.PublicKeys)
	if len(keys) == 0 {
		if keys, err = s.get(ctx, cmp.Or(i.JWKSURL, discovered.JWKSURI)); err != nil {
			return nil, err
		}
	}
	p.keys, err = parseKeys(keys)
	return p, err
}

func (s *Service) get(ctx context.Context, url string) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	resp, err := s.outbound.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answers %s", url, resp.Status)
	}
	return io.ReadAll(resp.Body)
}

var errPrivateKey = errors.New("a secret key is among them; give only public ones")

// parseKeys reads a JWK set, one JWK, or PEM keys and certificates. It passes
// over keys that cannot check a signature safely (RFC 7517 §5).
func parseKeys(data []byte) ([]jose.JSONWebKey, error) {
	data = bytes.TrimSpace(bytes.TrimPrefix(data, []byte("\uFEFF")))
	var found []jose.JSONWebKey
	set := struct{ Keys []json.RawMessage }{}
	if json.Unmarshal(data, &set) == nil && set.Keys == nil {
		set.Keys = []json.RawMessage{data}
	}
	for _, raw := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) == nil {
			if !key.IsPublic() {
				return nil, errPrivateKey
			}
			found = append(found, key)
		}
	}
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		if strings.Contains(block.Type, "PRIVATE") {
			return nil, errPrivateKey
		} else if key, err := x509.ParsePKIXPublicKey(block.Bytes); err == nil {
			found = append(found, jose.JSONWebKey{Key: key})
		} else if key, err := x509.ParsePKCS1PublicKey(block.Bytes); err == nil {
			found = append(found, jose.JSONWebKey{Key: key})
		} else if cert, err := x509.ParseCertificate(block.Bytes); err == nil {
			found = append(found, jose.JSONWebKey{Key: cert.PublicKey})
		}
	}
	var keys []jose.JSONWebKey
	for _, key := range found {
		if r, isRSA := key.Key.(*rsa.PublicKey); key.Use != "enc" && (!isRSA || r.N.BitLen() >= keyBits) {
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("there is no usable key: give PEM or a JWK set, with EC, Ed25519 or RSA keys of at least 2048 bits")
	}
	return keys, nil
}

// issuerKeys is an issuer's [oidc.KeySet].
type issuerKeys struct {
	service *Service
	issuer  *issuer
}

// VerifySignature returns the payload of a token that the issuer signed.
func (k issuerKeys) VerifySignature(ctx context.Context, token string) ([]byte, error) {
	signed, err := jose.ParseSignedCompact(token, algorithms)
	if err != nil {
		return nil, invalidToken("it is not a JWT with a public-key signature")
	}
	header := signed.Signatures[0].Header
	for _, newest := range []bool{false, true} {
		p, err := k.service.published(ctx, k.issuer, newest)
		if errors.Is(err, errIssuerDown) {
			return nil, fmt.Errorf("%w: %w", auth.ErrInvalidToken, err)
		} else if err != nil {
			return nil, err
		}
		for _, key := range p.keys {
			if key.KeyID != "" && header.KeyID != "" && key.KeyID != header.KeyID || key.Algorithm != "" && key.Algorithm != header.Algorithm {
				continue
			}
			if payload, err := signed.Verify(key.Key); err == nil {
				return payload, nil
			}
		}
	}
	return nil, invalidToken("its signature is not its issuer's")
}
