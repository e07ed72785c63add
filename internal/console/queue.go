package console

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/clip"
	"fedigate/internal/held"
	"fedigate/internal/journal"
	"fedigate/internal/store"
	"fedigate/internal/tally"
)

// pending is an item with the number of its pictures.
type pending struct {
	held.Item
	Pictures int
}

type queuePage struct {
	Filter   held.Filter
	Filtered bool
	Settled  bool
	Items    []pending
	Older    string
	// Total counts all that match, of which Newest is the id of the last to come.
	Total        int
	Newest       string
	Rules, Hosts []tally.Entry
}

func heldFilter(get func(string) string) held.Filter {
	return held.Filter{Rule: get("rule"), Host: get("host"), Author: get("author")}
}

func (c *Console) queue(ctx context.Context, v *visit) error {
	page := queuePage{Filter: heldFilter(v.query), Settled: v.query("settled") != ""}
	page.Filtered = page.Filter != held.Filter{}
	items, more, err := held.List(ctx, c.src.Store, held.Query{Filter: page.Filter, Settled: page.Settled, Before: v.query("before"), Limit: pageSize})
	if err != nil {
		return err
	}
	if more {
		page.Older = v.older(items[len(items)-1].ID)
	}
	for _, it := range items {
		d, _ := held.Show(ctx, c.src.Store, it.ID) // its own page says what is wrong with it
		page.Items = append(page.Items, pending{it, len(picturesOf(d))})
	}
	if !page.Settled && len(items) > 0 {
		if err := c.sumUp(ctx, &page); err != nil {
			return err
		}
	}
	return c.show(ctx, v, view{name: "queue", Title: "Review", Tab: "/held", Data: page})
}

func (c *Console) sumUp(ctx context.Context, page *queuePage) error {
	all, _, err := held.List(ctx, c.src.Store, held.Query{Filter: page.Filter})
	rules, hosts := tally.Counts{}, tally.Counts{}
	for _, it := range all {
		if it.State != held.Held {
			continue
		}
		page.Total, page.Newest = page.Total+1, max(page.Newest, it.ID)
		for _, rule := range it.Rules {
			rules[rule]++
		}
		hosts[it.Host]++
	}
	// What all of them have in common narrows nothing down.
	narrows := func(c tally.Counts) []tally.Entry {
		return slices.DeleteFunc(c.Top(topRows), func(e tally.Entry) bool { return e.Count == page.Total || e.Name == "" })
	}
	page.Rules, page.Hosts = narrows(rules), narrows(hosts)
	return err
}

type itemPage struct {
	held.Detail
	// Pictures counts them; Shown is set once the moderator has asked for them.
	Pictures int
	Shown    bool
	Decision *journal.Record
}

func (c *Console) detail(ctx context.Context, v *visit) (held.Detail, error) {
	d, err := held.Show(ctx, c.src.Store, v.r.PathValue("id"))
	if errors.Is(err, store.ErrNotFound) {
		err = notFound("No held item has this id. It may have left the queue a while ago.")
	}
	return d, err
}

func (c *Console) item(ctx context.Context, v *visit) error {
	d, err := c.detail(ctx, v)
	if err != nil {
		return err
	}
	page := itemPage{Detail: d, Pictures: len(picturesOf(d)), Shown: v.query("pictures") != ""}
	if record, err := journal.New(c.src.Store, c.src.Now).Get(ctx, d.ID); err == nil {
		page.Decision = &record
	}
	return c.show(ctx, v, view{name: "item", Title: "Held item", Tab: "/held", Back: "/held", Data: page})
}

// chosen returns the items that a form is about. "All" means all that the page counted:
// nobody has seen those that came since.
func (c *Console) chosen(ctx context.Context, v *visit) (ids []string, err error) {
	if v.field("scope") != "all" {
		if ids = v.r.PostForm["id"]; len(ids) == 0 {
			err = errors.New("nothing was ticked")
		}
		return ids, err
	}
	items, _, err := held.List(ctx, c.src.Store, held.Query{Filter: heldFilter(v.field)})
	for _, it := range items {
		if it.State == held.Held && it.ID <= v.field("newest") {
			ids = append(ids, it.ID)
		}
	}
	if err == nil && len(ids) == 0 {
		err = errors.New("somebody has dealt with all of them already")
	}
	return ids, err
}

func (c *Console) discard(ctx context.Context, v *visit) (notice, error) {
	ids, err := c.chosen(ctx, v)
	if err != nil {
		return notice{}, err
	}
	if !v.confirmed() {
		return notice{}, c.aboutItems(ctx, "Discard", "What is discarded never reaches your server. This cannot be undone.", ids, true)
	}
	changed, err := c.gate.Held().Apply(ctx, held.Command{Verb: held.Discard, IDs: ids, By: v.session.Name})
	if len(changed) == 0 {
		return notice{}, err
	}
	return notice{Text: "Discarded " + plural(len(changed), "item") + ".", Lines: errorLines(err)}, nil
}

func (c *Console) release(ctx context.Context, v *visit) (notice, error) {
	ids, err := c.chosen(ctx, v)
	if err != nil {
		return notice{}, err
	}
	if v.field("scope") == "all" && !v.confirmed() {
		return notice{}, c.aboutItems(ctx, "Release", "What is released goes to your server, as if it had never been held.", ids, false)
	}
	changed, err := c.gate.Held().Apply(ctx, held.Command{Verb: held.Release, IDs: ids, Trust: v.query("trust") != "", By: v.session.Name})
	if len(changed) == 0 {
		return notice{}, err
	}
	n := notice{Lines: errorLines(err)}
	patience, cancel := context.WithTimeout(ctx, settleTime)
	defer cancel()
	states := map[held.State]int{}
	for _, id := range changed {
		it, err := held.Await(ctx, patience, c.src.Store, id, nil)
		if err != nil {
			return n, err
		}
		if states[it.State]++; it.State == held.Held || it.State == held.Unconfirmed {
			n.Lines = append(n.Lines, handle(it.Author)+": "+it.Note)
		}
	}
	n.Text, n.Bad = released(states), states[held.Held] > 0
	return n, nil
}

// released never counts as delivered what is not known to be.
func released(states map[held.State]int) string {
	var parts []string
	for _, s := range []struct {
		state  held.State
		format string
	}{
		{held.Released, "Released %s."}, {held.Unconfirmed, "Sent %s, but your server has not confirmed it."},
		{held.Releasing, "Still releasing %s."}, {held.Held, "Could not release %s."},
	} {
		if n := states[s.state]; n > 0 {
			parts = append(parts, fmt.Sprintf(s.format, plural(n, "item")))
		}
	}
	return cmp.Or(strings.Join(parts, " "), "Nothing was left to release.")
}

func (c *Console) distrust(ctx context.Context, v *visit) (notice, error) {
	_, err := c.gate.Held().Apply(ctx, held.Command{Verb: held.Distrust, IDs: []string{v.field("who")}, By: v.session.Name})
	return notice{Text: "Rules can hold the posts of " + handle(v.field("who")) + " again."}, err
}

// aboutItems asks about ids, and quotes each different text among the first of them.
func (c *Console) aboutItems(ctx context.Context, verb, text string, ids []string, final bool) question {
	const mostRead, mostQuoted = 1000, 5
	what, texts := verb+" "+plural(len(ids), "item"), tally.Counts{}
	for _, id := range ids[:min(len(ids), mostRead)] {
		if it, err := held.Get(ctx, c.src.Store, id); err == nil {
			texts[cmp.Or(clip.Start(strings.Join(strings.Fields(it.Text), " "), 100), string(it.Kind)+" by "+handle(it.Author))]++
		}
	}
	q, rest := question{Title: what + "?", Text: text, Button: what, Final: final}, len(ids)
	for _, e := range texts.Top(mostQuoted) {
		q.Lines, rest = append(q.Lines, count(e.Count)+" × "+e.Name), rest-e.Count
	}
	if rest > 0 {
		q.Lines = append(q.Lines, "and "+count(rest)+" more")
	}
	return q
}

func errorLines(err error) []string {
	if err == nil {
		return nil
	}
	return strings.Split(err.Error(), "\n")
}

func heldState(s held.State) string {
	return cmp.Or(map[held.State]string{
		held.Releasing: "Being released", held.Unconfirmed: "Sent, not confirmed", held.Deleted: "Deleted by its author",
	}[s], capital(string(s)))
}
