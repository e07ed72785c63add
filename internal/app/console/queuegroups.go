package console

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/match/campaign"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/recent"
	"fedigate/internal/moderation/replay"
	"fedigate/internal/moderation/watch"
	"fedigate/internal/record/stats"
)

const (
	// maxGrouped is how many of the newest waiting items are sorted into groups.
	maxGrouped = 500
	minGroup   = 3
	// parentTimeout bounds the look-up of what a held reply answers.
	parentTimeout = 2 * time.Second
)

// heldGroup is a set of waiting items that have alike texts.
type heldGroup struct {
	// Items has the newest first.
	Items          []held.Item
	Authors, Hosts int
	Rules          []stats.Entry
	// Wave is set if posts like these reached the server.
	Wave *waveCard
}

// Latest returns the newest item.
func (g heldGroup) Latest() held.Item { return g.Items[0] }

// groupHeld finds the groups among the newest items. Private items have no text here, and are in none.
func groupHeld(items []held.Item) (groups []heldGroup) {
	var candidates []held.Item
	var texts []string
	for _, it := range items {
		if it.State == held.Held && it.Text != "" && len(candidates) < maxGrouped {
			candidates, texts = append(candidates, it), append(texts, it.Text)
		}
	}

	for _, indexes := range campaign.Groups(texts) {
		if len(indexes) < minGroup {
			continue
		}
		var group heldGroup
		authors, hosts, rules := stats.Counts{}, stats.Counts{}, stats.Counts{}
		for _, i := range indexes {
			it := candidates[i]
			group.Items = append(group.Items, it)
			authors[it.Author]++
			hosts[it.Host]++
			for _, rule := range it.Rules {
				rules[rule]++
			}
		}
		group.Authors, group.Hosts, group.Rules = len(authors), len(hosts), rules.Top(topRows)
		groups = append(groups, group)
	}
	return groups
}

// applyGroups returns the items to list one by one. With like, the id of an item, those are the items
// of its group. Otherwise they are the items that are in no group, and the page gets the groups.
func (c *Console) applyGroups(ctx context.Context, page *queuePage, items []held.Item, like string) ([]held.Item, error) {
	groups := groupHeld(items)
	if like != "" {
		for _, group := range groups {
			if slices.ContainsFunc(group.Items, func(it held.Item) bool { return it.ID == like }) {
				return group.Items, nil
			}
		}
		return slices.DeleteFunc(items, func(it held.Item) bool { return it.ID != like }), nil
	}
	if len(groups) == 0 {
		return items, nil
	}

	waves, err := c.readWaves(ctx)
	if err != nil {
		return nil, err
	}
	isGrouped := map[string]bool{}
	for i, group := range groups {
		groups[i].Wave, err = c.waveThatArrived(ctx, waves, group.Latest())
		if err != nil {
			return nil, err
		}
		for _, it := range group.Items {
			isGrouped[it.ID] = true
		}
	}
	page.Groups = groups
	return slices.DeleteFunc(items, func(it held.Item) bool { return isGrouped[it.ID] }), nil
}

// waveThatArrived returns the wave of a held item, or nil unless some of that wave's posts arrived.
func (c *Console) waveThatArrived(ctx context.Context, waves []recent.Wave, item held.Item) (*waveCard, error) {
	isItem := func(it recent.Item) bool { return it.Event.ID == item.Item && it.Event.Author == item.Author }
	i := slices.IndexFunc(waves, func(w recent.Wave) bool { return w.Arrived > 0 && slices.ContainsFunc(w.Items, isItem) })
	if i < 0 {
		return nil, nil
	}
	cards, err := c.waveCards(ctx, waves[i:i+1])
	if err != nil {
		return nil, err
	}
	return &cards[0], nil
}

// addContext adds what a held item answers, and the wave that it is part of.
func (c *Console) addContext(ctx context.Context, page *itemPage) error {
	items, err := c.sample().Items(ctx)
	if err != nil && !errors.Is(err, recent.ErrOff) {
		return err
	}
	page.Wave, err = c.waveThatArrived(ctx, recent.Waves(items), page.Item)
	if err != nil {
		return err
	}
	page.Parent, err = c.findParent(ctx, page.Item, items)
	return err
}

// parentPost is the post that a held reply answers. Author and Text are empty unless it is known and public.
type parentPost struct{ URL, Author, Text string }

// findParent returns what a held item answers, or nil if it answers nothing. recentItems is the sample.
func (c *Console) findParent(ctx context.Context, item held.Item, recentItems []recent.Item) (*parentPost, error) {
	events, err := held.Events(ctx, c.deps.Store, item.ID)
	i := slices.IndexFunc(events, func(ev inspect.Event) bool { return ev.ID == item.Item && len(ev.Parents) > 0 })
	if i < 0 {
		return nil, err
	}
	parent := &parentPost{URL: events[i].Parents[0]}
	parent.Author, parent.Text = c.readPublicPost(ctx, parent.URL, recentItems)
	parent.Text = clip.Start(strings.TrimSpace(parent.Text), maxCardText)
	return parent, nil
}

// readPublicPost looks for a post in the sample, and then on the gate's own server. It contacts no other
// server, because the sender of the reply chose the address.
func (c *Console) readPublicPost(ctx context.Context, url string, recentItems []recent.Item) (author, text string) {
	for _, it := range recentItems {
		if it.Event.ID == url && it.IsProven() {
			return it.Event.Author, it.Text()
		}
	}

	ctx, cancel := context.WithTimeout(ctx, parentTimeout)
	defer cancel()
	if c.deps.Backend != nil {
		entry, err := c.deps.Backend.Lookup(ctx, url)
		if err == nil && entry != nil {
			return entry.Author.URL, watch.PublicText(entry)
		}
	}
	if !c.deps.Config().Server.Owns(domain.Of(url)) {
		return "", ""
	}

	document, err := c.deps.Objects.Get(ctx, url, "")
	if err != nil {
		return "", ""
	}
	object, err := inspect.ParseObject(document)
	if err != nil {
		return "", ""
	}
	for i := range object.Events {
		ev := &object.Events[i]
		if ev.ID == url && replay.IsPublic(ev) {
			return ev.Author, recent.Item{Event: ev}.Text()
		}
	}
	return "", ""
}
