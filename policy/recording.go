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

// recording says what must be remembered about each item, so that history and campaign
// tests can count it later. Nothing is kept that no rule counts.
type recording struct {
	kinds  map[inspect.Kind]*kindRecording
	limits map[trait]seriesLimit
	// campaignWindows has the longest "within" of the campaign tests of each pool.
	campaignWindows map[uint64]time.Duration
}

// kindRecording says what is remembered about the items of one kind.
type kindRecording struct {
	// series lists the traits, such as the author, by which items are filed.
	series []trait
	// matchings holds each "matching" condition, whose result is stored with the item.
	matchings map[history.Digest]*condition
	campaigns []campaignPool
	// Pictures are fetched for every item only if a rule compares them.
	historyPictures bool
	// strangersField is set if a history test counts strangers.
	strangersField *field
}

// seriesLimit says for how long, and how many, items of a series are kept.
type seriesLimit struct {
	keep  time.Duration
	depth int
}

func (rec *recording) of(kind inspect.Kind) *kindRecording {
	if rec.kinds == nil {
		rec.kinds, rec.limits = map[inspect.Kind]*kindRecording{}, map[trait]seriesLimit{}
		rec.campaignWindows = map[uint64]time.Duration{}
	}
	if rec.kinds[kind] == nil {
		rec.kinds[kind] = &kindRecording{matchings: map[history.Digest]*condition{}}
	}
	return rec.kinds[kind]
}

// plan adds what one test of a rule needs.
func (rec *recording) plan(r *rule, t *test) {
	kinds := r.countedKinds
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
			k.strangersField = cmp.Or(k.strangersField, m.strangersField)
			limit := rec.limits[m.of]
			if m.usual != nil {
				limit = seriesLimit{keep: max(limit.keep, usualRateSpan), depth: max(limit.depth, usualRateDepth)}
			}
			rec.limits[m.of] = seriesLimit{
				keep:  max(limit.keep, cmp.Or(m.within, maxHistoryAge)),
				depth: max(limit.depth, minHistoryDepth, m.last, int(m.count.highest())+1),
			}
		case *campaignTest:
			if slices.Contains(postKinds(), kind) || kind == inspect.KindProfile {
				rec.of(kind).addCampaign(m.campaignPool)
				rec.campaignWindows[m.pool.ID] = max(rec.campaignWindows[m.pool.ID], m.within)
			}
		}
	}
}

func (k *kindRecording) addCampaign(p campaignPool) {
	i := slices.IndexFunc(k.campaigns, func(other campaignPool) bool { return other.pool == p.pool })
	if i < 0 {
		k.campaigns = append(k.campaigns, p)
	} else if p.pictures {
		k.campaigns[i].pictures = true
	}
}

// record remembers the item. It runs before any rule, because an item counts even when
// the rule that counts it is never reached.
func (rec *recording) record(e *evaluation) {
	k := rec.kinds[e.event.Kind]
	if k == nil {
		return
	}
	if len(k.campaigns) > 0 && !e.event.Unread {
		e.campaigns = make([]campaignResult, len(k.campaigns))
		for i := range k.campaigns {
			e.campaigns[i] = e.recordCampaign(&k.campaigns[i], rec.campaignWindows[k.campaigns[i].pool.ID])
		}
	}
	if len(k.series) == 0 {
		return
	}

	h := &e.history
	if e.facts.Gate.History == nil {
		h.err = errNoSource
		return
	}
	h.entry = e.historyEntry(k)
	var series []history.Series
	for _, t := range k.series {
		for _, one := range rec.series(&e.subject, t) {
			series = append(series, one)
			h.traits = append(h.traits, t)
		}
	}
	h.windows, h.err = e.facts.Gate.History.Record(e.ctx, h.entry, series)
}

// carrierScope names the scope in which unproven items are counted. A carrier's claims count
// only for its own deliveries, so that nobody can raise someone else's count.
func carrierScope(ev *inspect.Event) string {
	if !ev.Carrier.Verified {
		return "unverified " + ev.Carrier.Host
	}
	if ev.Carrier.Group { // one server's communities add up
		return "groups of " + ev.Carrier.Host
	}
	return "carried by " + ev.Carrier.ID
}

// ownScope names the scope that ev is added to. It is "" if the author delivered ev.
func ownScope(ev *inspect.Event) string {
	// A fetched post is the author's, but the booster chose when it arrived.
	if ev.Proof == inspect.ProvenAuthor && ev.Carrier.ID == ev.Author {
		return ""
	}
	return carrierScope(ev)
}

// series lists the series to read, and to add the item to, for one trait. Votes and the
// like have series of their own, so that their large number does not push posts out.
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
					Key:   history.Sum(string(t), name, scope, c),
					Add:   scope == ownScope(s.event) && c == class(s.event.Kind),
					Keep:  rec.limits[t].keep,
					Depth: rec.limits[t].depth,
				})
			}
		}
	}
	return all
}

// seriesNames returns the item's values of a trait. Each value has a series.
func seriesNames(s *subject, t trait) []string {
	if t == byDomain {
		return []string{domain.Registrable(s.event.Host)}
	}
	var names []string
	for _, v := range t.values(&s.history.entry.Marks) {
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

// historyEntry returns what the history stores about the item.
func (e *evaluation) historyEntry(k *kindRecording) *history.Entry {
	const maxLinks, maxMentions = 16, 128
	ev := e.event
	entry := &history.Entry{
		Item: history.Sum(itemName(ev, e.now), ev.Author),
		At:   e.now,
		Kind: string(ev.Kind),
		Marks: history.Marks{
			Author:      history.Sum(ev.Author),
			Host:        history.Sum(ev.Host),
			Community:   digest(ev.Community),
			Text:        digest(normalizeText(shownText(&ev.Content))),
			Links:       digests(ev.Content.Links, maxLinks),
			LinkDomains: digests(sitesOf(ev.Content.Links), maxLinks),
			Mentions:    digests(ev.Content.Mentions, maxMentions),
		},
	}
	if k.strangersField != nil {
		entry.Strangers = digests(e.strangerIDs(k.strangersField), maxMentions)
	}
	if k.historyPictures {
		for _, picture := range e.ownPictures() {
			hash, _ := picture.Bits() // stored entries hold "p:" hashes, so new ones have to as well
			entry.Images = append(entry.Images, history.Digest(hash))
		}
	}

	for mark, matching := range k.matchings {
		switch e.settle(matching, position{}) {
		case isTrue:
			entry.Met = append(entry.Met, mark)
		case isFalse:
			entry.Unmet = append(entry.Unmet, mark)
		default:
		}
	}
	slices.Sort(entry.Met)
	slices.Sort(entry.Unmet)
	return entry
}

// itemName identifies an item. An item without an id cannot be recognised again, so it is named by the time.
func itemName(ev *inspect.Event, now time.Time) string {
	if ev.ID == "" {
		return now.Format(time.RFC3339Nano)
	}
	return ev.ID
}

// shownText returns the first version of the title and of the body.
func shownText(c *inspect.Content) string {
	return strings.Join(slices.Concat(c.Title[:min(1, len(c.Title))], c.Body[:min(1, len(c.Body))]), "\n")
}

// normalizeText removes what differs between copies of one text: case, spacing,
// look-alike letters and mentions.
func normalizeText(text string) string {
	words := strings.Fields(strings.ToLower(fold.String(text, fold.Bare)))
	return strings.Join(slices.DeleteFunc(words, func(w string) bool { return w[0] == '@' }), " ")
}

// sitesOf returns the registrable domain of each link.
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

// digests returns up to limit distinct digests.
func digests(all []string, limit int) []history.Digest {
	var ds []history.Digest
	for _, text := range all {
		if d := digest(text); !slices.Contains(ds, d) {
			ds = append(ds, d)
			if len(ds) == limit {
				break
			}
		}
	}
	return ds
}

// historySnapshot is what the history held when the subject was added to it.
type historySnapshot struct {
	entry *history.Entry
	// traits says what each of windows is a series of.
	traits  []trait
	windows []history.Window
	err     error
}

// earlier merges the series of one trait, oldest first and without the current item.
// If the current item has been delivered before, seen is the time of its first delivery.
func (p *historySnapshot) earlier(t trait) (entries []*history.Entry, seen time.Time) {
	merged := 0
	for i, w := range p.windows {
		if p.traits[i] != t || len(w.Entries) == 0 {
			continue
		}
		if !w.Seen.IsZero() && (seen.IsZero() || w.Seen.Before(seen)) {
			seen = w.Seen
		}
		entries = append(entries, w.Entries...)
		merged++
	}
	if merged == 1 {
		return slices.DeleteFunc(entries, func(e *history.Entry) bool { return e.Item == p.entry.Item }), seen
	}
	slices.SortStableFunc(entries, func(a, b *history.Entry) int { return a.At.Compare(b.At) })
	counted := map[history.Digest]bool{p.entry.Item: true}
	return slices.DeleteFunc(entries, func(e *history.Entry) bool {
		isRepeat := counted[e.Item]
		counted[e.Item] = true
		return isRepeat
	}), seen
}
