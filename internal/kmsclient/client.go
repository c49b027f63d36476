// Package kmsclient is the caller's side of the KMS interface (TS 33.180 §5.3
// and annex D), for radios, MCX servers, and a node whose KMS stands apart.
package kmsclient

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/kms/mikey"
)

const (
	// maxResponse leaves room for a cache of some thousand certificates.
	maxResponse = 4 << 20
	// maxSkew is how far from our clock a signed response's time may be.
	maxSkew = 5 * time.Minute
)

// Client talks to one KMS for one user or server. Set its fields before the
// first call; it is then safe for concurrent use.
type Client struct {
	// URL is the KMS's base, with or without [kmsxml.Path].
	URL string
	// HTTP is [http.DefaultClient] if nil. No redirect is followed.
	HTTP *http.Client
	// Token returns an access token with a key management scope.
	Token func(context.Context) (string, error)
	// User is the caller's MC service ID. Only signed requests need it.
	User string
	// Transport, if set, signs the requests, and then only signed responses count.
	Transport *kmsxml.TransportKeys
	// Renewed is told when the KMS has replaced those keys, so that the new
	// ones can be stored. If it is nil, the client keeps to the old ones.
	Renewed func(*kmsxml.TransportKeys)
	// Unvalidated leaves out the pairing that validates each RSK, for making load.
	Unvalidated bool
	// Now is [time.Now] if nil.
	Now func() time.Time

	mu           sync.Mutex
	renewed      *kmsxml.TransportKeys
	kmsURI       string
	certificates []kmsxml.Certificate
}

// Error is a refusal by the KMS.
type Error struct {
	// Status is the HTTP status.
	Status     int
	Message    string
	RetryAfter time.Duration
}

func (e *Error) Error() string {
	return fmt.Sprintf("the KMS answered %d: %s", e.Status, cmp.Or(e.Message, http.StatusText(e.Status)))
}

// Base returns a KMS's URL so that it ends in [kmsxml.Path].
func Base(kms string) string {
	return strings.TrimSuffix(strings.TrimRight(kms, "/"), kmsxml.Path) + kmsxml.Path
}

func (c *Client) now() time.Time {
	if c.Now == nil {
		return time.Now()
	}
	return c.Now()
}

// pathOf returns a request's path below the base. A zero time is left out.
func pathOf(request, uri string, at time.Time) string {
	path := "/" + request + "/" + strings.ReplaceAll(url.QueryEscape(uri), "+", "%20")
	if !at.IsZero() {
		path += fmt.Sprintf("/%016X", mikey.NTP(at))
	}
	return path
}

// ask makes one request, whose answer must be of that kind.
func (c *Client) ask(ctx context.Context, path string, kind kmsxml.Kind) (*kmsxml.Response, error) {
	c.mu.Lock()
	keys, kmsURI := cmp.Or(c.renewed, c.Transport), c.kmsURI
	c.mu.Unlock()
	target := Base(c.URL) + path
	var body []byte
	if keys != nil {
		if kmsURI == "" {
			var err error
			if kmsURI, err = c.claimedName(ctx); err != nil {
				return nil, err
			}
		}
		body = (&kmsxml.Request{UserURI: c.User, KMSURI: kmsURI, Time: c.now(), URL: target}).Sign(keys)
	}
	answer, err := c.post(ctx, target, body)
	if err != nil {
		return nil, err
	}
	r, err := kmsxml.ParseResponse(answer, keys)
	switch {
	case err != nil:
	case r.ErrorCode != 0:
		return nil, &Error{Status: http.StatusOK, Message: fmt.Sprintf("error %d: %.300q", r.ErrorCode, r.ErrorMessage)}
	case r.Kind != kind:
		err = fmt.Errorf("it holds no <%s>", kind)
	case keys != nil && c.now().Sub(r.Time).Abs() > maxSkew:
		err = fmt.Errorf("its time, %s, is more than %v from this clock", r.Time.Format(time.RFC3339), maxSkew)
	case keys != nil && (r.URL != target || r.UserURI != c.User):
		err = errors.New("it belongs to another request")
	}
	if err != nil {
		return nil, fmt.Errorf("the KMS's answer to %s: %w", path, err)
	}
	if r.Renewal != nil && c.Renewed != nil {
		c.Renewed(r.Renewal)
		c.mu.Lock()
		c.renewed = r.Renewal
		c.mu.Unlock()
	}
	return r, nil
}

// claimedName asks for the KMS URI, which a signed request must hold. The answer
// is believed only so far as to put it there.
func (c *Client) claimedName(ctx context.Context) (string, error) {
	answer, err := c.post(ctx, Base(c.URL)+"/init", nil)
	if err != nil {
		return "", err
	}
	r, err := kmsxml.ParseResponse(answer, nil)
	if err != nil {
		return "", fmt.Errorf("the KMS's answer to /init: %w", err)
	}
	return r.KMSURI, nil
}

func (c *Client) post(ctx context.Context, target string, body []byte) ([]byte, error) {
	token, err := c.Token(ctx)
	if err != nil {
		return nil, fmt.Errorf("getting a token for the KMS: %w", err)
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, target, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header.Set("Content-Type", kmsxml.MediaType)
	req.Header.Set("Accept", kmsxml.MediaType)
	req.Header["Idempotency-Key"] = nil // lets net/http repeat it on a connection that had closed
	sender := *cmp.Or(c.HTTP, http.DefaultClient)
	sender.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	resp, err := sender.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(resp.Body, maxResponse+1))
	switch {
	case err != nil:
		return nil, fmt.Errorf("reading the KMS's answer: %w", err)
	case len(answer) > maxResponse:
		return nil, fmt.Errorf("the KMS's answer is longer than %d bytes", maxResponse)
	case resp.StatusCode != http.StatusOK:
		return nil, refusal(resp, answer)
	}
	return answer, nil
}

func refusal(resp *http.Response, body []byte) *Error {
	seconds, _ := strconv.Atoi(resp.Header.Get("Retry-After"))
	e := &Error{Status: resp.StatusCode, RetryAfter: time.Duration(seconds) * time.Second}
	if r, err := kmsxml.ParseResponse(body, nil); err == nil {
		e.Message = r.ErrorMessage
	} else if strings.HasPrefix(resp.Header.Get("Content-Type"), "text/plain") {
		e.Message = string(body)
	}
	// It may reach a terminal.
	e.Message = fmt.Sprintf("%.300s", strings.TrimSpace(strings.Map(func(r rune) rune {
		if !strconv.IsPrint(r) {
			return ' '
		}
		return r
	}, e.Message)))
	return e
}
