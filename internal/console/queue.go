package console

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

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
	Filter   heldFilter
	Filtered bool
	Settled  bool
	Items    []pending
	Older    string
	// Total counts all that match, of which Newest is the id of the last to come.
	Total        int
	Newest       string
	Rules, Hosts []tally.Entry
}

// heldFilter adds words to what the queue itself can select by.
type heldFilter struct {
	held.Filter
	Text string
}

func readFilter(get func(string) string) heldFilter {
	return heldFilter{held.Filter{Rule: get("rule"), Host: get("host"), Author: get("author")}, strings.TrimSpace(get("q"))}
}

func (c *Console) heldItems(ctx context.Context, f heldFilter, settled bool) ([]held.Item, error) {
	items, _, err := held.List(ctx, c.src.Store, held.Query{Filter: f.Filter, Settled: settled})
	words := searchWords(f.Text)
	return slices.DeleteFunc(items, func(it held.Item) bool { return !mentionsAll(words, it.Text, it.Author) }), err
}

func (c *Console) queue(ctx context.Context, v *visit) error {
	page := queuePage{Filter: readFilter(v.query), Settled: v.query("settled") != ""}
	page.Filtered = page.Filter != heldFilter{}
	items, err := c.heldItems(ctx, page.Filter, page.Settled)
	if err != nil {
		return err
	}
	page.sumUp(items)
	if before := v.query("before"); before != "" {
		items = slices.DeleteFunc(items, func(it held.Item) bool { return it.ID >= before })
	}
	if len(items) > pageSize {
		items, page.Older = items[:pageSize], v.older(items[pageSize-1].ID)
	}
	for _, it := range items {
		d, _ := held.Show(ctx, c.src.Store, it.ID) // its own page says what is wrong with it
		page.Items = append(page.Items, pending{it, len(picturesOf(d))})
	}
	return c.show(ctx, v, view{name: "queue", Title: "Review", Tab: "/held", Data: page})
}

func (page *queuePage) sumUp(all []held.Item) {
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

func heldState(s held.State) string {
	return cmp.Or(map[held.State]string{
		held.Releasing: "Being released", held.Unconfirmed: "Sent, not confirmed", held.Deleted: "Deleted by its author",
	}[s], capital(string(s)))
}
