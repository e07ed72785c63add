package contextmod

import (
	"cmp"
	"strings"

	"fedigate/internal/app/importer"
)

// template converts the Mustache template under a key into one for the policy.
func (c *conversion) template(parent *node, key string, s *step) string {
	rest, n := parent.text(key), parent.get(key)
	if rest == "" || !c.chargeSize(n) {
		return ""
	}
	if isRemote(n) {
		c.resolve("", n)
		return ""
	}

	// A NUL stands for the "{" of a placeholder until the text's own braces have been escaped.
	community, _, _ := strings.Cut(c.community, "@")
	known := map[string]string{
		"item.author": "\x00author}", "item.permalink": "\x00item}", "check": "\x00rule}",
		"item.kind": string(s.kind), "manager": community, "item.subreddit": community,
	}

	var out strings.Builder
	depth := 0
	for rest = strings.ReplaceAll(rest, "\x00", ""); rest != ""; {
		before, tag, after := cutTag(rest)
		if tag == "item.author" { // this becomes a URL, so Reddit's "u/" before it must go
			before = strings.TrimSuffix(strings.TrimSuffix(before, "/u/"), "u/")
		}
		rest = after
		if depth == 0 {
			out.WriteString(before)
		}
		switch {
		case tag == "" || tag[0] == '!': // no tag, or a comment
		case tag[0] == '#' || tag[0] == '^':
			depth++
			c.warn(n, "its sections are left out, since a text here has no conditions")
		case tag[0] == '/':
			depth = max(0, depth-1)
		case depth == 0:
			value := cmp.Or(known[tag], "…")
			if value == "…" {
				c.warn(n, `"…" takes the place of `+quote(tag)+", which a text here cannot show")
			}
			out.WriteString(value)
		}
	}
	return strings.TrimSpace(strings.ReplaceAll(importer.EscapeTemplate(out.String()), "\x00", "{"))
}

// cutTag cuts a text around its first {{tag}} or {{{tag}}}.
func cutTag(s string) (before, tag, after string) {
	before, rest, _ := strings.Cut(s, "{{")
	tag, after, ok := strings.Cut(rest, "}}")
	if !ok {
		return s, "", ""
	}
	if strings.HasPrefix(tag, "{") {
		after = strings.TrimPrefix(after, "}")
	}
	return before, strings.Trim(tag, "{& \n"), after
}
