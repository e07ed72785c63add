package campaign

import (
	"cmp"
	"slices"
	"time"
)

// longText is far more than a headline.
const longText = 30 * oneWord

// Sighting is an item and those like it, as of the moment it was observed. It is
// safe for concurrent use.
type Sighting struct {
	item *record
	at   int64
	// peers are the items like it. In the default pool, they are by other authors.
	peers []peer
}

// Size says how large a campaign is. Each count is of distinct values, up to MaxCount.
type Size struct {
	Authors, Hosts int
	// Items counts those that address exactly the same strangers as one, because a crowd in one
	// thread is no wave. It is too low in the default pool, which keeps one of an author's repeats.
	Items int
	// Strangers counts the local users whom the items address, and who have no tie to their authors.
	Strangers int
}

// Count measures the item and its like in the time before it. The item itself counts.
func (s *Sighting) Count(within time.Duration) Size {
	if len(s.peers) == 0 {
		return Size{Authors: 1, Hosts: 1, Items: 1, Strangers: len(s.item.strangers)}
	}
	var authors, hosts, items, strangers []uint64
	for _, p := range s.crowd(within) {
		authors = append(authors, p.author)
		hosts = append(hosts, p.host)
		var audience uint64
		for _, stranger := range p.strangers {
			strangers = append(strangers, uint64(stranger))
			audience = mix(audience ^ uint64(stranger))
		}
		items = append(items, cmp.Or(audience, p.item))
	}
	return Size{
		Authors:   countDistinct(authors),
		Hosts:     countDistinct(hosts),
		Items:     countDistinct(items),
		Strangers: countDistinct(strangers),
	}
}

// crowd returns the item, and then the peers that count. A peer may be there twice.
func (s *Sighting) crowd(within time.Duration) []peer {
	// copies have its text or its picture, and linkers link to its page or its domain.
	copies := []peer{{record: s.item, relation: relation{shared: longText}}}
	var linkers []peer
	for _, p := range s.peers {
		if time.Duration(s.at-p.seen) > within {
			continue
		}
		if p.shared > 0 || p.samePicture {
			copies = append(copies, p)
		}
		if p.samePage || p.sameDomain {
			linkers = append(linkers, p)
		}
	}
	if s.item.grid || sharesLink(copies) {
		copies = withoutSharers(copies)
	}
	if s.item.details == nil {
		return copies
	}
	return append(copies, s.countedLinkers(linkers)...)
}

// countedLinkers returns those of the peers with the item's link that the pool counts for that.
func (s *Sighting) countedLinkers(linkers []peer) []peer {
	also := s.item.Also
	isRotated := s.item.isRotated || slices.ContainsFunc(linkers, func(p peer) bool { return p.isRotated })
	switch {
	case s.item.grid:
		return nil
	case also.has(LinkDomain), also.has(Rotated) && isRotated:
		return linkers
	case !also.has(SameLink):
		return nil
	}
	// People who share a page add words of their own. An advert is the same each time.
	samePage := slices.DeleteFunc(linkers, func(p peer) bool { return !p.samePage })
	verbatim := slices.DeleteFunc(slices.Clone(samePage), func(p peer) bool { return !p.verbatim || p.shared == 0 })
	if isMajority(len(verbatim), samePage) {
		return verbatim
	}
	return nil
}

// isMajority is the line between what a crowd has in common and what varies.
func isMajority(n int, crowd []peer) bool { return 5*n >= 3*len(crowd) }

// sharesLink reports whether a crowd is about one page. That page may have a second
// address, such as a short one.
func sharesLink(crowd []peer) bool {
	uses := map[uint32]int{}
	linked := 0
	for _, p := range crowd {
		linked += min(1, len(p.links))
		for _, link := range p.links {
			uses[link]++
			if isMajority(uses[link], crowd) {
				return true
			}
		}
	}
	return len(uses) <= 2 && isMajority(linked, crowd)
}

// withoutSharers keeps the first of a crowd, and those that a share button does not explain:
// long texts, and items that are each aimed at other people.
func withoutSharers(crowd []peer) []peer {
	timesMentioned := map[uint32]int{}
	for _, p := range crowd {
		for _, m := range p.mentions {
			timesMentioned[m]++
		}
	}
	// "via @newspaper" is in most copies; a stranger is not.
	isAimed := func(p peer) bool {
		return slices.ContainsFunc(p.mentions, func(m uint32) bool { return !isMajority(timesMentioned[m], crowd) })
	}
	aimed := 0
	for _, p := range crowd {
		if isAimed(p) {
			aimed++
		}
	}
	isWave := isAimed(crowd[0]) && 2*aimed > len(crowd)
	return slices.DeleteFunc(slices.Clone(crowd), func(p peer) bool { return p.shared < longText && (!isWave || !isAimed(p)) })
}

func countDistinct(hashes []uint64) int {
	slices.Sort(hashes)
	return min(len(slices.Compact(hashes)), MaxCount)
}
