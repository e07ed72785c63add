package campaign

import (
	"math/bits"
	"slices"

	"fedigate/internal/match/imagehash"
)

// Comparing a picture with a fingerprint is too slow to repeat for every item of a wave. So it is done
// once, when an item arrives. If its picture is a copy of an earlier one, its record takes over the
// earlier fingerprint. Records then have the same picture if they have an equal fingerprint.

const (
	maxImages = 4

	// A fingerprint is filed under each quarter of each of its keys. Of two keys within
	// maxKeyDistance bits, one of the quarters differs by at most one bit.
	quarters       = 4
	quarterBits    = 16
	maxKeyDistance = 7

	// These bound the search for one picture: the postings that are read, and the fingerprints found.
	maxPictureSteps = 1 << 15
	maxNearPictures = 256
)

// fingerprintsOf returns the fingerprints for an item's record. Flat pictures have none.
func (t *Tracker) fingerprintsOf(it Item) []imagehash.Hash {
	var first, further []imagehash.Hash
	for _, p := range it.Pictures {
		if p.Flat() || len(first) == maxImages {
			continue
		}
		t.mu.Lock()
		near := t.index.nearPictures(p.Keys(), t.scopes(it))
		t.mu.Unlock()

		known, _, isKnown := imagehash.NewSet(near).Nearest(p, 0)
		if !isKnown {
			first = appendNew(first, p.Hash())
			continue
		}
		first = appendNew(first, known)

		// Copies that arrive at the same moment each keep their own fingerprint. A second match joins them.
		near = slices.DeleteFunc(near, func(h imagehash.Hash) bool { return h == known })
		if second, _, ok := imagehash.NewSet(near).Nearest(p, 0); ok {
			further = append(further, second)
		}
	}

	for _, h := range further {
		if len(first) < maxImages {
			first = appendNew(first, h)
		}
	}
	return first
}

// nearPictures returns the fingerprints in any of the scopes that have a key near one of keys.
func (x *index) nearPictures(keys, scopes []uint64) []imagehash.Hash {
	if x.heads == nil {
		return nil
	}
	s := pictureSearch{index: x}
	for _, key := range keys {
		for _, scope := range scopes {
			for q := range uint64(quarters) {
				exact := quarterKey(key, q)
				s.walk(exact, scope, key)
				for bit := range quarterBits {
					s.walk(exact^1<<bit, scope, key)
				}
			}
		}
	}
	return s.found
}

type pictureSearch struct {
	*index
	steps int
	found []imagehash.Hash
}

// walk gathers the fingerprints that are filed under one quarter, and are near the whole key.
func (s *pictureSearch) walk(quarter, scope, key uint64) {
	isNear := func(other uint64) bool { return bits.OnesCount64(key^other) <= maxKeyDistance }
	end := min(maxPictureSteps, s.steps+maxMisses)
	for p := s.heads[bucket(quarter, scope)]; p != nil && s.steps < end; p = p.next {
		s.steps++
		if p.key != quarter || p.record.scope != scope {
			continue
		}
		for _, h := range p.record.images {
			keys := h.Keys()
			if len(s.found) < maxNearPictures && slices.ContainsFunc(keys[:], isNear) {
				s.found = appendNew(s.found, h)
			}
		}
	}
}

func quarterKey(key, q uint64) uint64 { return q<<quarterBits | uint64(uint16(key>>(q*quarterBits))) }

func appendImageKeys(postings []posting, images []imagehash.Hash) []posting {
	start := len(postings)
	for _, h := range images {
		for _, key := range h.Keys() {
			for q := range uint64(quarters) {
				p := posting{key: quarterKey(key, q)}
				if !slices.Contains(postings[start:], p) {
					postings = append(postings, p)
				}
			}
		}
	}
	return postings
}

func sharePicture(a, b []imagehash.Hash) bool {
	return slices.ContainsFunc(a, func(h imagehash.Hash) bool { return slices.Contains(b, h) })
}
