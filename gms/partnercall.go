package gms

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"
	"unicode"

	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// newPartnerClient follows no redirect and uses no proxy, so that only
// configured addresses are ever contacted.
func newPartnerClient(config Config) *http.Client {
	return &http.Client{
		Timeout:       config.PartnerTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			TLSClientConfig: config.PartnerTLS.Clone(), MaxConnsPerHost: 128, MaxIdleConnsPerHost: 16,
			IdleConnTimeout: 30 * time.Second, MaxResponseHeaderBytes: 64 << 10,
		},
	}
}

// partnerCall is an HTTP request to a partner's GMS.
type partnerCall struct {
	// path is relative to the partner's XCAP root.
	method, path string
	// user is whom we act for, if anybody.
	user string
	// body is a GMOP document, or nil.
	body []byte
}

type partnerAnswer struct {
	status int
	etag   string
	body   []byte
}

func (a *partnerAnswer) ok() bool { return a.status/100 == 2 }

// String gives the status and the start of the partner's own words.
func (a *partnerAnswer) String() string {
	words := string(a.body[:min(len(a.body), 4096)])
	if doc, err := xmltree.Parse([]byte(words)); err == nil {
		words = ""
		for _, e := range doc.Root.Children {
			words += e.Value("phrase")
		}
	}
	words = strings.Join(strings.FieldsFunc(strings.ToValidUTF8(words, " "), func(r rune) bool { return !unicode.IsGraphic(r) }), " ")
	return strings.TrimSuffix(fmt.Sprintf("it answered %d: %.200s", a.status, words), ": ")
}

func (s *Service) callPartner(ctx context.Context, name string, call partnerCall) (*partnerAnswer, error) {
	all, err := s.partners.Get(ctx, "")
	p := all.named(name)
	if p == nil {
		return nil, cmp.Or(err, errors.New("it is no longer a partner"))
	}
	req, err := http.NewRequestWithContext(ctx, call.method, p.XCAPRoot+call.path, bytes.NewReader(call.body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("X-3GPP-Asserted-Identity", `"`+cmp.Or(call.user, s.config.PSI)+`"`)
	req.Header["Idempotency-Key"] = nil // not sent; lets net/http repeat it if an idle connection has died
	if call.body != nil {
		req.Header.Set("Content-Type", gmopMediaType)
	}
	resp, err := s.http.Do(req)
	if e, ok := errors.AsType[*url.Error](err); ok {
		return nil, fmt.Errorf("it cannot be reached: %w", e.Err)
	} else if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	answer := &partnerAnswer{status: resp.StatusCode, etag: strings.Trim(resp.Header.Get("ETag"), `"`)}
	if answer.body, err = io.ReadAll(io.LimitReader(resp.Body, store.DefaultMaxDocument+1)); err != nil {
		return nil, fmt.Errorf("its answer was cut short: %w", err)
	}
	if len(answer.body) > store.DefaultMaxDocument {
		return nil, fmt.Errorf("its answer is larger than %d bytes", store.DefaultMaxDocument)
	}
	return answer, nil
}

func partnerFailed(name string, cause error) error {
	return &xcap.Error{Status: http.StatusBadGateway, Phrase: fmt.Sprintf("the partner system %s failed: %v", name, cause)}
}
