package imagehash

import (
	"cmp"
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
	s.run(x)
	return s.near, s.distance
}

// listIndex is an index that knows where each hash was in the list that it was made from.
type listIndex struct {
	index
	positions []uint32 // sorted by the hash there
	starts    []uint32 // for each hash of the index, where its positions start
}

func newListIndex(hashes []uint64) listIndex {
	x := listIndex{index: newIndex(slices.Clone(hashes)), positions: make([]uint32, len(hashes))}
	for i := range x.positions {
		x.positions[i] = uint32(i)
	}
	slices.SortFunc(x.positions, func(a, b uint32) int { return cmp.Compare(hashes[a], hashes[b]) })
	for i, position := range x.positions {
		if i == 0 || hashes[position] != hashes[x.positions[i-1]] {
			x.starts = append(x.starts, uint32(i))
		}
	}
	x.starts = append(x.starts, uint32(len(hashes)))
	return x
}

// within visits the position of each hash that differs in at most limit bits, until
// visit returns false.
func (x listIndex) within(hash uint64, limit int, visit func(position int) bool) {
	s := search{hash: hash, limit: limit, wantsAll: true}
	s.run(x.index)
	slices.Sort(s.found)

	for _, near := range slices.Compact(s.found) {
		i, _ := slices.BinarySearch(x.all, near)
		for _, position := range x.positions[x.starts[i]:x.starts[i+1]] {
			if !visit(int(position)) {
				return
			}
		}
	}
}

// search is the state of one look-up. With wantsAll, it gathers the entries within limit, some more
// than once. Otherwise limit shrinks as nearer entries are found.
type search struct {
	hash, near      uint64
	limit, distance int
	wantsAll        bool
	found           []uint64
}

func (s *search) run(x index) {
	switch {
	case s.limit < 0: // nothing can match
	case x.tables == nil || s.limit > maxIndexLimit:
		s.scan(x.all)
	default:
		// A hash is missed only if each quarter differs in more bits than were flipped there.
		// The flips are shared out so that this takes limit+1 bits in all.
		limit := s.limit
		for q := range min(quarters, limit+1) {
			s.probe(&x.tables[q], quarter(s.hash, q), 0, (limit-q)/quarters)
		}
	}
}

func (s *search) scan(entries []uint64) {
	for _, entry := range entries {
		d := bits.OnesCount64(entry ^ s.hash)
		switch {
		case d > s.limit:
		case s.wantsAll:
			s.found = append(s.found, entry)
		default:
			s.near, s.distance, s.limit = entry, d, d-1
		}
	}
}

// probe scans the entries whose quarter is key. It then does the same for each key that differs in at
// most flips bits. Only bits from position first on are flipped, so that no key is visited twice.
func (s *search) probe(t *table, key, first, flips int) {
	s.scan(t.entries[t.starts[key]:t.starts[key+1]])
	for bit := first; flips > 0 && bit < quarterBits; bit++ {
		s.probe(t, key^1<<bit, bit+1, flips-1)
	}
}
