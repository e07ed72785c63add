// Package match holds the policy's text tests: regexes, word lists, and an index
// that picks the few of thousands that are worth trying on a text.
//
// Every test ignores case, and is tried on the text as written and then on its
// folded forms (see package fold). Regexes have Go's syntax, except that \w, \W,
// \b and \B know the letters of all scripts, and that \uXXXX, lookaround and
// backreferences are accepted.
//
// Start with Pattern and Text. Regex, Words and Resembles make the three kinds of Pattern,
// and Index chooses among many. mistakes.go only serves the warnings about likely mistakes.
package match

import (
	"errors"
	"slices"
	"time"
)

// timeLimit limits one try of a regex with lookaround or backreferences. That
// engine reads its clock every 100 ms, so a try can last up to 200 ms longer.
// Every other pattern takes time linear in the text and has no limit.
const timeLimit = 50 * time.Millisecond

// errTimeLimit means that it is unknown whether the pattern matches.
var errTimeLimit = errors.New("the pattern ran out of time")

// Match is the place where a pattern matched.
type Match struct {
	Start, End int    // bytes of the text as written, also when it matched folded
	Folded     bool   // it did not match as written
	Pattern    string // the regex or word that matched
}

// Pattern is a test of a Text. It is immutable and safe for concurrent use.
type Pattern struct {
	// Exactly one is set.
	regex      *regex
	words      *wordList
	lookalikes *lookalikes
	list       *patternList
}

// Find reports a match in t. An error means that the answer is unknown.
func (p *Pattern) Find(t *Text) (Match, bool, error) { return p.FindWithin(t, new(Allowance)) }

// Allowance limits the total backtracking time for one item, which may hold thousands of
// texts that each stay within timeLimit. Once it is used up, regexes that backtrack are unknown.
type Allowance struct{ spent time.Duration }

const maxBacktrackingTime = 20 * timeLimit

// FindWithin is like Find, but takes backtracking time from an Allowance.
func (p *Pattern) FindWithin(t *Text, a *Allowance) (Match, bool, error) {
	switch {
	case p.regex != nil && p.regex.backtracker != nil:
		if a.spent > maxBacktrackingTime {
			return Match{}, false, errTimeLimit
		}
		began := time.Now()
		m, ok, err := p.regex.find(t)
		a.spent += time.Since(began)
		return m, ok, err
	case p.regex != nil:
		return p.regex.find(t)
	case p.words != nil:
		m, ok := p.words.find(t)
		return m, ok, nil
	case p.lookalikes != nil:
		m, ok := p.lookalikes.find(t)
		return m, ok, nil
	}
	return p.list.find(t, a)
}

// MatchesAll reports whether p is sure to match every text, as '.*' and 'spam|' do.
func (p *Pattern) MatchesAll() bool {
	return slices.ContainsFunc(p.members(), func(m *Pattern) bool { return m.regex != nil && m.regex.matchesAll })
}

// members returns the regexes and word lists that p consists of.
func (p *Pattern) members() []*Pattern {
	if p.list != nil {
		return p.list.members
	}
	return []*Pattern{p}
}

// Any returns a pattern that matches where one of patterns does, and reports the
// first of them that does. With no patterns it matches nothing.
func Any(patterns []*Pattern) *Pattern {
	if len(patterns) == 1 {
		return patterns[0]
	}
	l := &patternList{}
	for _, p := range patterns {
		l.members = append(l.members, p.members()...)
	}
	l.index = NewIndex(l.members)
	for i := range l.members {
		if !l.index.Filtered(i) {
			l.unfiltered = append(l.unfiltered, i)
		}
	}
	return &Pattern{list: l}
}

// patternList is the pattern that Any returns.
type patternList struct {
	members    []*Pattern
	index      *Index
	unfiltered []int
}

func (l *patternList) find(t *Text, a *Allowance) (Match, bool, error) {
	tries := slices.Clone(l.unfiltered)
	l.index.Candidates(func(i int) { tries = append(tries, i) }, t)
	slices.Sort(tries)

	var unknown error
	before := a.spent // backtracking members share one limit, or a list would multiply it
	for _, i := range slices.Compact(tries) {
		p := l.members[i]
		if p.regex != nil && p.regex.backtracker != nil && a.spent-before > listTimeLimit {
			unknown = errTimeLimit
			continue
		}
		m, ok, err := p.FindWithin(t, a)
		if ok {
			return m, true, nil
		}
		if err != nil {
			unknown = err
		}
	}
	return Match{}, false, unknown
}

// listTimeLimit is the backtracking time that the members of one list share.
const listTimeLimit = 4 * timeLimit
