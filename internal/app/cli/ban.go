package cli

import (
	"context"

	"github.com/spf13/cobra"

	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/ledger"
)

func (a *app) ban() *cobra.Command {
	c := ledger.Command{Verb: ledger.Ban}
	cmd := &cobra.Command{
		Use: "ban ID|ACTOR [DURATION]", Short: "Ban a decision's author, or an actor (a URL or name@host), for ever or for a time such as 7d", Args: cobra.RangeArgs(1, 2),
		RunE: run(func(ctx context.Context, args []string) (err error) {
			c.IDs = args[:1]
			if len(args) > 1 {
				c.Term, err = mod.Term(args[1])
				if err != nil {
					return misuse{err}
				}
			}
			_, err = a.give(ctx, c)
			return err
		}),
	}
	cmd.Flags().BoolVar(&c.GateOnly, "gate-only", false, "at the gate only: drop what it sends, and change nothing on your server")
	cmd.Flags().BoolVarP(&c.Confirmed, "yes", "y", false, "do not ask before what cannot be undone")
	return cmd
}
