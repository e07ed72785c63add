package contextmod

import (
	"slices"
)

// filter is an authorIs or an itemIs. A nil criteria is one that could not be found.
type filter struct {
	include, exclude []*node
	// join is the node of excludeCondition.
	join *node
	// unclear is set if it has a key that could mean anything.
	unclear bool
}

// criteria tests one key of a filter's criteria. It returns false for a key that says nothing of
// this kind of item.
type criteria func(v *node, k kind) (cond, bool)

func (c *conversion) section(name string) criteria {
	if name == "authorIs" {
		return c.author
	}
	return c.item
}

// readFilter takes any of a filter's shapes: one criteria, a list of them, or include and exclude.
func (c *conversion) readFilter(section string, n *node) filter {
	resolve := func(n *node) (found []*node) {
		for _, item := range n.items() {
			found = append(found, c.resolve(section, item))
		}
		return found
	}
	if n.get("include") == nil && n.get("exclude") == nil {
		if n.is(table) && len(n.kids) == 0 {
			return filter{}
		}
		return filter{include: resolve(n)}
	}
	f := filter{include: resolve(n.take("include"))}
	if exclude := n.take("exclude"); len(f.include) == 0 {
		f.exclude = resolve(exclude)
	} else if len(exclude.items()) > 0 {
		c.lose(exclude, "ContextMod ignores it too, beside an include")
	}
	if n.choice("excludeCondition", "", "AND", "OR") != "" {
		f.join = n.get("excludeCondition")
	}
	f.unclear = !c.rest(n).exact(inTime)
	return f
}

// filters is true of what passes n's authorIs and itemIs.
func (c *conversion) filters(n *node, k kind) cond {
	return all(c.passes("itemIs", c.readFilter("itemIs", n.take("itemIs")), k), c.passes("authorIs", c.readFilter("authorIs", n.take("authorIs")), k))
}

// filtersOver is like filters, with a filterCriteriaDefaults under them. If there is none, moderators are excluded.
func (c *conversion) filtersOver(n, defaults *node, k kind) cond {
	if defaults == nil {
		in := func(key string, kid *node) *node { return &node{key: key, shape: table, kids: []*node{kid}} }
		defaults = in("", in("authorIs", in("exclude", &node{key: "isMod", shape: flag, value: "true"})))
	}
	if defaults.shape != table || !c.afford(defaults) {
		return c.lose(defaults, "it is not a table")
	}
	var parts []cond
	for _, section := range []string{"itemIs", "authorIs"} {
		f, base := c.readFilter(section, n.take(section)), c.readFilter(section, defaults.take(section))
		if defaults.choice(section+"Behavior", "merge", "replace") == "merge" || len(f.include)+len(f.exclude) == 0 {
			f.include, f.exclude, f.unclear = merged(f.include, base.include), merged(f.exclude, base.exclude), f.unclear || base.unclear
			if f.join == nil {
				f.join = base.join
			}
		}
		parts = append(parts, c.passes(section, f, k))
	}
	return c.understood(defaults, all(parts...))
}

// merged adds those of the defaults that test no key that own tests.
func merged(own, defaults []*node) []*node {
	tested := map[string]bool{}
	for _, n := range own {
		for _, v := range unnamed(n).entries() {
			tested[v.key] = true
		}
	}
	for _, n := range defaults {
		if !slices.ContainsFunc(unnamed(n).entries(), func(v *node) bool { return tested[v.key] }) {
			own = append(own, n)
		}
	}
	return own
}

func unnamed(n *node) *node {
	if inner := n.get("criteria"); inner != nil {
		return inner
	}
	return n
}

func (c *conversion) passes(section string, f filter, k kind) cond {
	var result cond
	var each []cond
	if len(f.include) > 0 {
		for _, n := range f.include {
			each = append(each, c.meets(section, n, k, opAll))
		}
		result = anyOf(each...)
	} else {
		// ContextMod's code excludes what has any one of a criteria's keys. By default it
		// also excludes what meets any one criteria, whatever its schema says.
		for _, n := range f.exclude {
			each = append(each, not(c.meets(section, n, k, opAny)))
			if len(unnamed(n).entries()) > 1 {
				c.warn(n, "any one of its keys excludes an item, as in ContextMod's code; by its manual it takes all of them")
			}
		}
		result = all(each...)
		if f.join != nil && f.join.value == "OR" && len(each) > 1 {
			result = anyOf(each...)
			c.warn(f.join, "with OR, as in ContextMod, only what meets every one of the criteria is excluded")
		}
	}
	if f.unclear {
		return unknown()
	}
	return result
}

// meets joins the tests of one criteria, which may have a name.
func (c *conversion) meets(section string, n *node, k kind, op operator) cond {
	if n == nil {
		return unknown()
	}
	inner, name := unnamed(n), ""
	if inner.shape != table {
		return c.lose(inner, "it is not a table")
	}
	var parts []cond
	for _, v := range inner.entries() {
		if part, applies := c.section(section)(v, k); applies {
			parts = append(parts, part)
		}
	}
	if inner == n {
		return join(op, parts)
	}
	n.take("criteria")
	name = n.text("name")
	return c.understood(n, join(op, parts)).named(name)
}
