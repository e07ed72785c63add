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

// logFilter selects decisions. An empty field selects all.
type logFilter struct {
	Text, Verdict, Rule, Host, Author string
}

// search returns the search for one page of matching decisions.
func (f logFilter) search(before string, limit int) search[journal.Record] {
	words := searchWords(f.Text)
	return search[journal.Record]{
		bucket: store.Decisions,
		before: before,
		limit:  limit,
		exact:  []string{f.Verdict, f.Rule, f.Host, f.Author},
		words:  words,
		wanted: func(r *journal.Record) bool { return f.matches(r, words) },
	}
}

// matches reports whether r passes the filter, whose Text has been split into words.
func (f logFilter) matches(r *journal.Record, words []string) bool {
	verdictMatches := f.Verdict == "" || string(r.Verdict) == f.Verdict
	ruleMatches := f.Rule == "" || slices.Contains(r.Rules, f.Rule)
	hostMatches := f.Host == "" || domain.Within(r.Host, f.Host)
	authorMatches := f.Author == "" || r.Author == f.Author
	if !verdictMatches || !ruleMatches || !hostMatches || !authorMatches {
		return false
	}
	texts := []string{r.ID, r.Text, r.Author, r.Handle, r.Host, r.Carrier, r.Item, r.Community, r.Reason, r.IP}
	return containsAllWords(words, append(texts, r.Rules...)...)
}

// decision is a record of the log, with everything that followed from it.
type decision struct {
	*journal.Record
	Entries []*ledger.Entry
	// Pardoned is true once a moderator has undone the drop, so that the item may be fetched.
	Pardoned bool
	// Held is the decision's held item, if that is still stored.
	Held *held.Item
	// Reports lists the reports on the item that were not forwarded to the upstream.
	Reports []journal.KeptReport
}

// Dropped reports whether the delivery was thrown away. An undo cannot bring it back.
func (d decision) Dropped() bool { return mod.Dropped(d.Record) }

// HasOpenAction reports whether one of the decision's actions can be undone or cancelled.
func (d decision) HasOpenAction() bool { return slices.ContainsFunc(d.Entries, (*ledger.Entry).Open) }

// Undoable reports whether an undo would change anything.
func (d decision) Undoable() bool {
	canPardon := d.Dropped() && d.Cause == journal.ByRule && !d.Pardoned
	return canPardon || d.HasOpenAction()
}

// loadDecisions adds to each record its actions, held item and reports.
func (c *Console) loadDecisions(ctx context.Context, records []*journal.Record) ([]decision, error) {
	all := make([]decision, len(records))
	for i, r := range records {
		entries, err := ledger.Family(ctx, c.deps.Store, r.ID)
		if err != nil {
			return nil, err
		}
		explain.SetOutcome(ctx, c.deps.Store, r)
		pardon := dropped.Pardon(r.ID, time.Time{})
		_, err = c.deps.Store.Get(ctx, pardon.Bucket, pardon.Key)
		all[i] = decision{Record: r, Entries: entries, Pardoned: err == nil}
		if r.Verdict == policy.Hold {
			if it, err := held.Get(ctx, c.deps.Store, r.ID); err == nil {
				all[i].Held = &it
			}
		}
		all[i].Reports, err = journal.KeptReports(ctx, c.deps.Store, r.ID)
		if err != nil {
			return nil, err
		}
	}
	return all, nil
}

// decisionList is one page of decisions. Older is the link to the next page, or "".
type decisionList struct {
	Decisions []decision
	Older     string
}

func (c *Console) listDecisions(ctx context.Context, req *request, f logFilter) (decisionList, error) {
	records, next, err := f.search(req.query("before"), pageSize).run(ctx, c.deps.Store)
	if err != nil {
		return decisionList{}, err
	}
	decisions, err := c.loadDecisions(ctx, records)
	return decisionList{decisions, req.olderLink(next)}, err
}

type logPage struct {
	decisionList
	Filter   logFilter
	Filtered bool
	Verdicts []series
	// Author or Server is set if the search text looks like one, so that the page can link to it.
	Author, Server string
}

func (c *Console) showLog(ctx context.Context, req *request) (err error) {
	f := logFilter{Text: strings.TrimSpace(req.query("q")), Verdict: req.query("verdict"), Rule: req.query("rule")}
	page := logPage{Filter: f, Filtered: f != logFilter{}, Verdicts: loggedVerdicts()}
	ids := c.deps.Identities.Select(ctx, f.Text).IDs
	switch {
	case len(ids) == 1:
		page.Author = ids[0] // the author's page also finds decisions that were recorded without a handle
	case domain.Of(f.Text) != "":
		page.Author = f.Text
	case strings.Contains(f.Text, "."):
		page.Server = domain.Normal(f.Text)
	}

	page.decisionList, err = c.listDecisions(ctx, req, f)
	if err != nil {
		return err
	}
	return c.render(ctx, req, view{name: "log", Title: "Decision log", Tab: "/log", Data: page})
}

func (c *Console) showDecision(ctx context.Context, req *request) error {
	record, err := journal.New(c.deps.Store, c.deps.Now).Get(ctx, req.r.PathValue("id"))
	if errors.Is(err, store.ErrNotFound) {
		return notFound("No decision has this id. It may be older than the log goes back.")
	}
	if err != nil {
		return err
	}
	all, err := c.loadDecisions(ctx, []*journal.Record{&record})
	if err != nil {
		return err
	}
	return c.render(ctx, req, view{name: "decision", Title: "Decision", Tab: "/log", Data: all[0]})
}
