package campaign

import (
	"slices"
	"time"
)

// longText is far more than a headline.
const longText = 30 * oneWord

// Sighting is an item and those like it, as of the moment it was observed. It is
// safe for concurrent use.
type Sighting struct {
	item  *record
	at    int64
	peers []peer // by other authors
}

// Count returns how many distinct authors and hosts posted the item or its like
// in the time before it, up to MaxCount. The item itself counts, so the least is 1, 1.
func (s *Sighting) Count(within time.Duration) (authors, hosts int) {
	if len(s.peers) == 0 {
		return 1, 1
	}
	crowd := make([]peer, 1, len(s.peers)+1)
	crowd[0] = peer{s.item, longText}
	for _, p := range s.peers {
		if time.Duration(s.at-p.seen) <= within {
			crowd = append(crowd, p)
		}
	}
	if s.item.grid || sharesLink(crowd) {
		crowd = beyondSharing(crowd)
	}
	return distinct(crowd, func(p peer) uint64 { return p.author }), distinct(crowd, func(p peer) uint64 { return p.host })
}

// most is the line between what a crowd has in common and what varies.
func most(n int, crowd []peer) bool { return 5*n >= 3*len(crowd) }

// sharesLink reports whether a crowd is about one page. That may have a second
// address, such as a short one.
func sharesLink(crowd []peer) bool {
	uses := map[uint32]int{}
	linked := 0
	for _, p := range crowd {
		linked += min(1, len(p.links))
		for _, link := range p.links {
			uses[link]++
			if most(uses[link], crowd) {
				return true
			}
		}
	}
	return len(uses) <= 2 && most(linked, crowd)
}

// beyondSharing keeps the first of a crowd, and those for whom a share button is no explanation.
func beyondSharing(crowd []peer) []peer {
	named := map[uint32]int{}
	for _, p := range crowd {
		for _, m := range p.mentions {
			named[m]++
		}
	}
	// "via @newspaper" is in most copies; a stranger is not.
	aims := func(p peer) bool {
		return slices.ContainsFunc(p.mentions, func(m uint32) bool { return !most(named[m], crowd) })
	}
	aiming := 0
	for _, p := range crowd {
		if aims(p) {
			aiming++
		}
	}
	wave := aims(crowd[0]) && 2*aiming > len(crowd)
	return slices.DeleteFunc(slices.Clone(crowd), func(p peer) bool { return p.shared < longText && (!wave || !aims(p)) })
}

func distinct(crowd []peer, key func(peer) uint64) int {
	keys := make([]uint64, len(crowd))
	for i, p := range crowd {
		keys[i] = key(p)
	}
	slices.Sort(keys)
	return min(len(slices.Compact(keys)), MaxCount)
}
