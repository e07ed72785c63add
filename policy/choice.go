package policy

import (
	"slices"
	"strings"

	"fedigate/internal/base/tomldoc"
)

// choiceTest matches any of its words, in any case.
type choiceTest []string

func compileChoice(n *tomldoc.Node, words []string) matcher {
	var t choiceTest
	for _, item := range n.SomeStrings() {
		if len(words) > 0 {
			item.Choice(words...)
		}
		t = append(t, strings.TrimSpace(item.Value))
	}
	return t
}

func (t choiceTest) match(_ *subject, v *value) finding {
	for _, have := range v.texts {
		if slices.ContainsFunc(t, func(want string) bool { return strings.EqualFold(have, want) }) {
			return finding{truth: isTrue, seen: have}
		}
	}
	return finding{}
}
