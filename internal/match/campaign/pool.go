package campaign

import (
	"cmp"
	"slices"

	"fedigate/internal/base/domain"
)

// maxStrangers bounds the strangers that are remembered of one item.
const maxStrangers = 32

// Pool is a part of the traffic that is counted apart from the rest, such as the posts that
// mention strangers. Honest items are seldom alike within such a part, so a pool can use
// kinds of likeness that would be too risky on all traffic.
type Pool struct {
	// ID tells pools apart. It is 0 for the default pool, which has all items and no Also.
	ID   uint64
	Also Likeness
}

// Likeness is a set of further ways in which items can be alike.
type Likeness uint8

// The kinds of Likeness. A link or a domain that honest people use is never enough: see Vouch.
const (
	// Short finds copies of a text that is otherwise too short to judge, and bare links.
	Short Likeness = 1 << iota
	// Padded finds a passage that texts have in common, whatever is around it.
	Padded
	// SameLink counts copies of one text with one link, which a share button could also explain.
	SameLink
	// LinkDomain finds links to one domain, whatever the text.
	LinkDomain
	// Rotated is LinkDomain, but only once one text has come with links to different domains.
	Rotated
)

func (l Likeness) has(oneOf Likeness) bool { return l&oneOf != 0 }

// details is what a record has beyond the default pool's. Its JSON form goes to other gates.
type details struct {
	Also Likeness `json:"a,omitempty"`
	// Pages and Domains hold those of the item's links that nobody has vouched for.
	Pages    []uint32 `json:"p,omitempty"`
	Domains  []uint32 `json:"d,omitempty"`
	Passages []uint32 `json:"s,omitempty"`
	IsReply  bool     `json:"r,omitempty"`
	// HasGreeting is set for a text with a greeting, a thanks or the like.
	HasGreeting bool `json:"g,omitempty"`

	// isRotated is set if a text like this one came earlier with a link to another domain.
	isRotated bool
}

// addDetails completes the record of an item that is not in the default pool.
func (t *Tracker) addDetails(r *record, it Item, text *parsedText, links []string) {
	also := it.Pool.Also
	d := &details{Also: also, IsReply: it.IsReply, HasGreeting: text.hasGreeting}
	r.details = d
	if len(r.strangers) > 0 { // on Lemmy, the text does not name whom it is for
		r.mentions = r.strangers
	}

	var keys []uint64
	if also.has(Short) {
		r.words = slices.Sorted(slices.Values(text.words))
		r.postings = textKeys(text.words)
		if key, ok := verbatimKey(r.words); ok {
			keys = append(keys, key)
		}
	}
	if also.has(Padded) {
		d.Passages = passages(text.sequence)
	}
	if also.has(Short | SameLink | LinkDomain | Rotated) {
		t.addUnvouchedLinks(d, it, links)
	}
	for _, hash := range slices.Concat(d.Passages, d.Pages, d.Domains) {
		keys = append(keys, mix(uint64(hash)))
	}
	r.postings = slices.Grow(r.postings, len(keys))
	for _, key := range keys {
		r.postings = append(r.postings, posting{key: key})
	}
}

func (t *Tracker) addUnvouchedLinks(d *details, it Item, links []string) {
	for _, link := range links {
		site := domain.Registrable(domain.Of(link))
		if site == "" {
			continue
		}
		page, siteHash := t.linkHashes(it.Pool, link, site)
		if !t.vouched.has(page) {
			d.Pages = appendNew(d.Pages, uint32(page))
		}
		// People often link to their own server, and all of its users are not one campaign.
		isShared := isPlatform(site) || site == domain.Registrable(it.Host) || t.vouched.has(siteHash)
		if !isShared && it.Pool.Also.has(LinkDomain|Rotated) {
			d.Domains = appendNew(d.Domains, uint32(siteHash))
		}
	}
}

// verbatimKey is the same for texts that have the same words, apart from random letters.
func verbatimKey(sorted []word) (key uint64, ok bool) {
	hasRealWords := slices.ContainsFunc(sorted, func(w word) bool { return !w.isGibberish() })
	for _, w := range sorted {
		if !w.isGibberish() || !hasRealWords {
			key = mix(key ^ uint64(w))
		}
	}
	return key, len(sorted) > 0
}

// passages returns hashes of some runs of six words. Of each few runs in a row it picks
// the smallest hash (winnowing: Schleimer et al., SIGMOD 2003). So two texts that have nine
// words in a row in common share a hash, unless those are nearly all function words.
func passages(sequence []word) (picked []uint32) {
	const (
		maxPassages = 48
		window      = 4 * oneWord
	)
	runs := make([]uint32, len(sequence)) // by first word; 0 where no usable run starts
	for i := range sequence {
		var run amount
		var hash uint64
		for j := i; j < len(sequence) && run.size < 6*oneWord; j++ {
			run.size += sequence[j].sizeInPassage()
			if sequence[j].substance() > 0 {
				run.substance += sequence[j].sizeInPassage()
			}
			hash = mix(hash ^ uint64(sequence[j]))
		}
		if run.atLeast(6, 3) {
			runs[i] = uint32(hash)
		}
	}
	for i := 0; i < len(runs) && len(picked) < maxPassages; i++ {
		var smallest uint32
		for j, size := i, weight(0); j < len(runs) && size < window; j++ {
			size += sequence[j].sizeInPassage()
			if runs[j] != 0 {
				smallest = min(cmp.Or(smallest, runs[j]), runs[j])
			}
		}
		if smallest != 0 {
			picked = appendNew(picked, smallest)
		}
	}
	return picked
}

// sizeInPassage makes about ten characters of a script without spaces count as six words.
// Characters in a fixed order say more than the same characters anywhere in a text.
func (w word) sizeInPassage() weight { return min(w.size()+1, oneWord) }

// compareInPool is compareRecords for two records that have details.
func compareInPool(a, b *record) (l relation) {
	l.samePage, l.sameDomain = overlap(a.Pages, b.Pages), overlap(a.Domains, b.Domains)
	shared, onlyA, onlyB := compare(a.words, b.words)
	rest := max(onlyA.size, onlyB.size)
	l.verbatim = 15*rest <= shared.size && (shared.size > 0 || len(a.words)+len(b.words) == 0 || l.samePage)
	linked, aimed := haveLinks(a, b), areAimed(a, b)
	if a.HasGreeting && len(a.mentions) > 0 && !aimed && !linked { // such as a birthday
		return l
	}

	// Without a link or a target, texts that follow one pattern are more likely introductions
	// or a game than an advert.
	if linked || aimed || rest == 0 || l.verbatim && shared.size >= 2*longText {
		l.shared = textsAlike(a, b)
	}
	isShortCopy := a.Also.has(Short) && shortTextsAlike(a, b, shared, rest, l.verbatim)
	isPadded := (linked || aimed) && overlap(a.Passages, b.Passages)
	if l.shared == 0 && (isShortCopy || isPadded) {
		l.shared = oneWord
	}
	return l
}

// shortTextsAlike reports whether two texts are copies, however short. As in textsAlike,
// the more both look like bait, the less text it takes.
func shortTextsAlike(a, b *record, shared amount, rest weight, verbatim bool) bool {
	switch {
	case verbatim && overlap(a.links, b.links):
		return true
	case a.isSmallTalk() || b.isSmallTalk():
		return false
	case !areAimed(a, b) && haveLinks(a, b):
		return verbatim && shared.atLeast(3, 3)
	case !areAimed(a, b):
		return rest == 0 && shared.atLeast(4, 3)
	case a.IsReply || b.IsReply: // many answer "Source?" or "Same here"
		return verbatim && shared.atLeast(2, 2)
	case verbatim:
		return shared.size > 0
	}
	return shared.atLeast(3, 2) && rest <= oneWord
}

// isSmallTalk reports whether a text is a greeting with hardly any other words.
func (r *record) isSmallTalk() bool { return r.HasGreeting && amountOf(r.words).substance <= oneWord }

func overlap(a, b []uint32) bool {
	return slices.ContainsFunc(a, func(hash uint32) bool { return slices.Contains(b, hash) })
}
