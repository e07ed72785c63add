// Package cli is the command line. It parses arguments and prints results, and holds no logic that
// another front end would need. Start reading at app.root, which lists the commands.
//
// A command reaches the gate's state in one of three ways:
//
//   - readStore, if it only reads records;
//   - openReadOnly, if it also judges or looks things up as the gate would;
//   - withGate, if it changes something.
//
// Each of them works whether or not a gate is running.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"fedigate/internal/base/buildinfo"
	"fedigate/internal/base/tomldoc"
)

// The exit codes.
const (
	exitOK      = 0
	exitFailed  = 1
	exitMisused = 2
)

// app is what all commands share.
type app struct {
	configPath string
	in         io.Reader
	out, err   io.Writer
	now        func() time.Time
}

// runError is an error from running a command, as opposed to a mistake in how it was called.
type runError struct{ error }

func (f runError) Unwrap() error { return f.error }

// usageError is a mistake in the arguments that cobra cannot find, and the command itself has found.
type usageError struct{ error }

func usageErrorf(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// Main runs a command line, and returns its exit code.
func Main(args []string, in io.Reader, out, errOut io.Writer) int {
	return MainWithClock(args, in, out, errOut, time.Now)
}

// MainWithClock is Main with another clock, for tests on data that was written long ago.
func MainWithClock(args []string, in io.Reader, out, errOut io.Writer, now func() time.Time) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	a := &app{in: in, out: out, err: errOut, now: now}
	root := a.root()
	root.SetArgs(append([]string{}, args...))
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitOK
	}
	if problems, ok := errors.AsType[tomldoc.Problems](err); ok {
		fmt.Fprintln(errOut, problems)
		return exitFailed
	}
	fmt.Fprintln(errOut, "fedigate:", err)
	if _, ok := errors.AsType[runError](err); ok {
		return exitFailed
	}
	fmt.Fprintf(errOut, "See '%s --help'.\n", cmd.CommandPath())
	return exitMisused
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:           "fedigate",
		Short:         "Verify and filter the ActivityPub deliveries that reach a fediverse server",
		SilenceUsage:  true,
		SilenceErrors: true,
		Version:       buildinfo.Version(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			fmt.Fprintln(a.err, cmd.UsageString())
			return errors.New("name a command")
		},
	}
	root.PersistentPreRun = a.findConfig
	root.SetIn(a.in)
	root.SetOut(a.out)
	root.SetErr(a.err)
	root.PersistentFlags().StringVarP(&a.configPath, "config", "c", "config.toml", "the configuration `FILE`")
	root.AddCommand(
		a.initialize(), a.doctor(), a.backup(), a.restore(), a.store(), a.serve(), a.check(), a.explain(),
		a.log(), a.held(), a.replay(), a.actions(), a.undo(), a.ban(), a.unban(), a.notifyTest(),
		a.hash(), a.health(), a.demo(), a.version(), a.console(), a.scan(), a.webhook(),
		a.recent(), a.waves(), a.servers(), a.rules(), a.reports(),
		a.imports(), a.lists(), a.learn(),
		a.status(), a.reload(), a.blocked(),
		a.group("block", "Stop a phrase, a link, a picture, a server or an account at once, with no rule"),
		a.group("unblock", "End a block"),
		a.group("mod", "Moderate by hand: logged and undoable like a rule's actions"),
	)
	a.addGenerated(root)
	addExamples(root)
	return root
}

// group returns a command that only holds others.
func (a *app) group(name, short string, members ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:   name,
		Short: short,
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var names []string
			for _, member := range cmd.Commands() {
				names = append(names, member.Name())
			}
			return errors.New("name a command: " + strings.Join(names, ", "))
		},
	}
	cmd.AddCommand(members...)
	return cmd
}

// run adapts a command's body for cobra. Any error but a usageError becomes a runError, which exits with 1.
func run(body func(ctx context.Context, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		err := body(cmd.Context(), args)
		_, misused := errors.AsType[usageError](err)
		if err == nil || misused {
			return err
		}
		return runError{err}
	}
}

// countTrue helps to check that exactly one of several arguments was given.
func countTrue(conditions ...bool) (n int) {
	for _, isTrue := range conditions {
		if isTrue {
			n++
		}
	}
	return n
}

func (a *app) version() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		RunE: run(func(context.Context, []string) error {
			_, err := fmt.Fprintf(a.out, "fedigate %s (%s, %s/%s)\n", buildinfo.Version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
			return err
		}),
	}
}
