package policy

import (
	"slices"
	"strings"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match"
)

// lintRegex warns about a valid pattern that does not find what its author meant.
func lintRegex(n *tomldoc.Node) {
	name := testedFieldName(n)
	holdsURLs := slices.Contains([]string{"link", "url", "id", "community", "target", "qr", "user_agent"}, name)
	c, ok := match.CorrectRegex(n.Value, holdsURLs)
	if !ok {
		c, ok = correctSigil(name, n.Value)
	}
	if ok {
		warnMistake(n, c)
	}
}

// lintWords is like lintRegex, for each word of a "words" or "resembles" array.
func lintWords(list *tomldoc.Node) {
	for _, n := range list.Strings() {
		c, ok := match.CorrectWord(n.Value)
		if !ok {
			c, ok = correctSigil(testedFieldName(n), n.Value)
		}
		if ok {
			warnMistake(n, c)
		}
	}
}

// testedFieldName returns the last part of the name of the field that n tests.
func testedFieldName(n *tomldoc.Node) string {
	path := n.Path()
	for _, key := range []string{".regex", ".words", ".resembles"} {
		path = strings.TrimSuffix(path, key)
	}
	if strings.HasSuffix(path, "author.name") {
		return "author.name"
	}
	return path[strings.LastIndexByte(path, '.')+1:]
}

// correctSigil corrects a pattern that starts with the "#", ":" or "@" that readers see
// before a name. The field's value does not include that character.
func correctSigil(name, pattern string) (match.Correction, bool) {
	sigil := map[string]string{"hashtag": "#", "emoji": ":", "author.name": "@"}[name]
	rest, anchored := strings.CutPrefix(pattern, "^")
	if sigil == "" || len(rest) < 2 || !strings.HasPrefix(rest, sigil) || strings.ContainsAny(rest[1:2], "?*{") {
		return match.Correction{}, false
	}
	rest = strings.ReplaceAll(rest[1:], "|"+sigil, "|")
	if sigil == ":" {
		rest = strings.ReplaceAll(rest, sigil, "")
	}
	if anchored {
		rest = "^" + rest
	}
	why := name + " has no " + sigil + " in it"
	user, _, isHandle := strings.Cut(rest, "@")
	if isHandle && sigil == "@" {
		why, rest = why+", and no host (author.id takes name@host)", user
	}
	return match.Correction{Why: []string{why}, Meant: []string{rest}}, rest != ""
}

func warnMistake(n *tomldoc.Node, c match.Correction) {
	const maxShownLen = 80
	quoted := make([]string, len(c.Meant))
	for i, s := range c.Meant {
		quoted[i] = tomldoc.Quote(s)
	}
	meant := strings.Join(quoted, ", ")
	switch {
	case c.IsRegex:
		meant = "regex = " + meant + " in the same table"
	case len(quoted) > 1 && n.Name != "": // a lone string, which has to become an array
		meant = n.Rewritten("[" + meant + "]")
	default:
		meant = n.Rewritten(meant)
	}
	n.Warnf("the pattern %s may not find what you mean: %s. Write: %s",
		clip.Start(n.String(), maxShownLen), strings.Join(c.Why, "; "), meant)
}
