package imagehash

import (
	"cmp"
	"math/bits"
)

// A perceptual hash sets the bits above the median, so about 32. Far fewer means
// that most frequencies are absent, as in a striped flag, and all such pictures
// lie close together whatever they show.
const minPerceptualBits = 16

// Set is an immutable list of hashes of any kinds.
type Set struct {
	byKind       [kindCount]index
	fingerprints fingerprintSet
	pdq          pdqSet
}

// NewSet returns a Set of the hashes, without those of flat pictures.
func NewSet(hashes []Hash) *Set {
	var lists [kindCount][]uint64
	var fingerprints []fingerprint
	var pdq []pdqHash
	for _, h := range hashes {
		switch {
		case h.isFlat():
		case h.kind == fingerprintKind:
			fingerprints = append(fingerprints, fingerprint(h.long))
		case h.kind == pdqKind:
			pdq = append(pdq, h.pdq())
		default:
			lists[h.kind] = append(lists[h.kind], h.bits)
		}
	}

	s := Set{fingerprints: newFingerprintSet(fingerprints), pdq: newPDQSet(pdq)}
	for k, list := range lists {
		s.byKind[k] = newIndex(list)
	}
	return &s
}

// Nearest returns the hash most like p and its similarity in percent, among those
// that reach atLeast. With atLeast 0, each kind has to reach its default.
// A fingerprint always has to pass its own check too.
func (s *Set) Nearest(p *Print, atLeast float64) (h Hash, similarity float64, ok bool) {
	h, similarity, ok = s.nearestShort(p, atLeast)
	if near, percent := s.pdq.nearest(p, cmp.Or(atLeast, pdqSimilarity)); percent > similarity {
		h, similarity, ok = near.hash(), percent, true
	}
	if near, percent := s.fingerprints.nearest(p, atLeast); percent > similarity {
		h, similarity, ok = near.hash(), percent, true
	}
	return h, similarity, ok
}

// nearestShort is Nearest for the hashes of 64 bits.
func (s *Set) nearestShort(p *Print, atLeast float64) (h Hash, similarity float64, ok bool) {
	best := 65 // more bits than can differ
	try := func(own Hash, penalty int) {
		limit := min(best-1, own.maxDifferingBits(cmp.Or(atLeast, own.defaultSimilarity())))
		if near, d := s.byKind[own.kind].closest(own.bits, limit-penalty); d >= 0 {
			h, best, ok = Hash{kind: own.kind, bits: near}, d+penalty, true
		}
	}
	for _, v := range p.views {
		for k := range kindCount {
			try(Hash{kind: k, bits: v.bits[k]}, 0)
		}
	}
	for _, retouched := range p.retouched {
		try(Hash{kind: perceptual, bits: retouched}, retouchPenalty)
	}
	if !ok {
		return Hash{}, 0, false
	}
	return h, percentEqual(best, 64), true
}

// maxDifferingBits returns how many bits may differ from h, or -1 if nothing can match.
func (h Hash) maxDifferingBits(similarity float64) int {
	if h.isFlat() {
		return -1
	}
	d := maxDiffering(similarity, 64)
	if h.kind == perceptual && bits.OnesCount64(h.bits) < minPerceptualBits {
		return min(d, 0)
	}
	return d
}
