package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"fedigate/internal/app/demo"
	"fedigate/internal/base/span"
)

func (a *app) demo() *cobra.Command {
	var length string
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Show signed deliveries being judged, and then the console in a spam wave, with no other server",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			var keepOpenFor time.Duration
			if length != "" {
				s, err := span.Parse(length)
				if err != nil {
					return usageErrorf("--for: %v", err)
				}
				keepOpenFor = s.Duration()
			} else if isTerminal(a.out) {
				keepOpenFor = demo.UntilStopped
			}
			return demo.Run(ctx, a.out, a.now, keepOpenFor)
		}),
	}
	cmd.Flags().StringVar(&length, "for", "",
		"keep the console open for `DURATION`; by default until Ctrl-C on a terminal, and else not at all")
	return cmd
}
