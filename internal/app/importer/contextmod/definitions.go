package contextmod

import (
	"slices"
	"strings"
)

// recordDefinition records a rule, an action or a filter's criteria under its name.
func (c *conversion) recordDefinition(n *node) {
	if n.hasMergeKey {
		c.f.Warn(n.String(),
			"the keys of << are merged in, as YAML 1.1 has it; ContextMod reads YAML 1.2, and may have ignored them")
	}

	record := func(section string, named *node) {
		if name := named.get("name"); name != nil {
			key := section + " " + normalName(name.value)
			c.definitions[key] = append(c.definitions[key], named)
		}
	}

	switch {
	case n.get("kind") != nil && (n.key == "rules" || n.key == "actions"):
		record(n.key, n)
	case n.key == "authorIs" && n.valueType == tableValue, n.key == "itemIs" && n.valueType == tableValue:
		for _, criteria := range slices.Concat(n.get("include").items(), n.get("exclude").items(), []*node{n}) {
			if criteria.get("criteria") != nil {
				record(n.key, criteria)
			}
		}
	}
}

// normalName returns a name as ContextMod compares it: in lower case, without spaces or punctuation.
func normalName(name string) string {
	return strings.Map(func(r rune) rune {
		isWordChar := (r >= 'a' && r <= 'z') || (r >= '0' && r <= '9') || r == '_'
		if isWordChar || r >= 0x80 {
			return r
		}
		return -1
	}, strings.ToLower(name))
}

// resolve returns n if it is a table, and otherwise the definition that n names, or nil with a
// note. A definition is a single rule, action or criteria, and holds no other of its kind, so
// names cannot form a loop.
func (c *conversion) resolve(section string, n *node) *node {
	if isRemote(n) {
		c.notImported(n,
			"it is kept on a wiki page or at a URL, which the import does not fetch; paste its text in its place")
		return nil
	}
	if n.valueType == tableValue {
		return n
	}

	found := c.definitions[section+" "+normalName(n.value)]
	switch {
	case n.valueType == listValue || len(found) == 0:
		c.notImported(n, "nothing under "+section+" is named "+quote(n.value))
	case !c.chargeSize(found...): // convert reports this
	case slices.ContainsFunc(found[1:], func(other *node) bool { return !equalNodes(found[0], other) }):
		c.notImported(n, "different things under "+section+" are named "+quote(n.value))
	default:
		return found[0]
	}
	return nil
}

// chargeSize adds the size of nodes to expandedSize, and reports whether that is still within its limit.
func (c *conversion) chargeSize(nodes ...*node) bool {
	for i := 0; i < len(nodes) && c.expandedSize <= maxExpanded; i++ {
		if nodes[i] != nil {
			c.expandedSize += nodes[i].size
		}
	}
	return c.expandedSize <= maxExpanded
}

func equalNodes(a, b *node) bool {
	return a.key == b.key && a.value == b.value && slices.EqualFunc(a.children, b.children, equalNodes)
}

// isRemote reports whether n refers to text on a wiki page or at a URL.
func isRemote(n *node) bool {
	value := strings.TrimSpace(n.value)
	return n.get("path") != nil || strings.HasPrefix(value, "wiki:") || strings.HasPrefix(value, "url:")
}
