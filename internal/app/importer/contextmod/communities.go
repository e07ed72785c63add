package contextmod

import (
	"regexp"
	"slices"
	"strings"

	"fedigate/internal/app/importer"
)

// includeOrExclude returns the condition for n's lists of included and excluded subreddits.
func (c *conversion) includeOrExclude(n *node) cond {
	include, exclude := n.take("include"), n.take("exclude")
	if len(exclude.items()) == 0 {
		return c.inCommunities(include)
	}
	if len(include.items()) > 0 {
		c.notImported(exclude, "ContextMod ignores it too, beside an include")
		return c.inCommunities(include)
	}
	return not(c.inCommunities(exclude))
}

// inCommunities returns a condition that is true in any of the listed subreddits, and
// everywhere if the list is empty.
func (c *conversion) inCommunities(n *node) cond {
	if len(n.items()) == 0 {
		return always()
	}
	var names []string
	var parts []cond
	for _, item := range n.items() {
		if item.valueType == tableValue {
			name := item.get("name")
			if name != nil && len(item.entries()) == 1 {
				item = name
			}
		}
		name := strings.TrimPrefix(strings.TrimPrefix(strings.TrimSpace(item.value), "/"), "r/")
		if handle, ok := asHandle(item.value); ok {
			parts = append(parts, fieldTest("community", importer.Text(handle)))
		} else if isRegex(item.value) {
			parts = append(parts, c.communityNameMatches(item))
		} else if _, ok := asHandle(name + "@host.example"); ok {
			names = append(names, regexp.QuoteMeta(name))
		} else {
			parts = append(parts, c.notImported(item, "of a community the gate knows only the name"))
		}
	}

	for some := range slices.Chunk(names, 100) {
		c.warn(n, "a subreddit stands for the communities of that name on any server; write name@host for one")
		parts = append(parts, c.communityMatching(n, "^("+strings.Join(some, "|")+")@"))
	}
	return anyOf(parts...)
}

// communityNameMatches applies a regex to the name in "name@host", and never to the host.
func (c *conversion) communityNameMatches(n *node) cond {
	p, err := readPatternWithEnd(n.value, "i", "(?=@)")
	if err != nil {
		return c.notImported(n, err.Error())
	}
	return c.communityMatching(n, `^[^@/]*?(?:`+p.expr+`)(?<=^[^@/]*)[^@/]*@`)
}

func (c *conversion) communityMatching(n *node, expr string) cond {
	if _, err := (pattern{expr: expr}).checked(); err != nil {
		return c.notImported(n, err.Error())
	}
	return fieldTest("community", importer.Set("regex", importer.Text(expr)))
}
