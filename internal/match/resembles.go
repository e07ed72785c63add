package match

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"fedigate/internal/match/fold"
)

const (
	maxLookalike = 64 // characters in a listed word
	// longWord is the length from which a word is still recognised with a letter doubled, or
	// a double letter made single. Short words turn into others that way: "mod" and "mood".
	longWord = 6
	// maxGap is the most separators between two letters.
	maxGap = 2
)

// Resembles returns a pattern that finds the words in the ways that an impostor spells them:
// with digits and signs for letters ("m0derator"), "rn" for "m", or separators ("ad.min").
//
// The word must stand by itself or be one part of a name. Parts are divided by anything that
// is not a letter, and by a capital: "site_support", "admin2" and "SiteAdmin", but not "badminton".
func Resembles(words []string) (*Pattern, error) {
	l := &lookalikes{byStart: map[rune][]*lookalike{}}
	for _, word := range words {
		if utf8.RuneCountInString(word) > maxLookalike {
			return nil, fmt.Errorf("word %s is longer than %d characters", quote(word), maxLookalike)
		}
		w := newLookalike(word)
		if !utf8.ValidString(word) || !strings.ContainsFunc(word, unicode.IsLetter) {
			return nil, fmt.Errorf("word %s has no letter", quote(word))
		}
		first := w.runs[0].letter
		starts := []rune{first}
		for _, spelling := range substitutes[first] {
			starts = append(starts, caseless(rune(spelling[0])))
		}
		slices.Sort(starts)
		for _, r := range slices.Compact(starts) {
			l.byStart[r] = append(l.byStart[r], w)
		}
	}
	return &Pattern{lookalikes: l}, nil
}

// substitutes holds the ASCII spellings that look like a letter. Package fold handles the other scripts.
// Case matters here: "I" looks like "l", and "i" does not.
var substitutes = map[rune][]string{
	'a': {"4", "@"}, 'b': {"8"}, 'e': {"3"}, 'g': {"9", "6"}, 'i': {"1", "l", "!", "|"}, 'l': {"1", "I", "|"},
	'm': {"rn", "nn"}, 'o': {"0"}, 's': {"5", "$"}, 't': {"7"}, 'w': {"vv", "VV"}, 'z': {"2"},
}

type lookalikes struct {
	// byStart holds the words under each character that a spelling of them can start with.
	byStart map[rune][]*lookalike
}

type lookalike struct {
	word string
	runs []letterRun
}

// letterRun is a letter of a listed word, and how often in a row the text may have it.
type letterRun struct {
	letter             rune
	minCount, maxCount int
	// spaced is set if the listed word has a space or a separator before it. Only then may the text have a space.
	spaced bool
}

func isSeparator(r rune) bool { return r == '_' || r == '.' || r == '-' }

func newLookalike(word string) *lookalike {
	w := &lookalike{word: word}
	letters, spaced := 0, false
	for _, r := range norm.NFC.String(word) {
		if isSeparator(r) || unicode.IsSpace(r) {
			spaced = true
			continue
		}
		last := len(w.runs) - 1
		if last >= 0 && !spaced && w.runs[last].letter == caseless(r) {
			w.runs[last].minCount++
			w.runs[last].maxCount++
		} else {
			w.runs = append(w.runs, letterRun{letter: caseless(r), minCount: 1, maxCount: 1, spaced: spaced})
		}
		letters++
		spaced = false
	}
	for i := 0; letters >= longWord && i < len(w.runs); i++ {
		w.runs[i].minCount = 1
		w.runs[i].maxCount++
	}
	return w
}

func (l *lookalikes) find(t *Text) (Match, bool) {
	for v := range t.views {
		for start, r := range v.s {
			words := l.byStart[caseless(r)]
			if len(words) == 0 || !isNameBoundary(v.s, start) {
				continue
			}
			for _, w := range words {
				if end, ok := w.matchAt(v.s, start); ok {
					return t.match(v, start, end, w.word), true
				}
			}
		}
	}
	return Match{}, false
}

// matchAt returns the end of a spelling of w that starts at an offset. It follows all readings
// side by side, since "1" may be an "i" or an "l", so no text makes it backtrack.
func (w *lookalike) matchAt(s string, start int) (end int, ok bool) {
	var storage [3][8]int
	ends := append(storage[0][:0], start)        // where the runs so far can end
	step, next := storage[1][:0], storage[2][:0] // where this run can end after n-1 and n letters
	for i, run := range w.runs {
		step, ends = append(step[:0], ends...), ends[:0]
		for n := 1; n <= run.maxCount && len(step) > 0; n++ {
			next = next[:0]
			for _, from := range step {
				if i > 0 || n > 1 {
					from = skipGap(s, from, run.spaced && n == 1)
				}
				next = appendLetterEnds(next, s, from, run.letter)
			}
			step, next = next, step
			if n >= run.minCount {
				ends = appendNew(ends, step...)
			}
		}
		if len(ends) == 0 {
			return 0, false
		}
	}
	for _, end := range ends {
		// A number is not a word, though "505" could be read as "sos".
		if isNameBoundary(s, end) && strings.ContainsFunc(s[start:end], unicode.IsLetter) {
			return end, true
		}
	}
	return 0, false
}

// skipGap returns the offset after up to maxGap separators. If spaces is set, white space counts as one.
func skipGap(s string, at int, spaces bool) int {
	for range maxGap {
		r, size := utf8.DecodeRuneInString(s[at:])
		if !isSeparator(r) && (!spaces || !unicode.IsSpace(r)) {
			break
		}
		at += size
	}
	return at
}

// appendLetterEnds adds the end of each spelling of a letter that starts at an offset.
func appendLetterEnds(ends []int, s string, at int, letter rune) []int {
	r, size := utf8.DecodeRuneInString(s[at:])
	if size > 0 && caseless(r) == letter {
		ends = appendNew(ends, at+size)
	}
	for _, spelling := range substitutes[letter] {
		if strings.HasPrefix(s[at:], spelling) {
			ends = appendNew(ends, at+len(spelling))
		}
	}
	return ends
}

func appendNew(all []int, more ...int) []int {
	for _, n := range more {
		if !slices.Contains(all, n) {
			all = append(all, n)
		}
	}
	return all
}

// isNameBoundary reports whether one part of a name can end, and another start, at an offset.
func isNameBoundary(s string, at int) bool {
	before, _ := utf8.DecodeLastRuneInString(s[:at])
	after, size := utf8.DecodeRuneInString(s[at:])
	inWord := func(r rune) bool { return unicode.IsLetter(r) || unicode.IsMark(r) }
	if !inWord(before) || !inWord(after) {
		return true
	}
	if unicode.IsUpper(after) { // "SiteAdmin" and "XMLAdmin"
		following, _ := utf8.DecodeRuneInString(s[at+size:])
		if unicode.IsLower(before) || unicode.IsUpper(before) && unicode.IsLower(following) {
			return true
		}
	}
	class := classAfter(katakana, before)
	return class != fold.Attached && isBoundary(class, classAfter(class, after))
}
