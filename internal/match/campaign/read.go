package campaign

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"fedigate/internal/match/fold"
)

const (
	maxText     = 32 << 10 // bytes that are read
	maxWords    = 64       // distinct ones, from the start
	maxSequence = 160      // words with their repeats
	maxMentions = 8
	// minGrid is the fewest coloured squares that look like a game's score.
	minGrid = 4
)

// parsedText is a text taken apart.
type parsedText struct {
	hash     hasher
	stock    *stockList
	words    []word // distinct, in the text's order
	mentions []uint32
	links    []string
	squares  int
	// sequence has the words with their repeats. It is collected only if it is not nil.
	sequence    []word
	hasGreeting bool
}

func parseText(text string, hash hasher, withSequence bool) parsedText {
	r := parsedText{hash: hash, stock: stock(), words: make([]word, 0, maxWords)}
	if withSequence {
		r.sequence = make([]word, 0, maxSequence)
	}
	s := strings.ToLower(fold.String(text[:min(len(text), maxText)], fold.Bare))
	for s != "" {
		s = s[r.next(s):]
	}
	slices.Sort(r.mentions)
	return r
}

// next reads the token at the start of s and returns its length.
func (r *parsedText) next(s string) int {
	c, size := utf8.DecodeRuneInString(s)
	class := fold.ClassOf(c)
	switch {
	case class == fold.Letter:
		n := wordLength(s, "'")
		if link := linkLength(s, n); link > 0 {
			r.links = append(r.links, s[:link])
			return link
		}
		r.addSpaced(s[:n])
		return n
	case class == fold.Unspaced:
		return r.addUnspaced(s)
	case c == '@':
		n := 1 + wordLength(s[1:], "@.-")
		if n > 1 && len(r.mentions) < maxMentions {
			r.mentions = appendNew(r.mentions, uint32(r.hash.of(s[:n])))
		}
		return n
	case c == '#':
		return 1 + tagLength(s[1:])
	case c == ':': // a custom emoji
		n := 1 + wordLength(s[1:], "")
		if n > 1 && strings.HasPrefix(s[n:], ":") && !strings.HasPrefix(s[n:], "://") {
			return n + 1
		}
	case c >= '🟥' && c <= '🟫', c == '⬛', c == '⬜':
		r.squares++
	}
	return size
}

// wordLength returns the length of the word at the start of s, which may have the
// joiners inside it.
func wordLength(s, joiners string) int {
	end := 0
	for i, c := range s {
		class := fold.ClassOf(c)
		if class == fold.Letter || class == fold.Attached {
			end = i + utf8.RuneLen(c)
		} else if i != end || i == 0 || !strings.ContainsRune(joiners, c) {
			break
		}
	}
	return end
}

func tagLength(s string) int {
	end := strings.IndexFunc(s, func(c rune) bool { return fold.ClassOf(c) == fold.Other || fold.ClassOf(c) == fold.Space })
	if end >= 0 {
		return end
	}
	return len(s)
}

// linkLength returns the length of the link whose first word is s[:n], or 0.
func linkLength(s string, n int) int {
	const maxHost = 255
	if !strings.HasPrefix(s[n:], "://") && !strings.HasPrefix(s, "www.") {
		if n == len(s) || s[n] != '.' && s[n] != '-' {
			return 0
		}
		host := wordLength(s[:min(len(s), maxHost)], ".-")
		if !strings.Contains(s[:host], ".") || !strings.HasPrefix(s[host:], "/") || s[host-1] < 'a' { // not "4.5/5"
			return 0
		}
	}
	end := strings.IndexFunc(s[n:], func(c rune) bool { return c <= ' ' || c >= utf8.RuneSelf && fold.ClassOf(c) != fold.Letter })
	if end < 0 {
		return len(s)
	}
	return n + end
}

func (r *parsedText) add(hash uint64, k wordKind) {
	if len(r.words) < maxWords {
		r.words = appendNew(r.words, newWord(hash, k))
	}
	if len(r.sequence) < cap(r.sequence) && k != gibberishWord {
		r.sequence = append(r.sequence, newWord(hash, k))
	}
}

func (r *parsedText) addSpaced(w string) {
	isFull := len(r.words) == maxWords && len(r.sequence) == cap(r.sequence)
	if isFull || strings.ContainsFunc(w, unicode.IsDigit) {
		return
	}
	w = strings.ReplaceAll(w, "'", "")
	isGreeting, isStock := r.stock.words[w]
	switch {
	case isStock:
		r.hasGreeting = r.hasGreeting || isGreeting
		r.add(r.hash.of(w), stockWord)
	case looksRandom(w):
		r.add(r.hash.of(w), gibberishWord)
	default:
		r.add(r.hash.of(w), plainWord)
	}
}

// addUnspaced reads a stretch of a script without spaces, and returns its length.
// Each ideograph is a token, and each pair of other letters.
func (r *parsedText) addUnspaced(s string) int {
	var previous rune
	for i := 0; i < len(s); {
		c, size := utf8.DecodeRuneInString(s[i:])
		class := fold.ClassOf(c)
		if class != fold.Unspaced && class != fold.Attached {
			return i
		}
		if phrase := r.stock.phraseAt(c, s[i:]); phrase != "" {
			r.add(r.hash.of(phrase), stockWord)
			r.hasGreeting = r.hasGreeting || !strings.Contains(neutralPhrases, phrase)
			previous, i = 0, i+len(phrase)
			continue
		}
		k := unspacedKind(c)
		switch {
		case k == ideograph:
			r.add(mix(uint64(r.hash.add(c))), k)
		case previous != 0 && (k == grammarPair || unspacedKind(previous) == k):
			r.add(mix(uint64(r.hash.add(previous).add(c))), k)
		}
		previous, i = c, i+size
	}
	return len(s)
}

func unspacedKind(c rune) wordKind {
	switch {
	case c >= 0x3400:
		return ideograph
	case c >= 'ぁ' && c <= 'ゟ':
		return grammarPair
	}
	return soundPair
}

// looksRandom guesses whether a word is random letters. A wrong yes costs little:
// the word still counts for two texts that both have it.
func looksRandom(w string) bool {
	run, awkward, vowels := 0, 0, 0
	for i := range len(w) {
		c := w[i]
		switch {
		case c < 'a' || c > 'z':
			return false
		case strings.IndexByte("aeiouy", c) >= 0:
			run = 0
			vowels++
			if i > 0 && w[i-1] == 'q' && c != 'u' {
				awkward++
			}
			continue
		}
		run++
		if run > 1 && !isCommonPair(w[i-1], c) {
			awkward++
		}
		if run == 4 {
			awkward++
		}
	}
	return len(w) >= 3 && (vowels == 0 || awkward >= 2 || awkward == 1 && strings.ContainsAny(w, "jqxz"))
}

// isCommonPair reports whether two consonants often stand together in the languages of western Europe.
func isCommonPair(a, b byte) bool {
	switch {
	case a == 'q' || a == 'j' || a == 'v' || b == 'j' || b == 'x':
		return false
	case a == b, a == 'r', a == 'n', a == 'l', a == 's', b == 's', b == 'r', b == 'l', b == 't', b == 'h':
		return true
	}
	switch string([]byte{a, b}) {
	case "ck", "mp", "mb", "xp", "xc", "tw", "tz", "tc", "gn", "kn", "wn", "hn", "dg", "dv", "pf", "zw":
		return true
	}
	return false
}
