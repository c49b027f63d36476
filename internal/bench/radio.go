package bench

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/mcx-csc/csc/internal/kmsclient"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/xcap/diff"
)

// radio makes the requests of a radio's start-up, on an HTTP connection of its
// own. Package client makes the same, but its pairings would take the cores
// from the server.
type radio struct {
	*installation
	number int
	groups []string
	tokens Tokens
	http   *http.Client
	// retries counts the answers that asked all radios for another attempt.
	retries *atomic.Int64

	keys     *mikey.KeySet
	messages []*mikey.Message
}

// answerTimeout is how long a radio waits for one answer, as it does over SIP.
const answerTimeout = 32 * time.Second

func (r *radio) startUp(ctx context.Context) error {
	conns := &http.Transport{DisableCompression: true}
	defer conns.CloseIdleConnections()
	r.http = &http.Client{Transport: conns, Timeout: answerTimeout}
	id, device := userID(r.number), deviceID(r.number)
	var configuration, groups []byte
	for _, step := range []func() error{
		func() error { return r.get(ctx, initialPath(device), "", "idms-token-endpoint") },
		func() error { return r.refresh(ctx) },
		func() (err error) {
			r.keys, err = r.keySet(ctx, r.http, r.tokens.Access, id)
			return err
		},
		func() (err error) {
			configuration, err = r.core.subscribe(ctx, cmsPSI, r.tokens.Access, configurationEntries(id, device), nil)
			return err
		},
		func() error { return r.fetch(ctx, configuration, len(configurationEntries(id, device))) },
		func() (err error) {
			groups, err = r.core.subscribe(ctx, gmsPSI, r.tokens.Access, groupEntries(r.groups...), nil)
			return err
		},
		func() error { return r.fetch(ctx, groups, 2*len(r.groups)) },
	} {
		if err := r.persist(ctx, step); err != nil {
			return err
		}
	}
	messages, err := keyMessages(groups)
	if err == nil && len(messages) != len(r.groups) {
		return fmt.Errorf("%d keys came for %d groups", len(messages), len(r.groups))
	}
	r.messages = messages
	return err
}

// busyError is an answer that asks for another attempt.
type busyError struct{ wait time.Duration }

func (busyError) Error() string { return "the server is busy" }

func busyFor(retryAfter string) error {
	seconds, _ := strconv.Atoi(retryAfter)
	return busyError{time.Duration(max(1, seconds)) * time.Second}
}

// persist repeats a step for as long as the server asks for that. Like package
// client, it waits up to half as long again, so that a crowd spreads out.
func (r *radio) persist(ctx context.Context, step func() error) error {
	for {
		err := step()
		busy, _ := errors.AsType[busyError](err)
		if refusal, ok := errors.AsType[*kmsclient.Error](err); ok {
			busy.wait = refusal.RetryAfter
		}
		if busy.wait <= 0 {
			return err
		}
		r.retries.Add(1)
		if err := sleep(ctx, busy.wait+rand.N(busy.wait/2)); err != nil {
			return err
		}
	}
}

func (in *installation) keySet(ctx context.Context, conns *http.Client, token, id string) (*mikey.KeySet, error) {
	kms := kmsclient.Client{URL: in.url(), HTTP: conns, Unvalidated: true,
		Token: func(context.Context) (string, error) { return token, nil }}
	return kms.KeySet(ctx, id, time.Time{})
}

func (r *radio) refresh(ctx context.Context) error {
	form := url.Values{"grant_type": {"refresh_token"}, "client_id": {"mcptt_client"}, "refresh_token": {r.tokens.Refresh}}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, r.url()+"/idms/token", strings.NewReader(form.Encode()))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	body, err := send(r.http, request)
	if err != nil {
		return err
	}
	var reply struct {
		Access  string `json:"access_token"`
		Refresh string `json:"refresh_token"`
	}
	err = json.Unmarshal(body, &reply)
	r.tokens = Tokens(reply)
	return err
}

// fetch gets the documents that a NOTIFY names, which must tell of so many resources.
func (r *radio) fetch(ctx context.Context, notification []byte, resources int) error {
	report, err := diff.Parse(notification)
	if err != nil {
		return err
	}
	if len(report.Changes) != resources {
		return fmt.Errorf("a NOTIFY tells of %d resources, not %d", len(report.Changes), resources)
	}
	for _, change := range report.Changes {
		if change.Kind != diff.Document || change.Sel == initialPath(deviceID(r.number)) {
			continue
		}
		want := "xmlns"
		if strings.Contains(change.Sel, ".user-profile/") {
			want = r.groups[0]
		}
		if err := r.persist(ctx, func() error { return r.get(ctx, change.Sel, r.tokens.Access, want) }); err != nil {
			return err
		}
	}
	return nil
}

// get reads a document, which must hold some text.
func (r *radio) get(ctx context.Context, path, token, want string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, r.url()+"/xcap-root/"+path, nil)
	if err != nil {
		return err
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	body, err := send(r.http, request)
	if err == nil && !bytes.Contains(body, []byte(want)) {
		return fmt.Errorf("%s lacks %s", path, want)
	}
	return err
}

func send(conns *http.Client, request *http.Request) ([]byte, error) {
	response, err := conns.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body := bytes.NewBuffer(make([]byte, 0, max(0, response.ContentLength)+bytes.MinRead))
	switch _, err := io.Copy(body, response.Body); {
	case err != nil:
		return nil, err
	case response.Header.Get("Retry-After") != "":
		return nil, busyFor(response.Header.Get("Retry-After"))
	case response.StatusCode != http.StatusOK:
		return nil, fmt.Errorf("%s %s: %s: %.200s", request.Method, request.URL.Path, response.Status, body)
	}
	return body.Bytes(), nil
}
