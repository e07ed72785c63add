package campaign

import "slices"

// sketchSeed is fixed, because Sketches are stored. Changing it, or how words are read,
// makes the stored ones match nothing.
const sketchSeed hasher = 0x6665646967617465

// Sketch is what it takes to recognise a text and its variants later. It holds hashes
// of the words, in no order, and none of the text. Its JSON form is stored.
type Sketch struct {
	Words []word `json:"words"`
	// Keys are for an index: two texts that are alike nearly always have one in common.
	Keys   []uint64 `json:"keys"`
	Linked bool     `json:"linked,omitempty"`
}

// NewSketch returns the Sketch of a text, or false if the text says too little to be recognised.
func NewSketch(text string, hasLinks bool) (Sketch, bool) {
	parsed := parseText(text, sketchSeed, false)
	s := Sketch{Linked: hasLinks || len(parsed.links) > 0}
	if !isLongEnough(parsed.words, s.Linked) {
		return Sketch{}, false
	}
	for _, p := range textKeys(parsed.words) {
		s.Keys = append(s.Keys, p.key)
	}
	s.Words = parsed.words
	slices.Sort(s.Words)
	return s, true
}

// IsLike reports whether two texts have the same words, or are alike in the way of a campaign.
func (s Sketch) IsLike(other Sketch) bool {
	return slices.Equal(s.Words, other.Words) || textsAlike(s.record(), other.record()) > 0
}

func (s Sketch) record() *record {
	r := &record{words: s.Words}
	if s.Linked {
		r.links = []uint32{0} // only whether there is a link counts
	}
	return r
}
