package campaign

import "slices"

const (
	buckets     = 1 << 18
	maxTextKeys = 12
	// maxMisses bounds the records under one key that are compared in vain.
	maxMisses = 512
	// maxPeers leaves room above MaxCount for authors who were seen twice.
	maxPeers = MaxCount + MaxCount/4
)

// index finds the records that may be like a new one. Each scope has keys of its
// own, so forged items cannot even crowd another carrier's.
type index struct {
	heads  []*posting // newest first
	search uint64
}

// posting files a record under one key.
type posting struct {
	key        uint64
	record     *record
	prev, next *posting
}

// peer is a record that is like the one observed.
type peer struct {
	*record
	relation
}

func bucket(key, scope uint64) uint64 { return mix(key^scope) % buckets }

func (x *index) add(r *record) {
	if x.heads == nil {
		x.heads = make([]*posting, buckets)
	}
	for i := range r.postings {
		p := &r.postings[i]
		head := &x.heads[bucket(p.key, r.scope)]
		p.record, p.next = r, *head
		if p.next != nil {
			p.next.prev = p
		}
		*head = p
	}
}

func (x *index) remove(r *record) {
	for i := range r.postings {
		p := &r.postings[i]
		if p.prev == nil {
			x.heads[bucket(p.key, r.scope)] = p.next
		} else {
			p.prev.next = p.next
		}
		if p.next != nil {
			p.next.prev = p.prev
		}
	}
	r.postings = nil
}

// alike returns the live records in any of the scopes that are like r.
func (x *index) alike(r *record, scopes []uint64, now int64) (peers []peer) {
	if x.heads == nil {
		return nil
	}
	x.search++
	for _, scope := range scopes {
		for i, p := range r.postings {
			q := probe{key: p.key, scope: scope, image: i >= r.textKeys}
			peers = x.walk(peers, r, q, now)
		}
	}
	return peers
}

// probe is one key to look under.
type probe struct {
	key, scope uint64
	image      bool
}

// walk adds to peers the records under one key that are like r.
func (x *index) walk(peers []peer, r *record, q probe, now int64) []peer {
	misses, steps := 0, 0
	for p := x.heads[bucket(q.key, q.scope)]; p != nil; p = p.next {
		steps++
		if steps > maxPeers+maxMisses || misses == maxMisses || len(peers) == maxPeers {
			break
		}
		other := p.record
		if p.key != q.key || other.scope != q.scope || other.visited == x.search || other.expires < now {
			continue
		}
		other.visited = x.search
		var found relation
		if !q.image || sharePicture(r.images, other.images) { // the text's keys were tried first
			found = compareRecords(r, other)
		}
		if found.isAlike() {
			peers = append(peers, peer{other, found})
		} else {
			misses++
		}
	}
	return peers
}

// textKeys picks the pairs of near words that have the smallest hashes (a bottom-k
// sketch), so that texts with most words in common are very likely to share one.
func textKeys(words []word) []posting {
	plain := slices.DeleteFunc(slices.Clone(words), word.isGibberish)
	if len(plain) > len(words)/3 && len(plain) > 2 {
		words = plain
	}
	keys := make([]uint64, 0, 2*maxWords)
	for i, a := range words {
		for _, b := range words[i+1 : min(len(words), i+3)] {
			if a.substance()+b.substance() > 0 {
				keys = append(keys, mix(uint64(a)<<32|uint64(b)))
			}
		}
	}
	slices.Sort(keys)
	postings := make([]posting, min(len(keys), maxTextKeys))
	for i := range postings {
		postings[i].key = keys[i]
	}
	return postings
}
