package policy

import (
	"math"
	"math/bits"
	"slices"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/match"
)

// prefilter keeps the cost of a clean item from growing with the number of rules.
// One scan of each text field finds the few whose required literals are there, and
// one look-up of each host or address the few that name it.
type prefilter struct {
	// always holds the rules that nothing can rule out.
	always ruleSet
	// onUnknown holds those that matter even when their "when" is unknown.
	onUnknown ruleSet
	fields    []*fieldIndex
}

// fieldIndex leads from what a field holds to the rules that it makes candidates.
type fieldIndex struct {
	field *field
	// A text field has an index, with rules for its slots. Any other has names.
	index  *match.Index
	bySlot map[int][]int
	byName map[string][]int
	// byUser leads from a user name to the rules with such a handle. withHandles has all of those.
	byUser      map[string][]int
	withHandles []int
}

// ruleSet is a bit set of rule indexes.
type ruleSet []uint64

func (rs ruleSet) add(rules ...int) {
	for _, i := range rules {
		rs[i/64] |= 1 << (i % 64)
	}
}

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
	words := (len(rules) + 63) / 64
	pf := prefilter{always: make(ruleSet, words), onUnknown: make(ruleSet, words)}
	indexPatterns(rules)
	for i, r := range rules {
		if !r.enabled {
			continue
		}
		if r.orUnknown || r.sparing {
			pf.onUnknown.add(i)
		}
		triggers := r.when.triggers()
		if triggers == nil {
			pf.always.add(i)
		}
		for _, t := range triggers {
			pf.of(t.field).add(t.matcher, i)
		}
	}
	return pf
}

func (pf *prefilter) of(f *field) *fieldIndex {
	i := slices.IndexFunc(pf.fields, func(fi *fieldIndex) bool { return fi.field == f })
	if i < 0 {
		i, pf.fields = len(pf.fields), append(pf.fields, &fieldIndex{
			field: f, bySlot: map[int][]int{}, byName: map[string][]int{}, byUser: map[string][]int{},
		})
	}
	return pf.fields[i]
}

func (fi *fieldIndex) add(m matcher, rule int) {
	if text, ok := m.(*textTest); ok {
		fi.index = text.index
		for _, p := range text.patterns {
			fi.bySlot[p.slot] = append(fi.bySlot[p.slot], rule)
		}
	}
	for _, name := range namesOf(m) {
		fi.byName[name] = append(fi.byName[name], rule)
	}
	if address, ok := m.(*addressTest); ok && address.exact.HasHandles() {
		fi.withHandles = append(fi.withHandles, rule)
		for _, h := range address.exact.Handles() {
			name := identity.Lower(h.Name)
			fi.byUser[name] = append(fi.byUser[name], rule)
		}
	}
}

// namesOf returns the domains or the actor ids that m names.
func namesOf(m matcher) (names []string) {
	switch m := m.(type) {
	case *domainTest:
		if m.names != nil {
			names = slices.Collect(m.names.All())
		}
	case *addressTest:
		names = m.exact.IDs()
	}
	return names
}

// indexPatterns gives every text test its field's index and its slots in it.
func indexPatterns(rules []*rule) {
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
	indexes := map[*field]*match.Index{}
	for text, f := range tests {
		if indexes[f] == nil {
			indexes[f] = match.NewIndex(patterns[f])
		}
		text.index = indexes[f]
	}
}

// indexable reports whether the prefilter can tell when t is false.
func (t *test) indexable() bool {
	if t.field.cost != free {
		return false
	}
	if text, ok := t.matcher.(*textTest); ok {
		return len(text.lists) == 0 && !slices.ContainsFunc(text.patterns, func(p textPattern) bool { return !text.index.Filtered(p.slot) })
	}
	if address, ok := t.matcher.(*addressTest); ok {
		return len(address.regex.patterns) == 0 && len(address.lists) == 0
	}
	return namesOf(t.matcher) != nil
}

// triggers returns tests such that c is not true unless the prefilter lets one of
// them through, or nil if there are none.
func (c *cond) triggers() []*test {
	if c == nil {
		return nil
	}
	var all []*test
	switch c.op {
	case opTest:
		if c.test.indexable() {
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

// candidates returns the rules that could have a part in the Decision on s.
func (pf *prefilter) candidates(s *subject) ruleSet {
	set := slices.Clone(pf.always)
	doubtful := s.event.Unread || s.uncarried // some field is unknown rather than clean
	for _, fi := range pf.fields {
		v := s.value(fi.field)
		doubtful = doubtful || v.unknown != "" || v.partial != ""
		fi.wake(v, set)
		if v.actors && len(fi.withHandles) > 0 {
			fi.wakeByHandle(s, v, set)
		}
	}
	for i := 0; doubtful && i < len(set); i++ {
		set[i] |= pf.onUnknown[i]
	}
	return set
}

func (fi *fieldIndex) wake(v *value, set ruleSet) {
	if fi.index != nil {
		v.prepare(fi.index)
		for slot := range v.candidates {
			set.add(fi.bySlot[slot]...)
		}
		return
	}
	for _, text := range v.texts {
		if fi.field.kind.name == "domain" {
			for name := range domain.Parents(text) {
				set.add(fi.byName[name]...)
			}
			continue
		}
		set.add(fi.byName[identity.IDKey(text)]...)
	}
}
