package contextmod

// notImported notes that n is not imported, and returns an unknown condition to use in its place.
func (c *conversion) notImported(n *node, why string) cond {
	c.f.Skip(n.String(), "%s", why)
	return unknown()
}

// skipKeys notes those of the given keys that n sets. Use it only for keys whose loss cannot
// make a rule match more.
func (c *conversion) skipKeys(n *node, why string, keys ...string) {
	for _, key := range keys {
		v := n.take(key)
		if v != nil && (v.valueType != boolValue || v.isTrue()) {
			c.notImported(v, why)
		}
	}
}

// noteUnreadKeys notes the keys of n that nothing has read. If there are any it returns an unknown
// condition, because such a key may have been meant to narrow n.
func (c *conversion) noteUnreadKeys(n *node) cond {
	result := always()
	for _, child := range n.entries() {
		if !child.isRead {
			result = c.notImported(child, "the import does not know this key here, or cannot read its value, "+
				"and it may narrow what it stands in; fix it or take it out")
		}
	}
	return result
}

// hasUnreadKeys notes the keys of n that nothing has read, and reports whether there were any.
func (c *conversion) hasUnreadKeys(n *node) bool {
	return !c.noteUnreadKeys(n).isExact(fullRecords)
}

// ifFullyRead returns inner if every key of n has been read, and otherwise an unknown condition.
func (c *conversion) ifFullyRead(n *node, inner cond) cond {
	if c.hasUnreadKeys(n) {
		return unknown()
	}
	return inner
}

// warn records a difference for the current check. It does nothing if n is nil.
func (c *conversion) warn(n *node, text string) {
	if n != nil {
		c.differences = append(c.differences, difference{n, text})
	}
}

func (c *conversion) printDifferences(differences []difference) {
	for _, d := range differences {
		c.f.Warn(d.at.String(), "%s", d.text)
	}
}

// difference is a warning that something behaves differently after the import.
type difference struct {
	at   *node
	text string
}
