package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/spf13/cobra"

	"fedigate/internal/base/clip"
	"fedigate/notify"
)

func (a *app) notifyTest() *cobra.Command {
	return &cobra.Command{
		Use:   "notify-test [TEXT]",
		Short: "Send a test alert to each channel, and say what came of it",
		RunE: run(func(ctx context.Context, args []string) error {
			readOnly, err := a.openReadOnly(ctx)
			if err != nil {
				return err
			}
			defer readOnly.close()
			settings, err := readOnly.draft.Settings()
			if err != nil {
				return err
			}
			if len(settings.Notify) == 0 {
				return errors.New("there is no [[notify]] table, so alerts go to the log only; see docs/alerts.md")
			}
			text := cmp.Or(strings.Join(args, " "), "Alerts from this gate arrive here.")
			tried, failed := 0, 0
			env := readOnly.ChannelEnv()
			env.Log = slog.New(slog.NewTextHandler(a.err, nil))
			notify.Try(ctx, env, settings, text, func(name string, err error) {
				line := "ok      " + name
				tried++
				if err != nil {
					failed++
					line = fmt.Sprintf("FAILED  %s: %v", name, err)
				}
				fmt.Fprintln(a.out, clip.Line(line))
			})
			if failed > 0 {
				return fmt.Errorf("%d of %d failed", failed, tried)
			}
			return nil
		}),
	}
}
