package main

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
)

var rewriteReference = flag.Bool("reference", false, "write the flags into docs/configuration.md")

const (
	referencePage   = "../../docs/configuration.md"
	referenceMarker = "<!-- The rest is made from the flags: go test ./cmd/csc -run Reference -reference -->\n"
)

func flagReference() string {
	var b strings.Builder
	for _, command := range newParser().Model.Children {
		if command.Name != "serve" {
			continue
		}
		var groups []string
		rows := map[string]string{}
		for _, f := range command.Flags {
			if rows[f.Group.Title] == "" {
				groups = append(groups, f.Group.Title)
			}
			initial := cmp.Or(f.PlaceHolder, "text")
			if f.Default != "" {
				initial = "`" + f.Default + "`"
			} else if f.IsBool() {
				initial = "off"
			} else {
				initial = "(" + strings.ToLower(initial) + ")"
			}
			rows[f.Group.Title] += fmt.Sprintf("| `--%s` | %s | %s |\n", f.Name, initial, strings.ReplaceAll(f.Help, "|", `\|`))
		}
		for _, group := range groups {
			fmt.Fprintf(&b, "\n## %s\n\n| Flag | Default, or (form) | Meaning |\n|---|---|---|\n%s", group, rows[group])
		}
	}
	return b.String()
}

func TestTheConfigurationReferenceEqualsTheFlags(t *testing.T) {
	page, err := os.ReadFile(referencePage)
	prose, reference, marked := strings.Cut(string(page), referenceMarker)
	switch {
	case err != nil || !marked:
		t.Fatalf("%s has no marker: %v", referencePage, err)
	case *rewriteReference:
		if err := os.WriteFile(referencePage, []byte(prose+referenceMarker+flagReference()), 0o644); err != nil {
			t.Fatal(err)
		}
	case reference != flagReference():
		t.Error("docs/configuration.md is out of date; run go test ./cmd/csc -run Reference -reference")
	}
}

func TestTheExampleConfigurationIsAccepted(t *testing.T) {
	example, err := os.ReadFile("../../docs/deploy/csc.toml")
	if err != nil {
		t.Fatal(err)
	}
	// With the settings that are commented out, too.
	if c, err := parseServe(t, regexp.MustCompile(`(?m)^#(\S+ = )`).ReplaceAllString(string(example), "$1")); err != nil || c.PublicURL == "" {
		t.Error(err)
	}
}
