package xmltest

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/testenv"
)

// command returns xmllint with the documents as the files 0, 1 and so on, each
// followed by the file "end".
func command(t testing.TB, option string, docs []string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(testenv.Program(t, "xmllint"), "--nonet", option)
	cmd.Dir = t.TempDir()
	write := func(name, content string) {
		if err := os.WriteFile(filepath.Join(cmd.Dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write("end", "<end/>")
	for i, doc := range docs {
		write(strconv.Itoa(i), doc)
		cmd.Args = append(cmd.Args, strconv.Itoa(i), "end")
	}
	return cmd
}

// Canonical returns each document in Canonical XML with comments, as xmllint writes it.
func Canonical(t testing.TB, docs ...string) []string {
	t.Helper()
	cmd := command(t, "--c14n", docs)
	var complaints bytes.Buffer
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	forms := strings.Split(string(out), "<end></end>")
	if err != nil || len(forms) != len(docs)+1 {
		t.Fatalf("xmllint: %v\n%.2000s", err, complaints.Bytes())
	}
	return forms[:len(docs)]
}

var complaint = regexp.MustCompile(`(?m)^(\d+):\d+: (?:parser|namespace) error : (.*)$`)

// Faults returns the errors that xmllint finds in each document's form.
func Faults(t testing.TB, docs []string) [][]string {
	t.Helper()
	out, _ := command(t, "--noout", docs).CombinedOutput() // it fails if any document does
	faults := make([][]string, len(docs))
	for _, match := range complaint.FindAllSubmatch(out, -1) {
		i, _ := strconv.Atoi(string(match[1]))
		faults[i] = append(faults[i], string(match[2]))
	}
	return faults
}
