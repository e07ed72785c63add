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

// Limits on the page of one held item. The page says so if it leaves anything out.
const (
	maxVersions     = 40
	maxAddresses    = 100
	maxVersionBytes = 50_000
)

type queuePage struct {
	Filter   heldFilter
	Filtered bool
	Settled  bool
	// Items has the items that are listed one by one. The others are in Groups.
	Items  []held.Item
	Groups []heldGroup
	// IsOneGroup is set if the page lists the items of one group.
	IsOneGroup bool
	// Seen is the queue's serial number when the page was made. A release sends it back, so that it
	// cannot include edits that the moderator has not seen; see held.Command.
	Seen  int
	Older string
	// Total counts all matching items, and Newest is the id of the latest.
	Total        int
	Newest       string
	Rules, Hosts []stats.Entry
}

// heldFilter is a held.Filter that can also search for words.
type heldFilter struct {
	held.Filter
	Text string
}

func readFilter(get func(string) string) heldFilter {
	return heldFilter{
		Filter: held.Filter{Rule: get("rule"), Host: get("host"), Author: get("author")},
		Text:   strings.TrimSpace(get("q")),
	}
}

func (c *Console) heldQuery(ctx context.Context, f heldFilter) held.Query {
	words := searchWords(f.Text)
	return held.Query{
		Filter: f.Resolve(ctx, c.deps.Identities),
		Wanted: func(it *held.Item) bool { return containsAllWords(words, it.Text, it.Author, it.Handle) },
	}
}

func (c *Console) showQueue(ctx context.Context, req *request) error {
	now, err := held.Count(ctx, c.deps.Store)
	if err != nil {
		return err
	}

	page := queuePage{Filter: readFilter(req.query), Settled: req.query("settled") != "", Seen: now.Serial}
	page.Filtered = page.Filter != heldFilter{}
	q, before := c.heldQuery(ctx, page.Filter), req.query("before")
	// The waiting items are bounded, and are all read for the summary. The settled ones are not
	// bounded, so only one page of them is read.
	if page.Settled {
		q.Settled = true
		q.Before = before
		q.Limit = pageSize + 1
	}

	items, _, err := held.List(ctx, c.deps.Store, q)
	if err != nil {
		return err
	}

	page.summarise(items)
	page.IsOneGroup = req.query("like") != ""
	if !page.Settled {
		items, err = c.applyGroups(ctx, &page, items, req.query("like"))
	}
	if err != nil {
		return err
	}
	if before != "" {
		page.Groups = nil // they are all on the first page
		items = slices.DeleteFunc(items, func(it held.Item) bool { return it.ID >= before })
	}

	page.Items = items
	if len(items) > pageSize {
		page.Items = items[:pageSize]
		page.Older = req.olderLink(items[pageSize-1].ID)
	}

	err = held.AddWays(ctx, c.deps.Store, c.deps.Upstream, c.deps.Now, c.deps.Config().Settings, page.Items)
	if err != nil {
		return err
	}
	return c.render(ctx, req, view{name: "queue", Title: "Review", Tab: "/held", Data: page})
}

// summarise counts the waiting items, and finds the rules and hosts by which they can be filtered.
func (page *queuePage) summarise(all []held.Item) {
	rules, hosts := stats.Counts{}, stats.Counts{}
	for _, it := range all {
		if it.State != held.Held {
			continue
		}
		page.Total++
		page.Newest = max(page.Newest, it.ID)
		for _, rule := range it.Rules {
			rules[rule]++
		}
		hosts[it.Host]++
	}

	// A rule or host that all items share is useless as a filter.
	narrows := func(c stats.Counts) []stats.Entry {
		return slices.DeleteFunc(c.Top(topRows), func(e stats.Entry) bool { return e.Count == page.Total || e.Name == "" })
	}
	page.Rules, page.Hosts = narrows(rules), narrows(hosts)
}

type itemPage struct {
	held.Detail
	// Pictures is the number of pictures. Shown is true once the moderator has asked to see them.
	Pictures int
	Shown    bool
	Decision *journal.Record
	Seen     int
	// Parent is set for a reply, and Wave if posts like the item reached the server.
	Parent *parentPost
	Wave   *waveCard
	// Truncated is true if the page leaves something out.
	Truncated bool
}

func (page *itemPage) truncate() {
	page.Truncated = len(page.Versions) > maxVersions || page.Item.Pictures > page.Pictures
	page.Versions = page.Versions[:min(len(page.Versions), maxVersions)]
	for i, whole := range page.Versions {
		version := &page.Versions[i]
		version.Text = clip.Start(version.Text, maxVersionBytes)
		version.Links = version.Links[:min(len(version.Links), maxAddresses)]
		version.About = version.About[:min(len(version.About), maxAddresses)]
		page.Truncated = page.Truncated || version.Text != whole.Text ||
			max(len(whole.Links), len(whole.About)) > maxAddresses
	}
}

func (c *Console) heldDetail(ctx context.Context, req *request) (held.Detail, error) {
	d, err := held.Show(ctx, c.deps.Store, req.r.PathValue("id"))
	if errors.Is(err, store.ErrNotFound) {
		err = notFound("No held item has this id. It may have left the queue a while ago.")
	}
	return d, err
}

func (c *Console) showHeldItem(ctx context.Context, req *request) error {
	now, err := held.Count(ctx, c.deps.Store)
	if err != nil {
		return err
	}

	d, err := c.heldDetail(ctx, req)
	if err != nil {
		return err
	}

	one := []held.Item{d.Item}
	err = held.AddWays(ctx, c.deps.Store, c.deps.Upstream, c.deps.Now, c.deps.Config().Settings, one)
	if err != nil {
		return err
	}

	d.Item = one[0]
	page := itemPage{Detail: d, Pictures: len(picturesOf(d)), Shown: req.query("pictures") != "", Seen: now.Serial}
	page.truncate()
	if err := c.addContext(ctx, &page); err != nil {
		return err
	}
	if record, err := journal.New(c.deps.Store, c.deps.Now).Get(ctx, d.ID); err == nil {
		page.Decision = &record
	}
	return c.render(ctx, req, view{name: "item", Title: "Held item", Tab: "/held", Back: "/held", Data: page})
}

func heldState(s held.State) string {
	return cmp.Or(map[held.State]string{
		held.Releasing:   "Being released",
		held.Unconfirmed: "Sent, not confirmed",
		held.Deleted:     "Deleted by its author",
	}[s], capitalise(string(s)))
}
