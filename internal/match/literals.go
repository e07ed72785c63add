package match

import (
	"cmp"
	"math"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	maxClass   = 4  // members of a class that is expanded, not counting case
	maxProduct = 16 // strings that a sequence is multiplied out to
	maxLiteral = 24 // bytes; more would cost memory and exclude nothing
	maxNeeds   = 3  // sets of literals that are kept for one regex
	maxRepeat  = 8  // copies of a counted part that are expanded
)

// literals is a set of caseless strings.
type literals []string

// summary is what is known of the strings that part of a regex matches.
type summary struct {
	exact literals   // if not nil, each match is one of these
	needs []literals // otherwise each match holds one of every set
}

// requiredLiterals returns sets of strings such that every match of re contains a member of
// each set. The most selective set is first.
func requiredLiterals(re *syntax.Regexp) []literals {
	needs := summarise(re).requiredSets()
	slices.SortStableFunc(needs, byFrequency)
	needs = slices.Clone(needs[:min(len(needs), maxNeeds)])
	for i, set := range needs {
		needs[i] = set.shortened()
	}
	return needs
}

func byFrequency(a, b literals) int { return cmp.Compare(a.frequency(), b.frequency()) }

func summarise(re *syntax.Regexp) summary {
	switch re.Op {
	case syntax.OpLiteral:
		return summary{exact: literals{strings.Map(caseless, string(re.Rune))}}
	case syntax.OpCharClass:
		return summary{exact: classMembers(re.Rune)}
	case syntax.OpEmptyMatch, syntax.OpBeginLine, syntax.OpEndLine, syntax.OpBeginText, syntax.OpEndText,
		syntax.OpWordBoundary, syntax.OpNoWordBoundary:
		return summary{exact: literals{""}}
	case syntax.OpCapture:
		return summarise(re.Sub[0])
	case syntax.OpQuest:
		return repeat(re.Sub[0], 0, 1)
	case syntax.OpPlus:
		return repeat(re.Sub[0], 1, -1)
	case syntax.OpRepeat:
		return repeat(re.Sub[0], re.Min, re.Max)
	case syntax.OpConcat:
		return concat(re.Sub)
	case syntax.OpAlternate:
		return alternate(re.Sub)
	default:
		return summary{}
	}
}

// classMembers returns the characters of a class, or nil if it has more than maxClass.
func classMembers(ranges []rune) literals {
	var set literals
	for i := 0; i < len(ranges); i += 2 {
		for r := ranges[i]; r <= ranges[i+1]; r++ {
			if member := string(caseless(r)); !slices.Contains(set, member) {
				set = append(set, member)
			}
			if len(set) > maxClass {
				return nil
			}
		}
	}
	return set
}

func repeat(re *syntax.Regexp, minCount, maxCount int) summary {
	once := summarise(re)
	if minCount == 0 {
		if maxCount == 1 && once.exact != nil {
			return summary{exact: append(once.exact, "")}
		}
		return summary{}
	}
	if once.exact == nil {
		return once
	}
	var seq sequence
	for range min(minCount, maxRepeat) {
		seq.add(once)
	}
	if minCount != maxCount || minCount > maxRepeat {
		seq.cut()
	}
	return seq.summary()
}

func concat(parts []*syntax.Regexp) summary {
	var seq sequence
	for _, part := range parts {
		if part.Op != syntax.OpPlus {
			seq.add(summarise(part))
			continue
		}
		// ab+c holds both ab and bc.
		once := summarise(part.Sub[0])
		seq.add(once)
		seq.cut()
		if once.exact != nil {
			seq.add(once)
		}
	}
	return seq.summary()
}

func alternate(branches []*syntax.Regexp) summary {
	var union literals
	exact := true
	for _, branch := range branches {
		s := summarise(branch)
		switch {
		case s.exact != nil:
			union = append(union, s.exact...)
		case len(s.needs) == 0:
			return summary{}
		default:
			exact = false
			union = append(union, slices.MinFunc(s.needs, byFrequency)...)
		}
	}
	if exact {
		return summary{exact: union}
	}
	return summary{needs: summary{exact: union}.requiredSets()}
}

// requiredSets returns the sets that a match needs. A set with the empty string excludes nothing, and is left out.
func (s summary) requiredSets() []literals {
	if s.exact == nil || slices.Contains(s.exact, "") {
		return s.needs
	}
	return []literals{s.exact}
}

// sequence joins neighbouring exact parts into longer literals.
type sequence struct {
	run   literals
	needs []literals
	isCut bool
}

func (q *sequence) add(s summary) {
	switch {
	case s.exact == nil:
		q.cut()
		q.needs = append(q.needs, s.needs...)
	case q.run == nil:
		q.run = slices.Clone(s.exact)
	// The parser factors "spam|spit" into "sp(am|it)"; one string in front undoes that at any size.
	case len(q.run)*len(s.exact) > maxProduct && len(q.run) > 1 && len(s.exact) > 1, q.run.isLong():
		q.cut()
		q.run = slices.Clone(s.exact)
	default:
		joined := make(literals, 0, len(q.run)*len(s.exact))
		for _, head := range q.run {
			for _, tail := range s.exact {
				joined = append(joined, head+tail)
			}
		}
		q.run = joined
	}
}

// cut ends the current run of exact parts.
func (q *sequence) cut() {
	q.needs = append(q.needs, summary{exact: q.run}.requiredSets()...)
	q.run, q.isCut = nil, true
}

func (q *sequence) summary() summary {
	if !q.isCut {
		return summary{exact: q.run}
	}
	q.cut()
	return summary{needs: q.needs}
}

func (set literals) isLong() bool {
	return !slices.ContainsFunc(set, func(s string) bool { return len(s) < 2*maxLiteral })
}

// frequency guesses how often a member of the set occurs in ordinary text.
func (set literals) frequency() float64 {
	sum := 0.0
	for _, s := range set {
		sum += math.Exp2(-2 * float64(rarity(s)))
	}
	return sum
}

// rarity counts characters, but not those that every link has.
func rarity(s string) int {
	n := utf8.RuneCountInString(s)
	for _, common := range [...]string{"http", "s://", "://", "www.", ".com"} {
		if strings.Contains(s, common) {
			n -= len(common) - 1
		}
	}
	return min(n, maxLiteral)
}

// shortened cuts long members down to their rarest end, and drops repeats.
func (set literals) shortened() literals {
	short := make(literals, len(set))
	for i, s := range set {
		if len(s) > maxLiteral {
			head, tail := s[:maxLiteral], s[len(s)-maxLiteral:]
			s = tail
			if rarity(head) > rarity(tail) {
				s = head
			}
		}
		short[i] = s
	}
	slices.Sort(short)
	return slices.Compact(short)
}
