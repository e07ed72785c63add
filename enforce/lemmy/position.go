package lemmy

import (
	"encoding/json"
	"slices"

	"fedigate/internal/base/clip"
)

// cursor records how far a feed has been read. It has a position for each of the feed's lists, by
// name. Its JSON form is stored.
type cursor map[string]*position

// position records which ids of a list have been seen: all up to High, except those in Holes. The
// server gives out rising ids, but lists them in another order and skips some.
type position struct {
	High id `json:"high"`
	// Holes do not overlap, and are in rising order.
	Holes []hole `json:"holes,omitempty"`
	// Page is the next page of a backlog that is being read. Floor is what High was when that began.
	Page  string `json:"page,omitempty"`
	Floor id     `json:"floor,omitempty"`
	// Sweep is the state of the search for the posts in long holes.
	Sweep sweep `json:"sweep,omitzero"`
	// Wait is the Unix time before which no extra requests, such as a peek, are made for this list.
	Wait int64 `json:"wait,omitempty"`
}

// hole is a range of ids that the listing skipped. Since is when that was noticed, in Unix time.
type hole struct {
	From  id    `json:"from"`
	To    id    `json:"to"`
	Since int64 `json:"since"`
	// Tried is set once the ids have been looked up without success.
	Tried bool `json:"tried,omitempty"`
	// Long is set on a hole that an import may have left, and that is probably empty: see sweep.
	Long bool `json:"long,omitempty"`
}

func (h hole) size() id { return h.To - h.From + 1 }

// part returns a copy of h with a smaller range.
func (h hole) part(from, to id) hole {
	h.From, h.To = from, to
	return h
}

func parseCursor(text string) (cursor, error) {
	c := cursor{}
	if text == "" {
		return c, nil
	}
	valid := json.Unmarshal([]byte(text), &c) == nil && c != nil
	for _, m := range c {
		valid = valid && m != nil && m.isValid()
	}
	if !valid {
		return nil, refusal("%q is not a cursor of this server", clip.Start(text, 40))
	}
	return c, nil
}

func (c cursor) String() string {
	text, _ := json.Marshal(c) // a cursor always encodes
	return string(text)
}

// isValid checks the rules for Holes, which a damaged cursor may break.
func (m *position) isValid() bool {
	var last id
	for _, h := range m.Holes {
		if h.From <= last || h.To < h.From {
			return false
		}
		last = h.To
	}
	return last <= m.High
}

// markSeen records n as seen, and reports whether it is new.
func (m *position) markSeen(n id, now int64) bool {
	if n <= m.High {
		return m.splitHole(n, false)
	}
	if n > m.High+1 {
		m.Holes = append(m.Holes, hole{From: m.High + 1, To: n - 1, Since: now})
	}
	m.High = n
	return true
}

// splitHole takes n out of its hole. If again is true, n stays as a hole of its own, for a second try.
// It reports whether n was in a hole.
func (m *position) splitHole(n id, again bool) bool {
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

// nextDue returns the highest id to look up, or 0, and whether this is the last try for it.
//
// An id may belong to a transaction that is still open, so the last try is made only once its hole
// dates from settled or earlier. The ids of long holes come after all others, and get one try.
func (m *position) nextDue(settled int64) (n id, last bool) {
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

// trim limits the holes that are not long. It returns how many ids it gave up.
func (m *position) trim(holes int, ids id) (lost id) {
	return m.trimSome(holes, ids, func(h hole) bool { return !h.Long })
}

// trimSome limits the chosen holes to a number of holes and of ids, and keeps the highest ids. It
// returns how many ids it gave up.
func (m *position) trimSome(holes int, ids id, chosen func(hole) bool) (lost id) {
	for i, h := range slices.Backward(m.Holes) {
		if !chosen(h) {
			continue
		}
		kept := min(h.size(), ids)
		holes--
		if holes < 0 {
			kept = 0
		}
		ids -= kept
		lost += h.size() - kept
		m.Holes[i].From = h.To - kept + 1
	}

	m.Holes = slices.DeleteFunc(m.Holes, func(h hole) bool { return h.size() == 0 })
	return lost
}
