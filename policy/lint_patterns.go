package policy

import (
	"slices"
	"strings"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match"
)

// lintRegex warns of a valid pattern that does not find what its author meant.
func lintRegex(n *tomldoc.Node) {
	name := testedField(n)
	c, ok := match.CorrectRegex(n.Value, slices.Contains([]string{"link", "url", "id", "community", "target", "qr", "user_agent"}, name))
	if !ok {
		c, ok = correctSign(name, n.Value)
	}
	if ok {
		warnMistake(n, c)
	}
}

// lintWords does so for each of a list of words.
func lintWords(list *tomldoc.Node) {
	for _, n := range list.Strings() {
		c, ok := match.CorrectWord(n.Value)
		if !ok {
			c, ok = correctSign(testedField(n), n.Value)
		}
		if ok {
			warnMistake(n, c)
		}
	}
}

// testedField returns the last part of the name of the field that n tests.
func testedField(n *tomldoc.Node) string {
	path := n.Path()
	for _, key := range []string{".regex", ".words", ".resembles"} {
		path = strings.TrimSuffix(path, key)
	}
	if strings.HasSuffix(path, "author.name") {
		return "author.name"
	}
	return path[strings.LastIndexByte(path, '.')+1:]
}

// correctSign finds a sign that readers see before a name, and that the field leaves out.
func correctSign(name, pattern string) (match.Correction, bool) {
	sign := map[string]string{"hashtag": "#", "emoji": ":", "author.name": "@"}[name]
	rest, anchored := strings.CutPrefix(pattern, "^")
	if sign == "" || len(rest) < 2 || !strings.HasPrefix(rest, sign) || strings.ContainsAny(rest[1:2], "?*{") {
		return match.Correction{}, false
	}
	rest = strings.ReplaceAll(rest[1:], "|"+sign, "|")
	if sign == ":" {
		rest = strings.ReplaceAll(rest, sign, "")
	}
	if anchored {
		rest = "^" + rest
	}
	why := name + " has no " + sign + " in it"
	user, _, isHandle := strings.Cut(rest, "@")
	if isHandle && sign == "@" {
		why, rest = why+", and no host (author.id takes name@host)", user
	}
	return match.Correction{Why: []string{why}, Meant: []string{rest}}, rest != ""
}

func warnMistake(n *tomldoc.Node, c match.Correction) {
	const shown = 80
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
	n.Warnf("the pattern %s may not find what you mean: %s. Write: %s", clip.Start(n.String(), shown), strings.Join(c.Why, "; "), meant)
}
