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
	longestWindow = 90 * span.Day
	deepestWindow = 10_000
)

// window is a part of an author's history.
type window struct {
	// node is nil if there is none.
	node   *node
	last   int
	within time.Duration
	kinds  []kind
	// filter is true of the items in it that count.
	filter cond
}

// window reads the one of a rule or its criteria. Without one it is so many items. LookAt is the key
// that may name the kinds.
func (c *conversion) window(parent *node, otherwise int, lookAt string) (w window, ok bool) {
	n := parent.take("window")
	w = window{node: n, filter: always()}
	fetch := parent.choice(lookAt, "all", "submissions", "comments")
	length, ok := n, true
	switch {
	case n == nil && otherwise > 0:
		w.node, w.last = parent, otherwise
	case n.is(number):
		length, w.last = nil, parent.whole("window", 0)
	case n.get("count") != nil || n.get("duration") != nil:
		length, w.last = n.take("duration"), n.whole("count", 0)
		fetch = n.choice("fetch", fetch, "all", "overview", "submission", "submissions", "comment", "comments")
		w.filter = c.windowFilter(n)
		n.choice("sort", "new")
		c.skip(n, "the gate keeps the history itself", "chunkSize", "debug")
		if n.choice("satisfyOn", "any", "all") == "all" && length != nil && w.last > 0 {
			c.warn(n.get("satisfyOn"), `a window ends at whichever of its two limits comes first, as with "any"`)
		}
		ok = c.rest(n).exact(inTime) && w.filter.exact(inTime)
	}
	w.kinds = map[string][]kind{"submission": {post}, "comment": {comment}}[strings.TrimSuffix(fetch, "s")]
	if w.kinds == nil {
		w.kinds = []kind{post, comment}
	}
	valid := w.node == nil || w.last > 0
	if length != nil {
		w.within, valid = readDuration(length)
	}
	if !valid {
		c.lose(n, `it is neither a number of items nor a time such as "7 days"`)
	}
	if w.within > longestWindow || w.last > deepestWindow {
		w.within, w.last = min(w.within, longestWindow), min(w.last, deepestWindow)
		c.warn(n, "history reaches back 90 days and 10,000 items at most")
	}
	return w, ok && valid
}

// windowFilter reads filterOn.post, or the same keys in the window itself.
func (c *conversion) windowFilter(n *node) cond {
	on := n.get("filterOn")
	if !on.is(table) {
		return c.historyFilter(n)
	}
	n.take("filterOn")
	result := always()
	if after := on.get("post"); after.is(table) {
		c.skip(on.take("post"), "the gate keeps the history itself", "debug")
		result = c.understood(after, c.historyFilter(after))
	}
	if before := on.take("pre"); before != nil {
		result = c.lose(before, "the gate cannot filter items before it counts off a window")
	}
	return c.understood(on, result)
}

func (c *conversion) historyFilter(n *node) cond {
	communities := n.take("subreddits")
	if communities.get("include") == nil && communities.get("exclude") == nil {
		return all(c.states(n), c.communities(communities))
	}
	communities.choice("excludeCondition", "AND")
	return all(c.states(n), c.understood(communities, c.includeOrExclude(communities)))
}

// states notes the filters on the present state of earlier items.
func (c *conversion) states(n *node) cond {
	result := always()
	for _, key := range []string{"activityState", "submissionState", "commentState"} {
		if v := n.take(key); v != nil {
			result = c.lose(v, "the gate does not follow what becomes of earlier items")
		}
	}
	return result
}

// perKind joins a test of each kind in w into one test of any item.
func (w window) perKind(of func(kind) cond) cond {
	if len(w.kinds) == 1 {
		return of(w.kinds[0])
	}
	ofPost, ofComment := of(post), of(comment)
	if ofPost.sure[inTime].id == ofComment.sure[inTime].id {
		return ofPost
	}
	return anyOf(all(isKind(post), ofPost), all(isKind(comment), ofComment))
}

// count compares the items of w that are matching, or their share of all, with t. More holds further keys.
func (c *conversion) count(w window, matching cond, t threshold, more importer.Table) cond {
	c.spent += w.filter.sure[inTime].size
	if !c.afford() { // each count repeats the filter
		return unknown()
	}
	matching = all(w.filter, matching)
	exact, counted := matching.exact(inTime), matching.sure[inTime]
	switch {
	case !exact && !t.rising(), counted.never():
		return unknown()
	case t.value >= deepestWindow-1:
		return c.lose(cmp.Or(t.node, w.node), "the gate counts up to 10,000 items")
	case t.percent && counted.always():
		return c.lose(cmp.Or(t.node, w.node), "it is a share of all items among all items")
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
	keys = slices.Concat(keys, more).Set("matching", c.table(counted))
	c.warn(w.node, "history holds only what has reached your server since the rule was added, and what was removed too")
	result := test("history", keys.Set(map[bool]string{true: "share", false: "count"}[t.percent], importer.Text(t.String()))).growing()
	if t.percent || !t.rising() {
		result = result.unripe()
	}
	if !exact {
		return result.orMore()
	}
	return result
}
