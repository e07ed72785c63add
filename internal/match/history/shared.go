package history

import (
	"context"
	"slices"
)

// Exchange holds series for several gates.
type Exchange interface {
	// Swap adds e to the series that ask for it, and returns what has come into each since
	// its position, in one round trip.
	Swap(ctx context.Context, e *Entry, series []Series, positions []string) ([]News, error)
}

// News holds the entries of a series that come after a position.
type News struct {
	Entries []*Entry
	// Positions has that of each entry, and then that of the end. They sort as strings.
	Positions []string
}

// Shared is a Log whose series other gates add to. It caches them,
// so that it needs to read only their new entries.
type Shared struct {
	log      Log
	exchange Exchange
}

// NewShared returns the Log in an Exchange.
func NewShared(exchange Exchange) *Shared { return &Shared{exchange: exchange} }

// Record is like that of Log.
func (s *Shared) Record(ctx context.Context, e *Entry, series []Series) ([]Window, error) {
	asked := slices.Clone(series)
	positions := make([]string, len(series))
	all := make([]*cachedSeries, len(series))
	isCopy := func(old *Entry) bool { return old.Item == e.Item && old.Equal(&e.Marks) }
	for i := range series {
		sh := &s.log.shards[series[i].Key%shardCount]
		sh.mu.Lock()
		all[i], _ = sh.get(ctx, series[i].Key, nil) // without an archive it cannot fail
		positions[i] = all[i].position
		if slices.ContainsFunc(all[i].entries, isCopy) {
			asked[i].Add = false
		}
		sh.evict() // now, as the exchange may fail
		sh.mu.Unlock()
	}
	news, err := s.exchange.Swap(ctx, e, asked, positions)
	if err != nil {
		return nil, err
	}
	windows := make([]Window, len(series))
	for i, h := range all {
		sh := &s.log.shards[h.key%shardCount]
		sh.mu.Lock()
		before := len(h.entries)
		h.merge(news[i])
		windows[i], _, _ = h.record(e, series[i])
		if windows[i].Seen.Equal(e.At) { // a delivery beside this one has fetched it already
			windows[i] = Window{Entries: windows[i].Entries}
		}
		if el := sh.series[h.key]; el != nil && el.Value == h { // or it was evicted meanwhile
			sh.size += len(h.entries) - before
		}
		sh.evict()
		sh.mu.Unlock()
	}
	return windows, nil
}

// merge adds the entries that this gate has not seen. As in Record, an item keeps its first place and time.
func (h *cachedSeries) merge(news News) {
	first := h.position == ""
	var places map[Digest]int
	for i, e := range news.Entries {
		if news.Positions[i] <= h.position {
			continue
		}
		if places == nil && len(news.Entries) > 4 {
			places = map[Digest]int{}
			for at, old := range h.entries {
				places[old.Item] = at
			}
		}
		at, known := places[e.Item]
		if places == nil {
			at = slices.IndexFunc(h.entries, func(old *Entry) bool { return old.Item == e.Item })
			known = at >= 0
		} else if !known {
			places[e.Item] = len(h.entries)
		}
		if !known {
			h.entries = append(h.entries, e)
		} else if !h.entries[at].Equal(&e.Marks) {
			h.replace(at, e)
		}
	}
	h.position = max(h.position, news.Positions[len(news.Entries)])
	if first { // a copied store has them in any order
		h.entries = slices.Clone(h.entries)
		slices.SortStableFunc(h.entries, func(a, b *Entry) int { return a.At.Compare(b.At) })
	}
}
