package bench

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/rpc"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
	"github.com/mcx-csc/csc/internal/postgres"
	"github.com/mcx-csc/csc/internal/server"
)

// installation is a database and the server on it.
type installation struct {
	*Lab
	place    Place
	database *postgres.Server
	child    *exec.Cmd
	calls    *rpc.Client

	adminToken string
	adminConns *http.Transport
	admin      *apiclient.Client
	// core is the SIP side of the radios.
	core *core
}

// install makes an installation with so many users. groupsOf names those of each.
func (l *Lab) install(ctx context.Context, users int, groupsOf func(user int) []string) (_ *installation, err error) {
	l.show("starting a server", 0, 0)
	dir, err := os.MkdirTemp(l.Dir, "csc-bench-")
	if err != nil {
		return nil, err
	}
	in := &installation{Lab: l, adminConns: new(http.Transport)}
	in.place = Place{server.Storage{DataDir: dir}, anyPort, anyPort}
	defer func() {
		if err != nil {
			in.remove()
		}
	}()
	if in.database, err = postgres.Start(ctx, dir); err != nil {
		return nil, err
	}
	in.place.Storage.DatabaseURL = in.database.URL
	if err := in.start(ctx); err != nil {
		return nil, err
	}
	if in.core, err = newCore(in.place.SIP); err != nil {
		return nil, err
	}
	tokens, err := call[Tokens](ctx, in, "LogIn", "admin")
	if err != nil {
		return nil, err
	}
	in.adminToken = tokens.Access
	in.admin = apiclient.New(in.url(), in.adminConns, apiclient.Fixed(tokens.Access))

	l.show("importing users", 0, 0)
	var roster strings.Builder
	roster.WriteString("username,display_name,groups\n")
	for i := range users {
		fmt.Fprintf(&roster, "%s,Unit %07d,%s\n", username(i), i, strings.Join(groupsOf(i), ";"))
	}
	_, err = in.admin.Bytes(ctx, http.MethodPost, "/import", strings.NewReader(roster.String()), apiclient.Header("Content-Type", "text/csv"))
	return in, err
}

const anyPort = "127.0.0.1:0"

func (in *installation) url() string { return "http://" + in.place.HTTP }

// start runs a server with empty caches, in place of the one that runs.
func (in *installation) start(ctx context.Context) error {
	in.kill()
	child := exec.Command(in.Server[0], in.Server[1:]...)
	child.Stderr = os.Stderr
	orders, err := child.StdinPipe()
	if err != nil {
		return err
	}
	answers, err := child.StdoutPipe()
	if err != nil {
		return err
	}
	if err := child.Start(); err != nil {
		return err
	}
	in.child, in.calls = child, rpc.NewClient(pipes{answers, orders})
	place, err := call[Place](ctx, in, "Start", in.place)
	if err == nil {
		in.place = place
	}
	return err
}

func (in *installation) kill() {
	if in.child != nil {
		_, _, _ = in.calls.Close(), in.child.Process.Kill(), in.child.Wait()
		in.child = nil
	}
	in.adminConns.CloseIdleConnections()
}

func (in *installation) remove() {
	in.kill()
	if in.core != nil {
		in.core.close()
	}
	if in.database != nil {
		in.database.Stop()
	}
	_ = os.RemoveAll(in.place.Storage.DataDir)
}

// call calls a method of the child's [node].
func call[Out, In any](ctx context.Context, in *installation, method string, argument In) (out Out, err error) {
	result := new(Out)
	select {
	case done := <-in.calls.Go("Node."+method, argument, result, make(chan *rpc.Call, 1)).Done:
		if done.Error != nil {
			return out, fmt.Errorf("the server's process: %w", done.Error)
		}
		return *result, nil
	case <-ctx.Done():
		return out, context.Cause(ctx)
	}
}

// logIn logs the first users in.
func (in *installation) logIn(ctx context.Context, users int) ([]Tokens, error) {
	tokens := make([]Tokens, users)
	return tokens, in.stage(ctx, "logging users in", users, 32, func(ctx context.Context, i int) (err error) {
		tokens[i], err = call[Tokens](ctx, in, "LogIn", username(i))
		return err
	})
}

// showMembers says whether the members of a group may see its list.
func (in *installation) showMembers(ctx context.Context, group string, allow bool) error {
	_, err := apiclient.Patch[apiclient.None](ctx, in.admin, apiclient.Path("groups", group),
		api.GroupEdit{GroupSettings: api.GroupSettings{AllowMemberList: &allow}})
	return err
}

// rename gives a group another display name, over XCAP.
func (in *installation) rename(ctx context.Context, group, name string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPut, in.url()+"/xcap-root/"+groupPath(group)+"/~~/group/list-service/display-name",
		strings.NewReader("<display-name>"+name+"</display-name>"))
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+in.adminToken)
	request.Header.Set("Content-Type", "application/xcap-el+xml")
	_, err = send(&http.Client{Transport: in.adminConns}, request)
	return err
}

// meter returns the processor time that work takes.
func (in *installation) meter(ctx context.Context, work func() error) (CPU, error) {
	pidFile, _ := os.ReadFile(filepath.Join(in.place.Storage.DataDir, "postgres", "postmaster.pid"))
	postmaster, _, _ := strings.Cut(string(pidFile), "\n")
	read := func() (CPU, error) {
		usage, err := call[Usage](ctx, in, "Usage", None{})
		load, _ := ownUsage()
		return CPU{usage.CPU, familyTime(postmaster), load}, err
	}
	before, err := read()
	if err == nil {
		err = work()
	}
	if err != nil {
		return CPU{}, err
	}
	after, err := read()
	return after.since(before), err
}

// profiled runs work, with the server profiled if that was asked for.
func (in *installation) profiled(ctx context.Context, work func() error) error {
	if in.Profile == "" {
		return work()
	}
	if _, err := call[None](ctx, in, "StartProfile", in.Profile); err != nil {
		return err
	}
	failure := work()
	_, err := call[None](ctx, in, "StopProfile", None{})
	return errors.Join(failure, err)
}

// settle waits until the server has every acknowledgement. It must hold so many subscriptions.
func (in *installation) settle(ctx context.Context, subscriptions int) error {
	held, err := call[int](ctx, in, "Settle", None{})
	if err == nil && held != subscriptions {
		return fmt.Errorf("the server holds %d subscriptions, not %d", held, subscriptions)
	}
	return err
}
