package e2e

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/testenv"
)

// In the manual, a block marked "sh" is run, and one marked "text" is what the
// block before it prints; there, "…" stands for anything. One marked "shell" is not run.
var manualBlock = regexp.MustCompile("(?ms)^```(sh|text)\n(.*?)^```$")

func readManual(t *testing.T, page string) string {
	content, err := os.ReadFile(filepath.Join(testenv.Root(t), page))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func TestTheManualsCommandsPrintWhatItShows(t *testing.T) {
	t.Parallel()
	for _, page := range []string{"README.md", "docs/integration.md", "docs/administration.md"} {
		t.Run(page, func(t *testing.T) {
			t.Parallel()
			p := csctest.Serve(t, "--data-dir", t.TempDir(), "--database-url", pgtest.URL(t), "--demo", "--demo-password", csctest.Password)
			home := t.TempDir()
			if err := os.Symlink(filepath.Dir(csctest.Binary(t)), filepath.Join(home, "bin")); err != nil {
				t.Fatal(err)
			}
			here := strings.NewReplacer("127.0.0.1:8080", p.HTTPAddr, "127.0.0.1/5060", strings.Replace(p.SIPAddr, ":", "/", 1))
			var script string
			var shown []string
			for _, block := range manualBlock.FindAllStringSubmatch(readManual(t, page), -1) {
				if block[1] == "sh" {
					script += here.Replace(block[2])
				} else {
					shown = append(shown, here.Replace(block[2]))
				}
			}
			bash := exec.Command(testenv.Program(t, "bash"), "-euc", script)
			testenv.Program(t, "curl")
			bash.Dir, bash.Env = home, []string{
				"HOME=" + home, "PATH=" + filepath.Join(home, "bin") + ":" + os.Getenv("PATH"),
				"CSC_PASSWORD=" + csctest.Password, "CSC_SIP=" + p.SIPAddr, "CSC_TIMEOUT=60s",
			}
			output, err := bash.CombinedOutput()
			if err != nil || len(shown) == 0 {
				t.Fatalf("%v\n%s", err, output)
			}
			rest := strings.Join(strings.Fields(string(output)), " ")
			for piece := range strings.FieldsFuncSeq(strings.Join(shown, ""), func(r rune) bool { return r == '\n' || r == '…' }) {
				var found bool
				if _, rest, found = strings.Cut(rest, strings.Join(strings.Fields(piece), " ")); !found {
					t.Fatalf("%q is not where the page shows it in\n%s", piece, output)
				}
			}
		})
	}
}

func TestTheManualNamesOnlyWhatExists(t *testing.T) {
	t.Parallel()
	root, tests := testenv.Root(t), map[string]bool{}
	err := filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.IsDir() && strings.HasPrefix(d.Name(), ".") && path != root {
			return fs.SkipDir
		}
		if err != nil || !strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		for _, declaration := range file.Decls {
			if function, ok := declaration.(*ast.FuncDecl); ok {
				tests[function.Name.Name] = true
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	pages, _ := fs.Glob(os.DirFS(root), "docs/*.md")
	for _, page := range append(pages, "README.md") {
		text := readManual(t, page)
		for _, name := range regexp.MustCompile("`((?:Test|Fuzz|Benchmark)[A-Z]\\w+)`").FindAllStringSubmatch(text, -1) {
			if !tests[name[1]] {
				t.Errorf("%s names %s, which does not exist", page, name[1])
			}
		}
		for _, link := range regexp.MustCompile(`\]\(([^):#]+)[#)]`).FindAllStringSubmatch(text, -1) {
			if _, err := os.Stat(filepath.Join(root, filepath.Dir(page), link[1])); err != nil {
				t.Errorf("%s links to %s, which does not exist", page, link[1])
			}
		}
	}
	conformance := readManual(t, "docs/conformance.md")
	for name := range tests {
		if strings.HasPrefix(name, "TestETSI") && !strings.Contains(conformance, "`"+name+"`") {
			t.Errorf("docs/conformance.md does not list %s", name)
		}
	}
}
