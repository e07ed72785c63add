package cli

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"fedigate/internal/app/daemon"
)

func (a *app) serve() *cobra.Command {
	return &cobra.Command{
		Use:   "serve",
		Short: "Run the gate; SIGHUP reloads its configuration",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			// SIGHUP is caught before the start, because by default it would end the process.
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
