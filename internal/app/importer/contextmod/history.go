package contextmod

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/app/importer"
	"fedigate/internal/base/domain"
)

const onlyMore = "only a number of items that must be reached or passed can be carried over here"

func same(what string) importer.Table { return importer.Set("same", importer.Text(what)) }

func (c *conversion) recentRule(n *node, k kind) cond {
	w, ok := c.window(n, 15, "lookAt")
	var alike []string
	if n.flag("useSubmissionAsReference", k == post) {
		alike = append(alike, "link")
		c.warn(n, "as in ContextMod, it counts only other posts of this post's link, unless useSubmissionAsReference is false")
	}
	if images := n.get("imageDetection"); images.is(table) {
		c.skip(n.take("imageDetection"), "the gate compares pictures in its own way", "threshold", "fetchBehavior", "hash", "pixel")
		if images.flag("enable", false) && alike != nil {
			alike = append(alike, "image")
		}
		ok = c.rest(images).exact(inTime) && ok
	}
	result := c.joinEach(n, "thresholds", opAny, func(n *node) cond { return c.recent(n, w, alike, k) })
	if !ok {
		return unknown()
	}
	return result
}

// recent reads one of the thresholds of recentActivity. Alike lists what an item may share with this one to count.
func (c *conversion) recent(n *node, w window, alike []string, k kind) cond {
	where, further := all(c.communities(n.take("subreddits")), c.states(n)), always()
	t, ok := c.threshold(n.take("threshold"), ">= 1")
	if karma := n.take("karma"); karma != nil {
		further = c.lose(karma, "the gate does not follow the scores of earlier items")
	}
	if v := n.take("subredditThreshold"); v != nil {
		distinct, valid := c.threshold(v, "")
		switch {
		case !valid:
			ok = false
		case distinct.percent || alike != nil:
			further = c.lose(v, "it can be carried over only as a number, and with useSubmissionAsReference: false")
		default:
			further = all(further, c.count(w, where, distinct, importer.Set("distinct", importer.Text("community"))))
		}
	}
	switch {
	case !ok:
		return unknown()
	case alike == nil && t.percent && !w.filter.sure[inTime].always():
		return c.lose(t.node, "the gate cannot take a share of a window that is filtered")
	case alike == nil:
		return all(c.count(w, where, t, nil), further)
	case k == comment || t.percent || !t.rising():
		return c.lose(n, "with useSubmissionAsReference, "+onlyMore+", and only for a submission")
	}
	// The gate counts the post itself, if it matches, and ContextMod does not.
	var ways []cond
	for _, what := range alike {
		linking := bareLink()
		if what == "image" {
			linking = isKind(post)
		}
		others := func(itself int) cond {
			return c.count(w, all(where, linking), atLeast(t.least()+itself, t.node), same(what))
		}
		ways = append(ways, all(linking, anyOf(others(1), all(not(all(where, w.filter)), others(0)))))
	}
	return all(anyOf(ways...), further)
}

// repeatRule carries over a run of alike items. If n of the last n+gap items are the same, no gap
// between them is longer than allowed.
func (c *conversion) repeatRule(n *node, k kind) cond {
	w, windowOK := c.window(n, 100, "lookAt")
	t, ok := c.threshold(n.take("threshold"), "> 5")
	w.filter = all(w.filter, c.includeOrExclude(n))
	gap, long := n.whole("gapAllowance", 0), c.comparable(n, 1)
	n.flag("keepRemoved", false) // count warns that removed items count
	if !n.flag("useSubmissionAsReference", true) {
		c.warn(n.get("useSubmissionAsReference"), "only repeats of the item that is being judged count")
	}
	switch {
	case !ok || !windowOK:
		return unknown()
	case t.percent || !t.rising() || t.least() < 1:
		return c.lose(t.node, onlyMore)
	}
	c.warn(n, "items repeat only if they have the same text (case, accents and mentions aside) or are bare posts of one link, and gapAllowance bounds all gaps together")
	w.last = min(t.least()+gap, cmp.Or(w.last, deepestWindow))
	repeats := all(long, c.count(w, always(), t, same("text")))
	if k == post {
		repeats = anyOf(repeats, all(bareLink(), c.count(w, bareLink(), t, same("link"))))
	}
	return repeats.orMore()
}

// comparable reads how texts are compared, and is true of an item that is long enough.
func (c *conversion) comparable(n *node, words int) cond {
	c.skip(n, "only texts that are the same are alike", "matchScore", "transformations", "transformationsActivity")
	words = n.whole("minWordCount", words)
	switch {
	case n.flag("caseSensitive", false):
		return c.lose(n.get("caseSensitive"), "the gate compares texts in any case")
	case words > 1000:
		return c.lose(n.get("minWordCount"), "the gate counts up to 1,000 words")
	case words < 2:
		return always()
	}
	return search{pattern{expr: fmt.Sprintf(`(?:\S+\s+){%d}\S`, words-1)}, []string{"title", "body"}}.found(post)
}

func (c *conversion) historyRule(n *node, _ kind) cond {
	// ContextMod's own examples write criteriaJoin here, which its code ignores.
	op, communities := joining(n, "condition", joining(n, "criteriaJoin", opAny)), c.includeOrExclude(n)
	return c.joinEach(n, "criteria", op, func(n *node) cond {
		w, ok := c.window(n, 0, "")
		w.filter = all(w.filter, communities)
		parts := []cond{c.enough(n, w, 5)}
		for i, key := range []string{"submission", "comment", "total"} {
			if v := n.take(key); v != nil {
				t, valid := c.threshold(v, "")
				ok = ok && valid && w.node != nil
				if ok {
					parts = append(parts, c.count(w, []cond{isKind(post), isKind(comment), always()}[i], t, nil))
				}
			}
		}
		if ratio := n.take("ratio"); ratio != nil {
			parts = append(parts, c.lose(ratio, "the gate cannot compare two windows"))
		}
		if !ok {
			return unknown()
		}
		if len(parts) == 1 {
			return c.lose(n, "it counts nothing, so it would hit everyone who has written enough")
		}
		return all(parts...)
	})
}

// enough is true once w holds minActivityCount items.
func (c *conversion) enough(n *node, w window, otherwise int) cond {
	least := n.whole("minActivityCount", otherwise)
	if w.node == nil {
		return c.lose(n, "it needs a window")
	}
	return c.count(w, always(), atLeast(least, n.get("minActivityCount")), nil)
}

func (c *conversion) attributionRule(n *node, k kind) cond {
	if n.get("criteria") == nil {
		return c.lose(n, "write out its criteria, with a window")
	}
	return c.joinEach(n, "criteria", joining(n, "criteriaJoin", opAny), func(n *node) cond { return c.attribution(n, k) })
}

func (c *conversion) attribution(n *node, k kind) cond {
	w, windowOK := c.window(n, 0, "thresholdOn")
	t, ok := c.threshold(n.take("threshold"), "> 10%")
	w.filter = all(w.filter, c.includeOrExclude(n), c.states(n))
	// Its code asks for 10 items, and its schema for 5.
	enough, linking, combined := c.enough(n, w, 10), c.aggregated(n), n.flag("domainsCombined", false)
	domains := n.take("domains").items()
	switch {
	case !ok || !windowOK || w.node == nil:
		return unknown()
	case !t.rising() || t.percent && !w.filter.sure[inTime].always():
		return c.lose(n, "its threshold must be one to reach or pass, and a share must be of a window that is not filtered")
	}
	var ways, listed []cond
	for _, d := range domains {
		if name := domain.Normal(d.value); strings.Contains(name, ".") {
			listed = append(listed, test("link_domain", importer.Text(name)))
		} else if d.value == "AGG:SELF" && k == post {
			ways = append(ways, c.ownDomain(n, w, t, linking))
		} else {
			ways = append(ways, c.lose(d, "the gate knows the domain of a link, and not its channel"))
		}
	}
	if len(domains) == 0 {
		c.warn(n, "only the domain that the item itself links to is counted")
		ways = append(ways, c.ownDomain(n, w, t, linking))
	}
	if combined && len(listed) > 0 {
		listed = []cond{anyOf(listed...)}
	}
	for _, to := range listed {
		ways = append(ways, c.count(w, all(linking, to), t, nil))
	}
	return all(enough, anyOf(ways...))
}

// aggregated is true of the posts whose links attribution counts.
func (c *conversion) aggregated(n *node) cond {
	on := n.take("aggregateOn")
	has := func(word string) bool {
		return len(on.items()) == 0 || slices.ContainsFunc(on.items(), func(v *node) bool { return v.value == word })
	}
	whole := n.flag("consolidateMediaDomains", false) && has("media")
	switch {
	case !has("link"):
		return c.lose(on, "the gate cannot tell media from other links")
	case whole:
		return bareLink().orMore()
	}
	c.warn(n, "only bare link posts count, and none to the large sites for video and music, whose channels the gate cannot tell apart")
	media := importer.Texts{"youtube.com", "youtu.be", "vimeo.com", "twitch.tv", "tiktok.com", "soundcloud.com", "spotify.com", "bandcamp.com"}
	return all(bareLink(), not(test("link_domain", media))).orMore()
}

// ownDomain counts the posts that link where this one does. The gate's own share would be of the
// links alone, so a share becomes the number that makes it in a full window.
func (c *conversion) ownDomain(n *node, w window, t threshold, linking cond) cond {
	if t.percent && w.last == 0 {
		return c.lose(n, "a share of the item's own domain needs a window with a count")
	}
	if t.percent {
		c.warn(cmp.Or(t.node, n), "the share is taken of the window's full count, also while it holds fewer items")
		t.value, t.percent = t.value*float64(w.last)/100, false
	}
	return all(linking, c.count(w, linking, t, same("link_domain"))).orMore()
}

func (c *conversion) repostRule(n *node, k kind) cond {
	op := joining(n, "condition", opAny)
	if k == comment {
		n.take("criteria")
		return c.lose(n, "the gate does not read the comments of other threads or sites")
	}
	if n.get("criteria") == nil {
		return c.repost(&node{key: n.key, line: n.line, shape: table})
	}
	return c.joinEach(n, "criteria", op, c.repost)
}

func (c *conversion) repost(n *node) cond {
	further := always()
	for _, key := range []string{"occurrences", "occurredAt"} {
		if v := n.take(key); v != nil {
			further = c.lose(v, "the import carries over only whether there is any earlier post")
		}
	}
	c.skip(n, "the gate searches its own history", "maxRedditItems", "maxExternalItems")
	facets := n.take("searchOn").items()
	if len(facets) == 0 {
		facets = []*node{{value: "title"}, {value: "url"}}
	}
	long := c.comparable(n, 2)
	w, ok := c.window(n, deepestWindow, "")
	var ways []cond
	for _, facet := range facets {
		ways = append(ways, c.facet(facet, w, long))
	}
	if !ok {
		return unknown()
	}
	c.warn(n, "a repost is a bare post of the same link, or a post with the same title and text, by anyone")
	return all(anyOf(ways...).orMore(), further)
}

// facet is true of a post that repeats anyone's in one respect.
func (c *conversion) facet(n *node, w window, long cond) cond {
	what, valid := cmp.Or(n.text("kind"), n.value), true
	if n.shape == table {
		long = all(long, c.comparable(n, 2))
		if n.get("window") != nil {
			w, valid = c.window(n, 0, "")
		}
		valid = c.rest(n).exact(inTime) && valid
	}
	// A window's count is one of search results, of which the first is enough.
	w.last, w.within, w.kinds = 0, cmp.Or(w.within, longestWindow), []kind{post}
	anyone := importer.Set("of", importer.Text("anyone"))
	switch {
	case !valid:
		return unknown()
	case what == "title":
		return all(long, w.filter, c.count(w, always(), atLeast(2, n), slices.Concat(anyone, same("text"))))
	case what == "url" || what == "duplicates" || what == "crossposts":
		return all(bareLink(), w.filter, c.count(w, bareLink(), atLeast(2, n), slices.Concat(anyone, same("link"))))
	}
	return c.lose(n, "the gate searches no other site")
}
