package client

import (
	"testing"
	"time"

	"github.com/mcx-csc/csc/kms/mikey"
)

func TestWhichKeyToSendWith(t *testing.T) {
	now := time.Unix(2e9, 0)
	key := func(group string, hours time.Duration, params mikey.Params) GroupKey {
		params.Activation = now.Add(hours * time.Hour)
		return GroupKey{GroupID: group, Key: mikey.GenerateKey(mikey.GMK), Params: params}
	}
	old, present, next := key("g", -2, mikey.Params{}), key("g", -1, mikey.Params{}), key("g", 1, mikey.Params{})
	revoked, expired, temporary := key("g", 0, mikey.Params{Revoked: true}), key("g", 0, mikey.Params{Expiry: now}), key("t", 0, mikey.Params{})
	for i, c := range []struct {
		keys []GroupKey
		want *mikey.Key
	}{
		{[]GroupKey{old, present, next}, present.Key},
		{[]GroupKey{old, revoked, expired, temporary}, old.Key},
		{[]GroupKey{revoked, next}, next.Key},
		{[]GroupKey{revoked, expired, temporary}, nil},
	} {
		if got := (Group{ID: "g", Keys: c.keys}).Key(now); got != c.want {
			t.Errorf("case %d: got %v, want %v", i, got, c.want)
		}
	}
}

func TestWhoMayKeyAGroup(t *testing.T) {
	const ours, theirs = "sip:north@fire.example", "sip:harbour@police.example"
	r := &Radio{Session: &Session{ids: map[Service]string{MCPTT: "sip:alice@fire.example"}}}
	r.gms = newFollower("https://fire.example/xcap-root/", "sip:gms@fire.example")
	domain := &mikey.Domain{KMSURI: "kms", KeyPeriod: mikey.DefaultKeyPeriod}
	for _, c := range []struct {
		signer, group string
		partner, want bool
	}{
		{"https://fire.example/xcap-root/" + groupsAUID, ours, false, true},
		{"sip:gms@fire.example", ours, false, true},
		{"sip:bob@fire.example", ours, false, false},
		{"https://elsewhere.example/" + groupsAUID, ours, false, false},
		{"sip:gms@police.example", theirs, true, true},
		{"https://police.example/xcap-root/" + groupsAUID, theirs, true, true},
		{"sip:carol@police.example", theirs, true, false},
		{"sip:gms@fire.example", ours, true, false},
		{"https://police.example/xcap-root/" + groupsAUID, ours, true, false},
	} {
		message := &mikey.Message{Time: time.Now(), Initiator: mikey.Party{URI: c.signer, KMSURI: domain.KMSURI}}
		if _, err := r.signerOf(message, domain, c.partner, c.group); (err == nil) != c.want {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
