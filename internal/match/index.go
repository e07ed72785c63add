package match

import "slices"

// largeListSize is the size from which a word list is scanned by its own automaton, so
// that it is not held in memory twice.
const largeListSize = 5000

// Index finds, in one pass over a text, which of many patterns may match it. It
// is immutable and safe for concurrent use.
type Index struct {
	filtered []bool
	literals keyIndex // what regexes require
	words    keyIndex
	large    []largeList
}

type largeList struct {
	pattern int
	words   *wordList
}

// NewIndex indexes patterns by their place in the slice.
func NewIndex(patterns []*Pattern) *Index {
	x := &Index{filtered: make([]bool, len(patterns))}
	var literals, words []entry
	for i, p := range patterns {
		x.filtered[i] = isFilterable(p)
		if !x.filtered[i] {
			continue
		}
		for _, m := range p.members() {
			switch {
			case m.regex != nil:
				for _, literal := range m.regex.needs[0] {
					literals = append(literals, entry{literal, i})
				}
			case len(m.words.entries) >= largeListSize:
				x.large = append(x.large, largeList{i, m.words})
			default:
				for _, e := range m.words.entries {
					words = append(words, entry{e.key, i})
				}
			}
		}
	}
	x.literals, x.words = newKeyIndex(literals), newKeyIndex(words)
	return x
}

func isFilterable(p *Pattern) bool {
	for _, m := range p.members() {
		if m.lookalikes != nil || m.regex != nil && len(m.regex.needs) == 0 {
			return false
		}
	}
	return true
}

// Filtered reports whether Candidates covers pattern i. If not, the pattern
// has no required literal and must always be tried.
func (x *Index) Filtered(i int) bool { return x.filtered[i] }

// Candidates visits every Filtered pattern that may match one of the texts, in no
// order and perhaps more than once.
func (x *Index) Candidates(visit func(i int), texts ...*Text) {
	x.literals.visit(texts, (*view).scannable, visit)
	x.words.visit(texts, (*view).delimited, visit)
	for _, l := range x.large {
		hasWord := func(t *Text) bool {
			v, _, _ := l.words.first(t)
			return v != nil
		}
		if slices.ContainsFunc(texts, hasWord) {
			visit(l.pattern)
		}
	}
}

// keyIndex maps strings to the patterns that they come from.
type keyIndex struct {
	automaton *automaton
	longest   int // bytes in a key
	owners    []int32
	from      []int32 // key k is owned by owners[from[k]:from[k+1]]
}

func newKeyIndex(entries []entry) keyIndex {
	if len(entries) == 0 {
		return keyIndex{}
	}
	sortEntries(entries)
	x := keyIndex{owners: make([]int32, len(entries))}
	var keys []string
	for i, e := range entries {
		if i == 0 || e.key != entries[i-1].key {
			keys = append(keys, e.key)
			x.longest = max(x.longest, len(e.key))
			x.from = append(x.from, int32(i))
		}
		x.owners[i] = int32(e.owner)
	}
	x.from = append(x.from, int32(len(entries)))
	x.automaton = newAutomaton(keys)
	return x
}

// visit calls visit with the owner of each key in the texts. form gives the text to scan for a view.
func (x *keyIndex) visit(texts []*Text, form func(*view) string, visit func(i int)) {
	if x.automaton == nil {
		return
	}
	// Each key is reported once, however often a hostile text repeats it.
	var seen []uint64
	hit := func(key int32, _ int) bool {
		if seen == nil {
			seen = make([]uint64, len(x.from)/64+1)
		}
		for ; key != noKey && seen[key/64]&(1<<(key%64)) == 0; key = x.automaton.suffix[key] {
			seen[key/64] |= 1 << (key % 64)
			for _, owner := range x.owners[x.from[key]:x.from[key+1]] {
				visit(int(owner))
			}
		}
		return true
	}
	previous := ""
	for _, t := range texts {
		for v := range t.views {
			s := form(v)
			x.automaton.scan(differingPart(s, previous, x.longest), hit)
			previous = s
		}
	}
}

// differingPart returns s without the start and the end that it shares with other, except
// for a margin. The versions and views of one text mostly differ in only a few places.
func differingPart(s, other string, margin int) string {
	const step = 16
	start, end, shorter := 0, 0, min(len(s), len(other))
	for start+step <= shorter && s[start:start+step] == other[start:start+step] {
		start += step
	}
	for start+end+step <= shorter && s[len(s)-end-step:][:step] == other[len(other)-end-step:][:step] {
		end += step
	}
	return s[max(0, start-margin):min(len(s), len(s)-end+margin)]
}
