package main

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/mcx-csc/csc/client"
)

func TestAuthoritiesAsPeopleSaveThem(t *testing.T) {
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	want := x509.NewCertPool()
	want.AddCert(server.Certificate())
	clean := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	for name, content := range map[string]string{
		"PEM": clean, "BOM and CRLF": "\ufeff" + windows, "UTF-16": wide, "DER": string(server.Certificate().Raw),
		"a title and no last line break": "Our CA\n" + strings.TrimSpace(clean), "none": "text",
	} {
		path := filepath.Join(t.TempDir(), "ca")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := readAuthorities(path); want.Equal(got) == (name == "none") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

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
