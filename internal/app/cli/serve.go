package cli

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"fedigate/internal/app/daemon"
	"fedigate/internal/app/demo"
	"fedigate/internal/base/span"
	"fedigate/internal/config"
)

func (a *app) serve() *cobra.Command {
	return &cobra.Command{
		Use: "serve", Short: "Run the gate; SIGHUP reloads its configuration", Args: cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			// Caught from the start: by default it would end the process.
			reload := make(chan os.Signal, 1)
			signal.Notify(reload, syscall.SIGHUP)
			defer signal.Stop(reload)
			d, err := daemon.Start(ctx, a.configPath, a.err, a.now)
			if err != nil {
				return err
			}
			for {
				select {
				case <-reload:
					_ = d.Reload(ctx) // it logs its errors, and the old configuration stays
				case staged := <-d.Restores():
					d, err = d.Restore(ctx, staged, a.err)
					if err != nil {
						return err
					}
				case err := <-d.Failed():
					return errors.Join(err, d.Close())
				case <-ctx.Done():
					return d.Close()
				}
			}
		}),
	}
}

func (a *app) demo() *cobra.Command {
	var length string
	cmd := &cobra.Command{
		Use: "demo", Short: "Show signed deliveries being judged, and then the console in a spam wave, with no other server", Args: cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			var stay time.Duration
			if length != "" {
				s, err := span.Parse(length)
				if err != nil {
					return misusef("--for: %v", err)
				}
				stay = s.Duration()
			} else if isTerminal(a.out) {
				stay = demo.UntilStopped
			}
			return demo.Run(ctx, a.out, a.now, stay)
		}),
	}
	cmd.Flags().StringVar(&length, "for", "", "keep the console open for `DURATION`; by default until Ctrl-C on a terminal, and else not at all")
	return cmd
}

func (a *app) health() *cobra.Command {
	return &cobra.Command{
		Use: "health", Short: "Ask the running gate for /healthz, as a container's health check", Args: cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			settings, err := config.Read(a.configPath).Places()
			if err != nil {
				return err
			}
			if err := askHealth(ctx, settings.Admin.Listen); err != nil {
				return err
			}
			_, err = fmt.Fprintln(a.out, "ok")
			return err
		}),
	}
}

func askHealth(ctx context.Context, address string) error {
	if address == "" {
		return errors.New("admin.listen is turned off")
	}
	network := "tcp"
	if path, ok := strings.CutPrefix(address, "unix:"); ok {
		network, address = "unix", path
	}
	client := http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, address)
		},
	}}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://fedigate/healthz", nil)
	if err != nil {
		return err
	}
	resp, err := client.Do(req)
	if err != nil {
		return fmt.Errorf("the gate does not answer: %w", errors.Unwrap(err))
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("/healthz answered %s", resp.Status)
	}
	return nil
}
