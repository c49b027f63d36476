package main

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/terminal"
)

// radioEvent is a line of `csc radio --json`.
type radioEvent struct {
	// Event is step, ready, change, trouble or error.
	Event string    `json:"event"`
	Time  time.Time `json:"time"`

	Step         client.StepName `json:"step,omitempty"`
	Milliseconds float64         `json:"ms,omitempty"`
	Detail       string          `json:"detail,omitempty"`
	Error        string          `json:"error,omitempty"`

	ID        string          `json:"id,omitempty"`
	Documents []radioDocument `json:"documents,omitzero"`
	Groups    []radioGroup    `json:"groups,omitzero"`

	Change client.ChangeKind `json:"change,omitempty"`
	Group  string            `json:"group,omitempty"`
	radioDocument
	Patched bool       `json:"patched,omitempty"`
	Added   []string   `json:"members_added,omitempty"`
	Removed []string   `json:"members_removed,omitempty"`
	Keys    []radioKey `json:"keys,omitzero"`
}

type radioDocument struct {
	Path string `json:"path,omitempty"`
	ETag string `json:"etag,omitempty"`
}

type radioGroup struct {
	ID      string     `json:"id"`
	Name    string     `json:"display_name"`
	Members []string   `json:"members"`
	Keys    []radioKey `json:"keys"`
}

type radioKey struct {
	ID    string `json:"id"`
	Group string `json:"group"`
	// Fingerprint lets two radios compare a key without showing it.
	Fingerprint string `json:"fingerprint"`
	Signer      string `json:"signer"`
	Revoked     bool   `json:"revoked,omitempty"`
}

func radioKeys(keys []client.GroupKey) []radioKey {
	shown := []radioKey{}
	for _, k := range keys {
		sum := sha256.Sum256(append([]byte("GMK fingerprint\x00"), k.Key.Secret()...))
		shown = append(shown, radioKey{k.Key.ID().String(), k.GroupID, hex.EncodeToString(sum[:8]), k.Signer, k.Params.Revoked})
	}
	return shown
}

// radioOutput prints what a radio does, for people or for scripts.
type radioOutput struct {
	mu   sync.Mutex
	to   io.Writer
	json bool
}

func (o *radioOutput) print(event radioEvent, lines ...string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if event.Time = time.Now(); o.json {
		_ = json.NewEncoder(o.to).Encode(event)
		return
	}
	for _, line := range lines {
		_, _ = fmt.Fprintln(o.to, terminal.Line(line))
	}
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func wallClock() string { return time.Now().Format("15:04:05.000") }

func (o *radioOutput) step(s client.Step) {
	o.print(radioEvent{Event: "step", Step: s.Name, Milliseconds: milliseconds(s.Took), Detail: s.Detail},
		fmt.Sprintf("ok    %-21s %6.1f ms  %s", s.Name, milliseconds(s.Took), s.Detail))
}

func (o *radioOutput) trouble(err error) {
	o.print(radioEvent{Event: "trouble", Error: err.Error()}, wallClock()+"  trouble: "+err.Error())
}

// failure leaves the cause to standard error, except in JSON.
func (o *radioOutput) failure(err error) {
	if failed, ok := errors.AsType[*client.StepError](err); ok {
		o.print(radioEvent{Event: "error", Step: failed.Step, Error: failed.Err.Error()}, "FAIL  "+string(failed.Step))
		return
	}
	o.print(radioEvent{Event: "error", Error: err.Error()})
}

func (o *radioOutput) ready(radio *client.Radio, groups []client.Group, took time.Duration, watching bool) {
	event := radioEvent{Event: "ready", ID: radio.ID(), Milliseconds: milliseconds(took), Groups: []radioGroup{}}
	for _, d := range radio.Documents() {
		event.Documents = append(event.Documents, radioDocument{d.Path, d.ETag})
	}
	for _, g := range groups {
		event.Groups = append(event.Groups, radioGroup{g.ID, g.Name(), append([]string{}, g.Members()...), radioKeys(g.Keys)})
	}
	line := fmt.Sprintf("%s is ready after %.0f ms.", radio.ID(), milliseconds(took))
	if watching {
		line += " Watching for changes; Ctrl-C stops."
	}
	o.print(event, "", line)
}

func (o *radioOutput) change(c client.Change) {
	event := radioEvent{Event: "change", Change: c.Kind, Group: c.GroupID, Patched: c.Patched}
	subject, notes := c.GroupID, []string(nil)
	switch {
	case c.After != nil:
		event.radioDocument = radioDocument{c.After.Path, c.After.ETag}
	case c.Before != nil:
		event.Path = c.Before.Path
	case c.Kind == client.KeysChanged:
		event.Keys = radioKeys(c.Keys)
		notes = describeKeys(c.GroupID, c.Keys)
	}
	if subject == "" {
		subject = event.Path
	} else if c.Before != nil && c.After != nil {
		before, after := client.Group{Document: c.Before}, client.Group{Document: c.After}
		event.Added, event.Removed = without(after.Members(), before.Members()), without(before.Members(), after.Members())
		notes = append(fewOf("+", event.Added), fewOf("-", event.Removed)...)
		if before.Name() != after.Name() {
			notes = append(notes, fmt.Sprintf("now named %q", after.Name()))
		}
	}
	if c.Patched {
		notes = append(notes, "by patch")
	}
	line := fmt.Sprintf("%s  %-16s  %s", wallClock(), c.Kind, subject)
	if notes != nil {
		line += ": " + strings.Join(notes, ", ")
	}
	o.print(event, line)
}

func describeKeys(groupID string, keys []client.GroupKey) (notes []string) {
	for _, k := range keys {
		note := k.Key.String()
		if k.GroupID != groupID {
			note += " for " + k.GroupID
		}
		if k.Params.Revoked {
			note += " (revoked)"
		}
		notes = append(notes, note)
	}
	if notes == nil {
		return []string{"none"}
	}
	return notes
}

func without(all, others []string) (rest []string) {
	excluded := make(map[string]bool, len(others))
	for _, id := range others {
		excluded[id] = true
	}
	for _, id := range all {
		if !excluded[id] {
			rest = append(rest, id)
		}
	}
	return rest
}

func fewOf(sign string, ids []string) (notes []string) {
	if len(ids) > 3 {
		return []string{fmt.Sprintf("%s%d members", sign, len(ids))}
	}
	for _, id := range ids {
		notes = append(notes, sign+id)
	}
	return notes
}
