package policy

import (
	"slices"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/action"
)

// conjuncts flattens a table of tests into lines that can be compared.
func conjuncts(n *tomldoc.Node) []string {
	var lines []string
	for _, e := range n.Entries() {
		if e.Kind == tomldoc.Table && slices.Contains([]string{"author", "instance", "image", "carrier", "reporter"}, e.Name) {
			for _, line := range conjuncts(e) {
				lines = append(lines, e.Name+"."+line)
			}
		} else {
			lines = append(lines, e.Name+" = "+e.String())
		}
	}
	return lines
}

func subset[T comparable](small, large []T) bool {
	return !slices.ContainsFunc(small, func(v T) bool { return !slices.Contains(large, v) })
}

// shadows holds the rules that surely pass over others when their tests hold,
// under the first of those tests, or under "" if they have none.
type shadows map[string][]shadow

type shadow struct {
	*rule
	tests []string
}

func (sh *shadows) add(r *rule) {
	conditional := slices.ContainsFunc(r.deeds, func(d *deed) bool { return d.Name == action.Allow && d.only != nil })
	if r.observe || r.unless != nil || !r.expires.IsZero() || !r.steers() && (conditional || !r.allows()) {
		return
	}
	s, first := shadow{r, conjuncts(r.node.Get("when"))}, ""
	if r.when.always() {
		s.tests = nil
	}
	if len(s.tests) > 0 {
		first = s.tests[0]
	}
	if *sh == nil {
		*sh = shadows{}
	}
	(*sh)[first] = append((*sh)[first], s)
}

// always reports whether c is made of patterns that match every text.
func (c *cond) always() bool {
	if c == nil {
		return true
	}
	if c.op == opTest {
		text, ok := c.test.matcher.(*textTest)
		return ok && c.test.field.cost == free && slices.ContainsFunc(text.patterns, func(p textPattern) bool { return p.MatchesAll() })
	}
	return c.op == opAll && !slices.ContainsFunc(c.of, func(part *cond) bool { return !part.always() })
}

// over returns a rule that fires whenever r would, and keeps it from being tried.
func (sh shadows) over(r *rule) *rule {
	if len(sh) == 0 {
		return nil
	}
	tests := conjuncts(r.node.Get("when"))
	for _, key := range append(tests, "") {
		for _, s := range sh[key] {
			if s.passesOver(r) && subset(r.on, s.on) && subset(s.tests, tests) {
				return s.rule
			}
		}
	}
	return nil
}
