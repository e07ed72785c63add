package fold

import (
	"math/bits"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// wordTraits sums up the letters of a word.
type wordTraits struct {
	scripts  uint8 // a bit for each
	distinct bool  // some letter is no twin
}

func (w *wordTraits) add(t traits) {
	w.scripts |= 1 << t.script()
	w.distinct = w.distinct || t&twin == 0
}

func (w wordTraits) mixed() bool { return bits.OnesCount8(w.scripts) > 1 }

// suspect reports a word that mixes scripts or is spelt wholly in twins.
func (w wordTraits) suspect() bool { return w.mixed() || w.scripts != 0 && !w.distinct }

// resolveWords puts each suspect word of the chunk into one script.
func (f *folder) resolveWords() {
	for i := 0; i < len(f.units); i++ {
		var word wordTraits
		start := i
		for ; i < len(f.units); i++ {
			if u := f.units[i]; u.traits.script() != noScript {
				word.add(u.traits)
			} else if u.traits&mark == 0 && !isDigit(u.r) {
				break
			}
		}
		letters := f.units[start:i]
		switch {
		case word.mixed():
			f.respell(letters, f.scriptOfMixed(letters))
		case word.suspect() && f.passesForLatin(letters, f.units[i:]):
			f.respell(letters, latin)
		}
	}
}

// passesForLatin decides on a word spelt wholly in twins, such as the Russian
// "сор". Anything that speaks for its own script leaves it alone.
func (f *folder) passesForLatin(word, rest []unit) bool {
	// The script of a word that is not mixed is that of any letter.
	letter := word[slices.IndexFunc(word, func(u unit) bool { return u.traits.script() != noScript })]
	if f.amid(letter.traits.script(), letter.start) {
		return false
	}
	rare := slices.ContainsFunc(word, func(u unit) bool { return strings.ContainsRune(rareTwins, u.r) })
	domainLabel := len(rest) > 1 && rest[0].r == '.' && rest[1].traits.script() == latin
	return rare || domainLabel || f.amid(latin, letter.start)
}

// scriptOfMixed chooses the script in which all of the word can be read.
func (f *folder) scriptOfMixed(word []unit) script {
	var count [scripts]int
	for _, u := range word {
		count[u.traits.script()]++
	}
	native := cyrillic
	if count[greek] > count[cyrillic] {
		native = greek
	}
	if count[native] == 0 {
		return latin
	}
	asLatin, asNative := f.readable(word, latin), f.readable(word, native)
	switch {
	case asLatin && asNative:
		// A stray Latin c or i is a common slip in Russian and Ukrainian.
		slip := count[latin] <= 2*count[native] && f.amid(native, word[0].start)
		if slip || count[latin] <= 4*count[native] && f.in(Accented) {
			return native
		}
	case asNative, !asLatin && count[native] > count[latin]:
		return native
	}
	return latin
}

func (f *folder) readable(word []unit, to script) bool {
	for _, u := range word {
		if _, ok := f.letterIn(u, to); !ok {
			return false
		}
	}
	return true
}

func (f *folder) respell(word []unit, to script) {
	for i, u := range word {
		if r, ok := f.letterIn(u, to); ok {
			word[i].r = r
		}
	}
}

// letterIn returns the letter of a script that u passes for.
func (f *folder) letterIn(u unit, to script) (r rune, ok bool) {
	from := u.traits.script()
	if from == to || from == noScript {
		return u.r, true
	}
	r, ok = u.r, true
	if from != latin {
		r, ok = f.chars.toLatin[r]
	}
	if ok && to != latin {
		r, ok = f.chars.toNative[to][r]
	}
	return r, ok
}

// reach is how many bytes to either side of a word tell what language it is in.
const reach = 160

// surroundings says which scripts the prose near a place is written in.
type surroundings struct {
	until  int    // holds for words that start before this
	unread string // has not been needed yet
	has    [scripts]bool
}

// amid reports whether there is prose of a script near an offset.
func (f *folder) amid(s script, at int) bool {
	// One look serves the next few words too, which keeps folding linear.
	if at >= f.around.until {
		until := at + reach/2
		f.around = surroundings{until: until, unread: f.src[max(0, at-reach):min(len(f.src), until+reach)]}
	}
	for !f.around.has[s] && f.around.unread != "" {
		field := f.around.unread
		f.around.unread = ""
		if end := strings.IndexFunc(field, unicode.IsSpace); end >= 0 {
			field, f.around.unread = field[:end], strings.TrimLeftFunc(field[end:], unicode.IsSpace)
		}
		if field != "" {
			f.witness(field)
		}
	}
	return f.around.has[s]
}

// witness notes the script of a field. A disguised word speaks for no script
// but Latin, and links, mentions and hashtags are Latin in every language.
func (f *folder) witness(field string) {
	prose := field[0] != '@' && field[0] != '#' && !strings.Contains(field, "/")
	var latins int
	var distinct [scripts]int
	for i, r := range field {
		t := f.chars.of(r)
		if t&changes != 0 && t.script() == noScript {
			t = f.chars.of(f.firstPart(r, field[i:]))
		}
		if s := t.script(); s == latin {
			latins++
		} else if t&twin == 0 {
			distinct[s]++
		}
	}
	f.around.has[latin] = f.around.has[latin] || prose && latins > 1
	for s := cyrillic; s < scripts; s++ {
		f.around.has[s] = f.around.has[s] || distinct[s] > latins
	}
}

// firstPart returns the letter behind r, a styled character with which s starts.
func (f *folder) firstPart(r rune, s string) rune {
	if to, ok := f.chars.plain[r]; ok {
		return to
	}
	r, _ = utf8.DecodeRune(norm.NFKD.PropertiesString(s).Decomposition())
	return r
}
