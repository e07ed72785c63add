package policy

import (
	"math"
	"math/bits"
	"slices"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/match"
)

// prefilter keeps the cost of a clean item from growing with the number of rules, by
// choosing the few rules that could fire. It scans each text field once for the literals that
// patterns require, and looks each host or address up once among those that rules name.
type prefilter struct {
	// always holds the rules that the prefilter cannot rule out.
	always ruleSet
	// onUnknown holds the rules that matter even when their "when" is unknown.
	onUnknown ruleSet
	fields    []*fieldIndex
}

// fieldIndex maps the value of one field to the indexes of the rules that could fire on it.
type fieldIndex struct {
	field *field

	// For a text field, index finds the slots of the patterns that could match.
	index  *match.Index
	bySlot map[int][]int

	// For other fields, byName has the domains and the actor ids that rules name.
	byName map[string][]int
	// byUser has the user name of each handle that rules name, and withHandles lists all those rules.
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

func (rs ruleSet) remove(i int) { rs[i/64] &^= 1 << (i % 64) }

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
		if r.firesOnUnknown || r.isException {
			pf.onUnknown.add(i)
		}
		triggers := r.when.triggers()
		if triggers == nil {
			pf.always.add(i)
		}
		for _, t := range triggers {
			pf.indexOf(t.field).add(t.matcher, i)
		}
	}
	return pf
}

// indexOf returns the index of a field, and creates it if needed.
func (pf *prefilter) indexOf(f *field) *fieldIndex {
	for _, fi := range pf.fields {
		if fi.field == f {
			return fi
		}
	}
	fi := &fieldIndex{field: f, bySlot: map[int][]int{}, byName: map[string][]int{}, byUser: map[string][]int{}}
	pf.fields = append(pf.fields, fi)
	return fi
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

// indexPatterns builds one index for each text field, and gives each pattern its slot in that index.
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

// isIndexable reports whether the prefilter can tell when t is false.
func (t *test) isIndexable() bool {
	if t.field.cost != costFree {
		return false
	}
	if text, ok := t.matcher.(*textTest); ok {
		isUnfiltered := func(p textPattern) bool { return !text.index.Filtered(p.slot) }
		return len(text.lists) == 0 && !slices.ContainsFunc(text.patterns, isUnfiltered)
	}
	if address, ok := t.matcher.(*addressTest); ok {
		return len(address.regex.patterns) == 0 && len(address.lists) == 0
	}
	return namesOf(t.matcher) != nil
}

// triggers returns indexable tests of which at least one must be true for c to be true.
// It returns nil if there is no such set.
func (c *condition) triggers() []*test {
	if c == nil {
		return nil
	}
	var all []*test
	switch c.op {
	case opTest:
		if c.test.isIndexable() {
			all = []*test{c.test}
		}
	case opAll:
		for i := 0; i < len(c.parts) && all == nil; i++ {
			all = c.parts[i].triggers()
		}
	case opAny, opAtLeast:
		for _, part := range c.parts {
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
	hasUnknownField := s.event.Unread || s.view == asFetched
	for _, fi := range pf.fields {
		v := s.value(fi.field)
		hasUnknownField = hasUnknownField || v.unknown != "" || v.partial != ""
		fi.addCandidates(v, set)
		if v.isActors && len(fi.withHandles) > 0 {
			fi.addCandidatesByHandle(s, v, set)
		}
	}
	if hasUnknownField {
		for i := range set {
			set[i] |= pf.onUnknown[i]
		}
	}
	return set
}

// addCandidates adds to set the rules that could fire on v.
func (fi *fieldIndex) addCandidates(v *value, set ruleSet) {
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

// addCandidatesByHandle adds the rules that name a handle which an actor in v may have.
// It makes no request.
func (fi *fieldIndex) addCandidatesByHandle(s *subject, v *value, set ruleSet) {
	for _, id := range v.texts {
		source, _ := s.identitySource(v, id)
		claims, known := source.ClaimsAtHand(id)
		if h, ok := givenHandle(id); ok {
			claims = []identity.Handle{h}
		}
		if !known && id != "" {
			set.add(fi.withHandles...)
		}
		for _, claim := range claims {
			set.add(fi.byUser[identity.Lower(claim.Name)]...)
		}
	}
}
