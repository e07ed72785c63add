package contextmod

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"fedigate/internal/app/importer"
	"fedigate/internal/base/span"
)

// The policy's limits on history.
const (
	maxWindowDuration = 90 * span.Day
	maxWindowItems    = 10_000
)

// window is a part of an author's history.
type window struct {
	// node is nil if the rule has no window.
	node *node
	// last and within limit the window by count and by time. Zero means no such limit.
	last   int
	within time.Duration
	kinds  []itemKind
	// filter is true of the items in the window that count.
	filter cond
}

// readWindow reads the window of a rule or of its criteria. If there is none, the window has
// fallback items. The parent's key lookAt may name the kinds of item.
func (c *conversion) readWindow(parent *node, fallback int, lookAt string) (w window, ok bool) {
	n := parent.take("window")
	w = window{node: n, filter: always()}
	fetch := parent.choice(lookAt, "all", "submissions", "comments")
	length, ok := n, true
	switch {
	case n == nil && fallback > 0:
		w.node = parent
		w.last = fallback
	case n.is(numberValue):
		length = nil
		w.last = parent.integer("window", 0)
	case n.get("count") != nil || n.get("duration") != nil:
		length = n.take("duration")
		w.last = n.integer("count", 0)
		fetch = n.choice("fetch", fetch, "all", "overview", "submission", "submissions", "comment", "comments")
		w.filter = c.windowFilter(n)
		n.choice("sort", "new")
		c.skipKeys(n, "the gate keeps the history itself", "chunkSize", "debug")
		if n.choice("satisfyOn", "any", "all") == "all" && length != nil && w.last > 0 {
			c.warn(n.get("satisfyOn"), `a window ends at whichever of its two limits comes first, as with "any"`)
		}
		ok = !c.hasUnreadKeys(n) && w.filter.isExact(fullRecords)
	}

	w.kinds = map[string][]itemKind{"submission": {post}, "comment": {comment}}[strings.TrimSuffix(fetch, "s")]
	if w.kinds == nil {
		w.kinds = []itemKind{post, comment}
	}

	valid := w.node == nil || w.last > 0
	if length != nil {
		w.within, valid = readDuration(length)
	}
	if !valid {
		c.notImported(n, `it is neither a number of items nor a time such as "7 days"`)
	}
	if w.within > maxWindowDuration || w.last > maxWindowItems {
		w.within, w.last = min(w.within, maxWindowDuration), min(w.last, maxWindowItems)
		c.warn(n, "history reaches back 90 days and 10,000 items at most")
	}
	return w, ok && valid
}

// windowFilter reads filterOn.post, or the same keys in the window itself.
func (c *conversion) windowFilter(n *node) cond {
	on := n.get("filterOn")
	if !on.is(tableValue) {
		return c.historyFilter(n)
	}
	n.take("filterOn")
	result := always()
	if after := on.get("post"); after.is(tableValue) {
		c.skipKeys(on.take("post"), "the gate keeps the history itself", "debug")
		result = c.ifFullyRead(after, c.historyFilter(after))
	}
	if before := on.take("pre"); before != nil {
		result = c.notImported(before, "the gate cannot filter items before it counts off a window")
	}
	return c.ifFullyRead(on, result)
}

func (c *conversion) historyFilter(n *node) cond {
	communities := n.take("subreddits")
	if communities.get("include") == nil && communities.get("exclude") == nil {
		return allOf(c.noteStateFilters(n), c.inCommunities(communities))
	}
	communities.choice("excludeCondition", "AND")
	return allOf(c.noteStateFilters(n), c.ifFullyRead(communities, c.includeOrExclude(communities)))
}

// noteStateFilters notes the filters on the present state of earlier items, which cannot be imported.
func (c *conversion) noteStateFilters(n *node) cond {
	result := always()
	for _, key := range []string{"activityState", "submissionState", "commentState"} {
		if v := n.take(key); v != nil {
			result = c.notImported(v, "the gate does not follow what becomes of earlier items")
		}
	}
	return result
}

// perKind joins a test of each kind in w into one test of any item.
func (w window) perKind(of func(itemKind) cond) cond {
	if len(w.kinds) == 1 {
		return of(w.kinds[0])
	}
	ofPost, ofComment := of(post), of(comment)
	if ofPost.sure[fullRecords].id == ofComment.sure[fullRecords].id {
		return ofPost
	}
	return anyOf(allOf(isKind(post), ofPost), allOf(isKind(comment), ofComment))
}

// historyTest compares t with the number, or the share, of the items in w that are matching.
// The extra keys are added to the policy's history test.
func (c *conversion) historyTest(w window, matching cond, t threshold, extra importer.Table) cond {
	c.expandedSize += w.filter.sure[fullRecords].size
	if !c.chargeSize() { // each history test writes the filter again
		return unknown()
	}

	matching = allOf(w.filter, matching)
	exact, counted := matching.isExact(fullRecords), matching.sure[fullRecords]
	switch {
	case !exact && !t.isMinimum(), counted.isNever():
		return unknown()
	case t.value >= maxWindowItems-1:
		return c.notImported(cmp.Or(t.node, w.node), "the gate counts up to 10,000 items")
	case t.percent && counted.isAlways():
		return c.notImported(cmp.Or(t.node, w.node), "it is a share of all items among all items")
	}

	var kinds []string
	for _, k := range w.kinds {
		kinds = append(kinds, string(k))
	}

	keys := importer.Set("on", oneOrMore(kinds))
	if w.last > 0 {
		keys = keys.Set("last", importer.Int(w.last))
	}
	if w.within > 0 {
		keys = keys.Set("within", importer.Text(formatDuration(w.within)))
	}

	keys = slices.Concat(keys, extra).Set("matching", c.toTable(counted))
	c.warn(w.node, "history holds only what has reached your server since the rule was added, and what was removed too")
	measure := "count"
	if t.percent {
		measure = "share"
	}

	result := fieldTest("history", keys.Set(measure, importer.Text(t.String()))).mayMissAtFirst()
	if t.percent || !t.isMinimum() {
		result = result.unreliableAtFirst()
	}
	if !exact {
		return result.orMore()
	}
	return result
}
