package kms

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/kms/mikey"
)

// request is what a path asks for (TS 33.180 D.2).
type request struct {
	name string
	// subject is an identity, a KMS URI or a cache's number, if any.
	subject string
	at      time.Time
}

// parseRequest reads a path such as /keyprov/{uri}/{time}, whose URI may or may
// not be percent-encoded. Without a time, at is now.
func parseRequest(path string, now time.Time) (request, error) {
	// A client may add the whole path to a base that already ends in it.
	path = strings.TrimPrefix("/"+strings.TrimLeft(path, "/"), kmsxml.Path)
	name, subject, _ := strings.Cut(strings.TrimLeft(path, "/"), "/")
	r := request{name: name, at: now}
	subject = strings.TrimSuffix(subject, "/")
	if slash := strings.LastIndexByte(subject, '/'); slash >= 0 {
		stamp := subject[slash+1:]
		if ntp, err := strconv.ParseUint(stamp, 16, 64); err == nil && len(stamp) == 16 {
			subject, r.at = subject[:slash], mikey.FromNTP(ntp, now)
		} else if !strings.Contains(subject[:slash], "/") { // else it is an unescaped HTTP URI
			return r, refuse(http.StatusBadRequest, "the time %.100q is not an NTP timestamp in 16 hexadecimal digits", stamp)
		}
	}
	var err error
	if r.subject, err = url.PathUnescape(subject); err != nil {
		return r, refuse(http.StatusBadRequest, "the path has a broken percent-escape")
	}
	return r, nil
}

// answer fills in the response's message.
func (s *Service) answer(ctx context.Context, x *exchange) error {
	r, err := parseRequest(x.path, x.response.Time)
	if err != nil {
		return err
	}
	if x.body != nil && (x.body.ClientError != "" || x.body.Redirects > 0) {
		s.config.Log.InfoContext(ctx, "a KMS client reports trouble", "caller", x.caller.Name,
			"error", fmt.Sprintf("%.300s", x.body.ClientError), "redirect_responses", x.body.Redirects)
	}
	switch r.name {
	case "keyprov":
		return s.provision(ctx, x, r)
	case "init", "cert", "certcache":
		return s.certify(ctx, x, r)
	case "redirect":
		return nil
	case "lookup":
		return refuse(http.StatusNotFound, "this KMS does not look up other users' key servers; /certcache lists each partner's domains")
	}
	return refuse(http.StatusNotFound, "there is no such request; there are /init, /keyprov, /certcache, /cert and /redirect")
}

func (s *Service) certify(ctx context.Context, x *exchange, r request) error {
	all, err := s.load(ctx)
	if err != nil {
		return err
	}
	out := &x.response
	switch {
	case r.name == "init" && r.subject == "":
		out.Kind, out.Certificates = kmsxml.Init, []kmsxml.Certificate{all.masterAt(out.Time).certificate}
	case r.name == "init":
		return refuse(http.StatusNotFound, "nothing may follow /init")
	case r.name == "cert":
		c := all.inForce(cmp.Or(r.subject, s.config.URI), r.at)
		if c == nil {
			return refuse(http.StatusNotFound, "no certificate of the KMS %.300q is in force at %s", r.subject, r.at.UTC().Format(time.RFC3339))
		}
		out.Kind, out.Certificates = kmsxml.CertCache, []kmsxml.Certificate{*c}
	case strings.Trim(r.subject, "0123456789") != "":
		return refuse(http.StatusBadRequest, "the cache number %.100q is not a number", r.subject)
	default:
		// A client that has this version gets it again: it could take an empty
		// cache to mean that the partners are gone.
		out.Kind, out.Certificates, out.CacheNum = kmsxml.CertCache, all.partners, all.cacheNum
	}
	return nil
}

func (s *Service) provision(ctx context.Context, x *exchange, r request) error {
	uris := x.own
	if r.subject != "" {
		if r.subject = org.Reescape(r.subject); !s.covers(x.own, r.subject) {
			return notCovered(r.subject)
		}
		uris = []string{r.subject}
		if x.body == nil || x.body.UserURI == "" {
			x.response.UserURI = r.subject
		}
	}
	if len(uris) == 0 {
		return refuse(http.StatusForbidden, "the token names no identity that may have keys")
	}
	period := s.calendar().PeriodAt(r.at)
	if first, last := s.periodsOnOffer(x.response.Time, s.isServer(uris[0])); period < first || period > last {
		return refuse(http.StatusForbidden, "the time is in key period %d, and keys are now issued for periods %d to %d", period, first, last)
	}
	how := "in clear"
	if x.keys != nil {
		how = "under transport key " + x.keys.Transport.ID.String()
	}
	if x.caller.Login != "" {
		how += ", to log-in " + x.caller.Login
	}
	sets, certURI, err := s.issue(ctx, x.caller.Actor(db.RouteKMS), uris, period, how)
	if err != nil {
		return err
	}
	x.response.Kind = kmsxml.KeyProv
	for _, ks := range sets {
		x.response.KeySets = append(x.response.KeySets, kmsxml.KeySetOf(ks, certURI))
	}
	return nil
}

// periodsOnOffer bounds what may be asked for. Future keys would outlive a
// user's removal (RFC 6509 §3.3), and past ones open recorded traffic.
func (s *Service) periodsOnOffer(now time.Time, toServer bool) (first, last uint64) {
	back, ahead := s.config.PeriodsBack, s.config.Ahead
	if toServer { // it must open what clients with an old key or a fast clock send
		back, ahead = max(back, 1), max(ahead, time.Hour)
	}
	d := s.calendar()
	present := d.PeriodAt(now)
	return present - min(present, back), min(present+1, d.PeriodAt(now.Add(ahead)))
}
