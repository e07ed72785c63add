package policy

import (
	"slices"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/action"
)

// flattenTests turns a table of tests into lines, such as "author.bot = true", that can be compared.
func flattenTests(n *tomldoc.Node) []string {
	var lines []string
	for _, e := range n.Entries() {
		if e.Kind == tomldoc.Table && slices.Contains([]string{"author", "instance", "image", "carrier", "reporter"}, e.Name) {
			for _, line := range flattenTests(e) {
				lines = append(lines, e.Name+"."+line)
			}
		} else {
			lines = append(lines, e.Name+" = "+e.String())
		}
	}
	return lines
}

func isSubset[T comparable](small, large []T) bool {
	return !slices.ContainsFunc(small, func(v T) bool { return !slices.Contains(large, v) })
}

// shadows holds the rules that always skip later rules when their tests are true. A later
// rule that has all the same tests can never fire. The key is a rule's first test, or "" if it has none.
type shadows map[string][]shadow

type shadow struct {
	*rule
	tests []string
}

// add keeps r if it is certain to skip other rules whenever its "when" is true.
func (sh shadows) add(r *rule) {
	if r.observe || r.unless != nil || !r.expires.IsZero() {
		return
	}
	allowHasOnly := slices.ContainsFunc(r.actions, func(a *ruleAction) bool { return a.Name == action.Allow && a.only != nil })
	alwaysAllows := r.allows() && !allowHasOnly
	if !r.skipsRules() && !alwaysAllows {
		return
	}

	tests := flattenTests(r.node.Get("when"))
	if r.when.isAlwaysTrue() {
		tests = nil
	}
	key := ""
	if len(tests) > 0 {
		key = tests[0]
	}
	sh[key] = append(sh[key], shadow{rule: r, tests: tests})
}

// isAlwaysTrue reports whether c has only patterns that match every text.
func (c *condition) isAlwaysTrue() bool {
	if c == nil {
		return true
	}
	if c.op == opTest {
		text, ok := c.test.matcher.(*textTest)
		return ok && c.test.field.cost == costFree && slices.ContainsFunc(text.patterns, textPattern.MatchesAll)
	}
	return c.op == opAll && !slices.ContainsFunc(c.parts, func(part *condition) bool { return !part.isAlwaysTrue() })
}

// find returns an earlier rule that fires whenever r would, and keeps it from being tried, or nil.
func (sh shadows) find(r *rule) *rule {
	if len(sh) == 0 {
		return nil
	}
	tests := flattenTests(r.node.Get("when"))
	for _, key := range append(tests, "") {
		for _, s := range sh[key] {
			if s.skips(r) && isSubset(r.on, s.on) && isSubset(s.tests, tests) {
				return s.rule
			}
		}
	}
	return nil
}
