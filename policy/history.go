package policy

import (
	"fmt"
	"math/bits"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/span"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/history"
)

const (
	// maxHistoryAge limits "within", and is how long "last" alone looks back.
	maxHistoryAge = 90 * span.Day
	// A series keeps as many items as its rules count, within these bounds.
	minHistoryDepth = 1000
	maxHistoryDepth = 10_000
	// samePictureBits is how far the hashes of two copies of one picture may differ.
	samePictureBits = 6
)

// trait is something that items can have in common.
type trait string

const (
	byAuthor     trait = "author"
	byHost       trait = "host"
	byDomain     trait = "domain"
	byCommunity  trait = "community"
	byText       trait = "text"
	byLink       trait = "link"
	byLinkDomain trait = "link_domain"
	byImage      trait = "image"
	byMention    trait = "mention"
	byStranger   trait = "stranger"
)

func (t trait) values(m *history.Marks) []history.Digest {
	one := func(d history.Digest) []history.Digest {
		if d == 0 {
			return nil
		}
		return []history.Digest{d}
	}
	switch t {
	case byAuthor:
		return one(m.Author)
	case byHost:
		return one(m.Host)
	case byCommunity:
		return one(m.Community)
	case byText:
		return one(m.Text)
	case byLink:
		return m.Links
	case byLinkDomain:
		return m.LinkDomains
	case byImage:
		return m.Images
	case byStranger:
		return m.Strangers
	default:
		return m.Mentions
	}
}

func (t trait) shared(m *history.Marks, want history.Digest) bool {
	return slices.ContainsFunc(t.values(m), func(have history.Digest) bool {
		return have == want || t == byImage && bits.OnesCount64(uint64(have^want)) <= samePictureBits
	})
}

// historyTest counts among the recent items that share a trait with this one.
type historyTest struct {
	// of picks the series; for "anyone" it is the trait of same.
	of     trait
	within time.Duration
	last   int
	// on, if set, replaces the kinds that its rule counts.
	on []inspect.Kind

	same     trait
	matching *condition
	mark     history.Digest // names matching in stored entries
	distinct trait

	// strangersField is set if the test counts strangers.
	strangersField *field

	count, share, usual numberTest
}

func (c *compiler) compileHistory(n *tomldoc.Node) matcher {
	const anyone = "anyone"
	t := &historyTest{of: byAuthor}
	n.Read(tomldoc.Keys{
		"of":          func(v *tomldoc.Node) { t.of = trait(v.Choice("author", "host", "domain", anyone)) },
		"within":      func(v *tomldoc.Node) { t.within = v.Duration(time.Second, maxHistoryAge) },
		"last":        func(v *tomldoc.Node) { t.last = v.Int(1, maxHistoryDepth) },
		"same":        func(v *tomldoc.Node) { t.same = trait(v.Choice("text", "link", "link_domain", "image")) },
		"count":       func(v *tomldoc.Node) { t.count = readNumber(v, parseNumber) },
		"share":       func(v *tomldoc.Node) { t.share = readNumber(v, parseShare) },
		"times_usual": func(v *tomldoc.Node) { t.usual = readNumber(v, parseNumber) },
		"on": func(v *tomldoc.Node) {
			for _, item := range v.SomeStrings() {
				t.on = append(t.on, readKind(item))
			}
		},
		"distinct": func(v *tomldoc.Node) {
			t.distinct = trait(v.Choice("author", "host", "community", "text", "link", "link_domain", "mention", "stranger"))
			if t.distinct == byStranger {
				t.strangersField = c.fields.byName["strangers"]
			}
		},
		"matching": func(v *tomldoc.Node) {
			t.matching, t.mark = c.matching(v), history.Sum(c.canonical(v))
		},
	})
	if n.Kind == tomldoc.Table {
		t.check(n, t.of == anyone)
	}
	if t.of == anyone {
		t.of = t.same
	}
	return t
}

// matching compiles the condition that says which items a history or campaign test counts.
func (c *compiler) matching(n *tomldoc.Node) *condition {
	matching := c.condition(n, "")
	matching.walk(func(inner *test) {
		if inner.field.topic == ofBehaviour {
			n.Errorf("cannot itself test %s", inner.field.name)
		}
	})
	return matching
}

func (t *historyTest) check(n *tomldoc.Node, ofAnyone bool) {
	has := func(key string) bool { return n.Get(key) != nil }
	refuseIf := func(wrong bool, message string) {
		if wrong {
			n.Errorf("%s", message)
		}
	}
	hasRate := has("within") && t.within <= span.Day && !has("last") && !has("distinct")
	refuseIf(!has("within") && !has("last"), `needs a window: "within", "last" or both`)
	refuseIf(!has("count") && !has("share") && !has("times_usual"), `needs "count" or "share", such as count = ">= 5"`)
	refuseIf(has("times_usual") && !hasRate, `"times_usual" needs a "within" of at most a day, and cannot take "last" or "distinct"`)
	refuseIf(has("share") && !has("matching") && !has("same"), `"share" needs "matching" or "same", to say a share of what`)
	refuseIf(has("distinct") && !has("count"), `"distinct" says what "count" counts, so it needs "count"`)
	refuseIf(ofAnyone && (!has("same") || has("share")), `of = "anyone" needs "same", and cannot take "share"`)
	refuseIf(t.count.highest() >= maxHistoryDepth, fmt.Sprintf("cannot count further than %d items", maxHistoryDepth-1))

	if t.last == 0 || t.count == nil || t.distinct != "" {
		return
	}
	for i := range t.last + 1 {
		if t.count.holds(float64(i)) {
			return
		}
	}
	n.Warnf("this history test can never be true: the last %d items cannot count %s", t.last, n.Get("count").Value)
}

func (t *historyTest) match(e *evaluation, _ *value) finding {
	if !slices.Contains(e.attempt.rule.countedKinds, e.event.Kind) {
		return finding{note: `counts posts, comments and messages, unless the rule's "on" names other kinds`}
	}
	if e.event.Local && (t.of == byHost || t.of == byDomain) {
		return finding{note: "counts other servers, not this one"}
	}
	if e.history.err != nil {
		return finding{truth: isUnknown, note: "no history: " + e.history.err.Error()}
	}
	if t.same != "" && len(t.same.values(&e.history.entry.Marks)) == 0 {
		if t.same == byImage && e.isLate {
			return finding{truth: isUnknown, note: "its pictures did not arrive in time"}
		}
		return finding{note: fmt.Sprintf("it has no %s", t.same)}
	}
	window := t.window(e)
	selected := t.selected(window, e.history.entry)
	n, total := len(selected), len(window)
	if t.same == byLink || t.same == byLinkDomain { // a share of the links, not of the chatter between them
		total = len(filterEntries(window, func(entry *history.Entry) bool { return len(entry.Links) > 0 }))
	}
	share := 100 * float64(n) / float64(max(total, 1))
	if t.distinct != "" {
		n = countDistinct(selected, t.distinct)
	}
	f := finding{truth: truthOf(t.count.holds(float64(n)) && t.share.holds(share))}
	if e.keepsEvidence() {
		f.seen = fmt.Sprint(n)
		if t.share != nil {
			f.seen += fmt.Sprintf(" (%.0f%% of %d)", share, total)
		}
	}
	if t.usual == nil || f.truth != isTrue {
		return f
	}
	times, known := t.timesUsual(e, n)
	if !known {
		return finding{truth: isUnknown, seen: f.seen, note: "the records are too short to give the usual rate"}
	}
	return finding{truth: truthOf(t.usual.holds(times)), seen: fmt.Sprintf("%s (%.1f times the usual)", f.seen, times)}
}

func (t *historyTest) counts(r *rule, kind inspect.Kind) bool {
	return slices.Contains(t.on, kind) || t.on == nil && slices.Contains(r.countedKinds, kind)
}

// covers reports whether the test looks at an entry, whatever its time.
// An item from before the test's "matching" was written says nothing about it.
func (t *historyTest) covers(r *rule, entry *history.Entry) bool {
	isTested := t.matching == nil || slices.Contains(entry.Met, t.mark) || slices.Contains(entry.Unmet, t.mark)
	return isTested && t.counts(r, inspect.Kind(entry.Kind))
}

// window returns the items that the test looks at, oldest first and ending with the current one if it counts.
func (t *historyTest) window(e *evaluation) []*history.Entry {
	entries, seen := e.history.earlier(t.of)
	window := filterEntries(entries, func(entry *history.Entry) bool {
		return t.covers(e.attempt.rule, entry) &&
			(t.within == 0 || e.now.Sub(entry.At) < t.within) &&
			// The server's feeds are read one after another, each by its own times.
			(!e.event.Stored || !entry.At.After(e.now)) &&
			// A retry is judged as it was at first, not by what came after it.
			(seen.IsZero() || !entry.At.After(seen))
	})
	if t.counts(e.attempt.rule, e.event.Kind) {
		window = append(window, e.history.entry)
	}
	if t.last > 0 {
		window = window[max(0, len(window)-t.last):]
	}
	return window
}

// selected applies matching and same. Of an item's several links or pictures, the
// most repeated one counts.
func (t *historyTest) selected(window []*history.Entry, current *history.Entry) []*history.Entry {
	if t.matching != nil {
		window = filterEntries(window, func(e *history.Entry) bool { return slices.Contains(e.Met, t.mark) })
	}
	if t.same == "" {
		return window
	}
	var largest []*history.Entry
	for _, v := range t.same.values(&current.Marks) {
		alike := filterEntries(window, func(e *history.Entry) bool { return t.same.shared(&e.Marks, v) })
		if len(alike) > len(largest) {
			largest = alike
		}
	}
	return largest
}

func filterEntries(entries []*history.Entry, wanted func(*history.Entry) bool) []*history.Entry {
	return slices.DeleteFunc(slices.Clone(entries), func(e *history.Entry) bool { return !wanted(e) })
}

func countDistinct(entries []*history.Entry, by trait) int {
	seen := map[history.Digest]bool{}
	for _, e := range entries {
		for _, v := range by.values(&e.Marks) {
			seen[v] = true
		}
	}
	return len(seen)
}
