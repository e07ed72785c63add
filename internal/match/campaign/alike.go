package campaign

import "slices"

// word is a hash with its kind in the low bits.
type word uint32

type wordKind uint8

const (
	plainWord     wordKind = iota
	stockWord              // a function word or a courtesy
	gibberishWord          // looks like random letters
	ideograph
	soundPair   // two letters of katakana, Thai and the like
	grammarPair // two of hiragana

	kindBits = 3
)

func newWord(hash uint64, k wordKind) word { return word(hash)<<kindBits | word(k) }

func (w word) kind() wordKind { return wordKind(w & (1<<kindBits - 1)) }

func (w word) isGibberish() bool { return w.kind() == gibberishWord }

// weight measures text in quarters of an English word.
type weight int

const oneWord weight = 4

func (w word) size() weight {
	return [1 << kindBits]weight{plainWord: 4, stockWord: 4, gibberishWord: 4, ideograph: 2, soundPair: 1, grammarPair: 1}[w.kind()]
}

// substance is the size of a word that says something of its own.
func (w word) substance() weight {
	return [1 << kindBits]weight{plainWord: 4, gibberishWord: 4, ideograph: 2, soundPair: 1}[w.kind()]
}

// amount is how much text there is, and how much of that has substance.
type amount struct{ size, substance weight }

func (a *amount) add(w word) {
	a.size += w.size()
	a.substance += w.substance()
}

func amountOf(words []word) (all amount) {
	for _, w := range words {
		all.add(w)
	}
	return all
}

func (a amount) atLeast(words, substantial weight) bool {
	return a.size >= words*oneWord && a.substance >= substantial*oneWord
}

// isLongEnough reports whether a text says so much that another is not like it by chance.
func isLongEnough(words []word, linked bool) bool {
	all := amountOf(words)
	return linked && all.atLeast(5, 2) || all.atLeast(6, 4)
}

// relation says what two records have in common.
type relation struct {
	// shared is how much text they share, or 0 if their texts are not alike.
	shared      weight
	samePicture bool
	// The rest is found only outside the default pool.
	verbatim, samePage, sameDomain bool
}

func (r relation) isAlike() bool { return r.shared > 0 || r.samePicture || r.samePage || r.sameDomain }

// compareRecords compares two records of one pool.
func compareRecords(a, b *record) (r relation) {
	if a.details != nil && b.details != nil {
		r = compareInPool(a, b)
	} else {
		r.shared = textsAlike(a, b)
	}
	r.samePicture = sharePicture(a.images, b.images)
	return r
}

func haveLinks(a, b *record) bool { return len(a.links) > 0 && len(b.links) > 0 }

// areAimed reports whether both records mention people, and not the same ones.
func areAimed(a, b *record) bool {
	return len(a.mentions) > 0 && len(b.mentions) > 0 && !slices.Equal(a.mentions, b.mentions)
}

// textsAlike returns how much text two records share, or 0 if they are not alike.
// The more both look like bait, with links and with mentions of different people,
// the less text it takes.
func textsAlike(a, b *record) weight {
	shared, onlyA, onlyB := compare(a.words, b.words)
	rest := max(onlyA.size, onlyB.size)
	if shared.size <= rest-oneWord || shared.substance < max(onlyA.substance, onlyB.substance)/2 {
		return 0
	}
	linked, aimed := haveLinks(a, b), areAimed(a, b)
	// Two outlets' headlines for one event can share well over half of their words.
	near := 3*shared.size >= 7*rest || shared.size >= 2*rest && onlyA.size == onlyB.size

	var alike bool
	switch {
	case linked && aimed:
		alike = shared.atLeast(4, 2) && shared.size >= rest || shared.atLeast(3, 2) && rest <= 2*oneWord
	case linked:
		alike = shared.atLeast(4, 2) && near
	case aimed:
		alike = shared.atLeast(6, 4) && 2*shared.size >= 3*rest
	default:
		alike = shared.atLeast(8, 5) && near
	}
	if !alike {
		return 0
	}
	return shared.size
}

// compare merges two sorted lists. Gibberish that only one has is padding.
func compare(a, b []word) (shared, onlyA, onlyB amount) {
	for len(a) > 0 || len(b) > 0 {
		switch {
		case len(b) == 0 || len(a) > 0 && a[0] < b[0]:
			if !a[0].isGibberish() {
				onlyA.add(a[0])
			}
			a = a[1:]
		case len(a) == 0 || b[0] < a[0]:
			if !b[0].isGibberish() {
				onlyB.add(b[0])
			}
			b = b[1:]
		default:
			shared.add(a[0])
			a, b = a[1:], b[1:]
		}
	}
	return shared, onlyA, onlyB
}
