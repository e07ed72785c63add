package policy

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/match/fold"
	"fedigate/internal/match/history"
)

// recording says what must be remembered of each item, so that the rules on
// behaviour can count it later. Nothing is kept that no rule counts.
type recording struct {
	kinds    map[inspect.Kind]*kindRecording
	limits   map[trait]seriesLimit
	campaign time.Duration
}

type kindRecording struct {
	series    []trait
	matchings map[history.Digest]*cond
	// Pictures are fetched for every item only if a rule compares them.
	historyPictures            bool
	campaign, campaignPictures bool
}

type seriesLimit struct {
	keep  time.Duration
	depth int
}

func (rec *recording) of(kind inspect.Kind) *kindRecording {
	if rec.kinds == nil {
		rec.kinds, rec.limits = map[inspect.Kind]*kindRecording{}, map[trait]seriesLimit{}
	}
	if rec.kinds[kind] == nil {
		rec.kinds[kind] = &kindRecording{matchings: map[history.Digest]*cond{}}
	}
	return rec.kinds[kind]
}

func (rec *recording) plan(r *rule, t *test) {
	kinds := r.counts
	if h, ok := t.matcher.(*historyTest); ok {
		kinds = slices.Concat(kinds, h.on)
	}
	for _, kind := range kinds {
		switch m := t.matcher.(type) {
		case *historyTest:
			k := rec.of(kind)
			if !slices.Contains(k.series, m.of) {
				k.series = append(k.series, m.of)
			}
			if m.matching != nil {
				k.matchings[m.mark] = m.matching
			}
			k.historyPictures = k.historyPictures || m.same == byImage
			limit := rec.limits[m.of]
			rec.limits[m.of] = seriesLimit{
				keep:  max(limit.keep, cmp.Or(m.within, longestHistory)),
				depth: max(limit.depth, shallowestHistory, m.last, int(m.count.highest())+1),
			}
		case *campaignTest:
			if slices.Contains(postKinds(), kind) || kind == inspect.KindProfile {
				k := rec.of(kind)
				k.campaign, k.campaignPictures = true, k.campaignPictures || m.pictures
				rec.campaign = max(rec.campaign, m.within)
			}
		}
	}
}

// record runs before any rule, because an item counts even when the rule that
// counts it is never reached.
func (rec *recording) record(s *subject) {
	k := rec.kinds[s.event.Kind]
	if k == nil {
		return
	}
	if k.campaign && !s.event.Unread {
		s.observeCampaign(k.campaignPictures, rec.campaign)
	}
	if len(k.series) == 0 {
		return
	}
	if s.facts.Gate.History == nil {
		s.past.err = errNoSource
		return
	}
	s.past.entry = s.entry(k)
	var series []history.Series
	for _, t := range k.series {
		for _, one := range rec.series(s, t) {
			series, s.past.traits = append(series, one), append(s.past.traits, t)
		}
	}
	s.past.windows, s.past.err = s.facts.Gate.History.Record(s.ctx, s.past.entry, series)
}

// carrierScope names who vouches for what is not proven. What a carrier claims
// counts only against its own deliveries, so nobody can run up another's count.
func carrierScope(ev *inspect.Event) string {
	if !ev.Carrier.Verified {
		return "unverified " + ev.Carrier.Host
	}
	if ev.Carrier.Group { // one server's communities add up
		return "groups of " + ev.Carrier.Host
	}
	return "carried by " + ev.Carrier.ID
}

func ownScope(ev *inspect.Event) string {
	// A fetched post is the author's, but when it came was up to whoever boosted it.
	if ev.Proof == inspect.ProvenAuthor && ev.Carrier.ID == ev.Author {
		return ""
	}
	return carrierScope(ev)
}

// series lists what to read and add to for one trait. Votes and the like have
// series of their own, lest their number push posts out.
func (rec *recording) series(s *subject, t trait) []history.Series {
	class := func(kind inspect.Kind) string { return fmt.Sprint(slices.Contains(postKinds(), kind)) }
	var classes []string
	for kind, k := range rec.kinds {
		if slices.Contains(k.series, t) && !slices.Contains(classes, class(kind)) {
			classes = append(classes, class(kind))
		}
	}
	var all []history.Series
	for _, name := range seriesNames(s, t) {
		for _, scope := range []string{"", carrierScope(s.event)} {
			for _, c := range classes {
				all = append(all, history.Series{
					Key: history.Sum(string(t), name, scope, c), Add: scope == ownScope(s.event) && c == class(s.event.Kind),
					Keep: rec.limits[t].keep, Depth: rec.limits[t].depth,
				})
			}
		}
	}
	return all
}

func seriesNames(s *subject, t trait) []string {
	if t == byDomain {
		return []string{domain.Registrable(s.event.Host)}
	}
	var names []string
	for _, v := range t.values(&s.past.entry.Marks) {
		if t != byImage {
			names = append(names, fmt.Sprint(v))
			continue
		}
		// Near copies of a picture nearly always agree in one quarter of their hash.
		for quarter := range 4 {
			names = append(names, fmt.Sprint(quarter, uint16(v>>(16*quarter))))
		}
	}
	return names
}

func (s *subject) entry(k *kindRecording) *history.Entry {
	const mostLinks, mostMentions = 16, 128
	ev := s.event
	e := &history.Entry{Item: history.Sum(itemName(ev, s.now), ev.Author), At: s.now, Kind: string(ev.Kind), Marks: history.Marks{
		Author: history.Sum(ev.Author), Host: history.Sum(ev.Host), Community: digest(ev.Community),
		Text:        digest(gist(shownText(&ev.Content))),
		Links:       digests(ev.Content.Links, mostLinks),
		LinkDomains: digests(sitesOf(ev.Content.Links), mostLinks),
		Mentions:    digests(ev.Content.Mentions, mostMentions),
	}}
	if k.historyPictures {
		for _, hash := range s.ownPictures() {
			e.Images = append(e.Images, history.Digest(hash))
		}
	}
	for mark, matching := range k.matchings {
		switch s.settle(matching, position{}) {
		case isTrue:
			e.Met = append(e.Met, mark)
		case isFalse:
			e.Unmet = append(e.Unmet, mark)
		default:
		}
	}
	slices.Sort(e.Met)
	slices.Sort(e.Unmet)
	return e
}

// itemName tells items apart. One without an id cannot be known again.
func itemName(ev *inspect.Event, now time.Time) string {
	if ev.ID == "" {
		return now.Format(time.RFC3339Nano)
	}
	return ev.ID
}

// shownText returns the first rendition of the title and of the body.
func shownText(c *inspect.Content) string {
	return strings.Join(slices.Concat(c.Title[:min(1, len(c.Title))], c.Body[:min(1, len(c.Body))]), "\n")
}

// gist drops what differs between copies of one text: case, spacing, look-alike
// letters, and whom it mentions.
func gist(text string) string {
	words := strings.Fields(strings.ToLower(fold.String(text, fold.Bare)))
	return strings.Join(slices.DeleteFunc(words, func(w string) bool { return w[0] == '@' }), " ")
}

func sitesOf(links []string) []string {
	sites := hostsOf(links)
	for i, host := range sites {
		sites[i] = domain.Registrable(host)
	}
	return sites
}

func digest(text string) history.Digest {
	if text == "" {
		return 0
	}
	return history.Sum(text)
}

func digests(all []string, most int) []history.Digest {
	var ds []history.Digest
	for _, text := range all {
		if d := digest(text); !slices.Contains(ds, d) {
			ds = append(ds, d)
			if len(ds) == most {
				break
			}
		}
	}
	return ds
}

// past is what the history held when the subject was added to it.
type past struct {
	entry *history.Entry
	// traits says what each of windows is a series of.
	traits  []trait
	windows []history.Window
	err     error
}

// earlier merges the series of one trait, oldest first and without the current
// item. seen is when that first came, if this is a second copy.
func (p *past) earlier(t trait) (entries []*history.Entry, seen time.Time) {
	merged := 0
	for i, w := range p.windows {
		if p.traits[i] != t || len(w.Entries) == 0 {
			continue
		}
		if !w.Seen.IsZero() && (seen.IsZero() || w.Seen.Before(seen)) {
			seen = w.Seen
		}
		entries, merged = append(entries, w.Entries...), merged+1
	}
	if merged == 1 {
		return slices.DeleteFunc(entries, func(e *history.Entry) bool { return e.Item == p.entry.Item }), seen
	}
	slices.SortStableFunc(entries, func(a, b *history.Entry) int { return a.At.Compare(b.At) })
	counted := map[history.Digest]bool{p.entry.Item: true}
	return slices.DeleteFunc(entries, func(e *history.Entry) bool {
		again := counted[e.Item]
		counted[e.Item] = true
		return again
	}), seen
}
