package console

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"fedigate/internal/base/clip"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/stats"
	"fedigate/internal/store"
)

// These bound the page of one item, which says so if it leaves anything out.
const maxVersions, maxAddresses, longestVersion = 40, 100, 50_000

type queuePage struct {
	Filter   heldFilter
	Filtered bool
	Settled  bool
	Items    []held.Item
	// Seen tells a release what the page could show; see held.Command.
	Seen  int
	Older string
	// Total counts all that match, of which Newest is the id of the last to come.
	Total        int
	Newest       string
	Rules, Hosts []stats.Entry
}

// heldFilter adds words to what the queue itself can select by.
type heldFilter struct {
	held.Filter
	Text string
}

func readFilter(get func(string) string) heldFilter {
	return heldFilter{held.Filter{Rule: get("rule"), Host: get("host"), Author: get("author")}, strings.TrimSpace(get("q"))}
}

func (c *Console) query(ctx context.Context, f heldFilter) held.Query {
	words := searchWords(f.Text)
	return held.Query{
		Filter: f.Resolve(ctx, c.src.Identities),
		Wanted: func(it *held.Item) bool { return mentionsAll(words, it.Text, it.Author, it.Handle) },
	}
}

func (c *Console) queue(ctx context.Context, v *visit) error {
	now, err := held.Count(ctx, c.src.Store)
	if err != nil {
		return err
	}
	page := queuePage{Filter: readFilter(v.query), Settled: v.query("settled") != "", Seen: now.Serial}
	page.Filtered = page.Filter != heldFilter{}
	q, before := c.query(ctx, page.Filter), v.query("before")
	if page.Settled { // the queue has a bound and is summed up, but what has left it has none
		q.Settled, q.Before, q.Limit = true, before, pageSize+1
	}
	items, _, err := held.List(ctx, c.src.Store, q)
	if err != nil {
		return err
	}
	page.sumUp(items)
	if before != "" {
		items = slices.DeleteFunc(items, func(it held.Item) bool { return it.ID >= before })
	}
	page.Items = items
	if len(items) > pageSize {
		page.Items, page.Older = items[:pageSize], v.older(items[pageSize-1].ID)
	}
	if err := held.AddWays(ctx, c.src.Store, c.src.Upstream, c.src.Now, c.src.Config().Settings, page.Items); err != nil {
		return err
	}
	return c.show(ctx, v, view{name: "queue", Title: "Review", Tab: "/held", Data: page})
}

func (page *queuePage) sumUp(all []held.Item) {
	rules, hosts := stats.Counts{}, stats.Counts{}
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
	narrows := func(c stats.Counts) []stats.Entry {
		return slices.DeleteFunc(c.Top(topRows), func(e stats.Entry) bool { return e.Count == page.Total || e.Name == "" })
	}
	page.Rules, page.Hosts = narrows(rules), narrows(hosts)
}

type itemPage struct {
	held.Detail
	// Pictures counts them; Shown is set once the moderator has asked for them.
	Pictures int
	Shown    bool
	Decision *journal.Record
	Seen     int
	// Cut is set when the page leaves something out.
	Cut bool
}

func (page *itemPage) shorten() {
	page.Cut = len(page.Versions) > maxVersions || page.Item.Pictures > page.Pictures
	page.Versions = page.Versions[:min(len(page.Versions), maxVersions)]
	for i, whole := range page.Versions {
		v := &page.Versions[i]
		v.Text, v.Links, v.About = clip.Start(v.Text, longestVersion), v.Links[:min(len(v.Links), maxAddresses)], v.About[:min(len(v.About), maxAddresses)]
		page.Cut = page.Cut || v.Text != whole.Text || max(len(whole.Links), len(whole.About)) > maxAddresses
	}
}

func (c *Console) detail(ctx context.Context, v *visit) (held.Detail, error) {
	d, err := held.Show(ctx, c.src.Store, v.r.PathValue("id"))
	if errors.Is(err, store.ErrNotFound) {
		err = notFound("No held item has this id. It may have left the queue a while ago.")
	}
	return d, err
}

func (c *Console) item(ctx context.Context, v *visit) error {
	now, err := held.Count(ctx, c.src.Store)
	if err != nil {
		return err
	}
	d, err := c.detail(ctx, v)
	if err != nil {
		return err
	}
	one := []held.Item{d.Item}
	if err := held.AddWays(ctx, c.src.Store, c.src.Upstream, c.src.Now, c.src.Config().Settings, one); err != nil {
		return err
	}
	d.Item = one[0]
	page := itemPage{Detail: d, Pictures: len(picturesOf(d)), Shown: v.query("pictures") != "", Seen: now.Serial}
	page.shorten()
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
