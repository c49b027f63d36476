package main

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/client"
)

func TestAStateFileStaysWithItsServer(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state")
	if err := (radioState{"https://one.example", "alice", "token"}).save(path); err != nil {
		t.Fatal(err)
	}
	for server, want := range map[string]string{"https://one.example/": "token", "https://two.example": ""} {
		var login client.Login
		if err := (&radioFlags{Server: server, State: path}).resume(&login); err != nil || login.RefreshToken != want {
			t.Errorf("%s is shown %q, %v", server, login.RefreshToken, err)
		}
	}
	if err := (&radioFlags{State: "radio.go"}).resume(new(client.Login)); err == nil {
		t.Error("another file would have been overwritten")
	}
}

func TestAServersTextCannotSteerTheTerminal(t *testing.T) {
	const hostile = "a\x1b[2Jb\nc\u202ed"
	var printed strings.Builder
	out := &radioOutput{to: &printed}
	out.step(client.Step{Detail: hostile})
	out.trouble(errors.New(hostile))
	out.change(client.Change{Kind: client.GroupJoined, GroupID: hostile})
	if text := printed.String() + advise(errors.New(hostile)).Error(); strings.Count(text, "a [2Jb c d") != 4 {
		t.Errorf("printed %q", text)
	}
}
