package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

const (
	maxBody = 64 << 20 // of any answer
	// A server that asks for patience gets it for this long each time. The pause
	// grows by retryStep with each attempt, whatever little it asks for.
	maxRetryAfter = 5 * time.Second
	retryStep     = 50 * time.Millisecond
)

// ErrClearText is the refusal to use an unencrypted connection beyond the
// loopback interface. See [Config.Insecure].
var ErrClearText = errors.New("clear text is allowed on loopback only")

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}

// transport guards every request, including those that libraries and redirects
// make, and waits out a busy server.
type transport struct {
	next     http.RoundTripper
	insecure bool
	// timeout is that of a request with all its attempts.
	timeout time.Duration
}

func (t transport) RoundTrip(request *http.Request) (*http.Response, error) {
	if request.URL.Scheme != "https" && !t.insecure && !isLoopback(request.URL.Hostname()) {
		if request.Body != nil {
			_ = request.Body.Close()
		}
		return nil, ErrClearText
	}
	for left := newPatience(t.timeout); ; {
		response, err := t.next.RoundTrip(request)
		if err != nil {
			return nil, err
		}
		wait, busy := retryAfter(response)
		if !busy || !left.allows(&wait) || request.GetBody == nil && request.ContentLength != 0 {
			return response, nil
		}
		_, _ = io.CopyN(io.Discard, response.Body, 4096) // so that the connection is kept
		_ = response.Body.Close()
		if err := pause(request.Context(), wait); err != nil {
			return nil, err
		}
		if request = request.Clone(request.Context()); request.GetBody != nil {
			if request.Body, err = request.GetBody(); err != nil {
				return nil, err
			}
		}
	}
}

func retryAfter(response *http.Response) (wait time.Duration, busy bool) {
	if response.StatusCode != http.StatusServiceUnavailable && response.StatusCode != http.StatusTooManyRequests {
		return 0, false
	}
	seconds, err := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16)
	wait = time.Duration(seconds) * time.Second
	return wait, err == nil
}

// patience decides whether to ask a busy server once more.
type patience struct {
	until time.Time
	least time.Duration
}

// newPatience ends before the timeout, since the last refusal says more than a time-out would.
func newPatience(timeout time.Duration) patience {
	return patience{until: time.Now().Add(timeout * 9 / 10)}
}

// allows reports whether there is time to wait as the server asks, and may lengthen the wait.
func (p *patience) allows(wait *time.Duration) bool {
	p.least += retryStep
	*wait = max(*wait, p.least)
	return *wait <= maxRetryAfter && time.Until(p.until) > *wait*2
}

// pause waits up to half as long again, so that a crowd spreads out.
func pause(ctx context.Context, wait time.Duration) error {
	select {
	case <-time.After(wait + rand.N(wait/2+50*time.Millisecond)):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// answer is a response that has been read.
type answer struct {
	request *http.Request
	status  int
	header  http.Header
	body    []byte
}

func send(client *http.Client, request *http.Request) (*answer, error) {
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxBody+1))
	if err == nil && len(body) > maxBody {
		err = fmt.Errorf("the answer exceeds %d MiB", maxBody>>20)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", describe(response.Request), err)
	}
	return &answer{response.Request, response.StatusCode, response.Header, body}, nil
}

// describe leaves the query out, which may hold a handle or a code.
func describe(request *http.Request) string {
	u := request.URL
	return request.Method + " " + u.Scheme + "://" + u.Host + u.EscapedPath()
}

// unexpected is the error for an answer that the caller cannot use.
func (a *answer) unexpected() error {
	text := fmt.Sprintf("%s: %d %s", describe(a.request), a.status, http.StatusText(a.status))
	why := a.header.Get("WWW-Authenticate")
	switch contentType := a.header.Get("Content-Type"); {
	case strings.HasPrefix(contentType, "text/html"):
		why = readPage(a.body).message()
	case len(a.body) > 0:
		why = string(a.body)
	}
	if why = oneLine(why); why != "" {
		text += ": " + why
	}
	return errors.New(text)
}

func oneLine(text string) string {
	return fmt.Sprintf("%.300s", strings.Join(strings.Fields(text[:min(len(text), 4096)]), " "))
}
