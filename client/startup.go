package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/mcx-csc/csc/internal/subscriber"
)

// straggling is how long a start-up waits for groups that the first NOTIFY left
// out, as it may for those of a partner system.
const straggling = 3 * time.Second

// startUp is the sequence of TS 37.579-1 from the log-in on.
func (r *Radio) startUp(ctx context.Context) error {
	for _, step := range []struct {
		name StepName
		run  func(context.Context) (detail string, err error)
	}{
		{StepIdentityKeys, r.getIdentityKeys},
		{StepSubscribeCMS, r.subscribeToConfiguration},
		{StepConfiguration, r.getConfiguration},
		{StepSubscribeGMS, r.subscribeToGroups},
		{StepGroups, r.getGroups},
		{StepGroupKeys, r.getGroupKeys},
	} {
		if step.name == StepGroupKeys && r.options.Server {
			continue
		}
		if err := progress(r.options.OnStep).run(step.name, func() (string, error) { return step.run(ctx) }); err != nil {
			return err
		}
	}
	r.started = true
	return nil
}

func (r *Radio) getIdentityKeys(ctx context.Context) (string, error) {
	if r.ID() == "" {
		return "", errors.New("the token has no mcptt_id, mcvideo_id or mcdata_id: the account holds no service")
	}
	if r.initial.kms == "" {
		return "", errors.New("the initial configuration names no KMS")
	}
	r.keys = newIdentityKeys(r.Session, &r.options)
	set, err := r.keys.get(ctx, r.ID(), time.Time{})
	if err != nil {
		return "", err
	}
	until := set.Domain.PeriodStart(set.Period + 1).UTC()
	return fmt.Sprintf("from %s, validated, good until %s", set.Domain.KMSURI, until.Format(time.DateOnly)), nil
}

// services returns those that the radio runs.
func (r *Radio) services() []Service {
	return slices.DeleteFunc(slices.Clone(allServices), func(s Service) bool {
		return r.ids[s] == "" || r.options.Services != nil && !slices.Contains(r.options.Services, s)
	})
}

func (r *Radio) subscribeToConfiguration(ctx context.Context) (string, error) {
	config := &r.client.config
	for _, address := range config.SIP {
		host, _, _ := net.SplitHostPort(address)
		if config.SIPTransport != string(subscriber.TLS) && !r.protected() && !config.Insecure && !isLoopback(host) {
			return "", fmt.Errorf("SIP to %s: %w", address, ErrClearText)
		}
	}
	var entries []string
	if !r.options.Server {
		entries = append(entries, r.initial.document.Path)
		r.put(r.initial.document.Path, r.initial.document, false)
	}
	for _, s := range r.services() {
		if !r.options.Server {
			entries = append(entries, s.deviceConfigurationPath(r.ids[s], r.login.DeviceID), s.profilesPath(r.ids[s]))
		}
		entries = append(entries, s.serviceConfigurationPath())
	}
	for _, given := range r.options.Documents {
		switch path, ok := canonical(given); {
		case !ok || strings.Contains(path, "/~~/"):
			return "", fmt.Errorf("%q is not the path of an XCAP document or collection", given)
		case strings.HasPrefix(path, groupsAUID+"/"):
			r.groupDocuments = append(r.groupDocuments, path)
		default:
			entries = append(entries, path)
		}
	}
	r.configuration = entries
	if err := r.follow(ctx, r.cms, entries); err != nil {
		return "", err
	}
	return r.firstNotify(ctx, r.cms)
}

func (r *Radio) firstNotify(ctx context.Context, f *follower) (string, error) {
	heard, err := r.await(ctx, r.client.config.Timeout, func() bool { return f.heard })
	if err == nil && !heard {
		err = fmt.Errorf("%s accepted the SUBSCRIBE, but sent no NOTIFY", f.psi)
	}
	detail := f.psi + " over " + strings.ToUpper(cmp.Or(r.client.config.SIPTransport, "tcp"))
	if r.protected() {
		detail += ", encrypted and signed"
	}
	return detail, err
}

// await takes what arrives until done reports true or the time is up.
func (r *Radio) await(ctx context.Context, limit time.Duration, done func() bool) (bool, error) {
	for timeout := time.After(limit); !done(); {
		select {
		case a := <-r.inbox:
			if err := r.take(a); err != nil {
				return false, err
			}
		case <-r.cms.ended():
			return false, explainEnd(r.cms.subscription.Err())
		case <-r.gms.ended():
			return false, explainEnd(r.gms.subscription.Err())
		case <-timeout:
			return false, nil
		case <-ctx.Done():
			return false, fmt.Errorf("waiting for a NOTIFY: %w", context.Cause(ctx))
		}
	}
	return true, nil
}

func (r *Radio) getConfiguration(ctx context.Context) (string, error) {
	if err := r.fetch(ctx, r.cms); err != nil {
		return "", err
	}
	var names []string
	for _, s := range r.services() {
		if r.options.Server || r.profile(s) != nil {
			names = append(names, string(s))
		}
	}
	if len(names) == 0 {
		return "", fmt.Errorf("the CMS has no user profile for %s", r.ID())
	}
	return count(len(r.documents), "document") + " for " + strings.Join(names, ", "), nil
}

func (r *Radio) subscribeToGroups(ctx context.Context) (string, error) {
	if err := r.followGroups(ctx); err != nil {
		return "", err
	}
	if r.gms.subscription == nil {
		return "none, as the profile names no group", nil
	}
	return r.firstNotify(ctx, r.gms)
}

func (r *Radio) getGroups(ctx context.Context) (string, error) {
	missing := func() (ids []string) {
		for id := range r.groups {
			if _, announced := r.gms.announced[groupPath(id)]; !announced && !r.refused[id] {
				ids = append(ids, id)
			}
		}
		return ids
	}
	if _, err := r.await(ctx, straggling, func() bool { return missing() == nil }); err != nil {
		return "", err
	}
	for _, id := range missing() {
		r.trouble(fmt.Errorf("the GMS has not reported the group %s", id))
	}
	if err := r.fetch(ctx, r.gms); err != nil {
		return "", err
	}
	r.settleGroups()
	var names []string
	for _, g := range r.Groups() {
		if g.Document != nil {
			names = append(names, cmp.Or(g.Name(), g.ID))
		}
	}
	return summary(names), nil
}

func (r *Radio) getGroupKeys(ctx context.Context) (string, error) {
	missing := func() (ids []string) {
		for _, g := range r.Groups() {
			if _, heard := r.sealed[g.ID]; !heard && g.Document != nil && !r.documentOnly[g.ID] {
				ids = append(ids, g.ID)
			}
		}
		return ids
	}
	if _, err := r.await(ctx, straggling, func() bool { return missing() == nil }); err != nil {
		return "", err
	}
	if ids := missing(); ids != nil {
		return "", fmt.Errorf("no NOTIFY has the GKTPs element of %s", summary(ids))
	}
	if err := r.openKeys(ctx); err != nil {
		return "", err
	}
	var opened []string
	for _, g := range r.Groups() {
		for _, key := range g.Keys {
			opened = append(opened, key.Key.String()+" for "+key.GroupID)
		}
	}
	if opened == nil {
		return summary(nil), nil
	}
	return summary(opened) + ", opened and verified", nil
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

func summary(items []string) string {
	const shown = 4
	switch {
	case len(items) == 0:
		return "none"
	case len(items) > shown:
		return fmt.Sprintf("%s and %d more", strings.Join(items[:shown], ", "), len(items)-shown)
	}
	return strings.Join(items, ", ")
}
