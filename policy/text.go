package policy

import (
	"slices"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match"
	"fedigate/internal/match/listfile"
)

// textTest matches when any pattern is found in any of a field's texts.
type textTest struct {
	patterns []textPattern
	lists    []listRef
	// unfolded is set by fold = false. Patterns are then tried only on the text as written.
	unfolded bool
	// index rules out patterns for the whole field at once. It is nil if this test is part
	// of a domain or an address test.
	index *match.Index
}

type textPattern struct {
	*match.Pattern
	// slot is the pattern's place in the index.
	slot int
}

func (c *compiler) compileText(n *tomldoc.Node) matcher {
	t := &textTest{}
	if n.Kind != tomldoc.Table {
		t.addRegexes(n)
		return t
	}
	readNonEmpty(n, tomldoc.Keys{
		"regex":     t.addRegexes,
		"fold":      func(v *tomldoc.Node) { t.unfolded = !v.Flag() },
		"list":      func(v *tomldoc.Node) { t.lists = c.listRefs(v, listfile.Words) },
		"words":     func(v *tomldoc.Node) { t.addWords(v, match.Words) },
		"resembles": func(v *tomldoc.Node) { t.addWords(v, match.Resembles) },
	})
	if len(n.Children) == 1 && n.Get("fold") != nil {
		n.Errorf(`needs "regex", "words", "resembles" or "list"`)
	}
	return t
}

// addWords adds one pattern for a whole array of words.
func (t *textTest) addWords(n *tomldoc.Node, compile func([]string) (*match.Pattern, error)) {
	words := stringsOf(n.SomeStrings())
	if len(words) == 0 {
		return
	}
	p, err := compile(words)
	t.add(n, p, err)
	lintWords(n)
}

// readNonEmpty reads a table that must not be empty.
func readNonEmpty(n *tomldoc.Node, keys tomldoc.Keys) {
	n.Read(keys)
	if n.Kind == tomldoc.Table && len(n.Children) == 0 {
		n.Errorf("is empty")
	}
}

func (t *textTest) addRegexes(n *tomldoc.Node) {
	for _, item := range n.SomeStrings() {
		t.addRegex(item)
	}
}

func (t *textTest) addRegex(n *tomldoc.Node) {
	p, err := match.Regex(n.Value)
	t.add(n, p, err)
	if err == nil && p.MatchesAll() {
		n.Warnf("the pattern %s matches everything", n)
	} else if err == nil {
		lintRegex(n)
	}
}

func (t *textTest) add(n *tomldoc.Node, p *match.Pattern, err error) {
	if err != nil {
		n.Errorf("%v", err)
		return
	}
	t.patterns = append(t.patterns, textPattern{Pattern: p})
}

// prepare folds the texts and scans them with the index, once for all tests of a field.
func (v *value) prepare(index *match.Index) {
	if v.prepared != nil {
		return
	}
	all := v.texts
	if len(all) == 0 && v.partial == "" {
		all = []string{""} // so that '^$' finds a post without text
	}
	v.prepared = match.NewTexts(all)
	if index != nil {
		index.Candidates(v.addCandidate, v.prepared...)
	}
}

func (v *value) addCandidate(slot int) {
	if v.candidates == nil {
		v.candidates = map[int]bool{}
	}
	v.candidates[slot] = true
}

func (t *textTest) match(e *evaluation, v *value) finding {
	v.prepare(t.index)
	var result finding
	for _, p := range t.patterns {
		if t.index != nil && t.index.Filtered(p.slot) && !v.candidates[p.slot] {
			continue
		}
		result = result.or(e.search(p.Pattern, v, t.unfolded))
		if result.truth == isTrue {
			return result
		}
	}
	return result.or(e.findInLists(t.lists, func(l *listfile.List) finding { return e.search(l.Pattern(), v, t.unfolded) }))
}

type searchKey struct {
	pattern  *match.Pattern
	in       *value
	unfolded bool
}

// search looks for a pattern in a value's texts. It remembers every result except a plain
// miss, because a rule is evaluated more than once, and a pattern that ran out of time
// must not run again.
func (s *subject) search(p *match.Pattern, v *value, unfolded bool) finding {
	key := searchKey{pattern: p, in: v, unfolded: unfolded}
	result, done := s.searches[key]
	for i := 0; !done && i < len(v.prepared); i++ {
		text := v.prepared[i]
		if unfolded {
			text = text.Unfolded()
		}
		m, ok, err := p.FindWithin(text, &s.regexBudget)
		switch {
		case err != nil: // a later text may still match
			result = finding{truth: isUnknown, note: err.Error()}
		case ok:
			result, done = matchFinding(text.String(), m), true
		}
	}
	if result.truth != isFalse {
		if s.searches == nil {
			s.searches = map[searchKey]finding{}
		}
		s.searches[key] = result
	}
	return result
}

// matchFinding returns a true finding that quotes the match and the text around it.
func matchFinding(text string, m match.Match) finding {
	const contextLen, maxMatchLen = 30, 200
	f := finding{truth: isTrue, match: clip.Start(text[m.Start:m.End], maxMatchLen)}
	f.seen = clip.End(text[:m.Start], contextLen) + f.match + clip.Start(text[m.End:], contextLen)
	if m.Folded {
		f.note = "after folding"
	}
	return f
}

// matchUnfolded accepts only a match on the text as written. It is for names, where a
// look-alike spelling belongs to someone else.
func (t *textTest) matchUnfolded(e *evaluation, names ...string) finding {
	var result finding
	for _, name := range slices.Compact(slices.Clone(names)) {
		text := match.NewText(name)
		for _, p := range t.patterns {
			m, ok, err := p.FindWithin(text, &e.regexBudget)
			if ok && !m.Folded {
				return matchFinding(name, m)
			}
			if err != nil {
				result = finding{truth: isUnknown, note: err.Error()}
			}
		}
	}
	return result
}
