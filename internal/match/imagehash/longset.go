package imagehash

import (
	"cmp"
	"math/bits"
	"slices"
)

const (
	// These bound the work for one picture: the candidates that keys find, those of them that are
	// laid over the picture, and those that are then moved into place and judged.
	maxFound  = 4096
	maxLaid   = 16
	maxJudged = 3
	// maxWorseFit is how much worse than the best a candidate may fit, and still be judged.
	maxWorseFit = 0.2
)

// fingerprintSet finds the fingerprints that a picture matches.
type fingerprintSet struct {
	all  []fingerprint
	keys [keyCount]listIndex
}

func newFingerprintSet(all []fingerprint) fingerprintSet {
	s := fingerprintSet{all: all}
	for which := range s.keys {
		keys := make([]uint64, len(all))
		for i, f := range all {
			keys[i] = f.key(which)
		}
		s.keys[which] = newListIndex(keys)
	}
	return s
}

// candidate is a fingerprint whose content may lie in a region of a view.
type candidate struct {
	known  fingerprint
	view   int
	region region
	// cost puts the likeliest first.
	cost float32
}

func byCost(a, b candidate) int { return cmp.Compare(a.cost, b.cost) }

// nearest returns a fingerprint that p matches with at least the similarity, or "".
func (s *fingerprintSet) nearest(p *Print, atLeast float64) (fingerprint, float64) {
	found := s.candidates(p)
	if len(found) == 0 {
		return "", 0
	}

	samplers, o := make([]*sampler, len(p.views)), new(overlay)
	for i, c := range found {
		if samplers[c.view] == nil {
			samplers[c.view] = newSampler(p.views[c.view].thumb)
		}
		o.lay(c.known, samplers[c.view], c.region)
		found[i].cost = -o.fit
	}
	slices.SortStableFunc(found, byCost)

	for i, c := range found[:min(len(found), maxJudged)] {
		if c.cost > found[0].cost+maxWorseFit {
			break
		}
		o.lay(c.known, samplers[c.view], c.region)
		similarity, ok := o.match(i == 0)
		if ok && similarity >= atLeast {
			return c.known, similarity
		}
	}
	return "", 0
}

// candidates returns the likeliest of the fingerprints that have a key near that of a guess.
func (s *fingerprintSet) candidates(p *Print) (found []candidate) {
	if len(s.all) == 0 {
		return nil
	}
	visits := 0
	for i := range p.views {
		v := &p.views[i]
		for _, g := range v.guesses {
			which := g.keyKind()
			s.keys[which].within(g.key, int(g.distance), func(position int) bool {
				known := s.all[position]
				cost := v.cost(g, known)
				if len(found) < maxLaid || cost < found[maxLaid-1].cost {
					found = keepLikeliest(found, candidate{known, i, v.contentRegion(g, known), cost})
				}
				visits++
				return visits < maxFound
			})
		}
	}
	return found
}

// cost says how unlikely it is that a guess shows a known picture.
func (v *view) cost(g guess, known fingerprint) float32 {
	// Screenshots of one app can share their keys. Of those, a plain copy must come first.
	const farLevels = 4
	levels := float32(farLevels)
	if g.kind == guessContent {
		levels = min(farLevels, known.roughDistance(v.fingerprint))
	}
	return float32(bits.OnesCount64(g.key^known.key(g.keyKind()))) + 2*levels
}

// keepLikeliest adds c to a list that is sorted by cost, and cuts that to maxLaid.
func keepLikeliest(found []candidate, c candidate) []candidate {
	at := len(found)
	for at > 0 && found[at-1].cost > c.cost {
		at--
	}
	isRepeat := func(old candidate) bool { return old.region == c.region && old.view == c.view && old.known == c.known }
	if slices.ContainsFunc(found[:at], isRepeat) {
		return found
	}
	found = slices.Insert(slices.DeleteFunc(found, isRepeat), at, c)
	return found[:min(len(found), maxLaid)]
}

// contentRegion returns where the content of a known picture lies, if a guess is right.
func (v *view) contentRegion(g guess, known fingerprint) region {
	r := g.region
	if g.kind == guessBesideBar {
		// A bar leaves the width as it was, so the known shape gives the exact height.
		height := float32(v.size.X) / float32(v.size.Y) / known.shape()
		switch {
		case absolute(height-(r.y.to-r.y.from)) > 2.0*barStep/thumbSide:
		case r.y.from == 0:
			return region{r.x, interval{0, height}}.part(known.content())
		default:
			return region{r.x, interval{1 - height, 1}}.part(known.content())
		}
	}
	if g.kind == guessContent {
		return r
	}
	return r.part(known.content())
}

// pdqSet finds the PDQ hashes that a picture matches. If two hashes differ in d bits, then one of
// their four words differs in at most d/4.
type pdqSet struct {
	all   []pdqHash
	words [len(pdqHash{})]listIndex
}

func newPDQSet(all []pdqHash) pdqSet {
	s := pdqSet{all: all}
	for w := range s.words {
		words := make([]uint64, len(all))
		for i, h := range all {
			words[i] = h[w]
		}
		s.words[w] = newListIndex(words)
	}
	return s
}

// nearest returns the hash that is most like p and its similarity, or 0 if none reaches atLeast.
func (s *pdqSet) nearest(p *Print, atLeast float64) (near pdqHash, similarity float64) {
	if len(s.all) == 0 {
		return near, 0
	}
	limit := maxDiffering(atLeast, pdqBits)
	for _, v := range p.views {
		for _, own := range v.pdq {
			for w, word := range own {
				s.words[w].within(word, limit/len(own), func(position int) bool {
					if d := own.distance(s.all[position]); d <= limit {
						near, similarity, limit = s.all[position], percentEqual(d, pdqBits), d-1
					}
					return true
				})
			}
		}
	}
	return near, similarity
}
