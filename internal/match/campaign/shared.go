package campaign

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"fedigate/internal/base/panics"
	"fedigate/internal/match/imagehash"
)

// maxKeys is more than the text and the links of any item give.
const maxKeys = 80

// Relay carries items between gates, as hashes.
type Relay interface {
	// Swap passes an item on unless it is nil, and gives hear those of other gates that are new.
	Swap(item []byte, expires time.Time, hear func(item []byte)) error
}

// Shared is a Tracker that also counts what other gates observe.
type Shared struct {
	*Tracker
	relay Relay
}

// NewShared returns an empty one. All gates must have the same secret seed.
func NewShared(now func() time.Time, seed uint64, relay Relay) *Shared {
	return &Shared{newTracker(now, seed, Capacity), relay}
}

// relayedRecord is a record on its way to other gates.
type relayedRecord struct {
	// Names are the record's id, scope, carrier, author and host.
	Names     [5]uint64     `json:"n"`
	Seen      int64         `json:"t"`
	Keep      time.Duration `json:"k"`
	Words     []word        `json:"w,omitempty"`
	TextKeys  []uint64      `json:"x,omitempty"`
	Pictures  []string      `json:"p,omitempty"`
	Links     []uint32      `json:"l,omitempty"`
	Mentions  []uint32      `json:"m,omitempty"`
	Grid      bool          `json:"g,omitempty"`
	Item      uint64        `json:"o,omitempty"`
	Strangers []uint32      `json:"s,omitempty"`
	Details   *details      `json:"d,omitempty"`
}

// Observe is like that of Tracker, but returns nil if the other gates cannot be heard.
func (s *Shared) Observe(it Item, keep time.Duration) *Sighting {
	// A picture takes over the fingerprint of an earlier copy, which another gate may have seen.
	if len(it.Pictures) > 0 && s.relay.Swap(nil, time.Time{}, s.receive) != nil {
		return nil
	}

	r, now := s.describe(it), s.now()
	if len(r.postings) > 0 {
		p := relayedRecord{
			Names: [5]uint64{r.id, r.scope, r.carrier, r.author, r.host}, Seen: now.UnixNano(), Keep: keep,
			Words: r.words, Links: r.links, Mentions: r.mentions, Grid: r.grid,
			Item: r.item, Strangers: r.strangers, Details: r.details,
		}
		for _, posting := range r.postings[:r.textKeys] {
			p.TextKeys = append(p.TextKeys, posting.key)
		}
		for _, h := range r.images {
			p.Pictures = append(p.Pictures, h.String())
		}
		item, _ := json.Marshal(p) // plain fields
		if s.relay.Swap(item, now.Add(keep), s.receive) != nil {
			return nil
		}
	}
	return s.observe(r, s.scopes(it), now.UnixNano(), keep)
}

// CatchUp reads what other gates have observed since this one last got an item.
func (s *Shared) CatchUp() (err error) {
	// It runs outside any delivery's recovery, and on every gate.
	if bug := panics.Catch(func() { err = s.relay.Swap(nil, time.Time{}, s.receive) }); bug != nil {
		return fmt.Errorf("hearing another gate's item met a bug: %s", bug.Value)
	}
	return err
}

func (s *Shared) receive(item []byte) {
	var p relayedRecord
	if json.Unmarshal(item, &p) != nil || len(p.TextKeys) > maxKeys || len(p.Pictures) > maxImages || !slices.IsSorted(p.Words) {
		return
	}
	r := &record{
		id: p.Names[0], scope: p.Names[1], carrier: p.Names[2], author: p.Names[3], host: p.Names[4],
		words: p.Words, links: p.Links, mentions: p.Mentions, grid: p.Grid, textKeys: len(p.TextKeys),
		item: p.Item, strangers: p.Strangers, details: p.Details,
	}
	for _, key := range p.TextKeys {
		r.postings = append(r.postings, posting{key: key})
	}
	for _, text := range p.Pictures {
		if h, err := imagehash.ParseHash(text); err == nil {
			r.images = append(r.images, h)
		}
	}
	r.postings = appendImageKeys(r.postings, r.images)
	s.observe(r, []uint64{r.scope}, p.Seen, p.Keep)
}
