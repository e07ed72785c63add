package match

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"fedigate/internal/match/fold"
)

// maxWord is the most bytes in a listed word or phrase.
const maxWord = 1024

// Words returns a pattern that matches any of the words or phrases, whole.
//
// Only an end that is a letter or digit needs a boundary, so "c++" and "$btc"
// work. Words in scripts without spaces match anywhere, but a run of katakana is
// one word. A Korean word may have a particle after it. Any run of white space
// matches any other. With no words it matches nothing.
func Words(words []string) (*Pattern, error) {
	l := &wordList{words: slices.Clone(words), entries: make([]entry, 0, len(words))}
	for i, word := range words {
		switch {
		case len(word) > maxWord:
			return nil, fmt.Errorf("word %s is longer than %d bytes", quote(word), maxWord)
		case !utf8.ValidString(word):
			return nil, fmt.Errorf("word %s is not UTF-8", quote(word))
		}
		for _, spelling := range spellings(word) {
			key := strings.Trim(delimit(spelling), " ")
			if key == "" {
				return nil, fmt.Errorf("word %d of the list is empty", i+1)
			}
			// A Korean key has no end marker, so that it is found in any word that starts with it.
			// wordList.first then checks that only particles follow.
			open := strings.TrimSuffix(key, wordEndText)
			if takesParticle(open) {
				key = open
			}
			l.entries = append(l.entries, entry{key, i})
		}
	}
	sortEntries(l.entries)
	l.entries = slices.CompactFunc(l.entries, func(a, b entry) bool { return a.key == b.key })

	// Most short lists are only ever reached through an Index.
	l.automaton = sync.OnceValue(l.build)
	if len(l.entries) >= largeListSize {
		l.automaton()
	}
	return &Pattern{words: l}, nil
}

// spellings returns a word and, if that differs, the same word as folding leaves
// it: composed, and without joiners and variation selectors. Look-alikes are not
// folded, since whoever lists "𝐟𝐫𝐞𝐞" does not mean "free".
func spellings(word string) []string {
	if fold.IsASCII(word) {
		return []string{word}
	}
	plain := norm.NFC.String(strings.Map(func(r rune) rune {
		if fold.ClassOf(r) == fold.Attached && unicode.In(r, unicode.Cf, unicode.Variation_Selector) {
			return -1
		}
		return r
	}, word))
	if plain == word {
		return []string{word}
	}
	return []string{word, plain}
}

// entry is a string to search for, and the number of the word or pattern that it stands for.
type entry struct {
	key   string
	owner int
}

func sortEntries(entries []entry) {
	slices.SortFunc(entries, func(a, b entry) int {
		return cmp.Or(strings.Compare(a.key, b.key), a.owner-b.owner)
	})
}

type wordList struct {
	words     []string
	entries   []entry
	automaton func() *automaton
}

func (l *wordList) build() *automaton {
	keys := make([]string, len(l.entries))
	for i, e := range l.entries {
		keys[i] = e.key
	}
	return newAutomaton(keys)
}

// first returns the first view that has a listed word, or nil. It also returns that word's
// entry, and where the word ends in the delimited form of the view.
func (l *wordList) first(t *Text) (in *view, hit entry, end int) {
	for v := range t.views {
		a, text := l.automaton(), v.delimited()
		a.scan(text, func(key int32, at int) bool {
			for ; key != noKey && in == nil; key = a.suffix[key] {
				e := l.entries[key]
				if !takesParticle(e.key) || endsWord(text, at) {
					in, hit, end = v, e, at
				}
			}
			return in == nil
		})
		if in != nil {
			break
		}
	}
	return in, hit, end
}

func (l *wordList) find(t *Text) (Match, bool) {
	v, hit, end := l.first(t)
	if v == nil {
		return Match{}, false
	}
	return t.match(v, undelimit(v.s, end-len(hit.key)), undelimit(v.s, end), l.words[hit.owner]), true
}

// These mark the ends of words in a delimited text. UTF-8 never uses these bytes.
const (
	wordStart   = 0xFE
	wordEnd     = 0xFF
	wordEndText = "\xFF"
)

// delimiter writes a text without case, with one space for each run of white
// space, and with a marker at both ends of each word. A whole-word search is then
// a plain search for a substring.
type delimiter struct {
	out  []byte
	last fold.Class
}

func (d *delimiter) add(r rune) {
	class := classAfter(d.last, r)
	switch {
	case class == fold.Space && d.last == fold.Space:
		return
	case class == d.last:
		// Korean writes its particles onto Latin words too: "casino에서".
		if isHangul(r) && isSmallLetter(d.out[len(d.out)-1]) {
			d.out = append(d.out, wordEnd)
		}
	case class == fold.Attached:
		class = d.last
	default:
		if formsWords(d.last) {
			d.out = append(d.out, wordEnd)
		}
		if formsWords(class) {
			d.out = append(d.out, wordStart)
		}
	}
	if class == fold.Space && d.last != fold.Space {
		r = ' '
	}
	d.out, d.last = utf8.AppendRune(d.out, caseless(r)), class
}

func isSmallLetter(c byte) bool { return c >= 'a' && c <= 'z' }

// delimit returns s as a delimiter writes it.
func delimit(s string) string {
	d := delimiter{out: make([]byte, 0, len(s)+len(s)/2+2)}
	for _, r := range s {
		// The three most common cases of add, without the call.
		small := r >= 'a' && r <= 'z'
		switch {
		case small && d.last == fold.Letter:
			d.out = append(d.out, byte(r))
		case small && d.last != katakana:
			d.out, d.last = append(d.out, wordStart, byte(r)), fold.Letter
		case r == ' ' && d.last == fold.Letter:
			d.out, d.last = append(d.out, wordEnd, ' '), fold.Space
		default:
			d.add(r)
		}
	}
	if formsWords(d.last) {
		d.out = append(d.out, wordEnd)
	}
	return string(d.out)
}

// undelimit turns an offset in delimit(s) into one in s.
func undelimit(s string, offset int) int {
	var d delimiter
	for i, r := range s {
		d.add(r)
		if len(d.out) > offset {
			return i
		}
	}
	return len(s)
}
