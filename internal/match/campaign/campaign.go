// Package campaign notices near-identical text, or the same image, coming from
// many accounts. It works in memory, within fixed bounds.
//
// Two items are alike if they have the same picture (see pictures.go), or most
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
//
// All of that is the default pool. A rule can also count in a Pool of its own, which holds
// only some items and finds more kinds of likeness among them: see pool.go.
package campaign

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/match/imagehash"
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
	Scope    string
	Carrier  string // the carrier's host
	Text     string // title and body as a reader sees them, with mentions and URLs
	Links    []string
	Pictures []*imagehash.Print

	// Strangers lists the local users whom it addresses, and who have no tie to its author.
	Strangers []string
	IsReply   bool
	Pool      Pool
	// Witness, if set, is the verified host that brought an item of an unproven author. Outside
	// the default pool, such an item counts toward all others, but as an item from that host.
	// Otherwise a wave could hide by using communities on several servers.
	Witness string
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

	vouched vouchTable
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

// scopes returns the parts of the index in which items like this one are looked for.
func (t *Tracker) scopes(it Item) []uint64 {
	scopes := []uint64{t.hash.of("") ^ it.Pool.ID}
	if it.Carrier != "" {
		scopes = append(scopes, t.hash.of(it.Carrier)^it.Pool.ID)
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
	if len(r.postings) == 0 {
		return s
	}
	r.expires = r.seen + int64(min(keep, maxKeep))
	for _, p := range t.index.alike(r, scopes, s.at) {
		switch {
		case r.details != nil && p.details != nil:
			s.peers = append(s.peers, p)
			hasOtherDomain := len(r.Domains) > 0 && len(p.Domains) > 0 && !p.sameDomain
			r.isRotated = r.isRotated || p.shared > 0 && hasOtherDomain
		case p.author != r.author:
			s.peers = append(s.peers, p)
		case p.scope == r.scope && p.seen <= r.seen && r.covers(p):
			// One record of an author's repeats is enough, and many would crowd out other authors.
			t.forget(p.record)
		}
	}
	for old := t.memory.nextToEvict(); old != nil; old = t.memory.nextToEvict() {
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

// describe turns an item into its record.
func (t *Tracker) describe(it Item) *record {
	r := t.identify(it)
	r.images = t.fingerprintsOf(it)
	for _, stranger := range it.Strangers[:min(len(it.Strangers), maxStrangers)] {
		r.strangers = appendNew(r.strangers, uint32(t.hash.of(stranger)))
	}
	slices.Sort(r.strangers)

	text := parseText(it.Text, t.hash, it.Pool.Also.has(Padded))
	r.mentions, r.grid = text.mentions, text.squares >= minGrid
	links := it.Links
	if len(links) == 0 {
		links = text.links
	}
	links = links[:min(len(links), maxLinks)]
	for _, link := range links {
		r.links = appendNew(r.links, uint32(t.hash.of(pageOf(link))))
	}
	if !it.Pool.Also.has(Short) && isLongEnough(text.words, len(r.links) > 0) {
		r.postings = textKeys(text.words)
		r.words = slices.Clone(text.words)
		slices.Sort(r.words)
	}
	if it.Pool.ID != 0 {
		t.addDetails(r, it, &text, links)
	}
	r.textKeys = len(r.postings)
	r.postings = appendImageKeys(r.postings, r.images)
	return r
}

// identify returns a record that says which item this is, and who sent it.
func (t *Tracker) identify(it Item) *record {
	scope, host := it.Scope, it.Host
	if it.Pool.ID != 0 && it.Witness != "" {
		scope, host = "", it.Witness
	}
	return &record{
		// With the scope in it, a forged copy cannot replace the real one.
		id:      hasher(hasher(t.hash.of(it.Scope)).of(it.Author)).of(it.ID) ^ it.Pool.ID,
		item:    hasher(t.hash.of(it.Author)).of(it.ID),
		scope:   t.hash.of(scope) ^ it.Pool.ID,
		carrier: t.hash.of(domain.Registrable(it.Carrier)) ^ it.Pool.ID,
		author:  t.hash.of(it.Author),
		host:    t.hash.of(host),
	}
}

// record is what is remembered of an item: hashes only.
type record struct {
	// These do not change once Observe returns, so a Sighting reads them unlocked.
	id, scope, carrier uint64
	author, host       uint64
	seen, expires      int64
	words              []word // sorted; none if the text is too slight
	images             []imagehash.Hash
	links, mentions    []uint32
	strangers          []uint32
	grid               bool
	// item is the same for copies that came by different carriers.
	item uint64
	// details is nil in the default pool.
	*details

	// The Tracker's lock guards the rest.
	postings []posting // those of the text come first
	textKeys int
	visited  uint64 // the last search that compared it
	queues   [2]neighbours
}

// covers reports whether r is like everything that p is like, so that p need not be kept.
func (r *record) covers(p peer) bool {
	if len(p.words) > 0 && p.shared == 0 {
		return false
	}
	return !slices.ContainsFunc(p.images, func(h imagehash.Hash) bool { return !slices.Contains(r.images, h) })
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
