// Package recent shows moderators the public posts that came in lately, whether or not a rule fired.
// It reads them from the replay sample, which never holds private text.
//
// Start with Sample.Items. waves.go sorts the items into waves, and watch.go alerts the moderators
// when a wave is getting through. None of this runs on the path of a delivery.
package recent

import (
	"context"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/internal/match/fold"
	"fedigate/internal/moderation/replay"
	"fedigate/internal/record/journal"
	"fedigate/internal/store"
	"fedigate/policy"
)

const (
	// maxItems and maxBytes bound what is read of a large sample.
	maxItems = 10_000
	maxBytes = 24 << 20

	// An id is a prefix and idLength characters of idAlphabet.
	itemPrefix, wavePrefix = "p", "w"
	idLength               = 11
	idAlphabet             = "0123456789abcdefghjkmnpqrstvwxyz"
)

var (
	// ErrOff is returned when no sample is kept.
	ErrOff = errors.New("the gate keeps no recent posts: set replay.sample, such as to 5000, and reload")
	// ErrNotFound is returned for an id that names nothing in the sample.
	ErrNotFound = errors.New("no recent post or wave has this id; it may have left the sample")
)

// Item is one public post or comment. Each version of an edited post is an Item of its own.
type Item struct {
	ID string
	// Time is when its first copy came.
	Time time.Time
	// Event is the copy that has the best proof of its author.
	Event *inspect.Event
	// Arrived is set if a copy was forwarded to the server.
	Arrived bool
	// Verdict and Rules say what the rules decided. In observe mode an item arrives whatever its Verdict.
	Verdict policy.Verdict
	Rules   []string
}

// Text returns the item's title, content warning and body.
func (it Item) Text() string {
	var parts []string
	for _, renditions := range [][]string{it.Event.Content.Title, it.Event.Content.CW, it.Event.Content.Body} {
		if len(renditions) > 0 {
			parts = append(parts, renditions[0])
		}
	}
	return strings.Join(parts, "\n")
}

// IsProven reports whether the author signed the item, or the author's own server served it.
func (it Item) IsProven() bool { return it.Event.Proof == inspect.ProvenAuthor }

// Pictures returns the addresses of the item's attached pictures.
func (it Item) Pictures() (urls []string) {
	for _, image := range it.Event.Content.Images {
		if image.Role == inspect.RoleMedia && !slices.Contains(urls, image.URL) {
			urls = append(urls, image.URL)
		}
	}
	return urls
}

// newID covers the content too. So a forged copy with other words is never merged with the real post.
func newID(it Item) string {
	ev := it.Event
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q %q", ev.ID, ev.Author, it.Text(), ev.Content.Links, it.Pictures()))
	return itemPrefix + base32.NewEncoding(idAlphabet).EncodeToString(sum[:])[:idLength]
}

// IsID reports whether text has the form of the id of an item or a wave.
func IsID(text string) bool {
	text = strings.ToLower(text)
	hasPrefix := strings.HasPrefix(text, itemPrefix) || strings.HasPrefix(text, wavePrefix)
	return hasPrefix && len(text) == 1+idLength && strings.Trim(text[1:], idAlphabet) == ""
}

// IsWaveID reports whether text has the form of a wave's id.
func IsWaveID(text string) bool {
	return IsID(text) && strings.HasPrefix(strings.ToLower(text), wavePrefix)
}

// Sample is the replay sample at one moment.
type Sample struct {
	Store  store.Reader
	Limits config.Replay
	Now    time.Time
}

// Items returns the posts and comments, newest first.
func (s Sample) Items(ctx context.Context) ([]Item, error) {
	if s.Limits.Sample == 0 {
		return nil, ErrOff
	}

	var items []Item
	positions := map[string]int{}
	bytesRead := 0
	err := replay.EachNewest(ctx, s.Store, s.Limits, s.Now, func(d *replay.Delivery, size int) bool {
		for i := range d.Events {
			ev := &d.Events[i]
			isPost := ev.Kind == inspect.KindPost || ev.Kind == inspect.KindComment
			if !isPost || ev.Unread || !replay.IsPublic(ev) {
				continue
			}
			it := Item{Time: d.Time, Event: ev, Arrived: d.WasForwarded(), Verdict: d.Verdict, Rules: d.Rules}
			it.ID = newID(it)
			if position, isCopy := positions[it.ID]; isCopy {
				items[position].addEarlierCopy(it)
				continue
			}
			positions[it.ID] = len(items)
			items = append(items, it)
			bytesRead += size
		}
		return len(items) < maxItems && bytesRead < maxBytes
	})
	slices.SortStableFunc(items, func(a, b Item) int { return b.Time.Compare(a.Time) })
	return items, err
}

func (it *Item) addEarlierCopy(earlier Item) {
	it.Time = earlier.Time
	if earlier.Event.Proof > it.Event.Proof {
		it.Event = earlier.Event
	}
	if earlier.Arrived && !it.Arrived {
		it.Arrived, it.Verdict, it.Rules = true, earlier.Verdict, earlier.Rules
	}
}

// Find returns the item with an id, or all items of the wave with an id.
func (s Sample) Find(ctx context.Context, id string) ([]Item, error) {
	if IsWaveID(id) {
		wave, err := s.Wave(ctx, id)
		return wave.Items, err
	}
	items, err := s.Items(ctx)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(items, func(it Item) bool { return strings.EqualFold(it.ID, id) })
	if i < 0 {
		return nil, fmt.Errorf("%.40q: %w", id, ErrNotFound)
	}
	return []Item{items[i]}, nil
}

// Wave returns the wave that an id names. That is the id of the wave, of one of its items, or of
// the decision on one of its items, such as a held one.
func (s Sample) Wave(ctx context.Context, id string) (Wave, error) {
	items, err := s.Items(ctx)
	if err != nil {
		return Wave{}, err
	}

	id = strings.ToLower(id)
	isNamed := func(it Item) bool { return IsID(id) && it.ID[1:] == id[1:] }
	if journal.IsID(id) {
		decision, err := store.GetJSON[journal.Record](ctx, s.Store, store.Decisions, id)
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return Wave{}, err
		}
		isNamed = func(it Item) bool {
			return decision.Item != "" && it.Event.ID == decision.Item && it.Event.Author == decision.Author
		}
	}

	for _, wave := range Waves(items) {
		if slices.ContainsFunc(wave.Items, isNamed) {
			return wave, nil
		}
	}
	return Wave{}, fmt.Errorf("%.40q: %w", id, ErrNotFound)
}

// Search returns the items that have every word of a query in their text, links, author or server.
// Like the rules, it ignores case, accents, look-alike letters and invisible characters.
func Search(items []Item, query string) []Item {
	// A handle is split at its "@", because an actor's id has the name and the host in the other order.
	words := strings.Fields(strings.ReplaceAll(query, "@", " "))
	if len(words) == 0 {
		return items
	}

	var found []Item
	for _, it := range items {
		c := &it.Event.Content
		names := []string{it.ID, it.Event.ID, it.Event.Author}
		text := strings.Join(slices.Concat(c.Title, c.CW, c.Body, c.Alt, c.Other, c.Links, names), "\n")
		bare, accented := folded(text, fold.Bare), folded(text, fold.Accented)
		isMissing := func(word string) bool {
			return !strings.Contains(bare, folded(word, fold.Bare)) && !strings.Contains(accented, folded(word, fold.Accented))
		}
		if !slices.ContainsFunc(words, isMissing) {
			found = append(found, it)
		}
	}
	return found
}

func folded(text string, view fold.View) string { return strings.ToLower(fold.String(text, view)) }

// Arrived returns those of the items that reached the server.
func Arrived(items []Item) []Item {
	return slices.DeleteFunc(slices.Clone(items), func(it Item) bool { return !it.Arrived })
}
