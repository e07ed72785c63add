package imagehash

import (
	"math/bits"
	"slices"
)

const (
	quarters    = 4
	quarterBits = 64 / quarters
	// A short list, or a wide search, is quicker to scan.
	minIndexed    = 4096
	maxIndexLimit = 15
)

// index finds near hashes by multi-index hashing (Norouzi, Punjani and Fleet): if
// two differ in d bits, then one of their quarters differs in at most d/4.
type index struct {
	all    []uint64
	tables []table // one for each quarter, or none
}

// table holds the hashes in order of one quarter.
type table struct {
	entries []uint64
	starts  []uint32 // of the entries with each value of that quarter
}

func quarter(hash uint64, q int) int { return int(uint16(hash >> (q * quarterBits))) }

func newIndex(hashes []uint64) index {
	slices.Sort(hashes)
	x := index{all: slices.Compact(hashes)}
	if len(x.all) < minIndexed {
		return x
	}
	for q := range quarters {
		t := table{make([]uint64, len(x.all)), make([]uint32, 1<<quarterBits+1)}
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

// closest returns the entry nearest to hash and its distance, or -1 beyond limit.
func (x index) closest(hash uint64, limit int) (near uint64, distance int) {
	s := search{hash: hash, limit: limit, distance: -1}
	switch {
	case limit < 0:
	case x.tables == nil || limit > maxIndexLimit:
		s.scan(x.all)
	default:
		for q, t := range x.tables {
			s.probe(t, quarter(hash, q), 0, limit/quarters)
		}
	}
	return s.near, s.distance
}

type search struct {
	hash, near      uint64
	limit, distance int
}

func (s *search) scan(entries []uint64) {
	for _, entry := range entries {
		if d := bits.OnesCount64(entry ^ s.hash); d <= s.limit {
			s.near, s.distance, s.limit = entry, d, d-1
		}
	}
}

// probe scans the entries under key, and under each key that differs from it in up
// to flips of the bits from first on.
func (s *search) probe(t table, key, first, flips int) {
	s.scan(t.entries[t.starts[key]:t.starts[key+1]])
	for bit := first; flips > 0 && bit < quarterBits; bit++ {
		s.probe(t, key^1<<bit, bit+1, flips-1)
	}
}
