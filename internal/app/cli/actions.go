package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"fedigate/internal/base/identity"
	"fedigate/internal/base/suggest"
	"fedigate/internal/moderation/explain"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
)

// actionFilter picks actions by the flags that several commands share.
type actionFilter struct {
	rule, sinceText, state, who string
	since                       time.Time
	author                      identity.Selector
}

func (f *actionFilter) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.rule, "rule", "", "only those of the rule `NAME`")
	cmd.Flags().StringVar(&f.sinceText, "since", "", "only the last `DURATION`, such as 2h, or since a date")
}

func (f *actionFilter) matches(e *ledger.Entry) bool {
	ruleMatches := f.rule == "" || e.Rule == f.rule
	stateMatches := f.state == "" || string(e.State) == f.state
	authorMatches := f.who == "" || mod.Concerns(e, f.author)
	return ruleMatches && stateMatches && authorMatches && !e.Time.Before(f.since)
}

// selectActions returns the actions that match, newest first.
func (a *app) selectActions(ctx context.Context, filter *actionFilter) (entries []*ledger.Entry, err error) {
	var states []string
	for _, state := range ledger.States() {
		states = append(states, string(state))
	}
	if filter.state != "" && !slices.Contains(states, filter.state) {
		return nil, usageErrorf("--state: unknown value %q%s", filter.state, suggest.Hint(filter.state, states))
	}
	filter.since, err = parseSince(filter.sinceText, a.now())
	if err != nil {
		return nil, err
	}
	err = a.readStore(ctx, func(r store.Reader) (err error) {
		filter.author, err = a.selectAuthor(ctx, r, filter.who)
		if err == nil {
			entries, err = mod.Select(ctx, r, filter.matches)
		}
		return err
	})
	return entries, err
}

func (a *app) actions() *cobra.Command {
	var filter actionFilter
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "actions",
		Short: "List what rules have done, or are waiting to do, newest first",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			entries, err := a.selectActions(ctx, &filter)
			if err != nil {
				return err
			}
			return printList(a, entries, asJSON, "No actions.", func(e **ledger.Entry) string { return explain.Action(*e) })
		}),
	}
	filter.addFlags(cmd)
	cmd.Flags().StringVar(&filter.state, "state", "", "only those in one `STATE`, such as failed or waiting")
	cmd.Flags().StringVar(&filter.who, "author", "", "only those on one `ACTOR` (a URL or name@host) or server")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON array")
	cmd.AddCommand(
		a.stateCommand("approve", "Let actions past the breaker", ledger.Waiting, mod.Approve),
		a.stateCommand("discard", "Call off actions that wait at the breaker", ledger.Waiting, mod.Undo),
		a.stateCommand("retry", "Try failed actions again", ledger.Failed, mod.Retry),
	)
	return cmd
}

// stateCommand returns a command that applies verb to the actions that are in the state from.
func (a *app) stateCommand(name, short string, from ledger.State, verb mod.Name) *cobra.Command {
	filter := actionFilter{state: string(from)}
	var all, yes bool
	cmd := &cobra.Command{
		Use:   name + " [ID...]",
		Short: short,
		RunE: run(func(ctx context.Context, ids []string) error {
			if len(ids) == 0 && !all && filter.rule == "" && filter.sinceText == "" {
				return usageErrorf("give ids, --rule, --since or --all")
			}
			if err := mod.CheckIDs(ids); err != nil {
				return err
			}
			entries, err := a.selectActions(ctx, &filter)
			if err != nil {
				return err
			}
			entries = slices.DeleteFunc(entries, func(e *ledger.Entry) bool {
				return len(ids) > 0 && !slices.Contains(ids, e.ID) && !slices.Contains(ids, e.Decision)
			})
			if len(entries) == 0 {
				return fmt.Errorf("no such action is %s", from)
			}
			_, err = a.runActionOrder(ctx, mod.Order{Command: verb, IDs: mod.IDs(entries), Confirmed: yes})
			// The actions have left their state, as asked, even if a guard then skipped them all.
			if errors.Is(err, mod.ErrUnchanged) {
				fmt.Fprintln(a.err, "All of them were skipped.")
				return nil
			}
			return err
		}),
	}
	filter.addFlags(cmd)
	cmd.Flags().BoolVar(&all, "all", false, "all of them")
	if verb != mod.Undo {
		cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask before what cannot be undone")
	}
	return cmd
}
