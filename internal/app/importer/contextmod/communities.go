package contextmod

import (
	"regexp"
	"slices"
	"strings"

	"fedigate/internal/app/importer"
)

// includeOrExclude reads n's two lists of subreddits.
func (c *conversion) includeOrExclude(n *node) cond {
	include, exclude := n.take("include"), n.take("exclude")
	if len(exclude.items()) == 0 {
		return c.communities(include)
	}
	if len(include.items()) > 0 {
		c.lose(exclude, "ContextMod ignores it too, beside an include")
		return c.communities(include)
	}
	return not(c.communities(exclude))
}

// communities is true in any of a list of subreddits, and everywhere if there are none.
func (c *conversion) communities(n *node) cond {
	if len(n.items()) == 0 {
		return always()
	}
	var names []string
	var parts []cond
	for _, item := range n.items() {
		if item.shape == table {
			name := item.get("name")
			if name != nil && len(item.entries()) == 1 {
				item = name
			}
		}
		name := strings.TrimPrefix(strings.TrimPrefix(strings.TrimSpace(item.value), "/"), "r/")
		if handle, ok := asHandle(item.value); ok {
			parts = append(parts, test("community", importer.Text(handle)))
		} else if isRegex(item.value) {
			parts = append(parts, c.communityLike(item))
		} else if _, ok := asHandle(name + "@host.example"); ok {
			names = append(names, regexp.QuoteMeta(name))
		} else {
			parts = append(parts, c.lose(item, "of a community the gate knows only the name"))
		}
	}
	for some := range slices.Chunk(names, 100) {
		c.warn(n, "a subreddit stands for the communities of that name on any server; write name@host for one")
		parts = append(parts, c.communityMatching(n, "^("+strings.Join(some, "|")+")@"))
	}
	return anyOf(parts...)
}

// communityLike keeps a regex to the name in "name@host".
func (c *conversion) communityLike(n *node) cond {
	p, err := respelt(n.value, "i", "(?=@)")
	if err != nil {
		return c.lose(n, err.Error())
	}
	return c.communityMatching(n, `^[^@/]*?(?:`+p.expr+`)(?<=^[^@/]*)[^@/]*@`)
}

func (c *conversion) communityMatching(n *node, expr string) cond {
	if _, err := (pattern{expr: expr}).checked(); err != nil {
		return c.lose(n, err.Error())
	}
	return test("community", importer.Set("regex", importer.Text(expr)))
}
