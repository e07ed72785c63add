package contextmod

import (
	"slices"
)

// filter is an authorIs or an itemIs. A nil entry in its lists is a name that could not be resolved.
type filter struct {
	include, exclude []*node
	// excludeCondition is the node of excludeCondition.
	excludeCondition *node
	// hasUnreadKeys is true if the filter has a key that the import does not know.
	hasUnreadKeys bool
}

// criterionFunc converts one key of a filter's criteria. It returns false for a key that does
// not apply to this kind of item.
type criterionFunc func(v *node, k itemKind) (cond, bool)

func (c *conversion) criterionFuncFor(name string) criterionFunc {
	if name == "authorIs" {
		return c.authorCriterion
	}
	return c.itemCriterion
}

// readFilter accepts each form of a filter: one criteria, a list of them, or include and exclude.
func (c *conversion) readFilter(section string, n *node) filter {
	resolve := func(n *node) (found []*node) {
		for _, item := range n.items() {
			found = append(found, c.resolve(section, item))
		}
		return found
	}
	if n.get("include") == nil && n.get("exclude") == nil {
		if n.is(tableValue) && len(n.children) == 0 {
			return filter{}
		}
		return filter{include: resolve(n)}
	}

	f := filter{include: resolve(n.take("include"))}
	exclude := n.take("exclude")
	if len(f.include) == 0 {
		f.exclude = resolve(exclude)
	} else if len(exclude.items()) > 0 {
		c.notImported(exclude, "ContextMod ignores it too, beside an include")
	}
	if n.choice("excludeCondition", "", "AND", "OR") != "" {
		f.excludeCondition = n.get("excludeCondition")
	}
	f.hasUnreadKeys = c.hasUnreadKeys(n)
	return f
}

// filters is true of the items that pass n's itemIs and authorIs.
func (c *conversion) filters(n *node, k itemKind) cond {
	itemPasses := c.passes("itemIs", c.readFilter("itemIs", n.take("itemIs")), k)
	authorPasses := c.passes("authorIs", c.readFilter("authorIs", n.take("authorIs")), k)
	return allOf(itemPasses, authorPasses)
}

// filtersWithDefaults is like filters, but also applies a filterCriteriaDefaults. If defaults is
// nil it excludes moderators, as ContextMod does.
func (c *conversion) filtersWithDefaults(n, defaults *node, k itemKind) cond {
	if defaults == nil {
		in := func(key string, child *node) *node {
			return &node{key: key, valueType: tableValue, children: []*node{child}}
		}
		defaults = in("", in("authorIs", in("exclude", &node{key: "isMod", valueType: boolValue, value: "true"})))
	}
	if defaults.valueType != tableValue || !c.chargeSize(defaults) {
		return c.notImported(defaults, "it is not a table")
	}

	var parts []cond
	for _, section := range []string{"itemIs", "authorIs"} {
		f := c.readFilter(section, n.take(section))
		base := c.readFilter(section, defaults.take(section))
		merges := defaults.choice(section+"Behavior", "merge", "replace") == "merge"
		if merges || len(f.include)+len(f.exclude) == 0 {
			f.include = mergeCriteria(f.include, base.include)
			f.exclude = mergeCriteria(f.exclude, base.exclude)
			f.hasUnreadKeys = f.hasUnreadKeys || base.hasUnreadKeys
			if f.excludeCondition == nil {
				f.excludeCondition = base.excludeCondition
			}
		}
		parts = append(parts, c.passes(section, f, k))
	}
	return c.ifFullyRead(defaults, allOf(parts...))
}

// mergeCriteria returns own, plus each of the defaults that shares no key with any of own.
func mergeCriteria(own, defaults []*node) []*node {
	tested := map[string]bool{}
	for _, n := range own {
		for _, v := range criteriaBody(n).entries() {
			tested[v.key] = true
		}
	}
	for _, n := range defaults {
		if !slices.ContainsFunc(criteriaBody(n).entries(), func(v *node) bool { return tested[v.key] }) {
			own = append(own, n)
		}
	}
	return own
}

// criteriaBody returns the tests of a criteria. A named criteria keeps them under the key "criteria".
func criteriaBody(n *node) *node {
	if inner := n.get("criteria"); inner != nil {
		return inner
	}
	return n
}

// passes is true of the items that pass a filter.
func (c *conversion) passes(section string, f filter, k itemKind) cond {
	var result cond
	var each []cond
	if len(f.include) > 0 {
		for _, n := range f.include {
			each = append(each, c.meets(section, n, k, opAll))
		}
		result = anyOf(each...)
	} else {
		// ContextMod's code excludes an item that matches any one key of a criteria. By default it
		// also excludes an item that meets any one of the criteria, whatever its schema says.
		for _, n := range f.exclude {
			each = append(each, not(c.meets(section, n, k, opAny)))
			if len(criteriaBody(n).entries()) > 1 {
				c.warn(n, "any one of its keys excludes an item, as in ContextMod's code; by its manual it takes all of them")
			}
		}
		result = allOf(each...)
		if f.excludeCondition != nil && f.excludeCondition.value == "OR" && len(each) > 1 {
			result = anyOf(each...)
			c.warn(f.excludeCondition, "with OR, as in ContextMod, only what meets every one of the criteria is excluded")
		}
	}

	if f.hasUnreadKeys {
		return unknown()
	}
	return result
}

// meets joins the tests of one criteria with op. The criteria may have a name.
func (c *conversion) meets(section string, n *node, k itemKind, op operator) cond {
	if n == nil {
		return unknown()
	}
	inner := criteriaBody(n)
	if inner.valueType != tableValue {
		return c.notImported(inner, "it is not a table")
	}

	var parts []cond
	for _, v := range inner.entries() {
		part, applies := c.criterionFuncFor(section)(v, k)
		if applies {
			parts = append(parts, part)
		}
	}
	if inner == n {
		return join(op, parts)
	}

	n.take("criteria")
	name := n.text("name")
	return c.ifFullyRead(n, join(op, parts)).named(name)
}
