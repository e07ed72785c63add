package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/clip"
)

func (a *app) check() *cobra.Command {
	var offline bool
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Check the configuration and run its [[test]] entries",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			readOnly, err := a.openReadOnly(ctx)
			if err != nil {
				return err
			}
			defer readOnly.close()
			if !offline {
				if server := a.detectBackend(ctx, readOnly); server != nil {
					fmt.Fprintln(a.out, "backend:", server.Name)
					if err := a.checkBackendSettings(ctx, server); err != nil {
						return err
					}
				}
			}
			cfg, err := readOnly.compile(ctx, offline)
			if err != nil {
				return err
			}
			for _, w := range slices.Concat(cfg.Warnings, cfg.Cautions) {
				fmt.Fprintf(a.err, "%s: warning: %s\n", w.Pos, w.Message)
			}
			for _, p := range readOnly.Facts.Blocks.Pauses() {
				fmt.Fprintln(a.out, "warning:", clip.Line(p.String()))
			}
			for _, l := range cfg.Lists.Status() {
				if !l.LoadedAt.IsZero() {
					fmt.Fprintf(a.out, "list %q: %s: %d\n", l.Name, l.Kind, l.Entries)
				}
			}
			note := ""
			if cfg.Server.Observe {
				note = "; in observe mode, so nothing is stopped"
			}
			_, err = fmt.Fprintf(a.out, "%s is ok: %s%s\n", a.configPath, cfg.Summary(), note)
			return err
		}),
	}
	cmd.Flags().BoolVar(&offline, "offline", false, "do not download lists, or ask the backend what it is")
	return cmd
}

// checkBackendSettings fails only for a setting that the server shows to be wrong.
func (a *app) checkBackendSettings(ctx context.Context, server *drivers.Server) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	err := server.CheckSettings(ctx)
	if _, wrong := errors.AsType[backend.SettingError](err); wrong {
		return fmt.Errorf("%s: %w", a.configPath, err)
	}
	if err != nil {
		fmt.Fprintln(a.err, "warning:", err)
	}
	return nil
}
