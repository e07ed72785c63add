package match

import "math/bits"

const (
	noKey = -1
	// maxTable limits the entries of the dense table, at 4 bytes each.
	maxTable = 1 << 16
)

// automaton is an Aho-Corasick matcher that ignores the case of ASCII letters. It runs
// only where its startFilter says that a key may start.
//
// States are numbered breadth first. The shallow ones, where a scan spends nearly
// all of its time, have a row in a dense table. The others cost 13 bytes each.
type automaton struct {
	filter startFilter
	class  [256]uint8 // bytes that are in no key share class 0
	stride uint32     // the number of classes
	rows   uint32
	table  []uint32

	level  []uint32 // the first state of each depth, and then the number of states
	label  []uint8  // the class that leads to a state
	child  []uint32 // state s has the children child[s] up to child[s+1]
	fail   []uint32
	key    []int32 // the longest key that ends at a state
	suffix []int32 // for each key, the longest other key that it ends with
}

// newAutomaton needs keys that are sorted, distinct and not empty, and have no ASCII capitals.
func newAutomaton(keys []string) *automaton {
	a := &automaton{filter: newStartFilter(keys), stride: 1, suffix: make([]int32, len(keys))}
	states := 1
	for i, key := range keys {
		shared := 0
		for i > 0 && shared < len(keys[i-1]) && keys[i-1][shared] == key[shared] {
			shared++
		}
		states += len(key) - shared
		for _, b := range []byte(key[shared:]) {
			if a.class[b] == 0 {
				a.class[b] = uint8(a.stride)
				a.stride++
			}
		}
	}
	copy(a.class['A':'Z'+1], a.class['a':'z'+1])
	a.buildTrie(keys, states)
	a.link()
	return a
}

// buildTrie numbers the states breadth first, and fills level, label, child and key.
func (a *automaton) buildTrie(keys []string, states int) {
	a.label = make([]uint8, 1, states)
	a.child = make([]uint32, 0, states+1)
	a.key = make([]int32, 0, states)

	// A state is the run of keys that share its prefix.
	type run struct{ from, to int }
	level, next := []run{{0, len(keys)}}, []run(nil)
	for depth := 0; len(level) > 0; depth++ {
		a.level = append(a.level, uint32(len(a.child)))
		for _, r := range level {
			a.child = append(a.child, uint32(len(a.label)))
			a.key = append(a.key, noKey)
			if r.from < r.to && len(keys[r.from]) == depth {
				a.key[len(a.key)-1] = int32(r.from)
				r.from++
			}
			for r.from < r.to {
				b, end := keys[r.from][depth], r.from+1
				for end < r.to && keys[end][depth] == b {
					end++
				}
				a.label = append(a.label, a.class[b])
				next = append(next, run{r.from, end})
				r.from = end
			}
		}
		level, next = next, level[:0]
	}
	a.child = append(a.child, uint32(states))
	a.level = append(a.level, uint32(states))
}

// link fills in the failure links and the table. Both need only shallower states.
func (a *automaton) link() {
	states := uint32(len(a.label))
	a.rows = min(states, maxTable/a.stride)
	a.table = make([]uint32, a.rows*a.stride)
	a.fail = make([]uint32, states)
	for s := range states {
		if s > 0 && s < a.rows {
			copy(a.table[s*a.stride:][:a.stride], a.table[a.fail[s]*a.stride:])
		}
		for c := a.child[s]; c < a.child[s+1]; c++ {
			if s > 0 {
				a.fail[c] = a.step(a.fail[s], a.label[c])
			}
			inherited := a.key[a.fail[c]]
			if a.key[c] == noKey {
				a.key[c] = inherited
			} else {
				a.suffix[a.key[c]] = inherited
			}
			if s < a.rows {
				a.table[s*a.stride+uint32(a.label[c])] = c
			}
		}
	}
}

// step returns the state that follows s on a class.
func (a *automaton) step(s uint32, class uint8) uint32 {
	for ; s >= a.rows; s = a.fail[s] {
		for c := a.child[s]; c < a.child[s+1]; c++ {
			if a.label[c] == class {
				return c
			}
		}
	}
	return a.table[s*a.stride+uint32(class)]
}

// scan calls hit with the longest key that ends at each offset, while it returns true.
// No byte is read twice, so the time is linear whatever the filter lets through.
func (a *automaton) scan(text string, hit func(key int32, end int) bool) {
	state, end := uint32(0), 0
	for block := 0; block < len(text); block += 64 {
		for starts := a.filter.starts(text[block:]); starts != 0; starts &= starts - 1 {
			start := block + bits.TrailingZeros64(starts)
			if start >= end {
				state, end = 0, start
			}
			// While the state reaches back to start, a key that begins there may still match.
			for end < len(text) && state >= a.level[end-start] {
				state, end = a.step(state, a.class[text[end]]), end+1
				if key := a.key[state]; key != noKey && !hit(key, end) {
					return
				}
			}
		}
	}
}
