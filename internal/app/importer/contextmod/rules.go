package contextmod

import (
	"slices"
	"strings"
)

// ruleSet joins the rules of a check or of a rule set.
func (c *conversion) ruleSet(n *node, k itemKind) cond {
	op, rules := readOperator(n, "condition", opAll), n.take("rules").items()
	if len(rules) == 0 && n.key == "checks" {
		return always()
	}
	if len(rules) == 0 {
		return never()
	}

	var parts []cond
	for _, r := range rules {
		r = c.resolve("rules", r)
		if r == nil {
			parts = append(parts, unknown())
			continue
		}
		if op == opAll && len(rules) > 1 && (r.get("authorIs") != nil || r.get("itemIs") != nil) {
			c.warn(r, `when its filter fails it is false, as in ContextMod's code; `+
				`to have it skipped, as the manual says, move the filter to "only"`)
		}
		parts = append(parts, c.convertRule(r, k))
	}
	return join(op, parts)
}

// readOperator reads a key whose value is AND or OR.
func readOperator(n *node, key string, fallback operator) operator {
	return map[string]operator{"": fallback, "AND": opAll, "OR": opAny}[n.choice(key, "", "AND", "OR")]
}

func (c *conversion) convertRule(n *node, k itemKind) cond {
	name, what := n.text("name"), n.text("kind")
	c.skipKeys(n, "a condition has no place for it", "description")
	if n.get("enable").isTrue() {
		n.take("enable")
	}
	if what == "" && n.get("rules") != nil {
		return c.ifFullyRead(n, c.ruleSet(n, k)).named(name)
	}

	read := map[string]func(*node, itemKind) cond{
		"author": c.authorRule, "regex": c.regexRule, "recentActivity": c.recentRule, "repeatActivity": c.repeatRule,
		"history": c.historyRule, "attribution": c.attributionRule, "repost": c.repostRule,
		"mhs": c.toxicityRule, "sentiment": c.sentimentRule,
	}[what]
	filters := c.filters(n, k)
	if read == nil {
		return c.notImported(n, "the import does not know this kind of rule")
	}
	return c.ifFullyRead(n, allOf(filters, read(n, k))).named(name)
}

func (c *conversion) authorRule(n *node, k itemKind) cond {
	lists := &node{valueType: tableValue}
	for _, key := range []string{"include", "exclude"} {
		if v := n.take(key); len(v.items()) > 0 {
			lists.children = append(lists.children, v)
		}
	}
	if len(lists.children) == 0 {
		return c.notImported(n, "it has neither include nor exclude")
	}
	return c.passes("authorIs", c.readFilter("authorIs", lists), k)
}

// joinEach converts each table in the rule's list under key with one, and joins the results with op.
func (c *conversion) joinEach(rule *node, key string, op operator, one func(*node) cond) cond {
	var parts []cond
	for _, n := range rule.take(key).items() {
		if n.valueType != tableValue {
			parts = append(parts, c.notImported(n, "it is not a table"))
			continue
		}
		name := n.text("name")
		part := c.ifFullyRead(n, one(n))
		if rule.get("name") == nil || len(rule.get(key).items()) > 1 {
			parts = append(parts, part.named(name))
		} else {
			parts = append(parts, part)
		}
	}

	if len(parts) == 0 {
		return c.notImported(rule, "it has no "+key)
	}
	return join(op, parts)
}

func (c *conversion) regexRule(n *node, k itemKind) cond {
	return c.joinEach(n, "criteria", readOperator(n, "condition", opAny), func(n *node) cond { return c.regexCriteria(n, k) })
}

// search is a regex, with the fields of a submission in which to look for it.
type search struct {
	pattern
	fields []string
}

func (c *conversion) readSearch(n *node) (s search, ok bool) {
	regex, testOn := n.take("regex"), n.take("testOn")
	s.fields = []string{"title", "body"}
	if testOn != nil {
		s.fields = nil
	}

	for _, part := range testOn.items() {
		s.fields = append(s.fields, strings.ToLower(part.value))
	}
	var err error
	switch {
	case slices.ContainsFunc(s.fields, func(field string) bool {
		return field != "title" && field != "body" && field != "url"
	}):
		c.notImported(testOn, "it takes title, body and url")
	case regex == nil:
		c.notImported(n, "it has no regex")
	case isRemote(regex):
		c.resolve("", regex)
	default:
		s.pattern, err = readPattern(regex.value, "g")
		if err == nil {
			return s, true
		}
		c.notImported(regex, err.Error())
	}
	return s, false
}

// found is true of an item of kind k in which the regex is found. In a comment, only the body is searched.
func (s search) found(k itemKind) cond {
	if k == comment {
		return s.matchesField("body")
	}
	var parts []cond
	for _, field := range s.fields {
		parts = append(parts, s.matchesField(field))
	}
	return anyOf(parts...)
}

// matchCountTest is true of an item whose number of matches meets t.
func (c *conversion) matchCountTest(s search, t threshold, k itemKind) cond {
	switch {
	case t.percent:
		return c.notImported(t.node, "it cannot be a share")
	case !t.isMinimum():
		return not(c.matchCountTest(s, t.opposite(), k))
	case t.minCount() <= 0:
		return always()
	case t.minCount() == 1:
		return s.found(k)
	}

	repeatedPattern, err := s.repeated(t.minCount())
	if err != nil {
		return allOf(s.found(k), c.notImported(t.node, err.Error()))
	}
	if k == comment || len(s.fields) == 1 {
		return search{repeatedPattern, s.fields}.found(k)
	}
	c.warn(t.node, "matches are counted in each part of a post, and not added up")
	return between(search{repeatedPattern, s.fields}.found(k), s.found(k))
}

func (c *conversion) regexCriteria(n *node, k itemKind) cond {
	s, searchOK := c.readSearch(n)
	each, eachOK := c.readThreshold(n.take("matchThreshold"), "> 0")
	items, itemsOK := c.readThreshold(n.take("activityMatchThreshold"), "> 0")
	total, totalOK := c.readThreshold(n.take("totalMatchThreshold"), "> 0")
	w, windowOK := c.readWindow(n, 0, "lookAt")

	// Null disables a threshold, but one of the two must stay enabled.
	n.allowNull("totalMatchThreshold")
	if total.node != nil {
		n.allowNull("activityMatchThreshold")
	}

	mustMatch := n.flag("mustMatchCurrent", false)
	if !searchOK || !eachOK || !itemsOK || !totalOK || !windowOK {
		return unknown()
	}

	current := c.matchCountTest(s, each, k)
	var alternatives []cond
	if total.node != nil {
		alternatives = append(alternatives, c.totalMatchTest(s, total, w, k))
	}
	switch {
	case items.node == nil && total.node != nil:
		c.warn(total.node, "it must be met, as ContextMod's manual says; "+
			"in its code a single match is enough unless activityMatchThreshold is null")
	case w.node != nil:
		alternatives = append(alternatives,
			c.historyTest(w, w.perKind(func(k itemKind) cond { return c.matchCountTest(s, each, k) }), items, nil))
		if items.isMinimum() && !items.percent && items.minCount() == 1 {
			alternatives = append(alternatives, current)
		}
	case items.isMinimum() && !items.percent && items.minCount() == 1:
		alternatives = append(alternatives, current)
	default:
		alternatives = append(alternatives, c.notImported(items.node, "it needs a window"))
	}

	if mustMatch {
		return allOf(current, anyOf(alternatives...))
	}
	return anyOf(alternatives...)
}

// totalMatchTest is true if the total number of matches in a window's items meets t.
func (c *conversion) totalMatchTest(s search, t threshold, w window, k itemKind) cond {
	switch {
	case w.node == nil:
		return c.matchCountTest(s, t, k)
	case !t.isMinimum() || t.percent:
		return c.notImported(t.node, "the gate counts the items that match, which sets no upper limit to their matches")
	}
	c.warn(t.node, "each item counts as one match, however many it has")
	return c.historyTest(w, w.perKind(s.found), t, nil).orMore()
}
