package cli

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/base/span"
	"fedigate/internal/base/suggest"
	"fedigate/internal/moderation/explain"
	"fedigate/internal/record/journal"
	"fedigate/internal/store"
)

const defaultLogLimit = 50

type logFlags struct {
	json                               bool
	limit                              int
	since, rule, host, author, verdict string
}

func (a *app) log() *cobra.Command {
	var f logFlags
	cmd := &cobra.Command{
		Use:   "log",
		Short: "List what was stopped or marked, newest first",
		Args:  cobra.NoArgs,
	}
	cmd.RunE = run(func(ctx context.Context, _ []string) error {
		if f.json && !cmd.Flags().Changed("limit") {
			f.limit = 0
		}
		since, err := f.check(a.now())
		if err != nil {
			return err
		}
		return a.printLog(ctx, f, since)
	})
	cmd.Flags().BoolVar(&f.json, "json", false, "print a JSON array; all entries unless --limit is given")
	cmd.Flags().IntVarP(&f.limit, "limit", "n", defaultLogLimit, "at most `N` entries; 0 for all")
	cmd.Flags().StringVar(&f.since, "since", "", "only the last `DURATION`, such as 2h, or since a date")
	cmd.Flags().StringVar(&f.rule, "rule", "", "only those of the rule `NAME`")
	cmd.Flags().StringVar(&f.host, "host", "", "only authors on `DOMAIN` or below it")
	cmd.Flags().StringVar(&f.author, "author", "", "only those of one `ACTOR`, a URL or name@host")
	cmd.Flags().StringVar(&f.verdict, "verdict", "", "only one `VERDICT`: drop, reject, hold, defer, refuse or forward")
	return cmd
}

func (f *logFlags) check(now time.Time) (since time.Time, err error) {
	verdicts := []string{"drop", "reject", "hold", "defer", "refuse", "forward"}
	switch {
	case f.limit < 0:
		return since, usageErrorf("--limit cannot be negative")
	case f.verdict != "" && !slices.Contains(verdicts, f.verdict):
		return since, usageErrorf("--verdict: unknown value %q%s", f.verdict, suggest.Hint(f.verdict, verdicts))
	case f.host != "" && domain.Normal(f.host) == "":
		return since, usageErrorf("--host: %q is not a domain name", f.host)
	}
	f.host = domain.Normal(f.host)
	return parseSince(f.since, now)
}

func parseSince(text string, now time.Time) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	s, err := span.Parse(text)
	if err != nil {
		return time.Time{}, usageErrorf("--since: %v; or a date such as 2027-01-31", err)
	}
	return s.Before(now), nil
}

func (f *logFlags) matches(r *journal.Record, author identity.Selector) bool {
	return (f.rule == "" || slices.Contains(r.Rules, f.rule)) &&
		(f.author == "" || author.Matches(r.Author, r.Label)) &&
		(f.verdict == "" || string(r.Verdict) == f.verdict) &&
		(f.host == "" || domain.Within(r.Host, f.host))
}

func (a *app) printLog(ctx context.Context, f logFlags, since time.Time) error {
	var lines []string
	err := a.readStore(ctx, func(s store.Reader) error {
		author, err := a.selectAuthor(ctx, s, f.author)
		if err != nil {
			return err
		}
		var records []journal.Record
		err = journal.New(store.ReadOnly(s), a.now).Each(ctx, since, func(r journal.Record) bool {
			if f.matches(&r, author) {
				r.Steps = nil // `explain ID --json` has them
				records = append(records, r)
			}
			return f.limit == 0 || len(records) < f.limit
		})
		for i := range records {
			explain.SetOutcome(ctx, s, &records[i])
			lines = append(lines, f.line(&records[i]))
		}
		return err
	})
	if err != nil && len(lines) == 0 {
		return err
	}
	return errors.Join(err, a.printLines(lines, f.json, "No decisions."))
}

func (f *logFlags) line(r *journal.Record) string {
	if !f.json {
		return explain.Line(r)
	}
	raw, _ := json.Marshal(r) // it was read from JSON
	return string(raw)
}
