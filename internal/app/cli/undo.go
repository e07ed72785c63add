package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
)

func (a *app) undo() *cobra.Command {
	var filter actionFilter
	var yes bool
	cmd := &cobra.Command{
		Use:   "undo [ID...]",
		Short: "Reverse what a decision, an action or a whole rule did",
		RunE: run(func(ctx context.Context, ids []string) error {
			byRule := filter.rule != ""
			if countTrue(byRule, len(ids) > 0) != 1 || filter.sinceText != "" && !byRule {
				return usageErrorf("give either ids, or --rule and perhaps --since")
			}
			if byRule {
				return a.undoRule(ctx, &filter, yes)
			}
			return a.undoIDs(ctx, ids)
		}),
	}
	filter.addFlags(cmd)
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask after the preview of --rule")
	return cmd
}

func (a *app) undoIDs(ctx context.Context, ids []string) error {
	if err := a.readStore(ctx, func(s store.Reader) error { return mod.CheckOnRecord(ctx, s, ids) }); err != nil {
		return err
	}
	n, err := a.runActionOrder(ctx, mod.Order{Command: mod.Undo, IDs: ids})
	if n == 0 && err != nil {
		return err
	}
	return errors.Join(err, a.readStore(ctx, func(s store.Reader) error {
		if text := mod.AfterUndo(ctx, s, ids, n); text != "" {
			fmt.Fprintln(a.out, text)
		}
		return nil
	}))
}

func (a *app) undoRule(ctx context.Context, filter *actionFilter, yes bool) error {
	entries, err := a.selectActions(ctx, filter)
	if err != nil {
		return err
	}
	stopped, err := a.decisionsStoppedBy(ctx, filter)
	if err != nil {
		return err
	}
	entries = slices.DeleteFunc(entries, func(e *ledger.Entry) bool { return !e.Open() })
	if len(entries)+len(stopped) == 0 {
		return fmt.Errorf("rule %q has done nothing to undo", filter.rule)
	}

	fmt.Fprintf(a.out, "Deliveries that it stopped: %d. "+
		"An undo does not deliver them, but lets your server fetch their posts.\n", len(stopped))
	fmt.Fprintf(a.out, "What it still holds stays in the queue: see fedigate held list --rule %s.\n", filter.rule)
	if !yes {
		a.printActions(entries)
		fmt.Fprintf(a.out, "Actions to undo: %d.\n", len(entries))
		if !a.askYesNo(ctx, "Go ahead?") {
			return errors.New("nothing was undone; --yes does it without asking")
		}
	}
	_, err = a.runActionOrder(ctx, mod.Order{Command: mod.Undo, IDs: mod.IDs(entries), Pardons: stopped})
	return err
}

// decisionsStoppedBy lists the decisions in which a rule had a delivery stopped.
func (a *app) decisionsStoppedBy(ctx context.Context, filter *actionFilter) (ids []string, err error) {
	err = a.readStore(ctx, func(reader store.Reader) error {
		return journal.New(store.ReadOnly(reader), a.now).Each(ctx, filter.since, func(r journal.Record) bool {
			wasStopped := r.Status != 0 && !r.Observed && !r.Late
			if wasStopped && slices.Contains(r.Rules, filter.rule) {
				ids = append(ids, r.ID)
			}
			return true
		})
	})
	return ids, err
}
