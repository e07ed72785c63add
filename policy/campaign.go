package policy

import (
	"fmt"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/span"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/campaign"
	"fedigate/internal/match/history"
)

// campaignTest counts the recent items that are like this one, and who sent and got them.
type campaignTest struct {
	campaignPool
	authors, hosts, items, strangers numberTest
}

// campaignPool says which items are recorded for some campaign tests, and how.
// Tests with the same "matching" and "also" share a pool.
type campaignPool struct {
	pool campaign.Pool
	// matching is nil if the pool has all items.
	matching *condition
	within   time.Duration
	pictures bool
	// strangersField is nil in the default pool, which does not record strangers.
	strangersField *field
}

// campaignResult is what recording an item in one pool gave.
type campaignResult struct {
	poolID uint64
	// sighting is nil if the item was not recorded. Then missing says why.
	sighting *campaign.Sighting
	missing  finding
}

func (c *compiler) compileCampaign(n *tomldoc.Node) matcher {
	t := &campaignTest{campaignPool: campaignPool{pictures: true}}
	readCount := func(v *tomldoc.Node) numberTest {
		count := readNumber(v, parseNumber)
		if count.highest() >= campaign.MaxCount {
			v.Errorf("cannot count further than %d", campaign.MaxCount-1)
		}
		return count
	}
	matchingText := ""
	n.Read(tomldoc.Keys{
		"within":    func(v *tomldoc.Node) { t.within = v.Duration(time.Second, span.Day) },
		"authors":   func(v *tomldoc.Node) { t.authors = readCount(v) },
		"hosts":     func(v *tomldoc.Node) { t.hosts = readCount(v) },
		"items":     func(v *tomldoc.Node) { t.items = readCount(v) },
		"strangers": func(v *tomldoc.Node) { t.strangers = readCount(v) },
		"images":    func(v *tomldoc.Node) { t.pictures = v.Flag() },
		"also":      func(v *tomldoc.Node) { t.pool.Also = readLikeness(v) },
		"matching":  func(v *tomldoc.Node) { t.matching, matchingText = c.matching(v), c.canonical(v) },
	})
	if n.Kind != tomldoc.Table {
		return t
	}

	hasAny := func(keys ...string) bool {
		return slices.ContainsFunc(keys, func(key string) bool { return n.Get(key) != nil })
	}
	if !hasAny("within") || !hasAny("authors", "hosts", "items", "strangers") {
		n.Errorf(`needs "within", and "authors", "hosts", "items" or "strangers", as in { within = "10m", authors = ">= 5" }`)
	}
	if t.pool.Also&^(campaign.Short|campaign.Padded) != 0 && !hasAny("matching") {
		n.Get("also").Errorf(`going by links needs "matching", such as matching = { strangers = ">= 1" }; ` +
			"otherwise every popular link would be a campaign")
	}
	if hasAny("matching", "also", "items", "strangers") {
		t.pool.ID = uint64(history.Sum(matchingText, fmt.Sprint(t.pool.Also))) | 1 // 0 is the default pool
		t.strangersField = c.fields.byName["strangers"]
	}
	return t
}

func readLikeness(n *tomldoc.Node) (all campaign.Likeness) {
	byName := map[string]campaign.Likeness{
		"short":       campaign.Short,
		"padded":      campaign.Padded,
		"same_link":   campaign.SameLink,
		"link_domain": campaign.LinkDomain,
		"rotated":     campaign.Rotated,
	}
	for _, item := range n.SomeStrings() {
		all |= byName[item.Choice("short", "padded", "same_link", "link_domain", "rotated")]
	}
	return all
}

// recordCampaign adds the item to a pool, if it belongs there, and keeps it for the time keep.
func (e *evaluation) recordCampaign(p *campaignPool, keep time.Duration) campaignResult {
	result := campaignResult{poolID: p.pool.ID, missing: finding{truth: isUnknown, note: errNoSource.Error()}}
	tracker, ev := e.facts.Gate.Campaigns, e.event
	if tracker == nil {
		return result
	}
	belongs := isTrue
	if p.matching != nil {
		belongs = e.settle(p.matching, position{})
	}
	if belongs == isUnknown {
		// Such an item is not counted, so the test is false. Only a late fact could still change that.
		result.missing.note = `it is not known whether "matching" is true of it`
		if !e.isLate {
			result.missing.truth = isFalse
		}
		return result
	}
	if belongs != isTrue {
		// An item that mentions somebody may be from the same wave, aimed at another server.
		if ev.Carrier.Verified && len(ev.Content.Mentions) == 0 {
			tracker.Vouch(p.pool, ev.Author, ev.Content.Links)
		}
		result.missing = finding{note: `"matching" is not true of it`}
		return result
	}

	item := campaign.Item{
		ID:      itemName(ev, e.now),
		Author:  ev.Author,
		Host:    ev.Host,
		Scope:   ownScope(ev),
		Carrier: carrierScope(ev),
		Text:    shownText(&ev.Content),
		Links:   ev.Content.Links,
		IsReply: ev.Kind == inspect.KindComment || len(ev.Parents) > 0,
		Pool:    p.pool,
	}
	if item.Scope != "" && ev.Carrier.Verified {
		item.Witness = ev.Carrier.Host
	}
	if p.strangersField != nil {
		item.Strangers = e.strangerIDs(p.strangersField)
	}
	if p.pictures {
		item.Pictures = e.ownPictures()
	}
	result.sighting = tracker.Observe(item, keep)
	return result
}

// resultIn returns what recording the item in the test's pool gave.
func (t *campaignTest) resultIn(e *evaluation) campaignResult {
	for _, result := range e.campaigns {
		if result.poolID == t.pool.ID {
			return result
		}
	}
	if e.facts.Gate.Campaigns == nil {
		return campaignResult{missing: finding{truth: isUnknown, note: errNoSource.Error()}}
	}
	return campaignResult{missing: finding{note: fmt.Sprintf("a %s is never part of a campaign", e.event.Kind)}}
}

func (t *campaignTest) match(e *evaluation, _ *value) finding {
	result := t.resultIn(e)
	if result.sighting == nil {
		return result.missing
	}

	size := result.sighting.Count(t.within)
	hasSenders := t.authors.holds(float64(size.Authors)) && t.hosts.holds(float64(size.Hosts))
	hasReach := t.items.holds(float64(size.Items)) && t.strangers.holds(float64(size.Strangers))
	f := finding{truth: truthOf(hasSenders && hasReach)}
	if e.keepsEvidence() {
		f.seen = fmt.Sprintf("authors: %d, hosts: %d", size.Authors, size.Hosts)
		if t.pool.ID != 0 {
			f.seen += fmt.Sprintf(", items: %d, strangers: %d", size.Items, size.Strangers)
		}
	}
	return f
}
