package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"fedigate/internal/app/daemon"
	"fedigate/internal/app/wire"
	"fedigate/internal/base/clip"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
)

func (a *app) mod() *cobra.Command {
	cmd := a.group("mod", "Moderate by hand: logged and undoable like a rule's actions")
	for _, c := range mod.Commands() {
		cmd.AddCommand(a.modCommand(c))
	}
	return cmd
}

func (a *app) modCommand(c mod.Command) *cobra.Command {
	var yes, asJSON bool
	cmd := &cobra.Command{Use: c.Name + " " + c.Target, Short: c.Short, Args: cobra.ExactArgs(1)}
	for _, o := range c.Options {
		if o.Value == "" {
			cmd.Flags().Bool(o.Name, false, o.Doc)
		} else {
			cmd.Flags().String(o.Name, "", o.Doc+" (`"+o.Value+"`)")
		}
	}
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask before what cannot be undone")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the actions as JSON")
	cmd.RunE = run(func(ctx context.Context, args []string) error {
		order := mod.Order{Command: c.Name, Target: args[0], Options: map[string]string{}, By: moderator(), Confirmed: yes}
		for _, o := range c.Options {
			order.Options[o.Name] = given(cmd.Flags().Lookup(o.Name))
		}
		if err := order.Check(); err != nil {
			return misuse{err}
		}
		own := func(g *wire.Parts) (asker[mod.Order, mod.Outcome], work) { return g.Moderation.Do, g.Enforcer.Drain }
		return through(ctx, a, daemon.Mod, own, func(ask asker[mod.Order, mod.Outcome], s store.Reader, drain work) error {
			outcome, err := ask(ctx, order)
			if err == nil && outcome.Question != "" {
				if err := a.confirm(ctx, outcome.Question, outcome.GateOnly); err != nil {
					return err
				}
				order.Confirmed = true
				outcome, err = ask(ctx, order)
			}
			if err != nil {
				return err
			}
			return a.printOutcome(ctx, s, outcome, drain, asJSON)
		})
	})
	return cmd
}

// given returns a flag's value, which is empty for a switch that is off.
func given(f *pflag.Flag) string {
	if f.Value.Type() == "bool" && f.Value.String() == "false" {
		return ""
	}
	return strings.TrimSpace(f.Value.String())
}

func (a *app) printOutcome(ctx context.Context, s store.Reader, o mod.Outcome, drain work, asJSON bool) error {
	entries, failure := a.tried(ctx, s, o.Actions, drain)
	for _, id := range o.Records {
		entry, err := ledger.Get(ctx, s, id)
		if err != nil {
			return err
		}
		entries = append(entries, entry)
	}
	if asJSON {
		return errors.Join(json.NewEncoder(a.out).Encode(append([]*ledger.Entry{}, entries...)), failure)
	}
	a.printActions(entries)
	if o.Summary != "" {
		fmt.Fprintln(a.out, clip.Line(o.Summary))
	}
	return failure
}
