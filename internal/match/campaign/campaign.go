// Package campaign notices near-identical text, or the same image, coming from
// many accounts. It works in memory, within fixed bounds.
//
// Two items are alike if they have a picture within 6 bits of each other, or most
// of their words in common. Mentions, links, hashtags, emoji and tokens with
// digits are not words; gibberish counts only if both have it. A text is too
// slight to judge if it has under five words, or hardly any but function words
// and courtesies. Without a link it needs more (see textsAlike).
//
// Many people do post the same thing in good faith: a headline and its link, or a
// game's score. So when most of the alike items have the same link, or the item
// has a grid of coloured squares, they count only if
//   - they share 30 words, which is far more than a headline; or
//   - the item and at least half of the others mention people whom the rest do not.
//
// Thus a wave of one short text and one fixed link that mentions nobody passes,
// since it cannot be told from a share button. And a long chain letter, or an
// app's template with a link of its own for each user, is counted.
package campaign

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"fedigate/internal/base/domain"
)

const (
	// MaxCount is where counts saturate.
	MaxCount = 1000
	// Capacity is the most items that a Tracker remembers.
	Capacity = 25_000
)

// Item is something posted.
type Item struct {
	ID, Author string
	Host       string // the author's
	// Scope is "" when the author is proven, and otherwise the carrier's host. Such
	// an item counts only toward items that the same host carries.
	Scope   string
	Carrier string // the carrier's host
	Text    string // title and body as a reader sees them, with mentions and URLs
	Links   []string
	Images  []uint64 // perceptual hashes
}

// Tracker remembers recent items. It is safe for concurrent use.
type Tracker struct {
	now func() time.Time
	// The seed is secret, so that nobody can choose words that collide or that
	// push a text's real words out of the index.
	hash hasher

	mu     sync.Mutex
	memory *memory
	index  index
}

// New returns an empty Tracker.
func New(now func() time.Time) *Tracker { return newTracker(now, rand.Uint64(), Capacity) }

func newTracker(now func() time.Time, seed uint64, capacity int) *Tracker {
	return &Tracker{now: now, hash: hasher(seed), memory: newMemory(capacity)}
}

// Observe records an item for the time keep, and returns what it is like. The
// same ID and Author again replace the earlier copy, and keep its time unless
// the content has changed.
func (t *Tracker) Observe(it Item, keep time.Duration) *Sighting {
	return t.observe(t.describe(it), t.scopes(it), t.now().UnixNano(), keep)
}

func (t *Tracker) scopes(it Item) []uint64 {
	scopes := []uint64{t.hash.of("")}
	if it.Carrier != "" {
		scopes = append(scopes, t.hash.of(it.Carrier))
	}
	return scopes
}

func (t *Tracker) observe(r *record, scopes []uint64, at int64, keep time.Duration) *Sighting {
	s := &Sighting{item: r, at: at}
	r.seen = s.at

	t.mu.Lock()
	defer t.mu.Unlock()
	for old := t.memory.expired(s.at); old != nil; old = t.memory.expired(s.at) {
		t.forget(old)
	}
	if old := t.memory.byID[r.id]; old != nil {
		if slices.Equal(old.words, r.words) && slices.Equal(old.images, r.images) {
			r.seen = old.seen
		}
		t.forget(old)
	}
	if len(r.words) == 0 && len(r.images) == 0 {
		return s
	}
	r.expires = r.seen + int64(min(keep, maxKeep))
	for _, p := range t.index.alike(r, scopes, s.at) {
		switch {
		case p.author != r.author:
			s.peers = append(s.peers, p)
		case p.scope == r.scope && p.seen <= r.seen && r.covers(p):
			// One record of an author's repeats is enough, and many would crowd out other authors.
			t.forget(p.record)
		}
	}
	if old := t.memory.surplus(); old != nil {
		t.forget(old)
	}
	t.memory.add(r)
	t.index.add(r)
	return s
}

// maxKeep keeps a time far from overflow.
const maxKeep = 100 * 365 * 24 * time.Hour

func (t *Tracker) forget(r *record) {
	t.memory.remove(r)
	t.index.remove(r)
}

func (t *Tracker) describe(it Item) *record {
	r := &record{
		// With the scope in it, a forged copy cannot replace the real one.
		id:      hasher(hasher(t.hash.of(it.Scope)).of(it.Author)).of(it.ID),
		scope:   t.hash.of(it.Scope),
		carrier: t.hash.of(domain.Registrable(it.Carrier)),
		author:  t.hash.of(it.Author),
		host:    t.hash.of(it.Host),
		images:  pictures(it.Images),
	}
	text := read(it.Text, t.hash)
	r.mentions, r.grid = text.mentions, text.squares >= minGrid
	links := it.Links
	if len(links) == 0 {
		links = text.links
	}
	for _, link := range links[:min(len(links), maxLinks)] {
		r.links = appendNew(r.links, uint32(t.hash.of(page(link))))
	}
	if judgeable(text.words, len(r.links) > 0) {
		r.postings = textKeys(text.words)
		r.words = slices.Clone(text.words)
		slices.Sort(r.words)
	}
	r.textKeys = len(r.postings)
	r.postings = appendImageKeys(r.postings, r.images)
	return r
}

// record is what is remembered of an item: hashes only.
type record struct {
	// These do not change once Observe returns, so a Sighting reads them unlocked.
	id, scope, carrier uint64
	author, host       uint64
	seen, expires      int64
	words              []word // sorted; none if the text is too slight
	images             []uint64
	links, mentions    []uint32
	grid               bool

	// The Tracker's lock guards the rest.
	postings []posting // those of the text come first
	textKeys int
	visited  uint64 // the last search that compared it
	queues   [2]neighbours
}

// covers reports whether r is like everything that p is like.
func (r *record) covers(p peer) bool {
	if len(p.words) > 0 && p.shared == 0 {
		return false
	}
	return !slices.ContainsFunc(p.images, func(h uint64) bool { return !hasPicture(r.images, h) })
}

// hasher is a seed for FNV-1a, whose result is then mixed.
type hasher uint64

func (h hasher) of(s string) uint64 {
	for i := range len(s) {
		h = h.add(rune(s[i]))
	}
	return mix(uint64(h))
}

func (h hasher) add(r rune) hasher { return (h ^ hasher(r)) * 0x100000001B3 }

// mix is the finaliser of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xBF58476D1CE4E5B9
	x = (x ^ x>>27) * 0x94D049BB133111EB
	return x ^ x>>31
}

func appendNew[T comparable](list []T, v T) []T {
	if slices.Contains(list, v) {
		return list
	}
	return append(list, v)
}
