package main

import (
	"errors"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/alecthomas/kong"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/pgtest"
)

type withDatabase struct{ *testing.M }

func (m withDatabase) Run() int {
	defer pgtest.Stop()
	return m.M.Run()
}

func TestMain(m *testing.M) {
	os.Exit(testscript.RunMain(withDatabase{m}, map[string]func() int{"csc": func() int { return run(os.Args[1:]) }}))
}

// TestScripts runs each transcript against a server of its own, which has the sample organisation.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script",
		Setup: func(env *testscript.Env) error {
			s := csctest.Start(env.T().(testing.TB))
			env.Values["server"] = s
			env.Vars = append(env.Vars, "HOME="+env.WorkDir, "XDG_CONFIG_HOME="+env.WorkDir, "TZ=UTC", "GORACE=atexit_sleep_ms=0",
				"CSC_SERVER="+s.URL, "CSC_PASSWORD="+csctest.Password, "CSC_SESSION="+env.WorkDir+"/session.json",
				"DATABASE="+s.Config.Storage.DatabaseURL, "SEAL_KEY="+s.Config.Storage.SealKeyFile,
				"SIP="+s.SIPAddr, "NORTH=org.openmobilealliance.groups/global/byGroupID/"+csctest.North)
			env.Values["test"] = env.T()
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "capture": capture, "replace": replace, "private": private,
			"stop-server": func(ts *testscript.TestScript, _ bool, _ []string) { ts.Value("server").(*csctest.Server).Close() },
			"radio": func(ts *testscript.TestScript, _ bool, args []string) {
				ts.Value("server").(*csctest.Server).Radio(ts.Value("test").(testing.TB), args[0])
			}},
	})
}

// exits CODE COMMAND... runs a command that must end with that code.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	err := ts.Exec(args[1], args[2:]...)
	if failed, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(failed.ExitCode()) != args[0] {
		ts.Fatalf("got %v, want the exit code %s", err, args[0])
	}
}

// capture NAME PATTERN sets a variable to the pattern's group in the last output.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	match := regexp.MustCompile("(?m)" + args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
	if match == nil {
		ts.Fatalf("the output has no %s", args[1])
	}
	ts.Setenv(args[0], match[1])
}

// replace FILE PATTERN TEXT edits a file.
func replace(ts *testscript.TestScript, _ bool, args []string) {
	old := ts.ReadFile(args[0])
	edited := regexp.MustCompile(args[1]).ReplaceAllString(old, args[2])
	if edited == old {
		ts.Fatalf("%s has no %s", args[0], args[1])
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(edited), 0o600))
}

// private FILE wants a file that only its owner can read.
func private(ts *testscript.TestScript, _ bool, args []string) {
	info, err := os.Stat(ts.MkAbs(args[0]))
	if ts.Check(err); info.Mode().Perm() != 0o600 {
		ts.Fatalf("%s has the mode %v", args[0], info.Mode())
	}
}

func TestTheExamplesInTheHelpAreCommands(t *testing.T) {
	word := regexp.MustCompile(`(?:[^\s"']|"[^"]*"|'[^']*')+`)
	seen := 0
	err := kong.Visit(newParser().Model, func(visited kong.Visitable, next kong.Next) error {
		if node, ok := visited.(*kong.Node); ok {
			for line := range strings.Lines(strings.ReplaceAll(node.Detail, "\\\n", "")) {
				if command, isExample := strings.CutPrefix(line, "    csc "); isExample {
					command, _, _ = strings.Cut(command, " > ")
					if _, err := newParser().Parse(word.FindAllString(command, -1)); err != nil {
						t.Errorf("csc %s: %v", command, err)
					}
					seen++
				}
			}
		}
		return next(nil)
	})
	if err != nil || seen < 40 {
		t.Errorf("saw %d examples, %v", seen, err)
	}
}
