package cli

import (
	"context"

	"github.com/spf13/cobra"

	"fedigate/internal/moderation/mod"
)

func (a *app) ban() *cobra.Command {
	var gateOnly, yes bool
	cmd := &cobra.Command{
		Use:   "ban ID|ACTOR [DURATION]",
		Short: "Ban a decision's author, or an actor (a URL or name@host), for ever or for a time such as 7d",
		Args:  cobra.RangeArgs(1, 2),
		RunE: run(func(ctx context.Context, args []string) error {
			order := mod.Order{Command: mod.BanAuthor, Target: args[0], Confirmed: yes}
			order.Switch(mod.OptGateOnly, gateOnly)
			if len(args) > 1 {
				// An empty option would mean "for ever", so an empty argument must be refused here.
				if _, err := mod.ParseDuration(args[1]); err != nil {
					return usageError{err}
				}
				order.Set(mod.OptDuration, args[1])
			}
			_, err := a.runActionOrder(ctx, order)
			return err
		}),
	}
	cmd.Flags().BoolVar(&gateOnly, "gate-only", false, "at the gate only: drop what it sends, and change nothing on your server")
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask before what cannot be undone")
	return cmd
}

func (a *app) unban() *cobra.Command {
	return &cobra.Command{
		Use:   "unban ACTOR|DOMAIN",
		Short: "Lift the gate's bans on an actor (a URL or name@host) or a server, and restore what they removed",
		Args:  cobra.ExactArgs(1),
		RunE: run(func(ctx context.Context, args []string) error {
			_, err := a.runActionOrder(ctx, mod.Order{Command: mod.LiftBans, Target: args[0]})
			return err
		}),
	}
}
