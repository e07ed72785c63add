package console

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/moderation/explain"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/dropped"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/policy"
)

// filter selects decisions. What is empty selects all.
type filter struct {
	Text, Verdict, Rule, Host, Author string
}

func (f filter) search(before string, limit int) search[journal.Record] {
	words := searchWords(f.Text)
	return search[journal.Record]{
		bucket: store.Decisions, before: before, limit: limit,
		exact: []string{f.Verdict, f.Rule, f.Host, f.Author}, words: words,
		wanted: func(r *journal.Record) bool {
			return (f.Verdict == "" || string(r.Verdict) == f.Verdict) && (f.Rule == "" || slices.Contains(r.Rules, f.Rule)) &&
				(f.Host == "" || domain.Within(r.Host, f.Host)) && (f.Author == "" || r.Author == f.Author) &&
				mentionsAll(words, append([]string{r.ID, r.Text, r.Author, r.Handle, r.Host, r.Carrier, r.Item, r.Community, r.Reason, r.IP}, r.Rules...)...)
		},
	}
}

// decision is a record with what has come of it.
type decision struct {
	*journal.Record
	Entries []*ledger.Entry
	// Pardoned is set once a moderator has undone it.
	Pardoned bool
	// Held is its item in the review queue, if that is still on record.
	Held *held.Item
	// Reports lists the reports on its item that were kept from the server.
	Reports []journal.KeptReport
}

// Dropped reports whether its delivery was thrown away, which no undo can change.
func (d decision) Dropped() bool { return mod.Dropped(d.Record) }

// HasOpenAction reports whether one of its actions can be undone or called off.
func (d decision) HasOpenAction() bool { return slices.ContainsFunc(d.Entries, (*ledger.Entry).Open) }

// Undoable reports whether an undo would change anything.
func (d decision) Undoable() bool {
	return d.HasOpenAction() || d.Dropped() && d.Cause == journal.ByRule && !d.Pardoned
}

func (c *Console) follow(ctx context.Context, records []*journal.Record) ([]decision, error) {
	all := make([]decision, len(records))
	for i, r := range records {
		entries, err := ledger.Family(ctx, c.src.Store, r.ID)
		if err != nil {
			return nil, err
		}
		explain.SetOutcome(ctx, c.src.Store, r)
		pardon := dropped.Pardon(r.ID, time.Time{})
		_, err = c.src.Store.Get(ctx, pardon.Bucket, pardon.Key)
		all[i] = (decision{Record: r, Entries: entries, Pardoned: err == nil})
		if r.Verdict == policy.Hold {
			if it, err := held.Get(ctx, c.src.Store, r.ID); err == nil {
				all[i].Held = &it
			}
		}
		all[i].Reports, err = journal.KeptReports(ctx, c.src.Store, r.ID)
		if err != nil {
			return nil, err
		}
	}
	return all, nil
}

// history is one page of decisions.
type history struct {
	Decisions []decision
	Older     string
}

func (c *Console) history(ctx context.Context, v *visit, f filter) (history, error) {
	records, next, err := f.search(v.query("before"), pageSize).run(ctx, c.src.Store)
	if err != nil {
		return history{}, err
	}
	decisions, err := c.follow(ctx, records)
	return history{decisions, v.older(next)}, err
}

type logPage struct {
	history
	Filter   filter
	Filtered bool
	Verdicts []series
	// Author or Server is set when the search looks like one.
	Author, Server string
}

func (c *Console) log(ctx context.Context, v *visit) (err error) {
	f := filter{Text: strings.TrimSpace(v.query("q")), Verdict: v.query("verdict"), Rule: v.query("rule")}
	page := logPage{Filter: f, Filtered: f != filter{}, Verdicts: loggedVerdicts()}
	if ids := c.src.Identities.Select(ctx, f.Text).IDs; len(ids) == 1 {
		page.Author = ids[0] // whose page also has the decisions that have no handle on record
	} else if domain.Of(f.Text) != "" {
		page.Author = f.Text
	} else if strings.Contains(f.Text, ".") {
		page.Server = domain.Normal(f.Text)
	}
	page.history, err = c.history(ctx, v, f)
	if err != nil {
		return err
	}
	return c.show(ctx, v, view{name: "log", Title: "Decision log", Tab: "/log", Data: page})
}

func (c *Console) decision(ctx context.Context, v *visit) error {
	record, err := journal.New(c.src.Store, c.src.Now).Get(ctx, v.r.PathValue("id"))
	if errors.Is(err, store.ErrNotFound) {
		return notFound("No decision has this id. It may be older than the log goes back.")
	}
	if err != nil {
		return err
	}
	all, err := c.follow(ctx, []*journal.Record{&record})
	if err != nil {
		return err
	}
	return c.show(ctx, v, view{name: "decision", Title: "Decision", Tab: "/log", Data: all[0]})
}
