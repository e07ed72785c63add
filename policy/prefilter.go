package policy

import (
	"math"
	"math/bits"
	"slices"

	"fedigate/internal/match"
)

// prefilter keeps the cost of a clean item from growing with the number of text
// rules: one scan of each field finds the few whose required literals are there.
type prefilter struct {
	// always holds the rules that no literal can rule out.
	always ruleSet
	fields []*fieldIndex
}

type fieldIndex struct {
	field *field
	index *match.Index
	// wakes lists, for each slot of the index, the rules that it makes candidates.
	wakes map[int][]int
}

// ruleSet is a bit set of rule indexes.
type ruleSet []uint64

func (rs ruleSet) add(i int) { rs[i/64] |= 1 << (i % 64) }

// next returns the first member from i on, or math.MaxInt.
func (rs ruleSet) next(i int) int {
	for word := i / 64; word < len(rs); word++ {
		if rest := rs[word] >> (i % 64); rest != 0 {
			return i + bits.TrailingZeros64(rest)
		}
		i = (word + 1) * 64
	}
	return math.MaxInt
}

func newPrefilter(rules []*rule) prefilter {
	pf := prefilter{always: make(ruleSet, (len(rules)+63)/64)}
	indexes := indexPatterns(rules)
	for i, r := range rules {
		if !r.enabled {
			continue
		}
		triggers := r.when.triggers()
		if triggers == nil {
			pf.always.add(i)
		}
		for _, t := range triggers {
			fi := indexes[t.field]
			if len(fi.wakes) == 0 {
				pf.fields = append(pf.fields, fi)
			}
			for _, p := range t.matcher.(*textTest).patterns {
				fi.wakes[p.slot] = append(fi.wakes[p.slot], i)
			}
		}
	}
	return pf
}

// indexPatterns gives every text test its field's index and its slots in it.
func indexPatterns(rules []*rule) map[*field]*fieldIndex {
	patterns := map[*field][]*match.Pattern{}
	tests := map[*textTest]*field{}
	for _, r := range rules {
		r.walk(func(t *test) {
			text, ok := t.matcher.(*textTest)
			if !ok || tests[text] != nil {
				return
			}
			tests[text] = t.field
			for i, p := range text.patterns {
				text.patterns[i].slot = len(patterns[t.field])
				patterns[t.field] = append(patterns[t.field], p.Pattern)
			}
		})
	}
	indexes := map[*field]*fieldIndex{}
	for text, f := range tests {
		if indexes[f] == nil {
			indexes[f] = &fieldIndex{field: f, index: match.NewIndex(patterns[f]), wakes: map[int][]int{}}
		}
		text.index = indexes[f].index
	}
	return indexes
}

// triggers returns text tests such that c is false unless the prefilter lets one
// of their patterns through, or nil if there are none.
func (c *cond) triggers() []*test {
	if c == nil {
		return nil
	}
	var all []*test
	switch c.op {
	case opTest:
		text, ok := c.test.matcher.(*textTest)
		if ok && c.test.field.cost == free && len(text.lists) == 0 &&
			!slices.ContainsFunc(text.patterns, func(p textPattern) bool { return !text.index.Filtered(p.slot) }) {
			all = []*test{c.test}
		}
	case opAll:
		for i := 0; i < len(c.of) && all == nil; i++ {
			all = c.of[i].triggers()
		}
	case opAny, opAtLeast:
		for _, part := range c.of {
			some := part.triggers()
			if some == nil {
				return nil
			}
			all = append(all, some...)
		}
	case opNot, opOnly:
	}
	return all
}

// candidates returns the rules that could fire on s.
func (pf *prefilter) candidates(s *subject) ruleSet {
	if s.event.Unread { // its text is unknown rather than clean
		return slices.Repeat(ruleSet{math.MaxUint64}, len(pf.always))
	}
	set, shared := pf.always, true
	for _, fi := range pf.fields {
		v := s.value(fi.field)
		v.prepare(fi.index)
		for slot := range v.candidates {
			if shared {
				set, shared = slices.Clone(set), false
			}
			for _, i := range fi.wakes[slot] {
				set.add(i)
			}
		}
	}
	return set
}
