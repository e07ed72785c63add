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
	maxClass   = 4  // members of a class that is spelt out, not counting case
	maxProduct = 16 // strings that a sequence is multiplied out to
	maxLiteral = 24 // bytes; more would cost memory and exclude nothing
	maxNeeds   = 3
	maxRepeat  = 8 // copies of a counted part that are spelt out
)

// literals is a set of caseless strings.
type literals []string

// summary is what is known of the strings that part of a regex matches.
type summary struct {
	exact literals   // if not nil, each match is one of these
	needs []literals // otherwise each match holds one of every set
}

// required returns sets of which every match holds a member, the most selective first.
func required(re *syntax.Regexp) []literals {
	needs := summarise(re).all()
	slices.SortStableFunc(needs, func(a, b literals) int { return cmp.Compare(a.frequency(), b.frequency()) })
	needs = slices.Clone(needs[:min(len(needs), maxNeeds)])
	for i, set := range needs {
		needs[i] = set.shortened()
	}
	return needs
}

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

func repeat(re *syntax.Regexp, least, most int) summary {
	once := summarise(re)
	if least == 0 {
		if most == 1 && once.exact != nil {
			return summary{exact: append(once.exact, "")}
		}
		return summary{}
	}
	if once.exact == nil {
		return once
	}
	var seq sequence
	for range min(least, maxRepeat) {
		seq.add(once)
	}
	if least != most || least > maxRepeat {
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
			union = append(union, slices.MinFunc(s.needs, func(a, b literals) int { return cmp.Compare(a.frequency(), b.frequency()) })...)
		}
	}
	if exact {
		return summary{exact: union}
	}
	return summary{needs: summary{exact: union}.all()}
}

// all returns the sets that a match needs. One with the empty string says nothing.
func (s summary) all() []literals {
	if s.exact == nil || slices.Contains(s.exact, "") {
		return s.needs
	}
	return []literals{s.exact}
}

// sequence joins neighbouring exact parts into longer literals.
type sequence struct {
	run    literals
	needs  []literals
	broken bool
}

func (q *sequence) add(s summary) {
	switch {
	case s.exact == nil:
		q.cut()
		q.needs = append(q.needs, s.needs...)
	case q.run == nil:
		q.run = slices.Clone(s.exact)
	// The parser factors "spam|spit" into "sp(am|it)"; one string in front undoes that at any size.
	case len(q.run)*len(s.exact) > maxProduct && len(q.run) > 1 && len(s.exact) > 1, q.run.long():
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

func (q *sequence) cut() {
	q.needs = append(q.needs, summary{exact: q.run}.all()...)
	q.run, q.broken = nil, true
}

func (q *sequence) summary() summary {
	if !q.broken {
		return summary{exact: q.run}
	}
	q.cut()
	return summary{needs: q.needs}
}

func (set literals) long() bool {
	return !slices.ContainsFunc(set, func(s string) bool { return len(s) < 2*maxLiteral })
}

// frequency guesses how often a member of the set turns up in ordinary text.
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
