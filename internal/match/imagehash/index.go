package imagehash

import (
	"math/bits"
	"slices"
)

const (
	quarters    = 4
	quarterBits = 64 / quarters
	// With fewer than minIndexed hashes, or a distance over maxIndexLimit, scanning the whole list is
	// quicker.
	minIndexed    = 4096
	maxIndexLimit = 15
)

// index finds near hashes by multi-index hashing (Norouzi, Punjani and Fleet): if
// two differ in d bits, then one of their quarters differs in at most d/4.
type index struct {
	all    []uint64
	tables []table // one for each quarter, or none
}

// table holds all the hashes, sorted by one of their quarters.
type table struct {
	entries []uint64
	starts  []uint32 // for each value of that quarter, where its entries start
}

func quarter(hash uint64, q int) int { return int(uint16(hash >> (q * quarterBits))) }

func newIndex(hashes []uint64) index {
	slices.Sort(hashes)
	x := index{all: slices.Compact(hashes)}
	if len(x.all) < minIndexed {
		return x
	}
	for q := range quarters {
		// A counting sort.
		t := table{entries: make([]uint64, len(x.all)), starts: make([]uint32, 1<<quarterBits+1)}
		for _, h := range x.all {
			t.starts[quarter(h, q)]++
		}
		for i := 1; i < len(t.starts); i++ {
			t.starts[i] += t.starts[i-1]
		}
		for _, h := range x.all {
			t.starts[quarter(h, q)]--
			t.entries[t.starts[quarter(h, q)]] = h
		}
		x.tables = append(x.tables, t)
	}
	return x
}

// closest returns the entry nearest to hash, and the number of bits in which they differ. The distance
// is -1 if no entry is within limit.
func (x index) closest(hash uint64, limit int) (near uint64, distance int) {
	s := search{hash: hash, limit: limit, distance: -1}
	switch {
	case limit < 0: // nothing can match
	case x.tables == nil || limit > maxIndexLimit:
		s.scan(x.all)
	default:
		for q, t := range x.tables {
			s.probe(t, quarter(hash, q), 0, limit/quarters)
		}
	}
	return s.near, s.distance
}

// search is the state of one call of closest. limit shrinks as nearer entries are found.
type search struct {
	hash, near      uint64
	limit, distance int
}

func (s *search) scan(entries []uint64) {
	for _, entry := range entries {
		if d := bits.OnesCount64(entry ^ s.hash); d <= s.limit {
			s.near = entry
			s.distance = d
			s.limit = d - 1
		}
	}
}

// probe scans the entries whose quarter is key. It then does the same for each key that differs in at
// most flips bits. Only bits from position first on are flipped, so that no key is visited twice.
func (s *search) probe(t table, key, first, flips int) {
	s.scan(t.entries[t.starts[key]:t.starts[key+1]])
	for bit := first; flips > 0 && bit < quarterBits; bit++ {
		s.probe(t, key^1<<bit, bit+1, flips-1)
	}
}
