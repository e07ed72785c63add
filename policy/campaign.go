package policy

import (
	"fmt"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/campaign"
)

// campaignTest counts who else has lately posted what this item says or shows.
type campaignTest struct {
	within         time.Duration
	authors, hosts numberTest
	pictures       bool
}

func compileCampaign(_ *compiler, n *tomldoc.Node) matcher {
	t := &campaignTest{pictures: true}
	counted := func(v *tomldoc.Node) numberTest {
		c := readNumber(v, parseNumber)
		if c.highest() >= campaign.MaxCount {
			v.Errorf("cannot count further than %d", campaign.MaxCount-1)
		}
		return c
	}
	n.Read(tomldoc.Keys{
		"within":  func(v *tomldoc.Node) { t.within = v.Duration(time.Second, span.Day) },
		"authors": func(v *tomldoc.Node) { t.authors = counted(v) },
		"hosts":   func(v *tomldoc.Node) { t.hosts = counted(v) },
		"images":  func(v *tomldoc.Node) { t.pictures = v.Flag() },
	})
	if n.Kind == tomldoc.Table && (n.Get("within") == nil || n.Get("authors") == nil && n.Get("hosts") == nil) {
		n.Errorf(`needs "within", and "authors" or "hosts", as in { within = "10m", authors = ">= 5" }`)
	}
	return t
}

func (s *subject) observeCampaign(withPictures bool, keep time.Duration) {
	if s.facts.Gate.Campaigns == nil {
		return
	}
	ev := s.event
	item := campaign.Item{
		ID: itemName(ev, s.now), Author: ev.Author, Host: ev.Host, Scope: ownScope(ev), Carrier: carrierScope(ev),
		Text: shownText(&ev.Content), Links: ev.Content.Links,
	}
	if withPictures {
		item.Images = s.ownPictures()
	}
	s.sighting = s.facts.Gate.Campaigns.Observe(item, keep)
	if s.sighting == nil {
		s.facts.Gate.Campaigns = nil
	}
}

func (t *campaignTest) match(e *evaluation, _ *value) finding {
	if e.facts.Gate.Campaigns == nil {
		return finding{truth: isUnknown, note: errNoSource.Error()}
	}
	if e.sighting == nil {
		return finding{note: fmt.Sprintf("a %s is never part of a campaign", e.event.Kind)}
	}
	authors, hosts := e.sighting.Count(t.within)
	f := finding{truth: truthOf(t.authors.holds(float64(authors)) && t.hosts.holds(float64(hosts)))}
	if e.keepsEvidence() {
		f.seen = fmt.Sprintf("authors: %d, hosts: %d", authors, hosts)
	}
	return f
}
