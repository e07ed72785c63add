package contextmod

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/app/importer"
	"fedigate/internal/base/domain"
)

const needsMinimumCount = "only a number of items that must be reached or passed can be carried over here"

func sameKey(what string) importer.Table { return importer.Set("same", importer.Text(what)) }

// recentRule converts a rule of the kind recentActivity.
func (c *conversion) recentRule(n *node, k itemKind) cond {
	w, ok := c.readWindow(n, 15, "lookAt")
	var sameFields []string
	if n.flag("useSubmissionAsReference", k == post) {
		sameFields = append(sameFields, "link")
		c.warn(n, "as in ContextMod, it counts only other posts of this post's link, "+
			"unless useSubmissionAsReference is false")
	}
	if images := n.get("imageDetection"); images.is(tableValue) {
		c.skipKeys(n.take("imageDetection"), "the gate compares pictures in its own way",
			"threshold", "fetchBehavior", "hash", "pixel")
		if images.flag("enable", false) && sameFields != nil {
			sameFields = append(sameFields, "image")
		}
		ok = !c.hasUnreadKeys(images) && ok
	}

	result := c.joinEach(n, "thresholds", opAny, func(n *node) cond { return c.recentThreshold(n, w, sameFields, k) })
	if !ok {
		return unknown()
	}
	return result
}

// recentThreshold converts one threshold of recentActivity. If sameFields is not nil, an earlier
// item counts only if it shares one of those fields with the judged item.
func (c *conversion) recentThreshold(n *node, w window, sameFields []string, k itemKind) cond {
	where := allOf(c.inCommunities(n.take("subreddits")), c.noteStateFilters(n))
	extraTests := always()
	t, ok := c.readThreshold(n.take("threshold"), ">= 1")
	if karma := n.take("karma"); karma != nil {
		extraTests = c.notImported(karma, "the gate does not follow the scores of earlier items")
	}
	if v := n.take("subredditThreshold"); v != nil {
		distinct, valid := c.readThreshold(v, "")
		switch {
		case !valid:
			ok = false
		case distinct.percent || sameFields != nil:
			extraTests = c.notImported(v, "it can be carried over only as a number, and with useSubmissionAsReference: false")
		default:
			extraTests = allOf(extraTests,
				c.historyTest(w, where, distinct, importer.Set("distinct", importer.Text("community"))))
		}
	}

	switch {
	case !ok:
		return unknown()
	case sameFields == nil && t.percent && !w.filter.sure[fullRecords].isAlways():
		return c.notImported(t.node, "the gate cannot take a share of a window that is filtered")
	case sameFields == nil:
		return allOf(c.historyTest(w, where, t, nil), extraTests)
	case k == comment || t.percent || !t.isMinimum():
		return c.notImported(n, "with useSubmissionAsReference, "+needsMinimumCount+", and only for a submission")
	}

	// The gate counts the post itself, if it matches, and ContextMod does not.
	var alternatives []cond
	for _, what := range sameFields {
		linking := isLinkPost()
		if what == "image" {
			linking = isKind(post)
		}
		others := func(itself int) cond {
			return c.historyTest(w, allOf(where, linking), atLeast(t.minCount()+itself, t.node), sameKey(what))
		}
		alternatives = append(alternatives, allOf(linking, anyOf(others(1), allOf(not(allOf(where, w.filter)), others(0)))))
	}
	return allOf(anyOf(alternatives...), extraTests)
}

// repeatRule converts a rule of the kind repeatActivity, which looks for a series of equal items.
// If n of the last n+gap items are the same, no gap between them can be longer than allowed.
func (c *conversion) repeatRule(n *node, k itemKind) cond {
	w, windowOK := c.readWindow(n, 100, "lookAt")
	t, ok := c.readThreshold(n.take("threshold"), "> 5")
	w.filter = allOf(w.filter, c.includeOrExclude(n))
	gap := n.integer("gapAllowance", 0)
	isLongEnough := c.hasEnoughWords(n, 1)
	n.flag("keepRemoved", false) // historyTest warns that removed items always count
	if !n.flag("useSubmissionAsReference", true) {
		c.warn(n.get("useSubmissionAsReference"), "only repeats of the item that is being judged count")
	}

	switch {
	case !ok || !windowOK:
		return unknown()
	case t.percent || !t.isMinimum() || t.minCount() < 1:
		return c.notImported(t.node, needsMinimumCount)
	}

	c.warn(n, "items repeat only if they have the same text (case, "+
		"accents and mentions aside) or are bare posts of one link, and gapAllowance bounds all gaps together")
	w.last = min(t.minCount()+gap, cmp.Or(w.last, maxWindowItems))
	repeats := allOf(isLongEnough, c.historyTest(w, always(), t, sameKey("text")))
	if k == post {
		repeats = anyOf(repeats, allOf(isLinkPost(), c.historyTest(w, isLinkPost(), t, sameKey("link"))))
	}
	return repeats.orMore()
}

// hasEnoughWords reads the options for comparing texts, and is true of an item that is long
// enough to be compared.
func (c *conversion) hasEnoughWords(n *node, words int) cond {
	c.skipKeys(n, "only texts that are the same are alike", "matchScore", "transformations", "transformationsActivity")
	words = n.integer("minWordCount", words)
	switch {
	case n.flag("caseSensitive", false):
		return c.notImported(n.get("caseSensitive"), "the gate compares texts in any case")
	case words > 1000:
		return c.notImported(n.get("minWordCount"), "the gate counts up to 1,000 words")
	case words < 2:
		return always()
	}
	return search{pattern{expr: fmt.Sprintf(`(?:\S+\s+){%d}\S`, words-1)}, []string{"title", "body"}}.found(post)
}

func (c *conversion) historyRule(n *node, _ itemKind) cond {
	// ContextMod's own examples write criteriaJoin here, which its code ignores.
	op := readOperator(n, "condition", readOperator(n, "criteriaJoin", opAny))
	communities := c.includeOrExclude(n)
	return c.joinEach(n, "criteria", op, func(n *node) cond {
		w, ok := c.readWindow(n, 0, "")
		w.filter = allOf(w.filter, communities)
		parts := []cond{c.hasEnoughItems(n, w, 5)}
		for i, key := range []string{"submission", "comment", "total"} {
			if v := n.take(key); v != nil {
				t, valid := c.readThreshold(v, "")
				ok = ok && valid && w.node != nil
				if ok {
					parts = append(parts, c.historyTest(w, []cond{isKind(post), isKind(comment), always()}[i], t, nil))
				}
			}
		}
		if ratio := n.take("ratio"); ratio != nil {
			parts = append(parts, c.notImported(ratio, "the gate cannot compare two windows"))
		}
		if !ok {
			return unknown()
		}
		if len(parts) == 1 {
			return c.notImported(n, "it counts nothing, so it would hit everyone who has written enough")
		}
		return allOf(parts...)
	})
}

// hasEnoughItems is true once w holds minActivityCount items.
func (c *conversion) hasEnoughItems(n *node, w window, fallback int) cond {
	minItems := n.integer("minActivityCount", fallback)
	if w.node == nil {
		return c.notImported(n, "it needs a window")
	}
	return c.historyTest(w, always(), atLeast(minItems, n.get("minActivityCount")), nil)
}

func (c *conversion) attributionRule(n *node, k itemKind) cond {
	if n.get("criteria") == nil {
		return c.notImported(n, "write out its criteria, with a window")
	}
	return c.joinEach(n, "criteria", readOperator(n, "criteriaJoin", opAny),
		func(n *node) cond { return c.attribution(n, k) })
}

func (c *conversion) attribution(n *node, k itemKind) cond {
	w, windowOK := c.readWindow(n, 0, "thresholdOn")
	t, ok := c.readThreshold(n.take("threshold"), "> 10%")
	w.filter = allOf(w.filter, c.includeOrExclude(n), c.noteStateFilters(n))
	// The default is 10 items in ContextMod's code, and 5 in its schema.
	enough := c.hasEnoughItems(n, w, 10)
	linking := c.countsForAttribution(n)
	combined := n.flag("domainsCombined", false)
	domains := n.take("domains").items()
	switch {
	case !ok || !windowOK || w.node == nil:
		return unknown()
	case !t.isMinimum() || t.percent && !w.filter.sure[fullRecords].isAlways():
		return c.notImported(n,
			"its threshold must be one to reach or pass, and a share must be of a window that is not filtered")
	}

	var alternatives, listed []cond
	for _, d := range domains {
		if name := domain.Normal(d.value); strings.Contains(name, ".") {
			listed = append(listed, fieldTest("link_domain", importer.Text(name)))
		} else if d.value == "AGG:SELF" && k == post {
			alternatives = append(alternatives, c.sameDomainCount(n, w, t, linking))
		} else {
			alternatives = append(alternatives, c.notImported(d, "the gate knows the domain of a link, and not its channel"))
		}
	}

	if len(domains) == 0 {
		c.warn(n, "only the domain that the item itself links to is counted")
		alternatives = append(alternatives, c.sameDomainCount(n, w, t, linking))
	}
	if combined && len(listed) > 0 {
		listed = []cond{anyOf(listed...)}
	}

	for _, to := range listed {
		alternatives = append(alternatives, c.historyTest(w, allOf(linking, to), t, nil))
	}
	return allOf(enough, anyOf(alternatives...))
}

// countsForAttribution is true of the posts whose links an attribution rule counts.
func (c *conversion) countsForAttribution(n *node) cond {
	on := n.take("aggregateOn")
	has := func(word string) bool {
		return len(on.items()) == 0 || slices.ContainsFunc(on.items(), func(v *node) bool { return v.value == word })
	}

	whole := n.flag("consolidateMediaDomains", false) && has("media")
	switch {
	case !has("link"):
		return c.notImported(on, "the gate cannot tell media from other links")
	case whole:
		return isLinkPost().orMore()
	}

	c.warn(n, "only bare link posts count, and none to the large sites for video and music, "+
		"whose channels the gate cannot tell apart")
	media := importer.Texts{"youtube.com", "youtu.be", "vimeo.com", "twitch.tv", "tiktok.com",
		"soundcloud.com", "spotify.com", "bandcamp.com"}
	return allOf(isLinkPost(), not(fieldTest("link_domain", media))).orMore()
}

// sameDomainCount counts the posts that link to the same domain as the judged post. The gate would
// take a share among link posts only, so a share is turned into a count for a full window.
func (c *conversion) sameDomainCount(n *node, w window, t threshold, linking cond) cond {
	if t.percent && w.last == 0 {
		return c.notImported(n, "a share of the item's own domain needs a window with a count")
	}
	if t.percent {
		c.warn(cmp.Or(t.node, n), "the share is taken of the window's full count, also while it holds fewer items")
		t.value = t.value * float64(w.last) / 100
		t.percent = false
	}
	return allOf(linking, c.historyTest(w, linking, t, sameKey("link_domain"))).orMore()
}

func (c *conversion) repostRule(n *node, k itemKind) cond {
	op := readOperator(n, "condition", opAny)
	if k == comment {
		n.take("criteria")
		return c.notImported(n, "the gate does not read the comments of other threads or sites")
	}
	if n.get("criteria") == nil {
		return c.repost(&node{key: n.key, line: n.line, valueType: tableValue})
	}
	return c.joinEach(n, "criteria", op, c.repost)
}

func (c *conversion) repost(n *node) cond {
	extraTests := always()
	for _, key := range []string{"occurrences", "occurredAt"} {
		if v := n.take(key); v != nil {
			extraTests = c.notImported(v, "the import carries over only whether there is any earlier post")
		}
	}

	c.skipKeys(n, "the gate searches its own history", "maxRedditItems", "maxExternalItems")
	facets := n.take("searchOn").items()
	if len(facets) == 0 {
		facets = []*node{{value: "title"}, {value: "url"}}
	}

	isLongEnough := c.hasEnoughWords(n, 2)
	w, ok := c.readWindow(n, maxWindowItems, "")
	var alternatives []cond
	for _, facet := range facets {
		alternatives = append(alternatives, c.repostFacet(facet, w, isLongEnough))
	}
	if !ok {
		return unknown()
	}
	c.warn(n, "a repost is a bare post of the same link, or a post with the same title and text, by anyone")
	return allOf(anyOf(alternatives...).orMore(), extraTests)
}

// repostFacet is true of a post that repeats any author's post in the way that n names, such as its title.
func (c *conversion) repostFacet(n *node, w window, isLongEnough cond) cond {
	what, valid := cmp.Or(n.text("kind"), n.value), true
	if n.valueType == tableValue {
		isLongEnough = allOf(isLongEnough, c.hasEnoughWords(n, 2))
		if n.get("window") != nil {
			w, valid = c.readWindow(n, 0, "")
		}
		valid = !c.hasUnreadKeys(n) && valid
	}

	// Here a window's count limits search results. One result is enough, so the count is dropped.
	w.last = 0
	w.within = cmp.Or(w.within, maxWindowDuration)
	w.kinds = []itemKind{post}
	anyone := importer.Set("of", importer.Text("anyone"))
	switch {
	case !valid:
		return unknown()
	case what == "title":
		return allOf(isLongEnough, w.filter,
			c.historyTest(w, always(), atLeast(2, n), slices.Concat(anyone, sameKey("text"))))
	case what == "url" || what == "duplicates" || what == "crossposts":
		return allOf(isLinkPost(), w.filter,
			c.historyTest(w, isLinkPost(), atLeast(2, n), slices.Concat(anyone, sameKey("link"))))
	}
	return c.notImported(n, "the gate searches no other site")
}
