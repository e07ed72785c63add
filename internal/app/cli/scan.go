package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"fedigate/internal/base/clip"
	"fedigate/internal/moderation/explain"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/moderation/scan"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
)

func (a *app) scan() *cobra.Command {
	var r scan.Request
	var asJSON, yes bool
	cmd := &cobra.Command{
		Use:   "scan [URL]",
		Short: "Judge a thread, an account or all recent content on your server by today's rules",
		Args:  cobra.MaximumNArgs(1),
		RunE: run(func(ctx context.Context, args []string) (err error) {
			r.URL, r.User = strings.Join(args, ""), strings.TrimPrefix(r.User, "@")
			if countTrue(r.URL != "", r.User != "", r.Since != "") != 1 {
				return usageErrorf("give one of a URL, --user and --since")
			}
			r.From, err = parseSince(r.Since, a.now())
			if err != nil {
				return err
			}
			return a.withGate(ctx, func(g gateAccess) error {
				started := a.now()
				r.Ask = !yes && isTerminal(a.in) // a script cannot answer, and the admin has opted in
				matches, err := a.runScan(ctx, g, r, asJSON)
				if err != nil || !r.Apply || len(matches) == 0 {
					return err
				}
				return a.printActionSummary(ctx, g, matches, started)
			})
		}),
	}
	cmd.Flags().StringVar(&r.User, "user", "", "all that this account has posted (a `HANDLE` or a URL)")
	cmd.Flags().StringVar(&r.Since, "since", "", "all since this `TIME`: a duration such as 7d, or a date")
	cmd.Flags().BoolVar(&r.Apply, "apply", false, "act, and not only preview")
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask before what cannot be undone")
	cmd.Flags().BoolVar(&r.Restart, "restart", false, "begin again, and do not resume an interrupted scan")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the matches as JSON")
	return cmd
}

// runScan takes the steps of a scan until it is done, and prints its matches and its progress.
func (a *app) runScan(ctx context.Context, g gateAccess, r scan.Request, asJSON bool) (matches []journal.Record, err error) {
	bar := newProgressBar(a.err, a.now)
	matches = []journal.Record{} // not nil, so that JSON has an array
	if asJSON {
		// Print after an interruption too, because the next run will not repeat these matches.
		defer func() { err = errors.Join(err, json.NewEncoder(a.out).Encode(matches)) }()
	}
	for first := true; ; first = false {
		step, err := a.nextScanStep(ctx, g, r)
		r.Ask, r.Restart = false, false // these are for the first step only
		bar.clear()
		if err != nil && first {
			return matches, err
		}
		if err != nil {
			return matches, fmt.Errorf("%w; the same command goes on from here", err)
		}
		if first && step.Resumed {
			fmt.Fprintln(a.err, "Resuming an interrupted scan; --restart begins again.")
		}

		matches = append(matches, step.Matches...)
		if !asJSON {
			for i := range step.Matches {
				fmt.Fprintln(a.out, explain.Match(&step.Matches[i]))
			}
		}
		g.drainActions(ctx)
		if step.Done() {
			a.printScanSummary(&step.Progress, r.Apply)
			return matches, nil
		}

		bar.show(&step)
		select {
		case <-ctx.Done():
			bar.clear()
			return matches, errors.New("interrupted; the same command goes on from here")
		case <-time.After(step.Pause):
		}
	}
}

// nextScanStep takes one step, and first asks the gate's question if it has one.
func (a *app) nextScanStep(ctx context.Context, g gateAccess, r scan.Request) (scan.Step, error) {
	// Ctrl-C does not interrupt a step, or its matches would never be printed.
	uninterrupted := context.WithoutCancel(ctx)
	step, err := g.scanStep(uninterrupted, r)
	if step.Question == "" {
		return step, err
	}
	if err := a.confirm(ctx, step.Question, false); err != nil {
		return step, err
	}
	r.Ask = false
	return g.scanStep(uninterrupted, r)
}

func (a *app) printScanSummary(p *scan.Progress, applied bool) {
	for _, note := range p.Notes {
		fmt.Fprintln(a.err, "Note:", clip.Line(note))
	}
	fmt.Fprintf(a.err, "Items: %d. Matches: %d.\n", p.Total, p.Matched)
	if p.Matched > 0 && !applied {
		fmt.Fprintln(a.err, "This was a preview; --apply acts on them.")
	}
}

// printActionSummary waits for the actions that a scan has started, and says what became of them.
func (a *app) printActionSummary(ctx context.Context, g gateAccess, matches []journal.Record, since time.Time) error {
	var ids []string
	for _, match := range matches {
		if match.ID == "" {
			continue
		}
		family, err := ledger.Family(ctx, g.store, match.ID)
		if err != nil {
			return err
		}
		ids = append(ids, mod.IDs(slices.DeleteFunc(family, func(e *ledger.Entry) bool { return e.Time.Before(since) }))...)
	}
	if len(ids) == 0 {
		fmt.Fprintln(a.err, "No new action: the rules ask for none that has not been taken, tried or undone before. "+
			"See `fedigate actions`.")
		return nil
	}

	result, err := a.awaitActions(ctx, g, ids)
	counts := map[string]int{}
	for _, e := range result {
		counts[fmt.Sprint(e.Name, " ", e.State)]++
	}
	var parts []string
	for _, what := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprint(counts[what], " ", what))
	}
	fmt.Fprintf(a.err, "Actions: %s. `fedigate actions` shows each.\n", strings.Join(parts, ", "))
	if errors.Is(err, mod.ErrUnchanged) { // as when only staff matched
		return nil
	}
	return err
}
