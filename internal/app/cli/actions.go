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

func (s *actionFilter) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&s.rule, "rule", "", "only those of the rule `NAME`")
	cmd.Flags().StringVar(&s.sinceText, "since", "", "only the last `DURATION`, such as 2h, or since a date")
}

func (s *actionFilter) matches(e *ledger.Entry) bool {
	ruleMatches := s.rule == "" || e.Rule == s.rule
	stateMatches := s.state == "" || string(e.State) == s.state
	authorMatches := s.who == "" || mod.Concerns(e, s.author)
	return ruleMatches && stateMatches && authorMatches && !e.Time.Before(s.since)
}

// selectActions returns the actions that match, newest first.
func (a *app) selectActions(ctx context.Context, s *actionFilter) (entries []*ledger.Entry, err error) {
	var states []string
	for _, state := range ledger.States() {
		states = append(states, string(state))
	}
	if s.state != "" && !slices.Contains(states, s.state) {
		return nil, usageErrorf("--state: unknown value %q%s", s.state, suggest.Hint(s.state, states))
	}
	s.since, err = parseSince(s.sinceText, a.now())
	if err != nil {
		return nil, err
	}
	err = a.readStore(ctx, func(r store.Reader) (err error) {
		s.author, err = a.selectAuthor(ctx, r, s.who)
		if err == nil {
			entries, err = mod.Select(ctx, r, s.matches)
		}
		return err
	})
	return entries, err
}

func (a *app) actions() *cobra.Command {
	var s actionFilter
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "actions",
		Short: "List what rules have done, or are waiting to do, newest first",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			entries, err := a.selectActions(ctx, &s)
			if err != nil {
				return err
			}
			return printList(a, entries, asJSON, "No actions.", func(e **ledger.Entry) string { return explain.Action(*e) })
		}),
	}
	s.addFlags(cmd)
	cmd.Flags().StringVar(&s.state, "state", "", "only those in one `STATE`, such as failed or waiting")
	cmd.Flags().StringVar(&s.who, "author", "", "only those on one `ACTOR` (a URL or name@host) or server")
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
	s := actionFilter{state: string(from)}
	var all, yes bool
	cmd := &cobra.Command{
		Use:   name + " [ID...]",
		Short: short,
		RunE: run(func(ctx context.Context, ids []string) error {
			if len(ids) == 0 && !all && s.rule == "" && s.sinceText == "" {
				return usageErrorf("give ids, --rule, --since or --all")
			}
			if err := mod.CheckIDs(ids); err != nil {
				return err
			}
			entries, err := a.selectActions(ctx, &s)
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
	s.addFlags(cmd)
	cmd.Flags().BoolVar(&all, "all", false, "all of them")
	if verb != mod.Undo {
		cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask before what cannot be undone")
	}
	return cmd
}
