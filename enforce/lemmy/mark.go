package lemmy

import (
	"encoding/json"
	"slices"

	"fedigate/internal/base/clip"
)

// cursor is how far a feed has been read, by the name of each of its lists. Its JSON
// form is stored.
type cursor map[string]*mark

// mark stands for the ids that have been seen: all up to High, but for the Holes.
// The server gives out rising ids, but shows them in another order and skips some.
type mark struct {
	High id `json:"high"`
	// Holes are apart, and in rising order.
	Holes []hole `json:"holes,omitempty"`
	// Page is where a backlog goes on, and Floor is what High was when that began.
	Page  string `json:"page,omitempty"`
	Floor id     `json:"floor,omitempty"`
	// Sweep is the search through the listing for what is in the long holes.
	Sweep sweep `json:"sweep,omitzero"`
	// Wait is the Unix time before which the list's extra requests are not made.
	Wait int64 `json:"wait,omitempty"`
}

// hole is a range of ids that was passed over at the Unix time Since.
type hole struct {
	From  id    `json:"from"`
	To    id    `json:"to"`
	Since int64 `json:"since"`
	// Tried is set once they have been asked for, in vain.
	Tried bool `json:"tried,omitempty"`
	// Long is set on what may be left by an import, and so is likely to be empty: see sweep.
	Long bool `json:"long,omitempty"`
}

func (h hole) size() id { return h.To - h.From + 1 }

// part returns the ids from and to of h.
func (h hole) part(from, to id) hole {
	h.From, h.To = from, to
	return h
}

func parseCursor(text string) (cursor, error) {
	c := cursor{}
	if text == "" {
		return c, nil
	}
	sound := json.Unmarshal([]byte(text), &c) == nil && c != nil
	for _, m := range c {
		sound = sound && m != nil && m.sound()
	}
	if !sound {
		return nil, refusal("%q is not a cursor of this server", clip.Start(text, 40))
	}
	return c, nil
}

func (c cursor) String() string {
	text, _ := json.Marshal(c) // it holds nothing that can fail
	return string(text)
}

func (m *mark) sound() bool {
	var last id
	for _, h := range m.Holes {
		if h.From <= last || h.To < h.From {
			return false
		}
		last = h.To
	}
	return last <= m.High
}

// take notes n as seen, and reports whether it is new.
func (m *mark) take(n id, now int64) bool {
	if n <= m.High {
		return m.split(n, false)
	}
	if n > m.High+1 {
		m.Holes = append(m.Holes, hole{From: m.High + 1, To: n - 1, Since: now})
	}
	m.High = n
	return true
}

// split cuts n out of its hole, or with again, leaves it there for a second try. It
// reports whether n was in one.
func (m *mark) split(n id, again bool) bool {
	i := slices.IndexFunc(m.Holes, func(h hole) bool { return h.From <= n && n <= h.To })
	if i < 0 {
		return false
	}
	h := m.Holes[i]
	var parts []hole
	if h.From < n {
		parts = append(parts, h.part(h.From, n-1))
	}
	if again {
		parts = append(parts, hole{From: n, To: n, Since: h.Since, Tried: true})
	}
	if n < h.To {
		parts = append(parts, h.part(n+1, h.To))
	}
	m.Holes = slices.Replace(m.Holes, i, i+1, parts...)
	return true
}

// due returns the highest id to ask for, or 0, and whether that try is its last. An id
// may belong to a transaction that is still open, unless its hole dates from settled or before.
// The ids of long holes come after all others, and have one try.
func (m *mark) due(settled int64) (n id, last bool) {
	for _, h := range slices.Backward(m.Holes) {
		old := h.Since <= settled
		if !h.Long && (old || !h.Tried) {
			return h.To, old
		}
		if h.Long && old && n == 0 {
			n = h.To
		}
	}
	return n, n != 0
}

// trim bounds the holes that are not long, and counts the ids that it gives up.
func (m *mark) trim(holes int, ids id) (lost id) {
	return m.trimSome(holes, ids, func(h hole) bool { return !h.Long })
}

// trimSome keeps the highest ids of the chosen holes, in a bounded number of holes.
func (m *mark) trimSome(holes int, ids id, chosen func(hole) bool) (lost id) {
	for i, h := range slices.Backward(m.Holes) {
		if !chosen(h) {
			continue
		}
		kept := min(h.size(), ids)
		holes--
		if holes < 0 {
			kept = 0
		}
		ids, lost = ids-kept, lost+h.size()-kept
		m.Holes[i].From = h.To - kept + 1
	}
	m.Holes = slices.DeleteFunc(m.Holes, func(h hole) bool { return h.size() == 0 })
	return lost
}
