package console

import (
	"context"
	"errors"
	"net/url"
	"slices"
	"strings"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/moderation/recent"
)

const (
	// maxCardText bounds a post's text in a list, and maxOfferedLinks the links that get buttons to block them.
	maxCardText     = 1000
	maxOfferedLinks = 3
	// offeredPhraseWords is the length of the phrase that is filled in for a block.
	offeredPhraseWords = 8
)

func (c *Console) sample() recent.Sample {
	return recent.Sample{Store: c.deps.Store, Limits: c.deps.Config().Replay, Now: c.deps.Now()}
}

// asNotFound turns the errors that mean "not in the sample" into a page.
func asNotFound(err error) error {
	if errors.Is(err, recent.ErrNotFound) || errors.Is(err, recent.ErrOff) {
		return notFound("This is not among the recent posts. The gate keeps only the latest public ones.")
	}
	return err
}

// postCard is a recent post as a page shows it.
type postCard struct {
	recent.Item
	Excerpt string
	Done    mod.CleanUpState
	// IsOutlier is set in a wave; see recent.Wave.IsOutlier.
	IsOutlier bool
	// HasCheckbox is set if the card is part of a clean-up form.
	HasCheckbox bool
	// IsCleanedUp is set once the gate has done what it can about the post. Without a backend, that is a ban.
	IsCleanedUp bool
}

func (c *Console) postCards(ctx context.Context, items []recent.Item) ([]postCard, error) {
	cards := make([]postCard, len(items))
	for i, it := range items {
		done, err := mod.CleanUpOf(ctx, c.deps.Marks, it)
		if err != nil {
			return nil, err
		}
		cards[i] = postCard{Item: it, Excerpt: clip.Start(it.Text(), maxCardText), Done: done}
		cards[i].IsCleanedUp = done.Removed || done.Reported || done.Banned && c.deps.Backend == nil
	}
	return cards, nil
}

type recentPage struct {
	// IsOff is set if the gate keeps no sample.
	IsOff       bool
	Search      string
	WithStopped bool
	// Total counts all posts that match, and Posts has one page of them.
	Total int
	Posts []postCard
	Older string
	// CanCleanUp is set if any of the Posts has a checkbox.
	CanCleanUp bool
}

func (c *Console) showRecent(ctx context.Context, req *request) error {
	items, err := c.sample().Items(ctx)
	page := recentPage{
		IsOff:       errors.Is(err, recent.ErrOff),
		Search:      clip.Start(strings.TrimSpace(req.query("q")), 500),
		WithStopped: req.query("all") != "",
	}
	if err != nil && !page.IsOff {
		return err
	}
	if !page.WithStopped {
		items = recent.Arrived(items)
	}
	items = recent.Search(items, page.Search)
	page.Total = len(items)

	// If the last post of the page before has left the sample, so have all older ones.
	if before := req.query("before"); before != "" {
		last := slices.IndexFunc(items, func(it recent.Item) bool { return it.ID == before })
		if last < 0 {
			last = len(items) - 1
		}
		items = items[last+1:]
	}
	if len(items) > pageSize {
		items = items[:pageSize]
		page.Older = req.olderLink(items[pageSize-1].ID)
	}

	page.Posts, err = c.postCards(ctx, items)
	if err != nil {
		return err
	}
	for i := range page.Posts {
		page.Posts[i].HasCheckbox = page.Posts[i].Arrived
		page.CanCleanUp = page.CanCleanUp || page.Posts[i].Arrived
	}
	return c.render(ctx, req, view{name: "recent", Title: "Recent posts", Tab: "/waves", Data: page})
}

// blockOffer is a link to the form for a block, with its kind and value filled in.
type blockOffer struct {
	// Label is the console's own text. Value comes from a sender.
	Label, Value, Link string
}

func newBlockOffer(label, shown, kind, value string) blockOffer {
	query := url.Values{"kind": {kind}, "value": {value}}
	return blockOffer{Label: label, Value: clip.Line(clip.Start(shown, 120)), Link: "/blocks/new?" + query.Encode()}
}

// blockOffers lists what could be blocked to stop a post. likeID names the post, or its wave.
func (c *Console) blockOffers(it recent.Item, likeID string) []blockOffer {
	ev := it.Event
	offers := []blockOffer{newBlockOffer("Anything like it", "Its text, also with small changes", "like", likeID)}
	if phrase := phraseOf(it.Text()); phrase != "" {
		offers = append(offers, newBlockOffer("A phrase", phrase, "phrase", phrase))
	}

	var hosts []string
	for _, link := range ev.Content.Links[:min(len(ev.Content.Links), maxOfferedLinks)] {
		offers = append(offers, newBlockOffer("This link", link, "link", link))
		host := domain.Of(link)
		if host != "" && !slices.Contains(hosts, host) {
			hosts = append(hosts, host)
			wholeDomain := newBlockOffer("All links to this domain", host, "link", link)
			wholeDomain.Link += "&domain=on"
			offers = append(offers, wholeDomain)
		}
	}
	pictures := it.Pictures()
	for _, picture := range pictures[:min(len(pictures), maxOfferedLinks)] {
		offers = append(offers, newBlockOffer("This picture", picture, "picture", picture))
	}

	// A forger could name an innocent account or server.
	if it.IsProven() {
		offers = append(offers,
			newBlockOffer("This account", c.handleOf(ev.Author), "account", ev.Author),
			newBlockOffer("This server", ev.Host, "server", ev.Host))
	}
	return offers
}

// phraseOf returns the start of the longest run of words in a text that has no mention and no link.
func phraseOf(text string) string {
	var longest, current []string
	for word := range strings.FieldsSeq(clip.Start(text, maxCardText)) {
		if strings.HasPrefix(word, "@") || strings.Contains(word, "://") || strings.HasSuffix(word, "…") {
			current = nil
			continue
		}
		current = append(current, word)
		if len(current) > len(longest) {
			longest = current
		}
	}
	return strings.Join(longest[:min(len(longest), offeredPhraseWords)], " ")
}

type postPage struct {
	postCard
	Links []string
	// PictureCount is the number of pictures. Shown is true once the moderator has asked to see them.
	PictureCount int
	Shown        bool
	// Wave is nil if the post is in none.
	Wave   *recent.Wave
	Offers []blockOffer
}

func (c *Console) showRecentPost(ctx context.Context, req *request) error {
	items, err := c.sample().Items(ctx)
	if err != nil {
		return asNotFound(err)
	}
	isNamed := func(it recent.Item) bool { return it.ID == req.r.PathValue("id") }
	i := slices.IndexFunc(items, isNamed)
	if i < 0 {
		return asNotFound(recent.ErrNotFound)
	}
	cards, err := c.postCards(ctx, items[i:i+1])
	if err != nil {
		return err
	}

	links := items[i].Event.Content.Links
	page := postPage{
		postCard: cards[0], Links: links[:min(len(links), maxAddresses)], Offers: c.blockOffers(items[i], items[i].ID),
		PictureCount: min(len(items[i].Pictures()), maxPictures), Shown: req.query("pictures") != "",
	}
	for _, wave := range recent.Waves(items) {
		if slices.ContainsFunc(wave.Items, isNamed) {
			page.Wave = &wave
		}
	}
	return c.render(ctx, req, view{name: "post", Title: "Recent post", Tab: "/waves", Data: page})
}

func (c *Console) serveRecentPicture(ctx context.Context, req *request) error {
	items, err := c.sample().Find(ctx, req.r.PathValue("id"))
	if err != nil {
		return asNotFound(err)
	}
	urls := items[0].Pictures()
	return c.servePictureFrom(ctx, req, urls[:min(len(urls), maxPictures)])
}
