package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"fedigate/internal/base/clip"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/ledger"
)

// addGenerated adds the moderators' commands that need no code of their own here. The words before a
// command's last one name its group. That group must be under root already, or this function panics.
func (a *app) addGenerated(root *cobra.Command) {
	for _, c := range mod.GeneratedFor(mod.CommandLine) {
		words := strings.Fields(c.Words)
		last := len(words) - 1
		group, unknown, err := root.Find(words[:last])
		if err != nil || len(unknown) > 0 {
			panic("the command line has no group for " + c.Words)
		}
		group.AddCommand(a.generateCommand(words[last], c))
	}
}

func (a *app) generateCommand(word string, c mod.Command) *cobra.Command {
	var yes, asJSON bool
	cmd := &cobra.Command{Use: word, Short: c.Short, Args: cobra.NoArgs}
	if c.Target != "" {
		cmd.Use += " " + string(c.Target)
		cmd.Args = cobra.ExactArgs(1)
	}
	if c.Target == mod.TargetIDs {
		cmd.Args = cobra.MinimumNArgs(1)
	}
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
		order := mod.Order{Command: c.Name, Target: strings.Join(args, " "), Confirmed: yes}
		for _, o := range c.Options {
			order.Set(o.Name, optionValue(cmd.Flags().Lookup(o.Name)))
		}
		if err := order.Check(); err != nil {
			return usageError{err}
		}
		if err := hashPictureFile(ctx, &order); err != nil {
			return err
		}
		return a.withGate(ctx, func(g gateAccess) error {
			outcome, err := g.send(ctx, order, a.answerFromInput)
			if err != nil {
				return err
			}
			return a.printOutcome(ctx, g, outcome, asJSON)
		})
	})
	return cmd
}

// optionValue returns a flag's value, which is empty for a switch that is off.
func optionValue(f *pflag.Flag) string {
	if f.Value.Type() == "bool" && f.Value.String() == "false" {
		return ""
	}
	return strings.TrimSpace(f.Value.String())
}

// printOutcome waits for the actions of an Outcome, and prints them with its records and its summary.
func (a *app) printOutcome(ctx context.Context, g gateAccess, o mod.Outcome, asJSON bool) error {
	if asJSON && o.Block != nil {
		return json.NewEncoder(a.out).Encode(o.Block)
	}
	result, failed := a.awaitActions(ctx, g, o.Actions)
	entries := append([]*ledger.Entry{}, result...) // not nil, so that JSON has an array
	for _, id := range o.Records {
		entry, err := ledger.Get(ctx, g.store, id)
		if err != nil {
			return err
		}
		entries = append(entries, entry)
	}

	if asJSON {
		return errors.Join(json.NewEncoder(a.out).Encode(entries), failed)
	}
	a.printActions(entries)
	if summary := o.SummaryAfter(result); summary != "" {
		fmt.Fprintln(a.out, clip.Line(summary))
	}
	return failed
}
