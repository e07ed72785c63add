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
	// unfolded keeps it to the text as written.
	unfolded bool
	// index is the field's prefilter; nil where the test is part of another.
	index *match.Index
}

type textPattern struct {
	*match.Pattern
	// slot is the pattern's place in the index.
	slot int
}

func (c *compiler) text(n *tomldoc.Node) matcher {
	t := &textTest{}
	if n.Kind != tomldoc.Table {
		t.addRegexes(n)
		return t
	}
	readSome(n, tomldoc.Keys{
		"regex": t.addRegexes,
		"fold":  func(v *tomldoc.Node) { t.unfolded = !v.Flag() },
		"list":  func(v *tomldoc.Node) { t.lists = c.listRefs(v, listfile.Words) },
		"words": func(v *tomldoc.Node) {
			if words := stringsOf(v.SomeStrings()); len(words) > 0 {
				p, err := match.Words(words)
				t.add(v, p, err)
				lintWords(v)
			}
		},
		"resembles": func(v *tomldoc.Node) {
			if words := stringsOf(v.SomeStrings()); len(words) > 0 {
				p, err := match.Resembles(words)
				t.add(v, p, err)
				lintWords(v)
			}
		},
	})
	if len(n.Children) == 1 && n.Get("fold") != nil {
		n.Errorf(`needs "regex", "words", "resembles" or "list"`)
	}
	return t
}

// readSome reads a table that must not be empty.
func readSome(n *tomldoc.Node, keys tomldoc.Keys) {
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

// prepare folds the texts and runs the prefilter, once for all tests of a field.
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

func (t *textTest) match(s *subject, v *value) finding {
	v.prepare(t.index)
	var result finding
	for _, p := range t.patterns {
		if t.index != nil && t.index.Filtered(p.slot) && !v.candidates[p.slot] {
			continue
		}
		result = result.or(s.search(p.Pattern, v, t.unfolded))
		if result.truth == isTrue {
			return result
		}
	}
	return result.or(s.findInLists(t.lists, func(l *listfile.List) finding { return s.search(l.Pattern(), v, t.unfolded) }))
}

// or returns the finding that decides "f or other".
func (f finding) or(other finding) finding {
	if f.truth == isTrue || other.truth == isFalse {
		return f
	}
	return other
}

type search struct {
	pattern  *match.Pattern
	in       *value
	unfolded bool
}

// search remembers all but plain misses: a rule is evaluated more than once, and
// a pattern that ran out of time must not run again.
func (s *subject) search(p *match.Pattern, v *value, unfolded bool) finding {
	key := search{p, v, unfolded}
	result, done := s.searches[key]
	for i := 0; !done && i < len(v.prepared); i++ {
		text := v.prepared[i]
		if unfolded {
			text = text.Unfolded()
		}
		m, ok, err := p.FindWithin(text, &s.allowance)
		switch {
		case err != nil: // a later text may yet match
			result = finding{truth: isUnknown, note: err.Error()}
		case ok:
			result, done = found(text.String(), m), true
		}
	}
	if result.truth != isFalse {
		if s.searches == nil {
			s.searches = map[search]finding{}
		}
		s.searches[key] = result
	}
	return result
}

func found(text string, m match.Match) finding {
	const around, longest = 30, 200
	f := finding{truth: isTrue, match: clip.Start(text[m.Start:m.End], longest)}
	f.seen = clip.End(text[:m.Start], around) + f.match + clip.Start(text[m.End:], around)
	if m.Folded {
		f.note = "after folding"
	}
	return f
}

// matchUnfolded is for names, where a look-alike is somebody else.
func (t *textTest) matchUnfolded(s *subject, names ...string) finding {
	var result finding
	for _, name := range slices.Compact(slices.Clone(names)) {
		text := match.NewText(name)
		for _, p := range t.patterns {
			m, ok, err := p.FindWithin(text, &s.allowance)
			if ok && !m.Folded {
				return found(name, m)
			}
			if err != nil {
				result = finding{truth: isUnknown, note: err.Error()}
			}
		}
	}
	return result
}
