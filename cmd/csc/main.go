// Command csc is the Common Services Core of a 3GPP mission-critical system,
// and the tools that go with it. Run `csc --help`.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"
)

// commands is the command line. A command's Run method may take a context.Context,
// which ends at the first interrupt.
type commands struct {
	Config configFile `placeholder:"FILE" help:"Read flags from this TOML file. A flag beats the environment, which beats the file."`

	Serve serveCommand `cmd:"" group:"Server" help:"Run the server."`
	Bench benchCommand `cmd:"" group:"Server" help:"Measure what this machine can serve."`

	BenchServer benchServerCommand `cmd:"" hidden:""`

	Radio radioCommand `cmd:"" group:"Client" help:"Start as a radio does, and show each step."`
	Token tokenCommand `cmd:"" group:"Client" help:"Log in and print an access token."`

	Login    loginCommand    `cmd:"" group:"Your account" help:"Log in, for the commands below."`
	Logout   logoutCommand   `cmd:"" group:"Your account" help:"End that log-in."`
	Whoami   whoamiCommand   `cmd:"" group:"Your account" help:"Show who is logged in."`
	Password passwordCommand `cmd:"" group:"Your account" help:"Change your own password."`

	User          userCommand          `cmd:"" group:"Administration" help:"Users, their log-ins and profiles, and lost radios."`
	Group         groupCommand         `cmd:"" group:"Administration" help:"Groups, their members and keys, and patching them together."`
	Import        importCommand        `cmd:"" group:"Administration" help:"Import users and memberships from a spreadsheet."`
	Export        exportCommand        `cmd:"" group:"Administration" help:"Export them as CSV."`
	Template      templateCommand      `cmd:"" group:"Administration" help:"Profile templates."`
	Alias         aliasCommand         `cmd:"" group:"Administration" help:"Functional aliases."`
	Device        deviceCommand        `cmd:"" group:"Administration" help:"Device masters, which configure radios."`
	Service       serviceCommand       `cmd:"" group:"Administration" help:"The settings of MCPTT, MCVideo and MCData."`
	Doc           docCommand           `cmd:"" group:"Administration" help:"XML documents and their versions."`
	History       historyCommand       `cmd:"" group:"Administration" help:"List who changed what."`
	Subscriptions subscriptionsCommand `cmd:"" group:"Administration" help:"List the subscriptions of radios and servers."`
	Client        clientCommand        `cmd:"" group:"Administration" help:"OAuth clients, such as MCX servers."`
	Issuer        issuerCommand        `cmd:"" group:"Administration" help:"Other identity systems."`
	Partner       partnerCommand       `cmd:"" group:"Administration" help:"Partner systems."`
	Key           keyCommand           `cmd:"" group:"Administration" help:"The key server, and the keys shared with others."`

	ResetPassword resetPasswordCommand `cmd:"" group:"Database" help:"Set a lost password, without logging in."`
	Backup        backupCommand        `cmd:"" group:"Database" help:"Write a consistent backup, also while servers run."`
	Restore       restoreCommand       `cmd:"" group:"Database" help:"Load a backup into an empty database."`
	SealKey       sealKeyCommand       `cmd:"" group:"Database" help:"Look after the seal key."`

	Version versionCommand `cmd:"" help:"Print the version."`
}

// The exit codes. An error chooses another by being a [kong.ExitCoder].
const (
	exitFailure = 1
	exitUsage   = 2
)

func main() { os.Exit(run(os.Args[1:])) }

func newParser() *kong.Kong {
	return kong.Must(&commands{},
		kong.Name("csc"),
		kong.Description("The Common Services Core for MCPTT, MCVideo and MCData: group and configuration management, identity and keys."),
		kong.DefaultEnvars("CSC"),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true, WrapUpperBound: 110}))
}

func run(args []string) int {
	if len(args) == 0 {
		args = []string{"--help"}
	}
	command, err := newParser().Parse(args)
	if err != nil {
		fmt.Fprintf(os.Stderr, "csc: %v\nRun csc --help, or add --help to a command.\n", err)
		return exitUsage
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second interrupt ends the process at once
	command.BindTo(ctx, (*context.Context)(nil))
	if err = explain(command.Run()); err == nil {
		return 0
	}
	fmt.Fprintln(os.Stderr, "csc:", err)
	var coder kong.ExitCoder
	if errors.As(err, &coder) {
		return coder.ExitCode()
	}
	return exitFailure
}
