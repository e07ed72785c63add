package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"fedigate/internal/app/console"
	"fedigate/internal/app/daemon"
	"fedigate/internal/app/logins"
	"fedigate/internal/base/span"
	"fedigate/internal/config"
	"fedigate/internal/store"
	"fedigate/internal/store/openstore"
)

func (a *app) console() *cobra.Command {
	return a.group("console", "Let moderators into the web console, and shut them out",
		a.consoleLogin(), a.consoleList(), a.consoleRevoke())
}

func (a *app) consoleLogin() *cobra.Command {
	var valid string
	var admin bool
	cmd := &cobra.Command{
		Use:   "login NAME",
		Short: "Print a link that logs a moderator in, once; the log shows NAME for what they do",
		Args:  cobra.ExactArgs(1),
		RunE: run(func(ctx context.Context, args []string) error {
			length, err := span.Parse(valid)
			if err != nil || length.Duration() < time.Second || length.Duration() > 7*span.Day {
				return usageErrorf("--for: %q is not a duration from 1s to 7d", valid)
			}
			settings, err := config.Read(a.configPath).Locations()
			if err != nil {
				return err
			}
			if settings.Admin.Listen == "" {
				return errors.New("admin.listen is turned off, and the console with it")
			}
			order := logins.Order{Name: args[0], Admin: admin, Link: length.Duration(), Session: settings.Console.Session()}
			receipt, err := a.runLoginOrder(ctx, order)
			if err != nil {
				return err
			}
			origin, tunnel := consoleOrigin(settings)
			if _, err := fmt.Fprintln(a.out, console.LoginLink(origin, receipt.Token)); err != nil {
				return err
			}
			fmt.Fprintf(a.err, "It works once, within %s, and logs %s in for %s.\n",
				span.Format(order.Link), order.Name, span.Format(order.Session))
			if tunnel != "" {
				fmt.Fprintf(a.err, "From another machine, first run `ssh -N -L %s THIS-HOST`; behind a proxy, set console.url.\n", tunnel)
			}
			return nil
		}),
	}
	cmd.Flags().StringVar(&valid, "for", "1h", "the link works for `DURATION`")
	cmd.Flags().BoolVar(&admin, "admin", false, "also let them appoint and dismiss the server's moderators and admins")
	return cmd
}

// consoleOrigin returns where a browser finds the console. If that is reachable only from this machine, tunnel
// is the argument for ssh -L.
func consoleOrigin(s *config.Settings) (origin, tunnel string) {
	if s.Console.URL != "" {
		return s.Console.URL, ""
	}
	if path, ok := strings.CutPrefix(s.Admin.Listen, "unix:"); ok {
		if abs, err := filepath.Abs(path); err == nil {
			path = abs
		}
		return "http://127.0.0.1:8481", "8481:" + path
	}
	host, port, _ := net.SplitHostPort(s.Admin.Listen) // checked when it was read
	ip := net.ParseIP(cmp.Or(host, "::"))
	if ip.IsUnspecified() {
		host, ip = "127.0.0.1", net.IPv6loopback // the listener takes all addresses, so use the local one
	}
	address := net.JoinHostPort(host, port)
	if ip.IsLoopback() || host == "localhost" {
		tunnel = port + ":" + address
	}
	return "http://" + address, tunnel
}

func (a *app) consoleRevoke() *cobra.Command {
	return &cobra.Command{
		Use:   "revoke NAME",
		Short: "End a moderator's sessions and unused links, at once",
		Args:  cobra.ExactArgs(1),
		RunE: run(func(ctx context.Context, args []string) error {
			receipt, err := a.runLoginOrder(ctx, logins.Order{Name: args[0], Revoke: true})
			if err == nil {
				_, err = fmt.Fprintf(a.out, "%s is shut out. Sessions and links ended: %d.\n", args[0], receipt.Revoked)
			}
			return err
		}),
	}
}

func (a *app) consoleList() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the sessions and the unused links",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			var all []logins.Access
			err := a.readStore(ctx, func(s store.Reader) (err error) {
				all, err = logins.Manager{Store: store.ReadOnly(s), Now: a.now}.List(ctx)
				return err
			})
			if err != nil {
				return err
			}
			return printList(a, all, asJSON, "Nobody can log in; `fedigate console login NAME` makes a link.", accessLine)
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON array")
	return cmd
}

func accessLine(one *logins.Access) string {
	line := fmt.Sprintf("%-20s %-8s since %s until %s", one.Name, one.Kind, one.Since.Format(time.RFC3339), one.Until.Format(time.RFC3339))
	if one.Admin {
		line += " (admin)"
	}
	return line
}

// runLoginOrder has the running gate carry out an order, or does so itself if no gate is running. Unlike
// withGate, it works while a rule is broken or a secret cannot be read.
func (a *app) runLoginOrder(ctx context.Context, order logins.Order) (_ logins.Receipt, err error) {
	if err := logins.CheckName(order.Name); err != nil {
		return logins.Receipt{}, usageError{err}
	}
	reader, err := a.openStore(ctx)
	if err != nil {
		return logins.Receipt{}, err
	}
	if ask := daemon.Logins.Via(reader); ask != nil {
		defer reader.Close()
		return ask(ctx, order)
	}
	if err := reader.Close(); err != nil {
		return logins.Receipt{}, err
	}
	settings, err := config.Read(a.configPath).Locations()
	if err != nil {
		return logins.Receipt{}, err
	}
	s, err := openstore.ForCommand(ctx, settings.StoreLocation(), a.now)
	if err != nil {
		return logins.Receipt{}, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	return logins.Manager{Store: s, Now: a.now}.Execute(ctx, order)
}
