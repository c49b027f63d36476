package subscriptions

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/keyring"
	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/protect"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/diff"
	"github.com/mcx-csc/csc/xcap/notify"
)

// The source of a datagram may be forged, so a fetch without credentials must cost
// little and bring little: a few ETags, and no content.
const (
	anonymousEntries = 8
	// anonymousQuota bounds those whose NOTIFY awaits its answer.
	anonymousQuota = 2048
)

// policy is TS 24.481 and TS 24.484 §6.3.13.
type policy struct {
	Config
	largeBodies *semaphore.Weighted
}

// A body is parsed before its sender is known, and its tree may be forty times its
// size. So of those above largeBody only a few are parsed at once.
const (
	largeBody      = 16 << 10
	maxLargeBodies = 2
)

func newPolicy(config Config) *policy {
	return &policy{Config: config, largeBodies: semaphore.NewWeighted(maxLargeBodies)}
}

type admission = notify.Admission[Subscriber]

func forbidden(text string) *notify.Refusal { return &notify.Refusal{Status: 403, Text: text} }

var errNoCredentials = forbidden("the request has no access token, and no identity that its sender may assert")

// Admit implements [notify.Policy].
func (p *policy) Admit(ctx context.Context, req *notify.Request, current *dialog) (admission, error) {
	a, err := p.admit(ctx, req, current)
	if code, text := protect.Warning(err); err != nil && code != 0 {
		p.Log.Debug("cannot open a protected SUBSCRIBE", "from", req.Source, "error", err)
		return a, forbidden(fmt.Sprint(code, " ", text))
	}
	switch {
	case errors.Is(err, auth.ErrInvalidToken), errors.Is(err, notify.ErrRejected):
		return a, forbidden(err.Error())
	case errors.Is(err, keyring.ErrUnavailable):
		return a, &notify.Refusal{Status: 503, Text: keyring.ErrUnavailable.Error(), RetryAfter: time.Second}
	case err != nil && (db.Unavailable(err) || ctx.Err() != nil):
		return a, &notify.Refusal{Status: 503, Text: db.ErrUnavailable.Error(), RetryAfter: time.Second}
	}
	return a, err
}

func (p *policy) admit(ctx context.Context, req *notify.Request, current *dialog) (a admission, err error) {
	if err := p.DB.Sync(ctx); err != nil {
		return a, err
	}
	if current != nil {
		a.Caller = current.Caller
	}
	body, err := p.open(ctx, req, &a.Caller)
	if err != nil {
		return a, err
	}
	caller, err := p.identify(ctx, req, body.Info)
	switch {
	case current == nil && err == nil:
		a.Caller.caller = caller
	case current == nil, err != nil && !errors.Is(err, auth.ErrInvalidToken):
		return a, err
	case err == nil && same(caller, current.Caller.caller):
		a.Caller.caller, a.Proved = caller, true
	case err == nil && body.AccessToken != "":
		return a, forbidden("the token is not that of the subscription's holder")
	default:
		// A refresh needs no credentials, so it may as well repeat a token that has expired.
		if a.Caller, err = p.Recheck(ctx, a.Caller); err != nil {
			return a, err
		}
	}
	caller = a.Caller.caller
	if wait := p.Limiter.Wait(caller, req.Source.Addr()); wait > 0 {
		return a, &notify.Refusal{Status: 503, Text: "too many requests", RetryAfter: wait}
	}
	if a.Caller.key != nil {
		if err := p.Opener.Admit(ctx, a.Caller.key, caller); err != nil {
			return a, err
		}
	}
	// A patch would show the identities that protection hides.
	a.Entries, a.NoPatches = body.Entries, a.Caller.key != nil
	if !caller.HasRole(org.Server) && !caller.HasRole(org.Admin) && caller.Partner == "" {
		a.Quota = p.Quota
	}
	if current != nil {
		return a, nil
	}
	return a, p.admitFirst(ctx, req, &a)
}

// open reads a body, and gives s the key that protects it, if any.
func (p *policy) open(ctx context.Context, req *notify.Request, s *Subscriber) (body mcbody.Subscribe, err error) {
	if len(req.Body) > largeBody {
		if err := p.largeBodies.Acquire(ctx, 1); err != nil {
			return body, err
		}
		defer p.largeBodies.Release(1)
	}
	parts, err := mcbody.Split(req.ContentType, req.Body)
	if err != nil {
		return body, &notify.Refusal{Status: 400, Text: err.Error()}
	}
	if len(parts) == 0 {
		return body, nil
	}
	if parts, s.key, err = p.Opener.Open(ctx, parts, s.key); err != nil {
		return body, err
	}
	switch body, err = mcbody.Read(parts); {
	case errors.Is(err, mcbody.ErrMediaType):
		return body, &notify.Refusal{Status: 415, Text: err.Error(), Accept: "multipart/mixed, " + mcbody.TypeResourceLists + ", " + mcbody.TypeInfo}
	case err != nil:
		return body, &notify.Refusal{Status: 400, Text: err.Error()}
	}
	return body, nil
}

// identify returns the holder of the token, else an identity that the peer may
// assert, else [auth.Anonymous].
func (p *policy) identify(ctx context.Context, req *notify.Request, info mcbody.Info) (*auth.Caller, error) {
	if info.AccessToken != "" {
		return p.Verifier.Verify(ctx, info.AccessToken)
	}
	// There may be one SIP and one tel URI (RFC 3325 §9.1).
	identities := req.URIs("P-Asserted-Identity")
	for _, identity := range identities[:min(len(identities), 2)] {
		assertion := auth.Assertion{
			Peer: auth.PeerOf(req.Source.String(), req.TLS), Identity: identity,
			CallingUser: info.CallingUserID, CallingGroup: info.CallingGroupID,
		}
		for _, asserter := range p.Asserters {
			if caller, err := asserter.Asserted(ctx, assertion); err != nil || caller != nil {
				return caller, err
			}
		}
	}
	return auth.Anonymous, nil
}

// same reports whether two callers are one party, whichever log-ins they come from.
func same(a, b *auth.Caller) bool {
	return a.Subject == b.Subject && a.Issuer == b.Issuer && a.Asserted == b.Asserted &&
		a.Partner == b.Partner && a.CallingGroup == b.CallingGroup && (!a.Asserted || a.IDs == b.IDs)
}

// admitFirst completes the admission of a new subscription.
func (p *policy) admitFirst(ctx context.Context, req *notify.Request, a *admission) error {
	caller := a.Caller.caller
	if auid := req.Param("auid"); a.Entries == nil && auid != "" {
		if _, ok := p.Root.Application(auid); !ok && !caller.IsAnonymous() {
			return &notify.Refusal{Status: 404, Text: "no application usage has that auid"}
		}
		a.Entries = directEntries(auid, caller)
	}
	a.Subscriber, a.Identity = caller.Subject, p.CMS
	if caller.IsAnonymous() {
		if a.Quota = anonymousQuota; req.Expires > 0 || len(a.Entries) > anonymousEntries || slices.ContainsFunc(a.Entries, p.namesAPart) {
			return errNoCredentials
		}
	}
	if len(a.Entries) > p.SIP.MaxEntries {
		return nil // which the notifier refuses
	}
	return p.authorize(ctx, a)
}

func (p *policy) namesAPart(sel string) bool {
	uri, _ := p.Root.Resolve(sel)
	return uri.Selector != nil
}

// authorize refuses a new subscription if any entry of the GMS is forbidden, or all
// entries are (TS 24.481 §6.3.13.3.2.2). What does not exist yet is waited for.
func (p *policy) authorize(ctx context.Context, a *admission) error {
	caller := a.Caller.reader()
	var refusal error
	allowed := false
	for i, sel := range a.Entries {
		uri, err := p.Root.Resolve(sel)
		if err != nil {
			continue
		}
		auid := uri.Key.AUID
		if uri.Collection != nil {
			auid = uri.Collection.AUID
		}
		ofGMS := slices.Contains(p.GroupAUIDs, auid)
		if ofGMS {
			a.Identity = p.GMS
		} else if allowed {
			continue
		}
		if uri.Collection != nil {
			_, err = p.Root.List(ctx, caller, *uri.Collection)
		} else {
			_, err = p.Root.Read(ctx, caller, uri.Key)
		}
		if _, told := errors.AsType[*xcap.Error](err); err != nil && !told {
			return err
		}
		if !errors.Is(err, xcap.ErrForbidden) {
			allowed = true
		} else if refusal = forbidden(fmt.Sprintf("entry %d of the resource list: %v", i+1, err)); ofGMS {
			return refusal
		}
	}
	switch {
	case allowed:
		return nil
	case caller.IsAnonymous():
		return errNoCredentials
	}
	return refusal
}

// directEntries stand for the list in the direct form, which names only an
// application usage: its global documents and the caller's own.
func directEntries(auid string, caller *auth.Caller) []string {
	entries := []string{xcap.Collection{AUID: auid, Tree: xcap.GlobalTree}.String()}
	switch {
	case strings.HasSuffix(auid, ".service-config"): // each organisation has its own
		return []string{xcap.Collection{AUID: auid}.String()}
	case caller.IsAnonymous(): // whose own is the default profile
		return []string{xcap.Collection{AUID: auid, Tree: xcap.UsersTree}.String()}
	case caller.HasRole(org.Server):
		return entries
	}
	for _, id := range caller.IDs.Distinct() {
		entries = append(entries, xcap.Collection{AUID: auid, Tree: xcap.UsersTree, XUI: id}.String())
	}
	return entries
}

// Recheck implements [notify.Policy].
func (p *policy) Recheck(ctx context.Context, s Subscriber) (_ Subscriber, err error) {
	if s.caller, err = p.recheckCaller(ctx, s.caller); err == nil && s.key != nil {
		err = p.Opener.Admit(ctx, s.key, s.caller)
	}
	if err == nil {
		return s, nil
	}
	if code, _ := protect.Warning(err); code != 0 || errors.Is(err, auth.ErrInvalidToken) {
		return s, notify.ErrRejected
	}
	return s, err
}

func (p *policy) recheckCaller(ctx context.Context, caller *auth.Caller) (*auth.Caller, error) {
	switch {
	case caller.IsAnonymous():
		return caller, nil
	case !caller.Asserted:
		return p.Verifier.Recheck(ctx, caller)
	}
	for _, asserter := range p.Asserters {
		if present, err := asserter.Recheck(ctx, caller); err != nil || present != nil {
			return present, err
		}
	}
	return nil, notify.ErrRejected
}

// Encode implements [notify.Policy].
func (p *policy) Encode(s Subscriber, report diff.Report) (contentType string, body []byte, err error) {
	parts := []mcbody.Part{{Type: mcbody.TypeDiff, Body: report.Append(nil)}}
	if s.key != nil {
		if parts, err = s.key.Protect(parts); err != nil {
			return "", nil, err
		}
	}
	contentType, body = mcbody.Join(parts)
	return contentType, body, nil
}
