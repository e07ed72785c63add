package contextmod

import (
	"slices"
	"strings"
)

// ruleSet joins the rules of a check or of a rule set.
func (c *conversion) ruleSet(n *node, k kind) cond {
	op, rules := joining(n, "condition", opAll), n.take("rules").items()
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
			c.warn(r, `when its filter fails it is false, as in ContextMod's code; to have it skipped, as the manual says, move the filter to "only"`)
		}
		parts = append(parts, c.rule(r, k))
	}
	return join(op, parts)
}

func joining(n *node, key string, otherwise operator) operator {
	return map[string]operator{"": otherwise, "AND": opAll, "OR": opAny}[n.choice(key, "", "AND", "OR")]
}

func (c *conversion) rule(n *node, k kind) cond {
	name, what := n.text("name"), n.text("kind")
	c.skip(n, "a condition has no place for it", "description")
	if n.get("enable").isTrue() {
		n.take("enable")
	}
	if what == "" && n.get("rules") != nil {
		return c.understood(n, c.ruleSet(n, k)).named(name)
	}
	read := map[string]func(*node, kind) cond{
		"author": c.authorRule, "regex": c.regexRule, "recentActivity": c.recentRule, "repeatActivity": c.repeatRule,
		"history": c.historyRule, "attribution": c.attributionRule, "repost": c.repostRule,
	}[what]
	filters := c.filters(n, k)
	switch {
	case what == "sentiment" || what == "mhs":
		return all(filters, c.lose(n, "the gate does not score the tone of a text")).named(name)
	case read == nil:
		return c.lose(n, "the import does not know this kind of rule")
	}
	return c.understood(n, all(filters, read(n, k))).named(name)
}

func (c *conversion) authorRule(n *node, k kind) cond {
	lists := &node{shape: table}
	for _, key := range []string{"include", "exclude"} {
		if v := n.take(key); len(v.items()) > 0 {
			lists.kids = append(lists.kids, v)
		}
	}
	if len(lists.kids) == 0 {
		return c.lose(n, "it has neither include nor exclude")
	}
	return c.passes("authorIs", c.readFilter("authorIs", lists), k)
}

// joinEach joins the tables in a rule's list.
func (c *conversion) joinEach(rule *node, key string, op operator, one func(*node) cond) cond {
	var parts []cond
	for _, n := range rule.take(key).items() {
		if n.shape != table {
			parts = append(parts, c.lose(n, "it is not a table"))
			continue
		}
		name := n.text("name")
		part := c.understood(n, one(n))
		if rule.get("name") == nil || len(rule.get(key).items()) > 1 {
			parts = append(parts, part.named(name))
		} else {
			parts = append(parts, part)
		}
	}
	if len(parts) == 0 {
		return c.lose(rule, "it has no "+key)
	}
	return join(op, parts)
}

func (c *conversion) regexRule(n *node, k kind) cond {
	return c.joinEach(n, "criteria", joining(n, "condition", opAny), func(n *node) cond { return c.regex(n, k) })
}

// search is a regex, and the fields of a submission in which it is sought.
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
	case slices.ContainsFunc(s.fields, func(field string) bool { return field != "title" && field != "body" && field != "url" }):
		c.lose(testOn, "it takes title, body and url")
	case regex == nil:
		c.lose(n, "it has no regex")
	case remote(regex):
		c.resolve("", regex)
	default:
		s.pattern, err = readPattern(regex.value, "g")
		if err == nil {
			return s, true
		}
		c.lose(regex, err.Error())
	}
	return s, false
}

// found is true of an item of kind k in which the regex is found. Of a comment it is always the body that counts.
func (s search) found(k kind) cond {
	if k == comment {
		return s.in("body")
	}
	var parts []cond
	for _, field := range s.fields {
		parts = append(parts, s.in(field))
	}
	return anyOf(parts...)
}

// hits is true of an item whose number of matches meets t.
func (c *conversion) hits(s search, t threshold, k kind) cond {
	switch {
	case t.percent:
		return c.lose(t.node, "it cannot be a share")
	case !t.rising():
		return not(c.hits(s, t.opposite(), k))
	case t.least() <= 0:
		return always()
	case t.least() == 1:
		return s.found(k)
	}
	often, err := s.times(t.least())
	if err != nil {
		return all(s.found(k), c.lose(t.node, err.Error()))
	}
	if k == comment || len(s.fields) == 1 {
		return search{often, s.fields}.found(k)
	}
	c.warn(t.node, "matches are counted in each part of a post, and not added up")
	return between(search{often, s.fields}.found(k), s.found(k))
}

func (c *conversion) regex(n *node, k kind) cond {
	s, searchOK := c.readSearch(n)
	each, eachOK := c.threshold(n.take("matchThreshold"), "> 0")
	items, itemsOK := c.threshold(n.take("activityMatchThreshold"), "> 0")
	total, totalOK := c.threshold(n.take("totalMatchThreshold"), "> 0")
	w, windowOK := c.window(n, 0, "lookAt")
	// Null turns a threshold off, and one of the two has to stay.
	n.allowNull("totalMatchThreshold")
	if total.node != nil {
		n.allowNull("activityMatchThreshold")
	}
	mustMatch := n.flag("mustMatchCurrent", false)
	if !searchOK || !eachOK || !itemsOK || !totalOK || !windowOK {
		return unknown()
	}
	current := c.hits(s, each, k)
	var ways []cond
	if total.node != nil {
		ways = append(ways, c.totalHits(s, total, w, k))
	}
	switch {
	case items.node == nil && total.node != nil:
		c.warn(total.node, "it must be met, as ContextMod's manual says; in its code a single match is enough unless activityMatchThreshold is null")
	case w.node != nil:
		ways = append(ways, c.count(w, w.perKind(func(k kind) cond { return c.hits(s, each, k) }), items, nil))
		if items.rising() && !items.percent && items.least() == 1 {
			ways = append(ways, current)
		}
	case items.rising() && !items.percent && items.least() == 1:
		ways = append(ways, current)
	default:
		ways = append(ways, c.lose(items.node, "it needs a window"))
	}
	if mustMatch {
		return all(current, anyOf(ways...))
	}
	return anyOf(ways...)
}

// totalHits is true if the matches in all of a window's items meet t.
func (c *conversion) totalHits(s search, t threshold, w window, k kind) cond {
	switch {
	case w.node == nil:
		return c.hits(s, t, k)
	case !t.rising() || t.percent:
		return c.lose(t.node, "the gate counts the items that match, which sets no upper limit to their matches")
	}
	c.warn(t.node, "each item counts as one match, however many it has")
	return c.count(w, w.perKind(s.found), t, nil).orMore()
}
