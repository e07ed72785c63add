package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"fedigate/internal/app/daemon"
)

func (a *app) reload() *cobra.Command {
	return &cobra.Command{
		Use:   "reload",
		Short: "Have the running gate check its configuration and put it in force, and report the result",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			reader, err := a.openStore(ctx)
			if err != nil {
				return err
			}
			defer reader.Close()
			reload := daemon.ReloadCall.Via(reader)
			if reload == nil {
				return errors.New("the gate is not running, so there is nothing to reload; `fedigate check` checks the file")
			}

			result, err := reload(ctx, struct{}{})
			if err != nil {
				return fmt.Errorf("not reloaded, so the old configuration stays in force:\n%w", err)
			}
			for _, warning := range result.Warnings {
				fmt.Fprintln(a.err, warning)
			}
			if len(result.NeedRestart) > 0 {
				fmt.Fprintln(a.err, "warning: these keys keep their old values until a restart:", strings.Join(result.NeedRestart, ", "))
			}
			_, err = fmt.Fprintf(a.out, "Reloaded %s: %s; in %s mode\n", result.Path, result.Policy, result.Mode)
			return err
		}),
	}
}
