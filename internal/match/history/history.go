// Package history remembers fingerprints of recent items, in series: an author's,
// a host's, or everyone's with one text. It keeps no text and no names.
package history

import (
	"container/list"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"sync"
	"time"
)

// Digest stands for a value that only needs to be compared.
type Digest uint64

// Sum returns the Digest of a sequence of strings.
func Sum(parts ...string) Digest {
	buf := make([]byte, 0, 256)
	for _, p := range parts {
		buf = append(binary.AppendUvarint(buf, uint64(len(p))), p...)
	}
	sum := sha256.Sum256(buf)
	return Digest(binary.BigEndian.Uint64(sum[:]))
}

// Entry is one item. Its JSON form is stored. Entries are shared, and never changed.
type Entry struct {
	Item Digest    `json:"item"`
	At   time.Time `json:"at"`
	Kind string    `json:"kind"`
	Marks
}

// Marks holds the parts of an item that rules can compare. An edit may change them.
type Marks struct {
	Author      Digest   `json:"author"`
	Host        Digest   `json:"host"`
	Community   Digest   `json:"community,omitempty"`
	Text        Digest   `json:"text,omitempty"`
	Links       []Digest `json:"links,omitempty"`
	LinkDomains []Digest `json:"link_domains,omitempty"`
	Mentions    []Digest `json:"mentions,omitempty"`
	Strangers   []Digest `json:"strangers,omitempty"`
	// Images holds perceptual hashes, which are compared by distance.
	Images []Digest `json:"images,omitempty"`
	// Met and Unmet name the "matching" conditions that were true and false of it.
	Met   []Digest `json:"met,omitempty"`
	Unmet []Digest `json:"unmet,omitempty"`
}

// Equal reports whether nothing differs.
func (m *Marks) Equal(o *Marks) bool {
	return m.Author == o.Author && m.Host == o.Host && m.Community == o.Community && m.Text == o.Text &&
		slices.Equal(m.Links, o.Links) && slices.Equal(m.LinkDomains, o.LinkDomains) &&
		slices.Equal(m.Mentions, o.Mentions) && slices.Equal(m.Images, o.Images) &&
		slices.Equal(m.Strangers, o.Strangers) && slices.Equal(m.Met, o.Met) && slices.Equal(m.Unmet, o.Unmet)
}

// Series names a series, and says how much of it to keep.
type Series struct {
	Key Digest
	// Add puts the Entry into the series; otherwise the series is only read.
	Add   bool
	Keep  time.Duration
	Depth int
}

// Window is a series as it stood once an Entry was added, oldest first.
type Window struct {
	Entries []*Entry
	// Seen is when the item first came, if it is in the series unchanged.
	Seen time.Time
}

// Archive keeps series across restarts.
type Archive interface {
	// Load returns a series in any order.
	Load(ctx context.Context, key Digest) ([]*Entry, error)
	// Save stores added, if not nil, and forgets removed.
	Save(ctx context.Context, s Series, added *Entry, removed []*Entry) error
}

const (
	shardCount = 16
	// shardSize bounds what a shard holds in memory, in entries and series.
	shardSize = 5000
)

// Log holds the series in use in memory. It is safe for concurrent use.
type Log struct {
	archive Archive
	shards  [shardCount]shard
}

type shard struct {
	mu     sync.Mutex
	series map[Digest]*list.Element // of *held
	byUse  list.List
	size   int
}

// cachedSeries is one series in memory.
type cachedSeries struct {
	key Digest
	// entries is appended to or replaced, never changed, so readers need no lock.
	entries []*Entry
	// position is how far a shared series has been read.
	position string
}

// New returns a Log. With a nil archive it forgets what memory cannot hold.
func New(archive Archive) *Log { return &Log{archive: archive} }

// Record adds e to the series that ask for it, and returns a Window for each
// series. An item that is there already keeps its place and its time.
func (l *Log) Record(ctx context.Context, e *Entry, series []Series) ([]Window, error) {
	windows := make([]Window, len(series))
	for i, s := range series {
		var err error
		windows[i], err = l.record(ctx, e, s)
		if err != nil {
			return nil, err
		}
	}
	return windows, nil
}

func (l *Log) record(ctx context.Context, e *Entry, s Series) (Window, error) {
	sh := &l.shards[s.Key%shardCount]
	sh.mu.Lock()
	defer sh.mu.Unlock()
	h, err := sh.get(ctx, s.Key, l.archive)
	if err != nil {
		return Window{}, err
	}
	before := len(h.entries)
	w, added, removed := h.record(e, s)
	sh.size += len(h.entries) - before
	sh.evict()
	if l.archive != nil && (added != nil || len(removed) > 0) {
		err = l.archive.Save(ctx, s, added, removed)
	}
	return w, err
}

func (h *cachedSeries) record(e *Entry, s Series) (w Window, added *Entry, removed []*Entry) {
	at := slices.IndexFunc(h.entries, func(old *Entry) bool { return old.Item == e.Item })
	switch {
	case at >= 0 && h.entries[at].Equal(&e.Marks):
		w.Seen = h.entries[at].At
	case !s.Add:
	case at >= 0:
		added = h.replace(at, e)
	default:
		added = e
		h.entries = append(h.entries, e)
	}
	removed = h.trim(e.At.Add(-s.Keep), s.Depth)
	w.Entries = slices.Clip(h.entries)
	return w, added, removed
}

func (h *cachedSeries) replace(at int, edit *Entry) *Entry {
	h.entries = slices.Clone(h.entries)
	h.entries[at] = &Entry{Item: edit.Item, At: h.entries[at].At, Kind: edit.Kind, Marks: edit.Marks}
	return h.entries[at]
}

func (h *cachedSeries) trim(oldest time.Time, depth int) (removed []*Entry) {
	n := max(0, len(h.entries)-depth)
	for n < len(h.entries) && h.entries[n].At.Before(oldest) {
		n++
	}
	removed, h.entries = h.entries[:n], h.entries[n:]
	return removed
}

func (sh *shard) get(ctx context.Context, key Digest, archive Archive) (*cachedSeries, error) {
	if el := sh.series[key]; el != nil {
		sh.byUse.MoveToFront(el)
		return el.Value.(*cachedSeries), nil
	}
	h := &cachedSeries{key: key}
	if archive != nil {
		var err error
		h.entries, err = archive.Load(ctx, key)
		if err != nil {
			return nil, err
		}
		slices.SortStableFunc(h.entries, func(a, b *Entry) int { return a.At.Compare(b.At) })
	}
	if sh.series == nil {
		sh.series = map[Digest]*list.Element{}
	}
	sh.series[key] = sh.byUse.PushFront(h)
	sh.size += 1 + len(h.entries)
	return h, nil
}

func (sh *shard) evict() {
	for sh.size > shardSize && sh.byUse.Len() > 1 {
		h := sh.byUse.Remove(sh.byUse.Back()).(*cachedSeries)
		delete(sh.series, h.key)
		sh.size -= 1 + len(h.entries)
	}
}
