package policy

import (
	"slices"
	"strings"

	"fedigate/internal/base/tomldoc"
)

// choiceTest matches any of its words, ignoring case.
type choiceTest []string

// compileChoice reads the wanted words. If valid is not empty, each must be one of those.
func compileChoice(n *tomldoc.Node, valid []string) matcher {
	var t choiceTest
	for _, item := range n.SomeStrings() {
		if len(valid) > 0 {
			item.Choice(valid...)
		}
		t = append(t, strings.TrimSpace(item.Value))
	}
	return t
}

func (t choiceTest) match(_ *evaluation, v *value) finding {
	for _, have := range v.texts {
		if slices.ContainsFunc(t, func(want string) bool { return strings.EqualFold(have, want) }) {
			return finding{truth: isTrue, seen: have}
		}
	}
	return finding{}
}
