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
	distinct bool  // some letter is not a homoglyph
}

func (w *wordTraits) add(t traits) {
	w.scripts |= 1 << t.script()
	w.distinct = w.distinct || t&homoglyph == 0
}

func (w wordTraits) isMixed() bool { return bits.OnesCount8(w.scripts) > 1 }

// isSuspect reports whether a word mixes scripts or has only homoglyphs.
func (w wordTraits) isSuspect() bool { return w.isMixed() || w.scripts != 0 && !w.distinct }

// resolveWords puts each suspect word of the chunk into one script.
func (f *folder) resolveWords() {
	for i := 0; i < len(f.units); i++ {
		var word wordTraits
		start := i
		for ; i < len(f.units); i++ {
			u := f.units[i]
			if u.traits.script() != noScript {
				word.add(u.traits)
			} else if u.traits&mark == 0 && !isDigit(u.r) {
				break
			}
		}
		letters := f.units[start:i]
		switch {
		case word.isMixed():
			f.convertScript(letters, f.scriptOfMixed(letters))
		case word.isSuspect() && f.passesForLatin(letters, f.units[i:]):
			f.convertScript(letters, latin)
		}
	}
}

// passesForLatin reports whether a word that has only homoglyphs, such as the Russian
// "сор", should be read as Latin. It should not if the text around it is in its own script.
func (f *folder) passesForLatin(word, rest []unit) bool {
	// The script of a word that is not mixed is that of any letter.
	letter := word[slices.IndexFunc(word, func(u unit) bool { return u.traits.script() != noScript })]
	if f.isNearScript(letter.traits.script(), letter.start) {
		return false
	}
	rare := slices.ContainsFunc(word, func(u unit) bool { return strings.ContainsRune(rareHomoglyphs, u.r) })
	domainLabel := len(rest) > 1 && rest[0].r == '.' && rest[1].traits.script() == latin
	return rare || domainLabel || f.isNearScript(latin, letter.start)
}

// scriptOfMixed chooses the script in which all of the word can be read.
func (f *folder) scriptOfMixed(word []unit) script {
	var count [scriptCount]int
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
	asLatin, asNative := f.isReadableAs(word, latin), f.isReadableAs(word, native)
	switch {
	case asLatin && asNative:
		// A stray Latin c or i is a common slip in Russian and Ukrainian.
		slip := count[latin] <= 2*count[native] && f.isNearScript(native, word[0].start)
		if slip || count[latin] <= 4*count[native] && f.viewIs(Accented) {
			return native
		}
	case asNative, !asLatin && count[native] > count[latin]:
		return native
	}
	return latin
}

func (f *folder) isReadableAs(word []unit, to script) bool {
	for _, u := range word {
		if _, ok := f.letterIn(u, to); !ok {
			return false
		}
	}
	return true
}

func (f *folder) convertScript(word []unit, to script) {
	for i, u := range word {
		if r, ok := f.letterIn(u, to); ok {
			word[i].r = r
		}
	}
}

// letterIn returns the letter of a script that u looks like.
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

// contextBytes is how many bytes to either side of a word tell what language it is in.
const contextBytes = 160

// surroundings says which scripts the prose near a place is written in.
type surroundings struct {
	until  int    // holds for words that start before this
	unread string // the part of the nearby text that is not scanned yet
	has    [scriptCount]bool
}

// isNearScript reports whether there is prose of a script near an offset.
func (f *folder) isNearScript(s script, at int) bool {
	// One scan serves the next few words too, which keeps folding linear.
	if at >= f.around.until {
		until := at + contextBytes/2
		f.around = surroundings{until: until, unread: f.src[max(0, at-contextBytes):min(len(f.src), until+contextBytes)]}
	}
	for !f.around.has[s] && f.around.unread != "" {
		field := f.around.unread
		f.around.unread = ""
		if end := strings.IndexFunc(field, unicode.IsSpace); end >= 0 {
			field, f.around.unread = field[:end], strings.TrimLeftFunc(field[end:], unicode.IsSpace)
		}
		if field != "" {
			f.noteScripts(field)
		}
	}
	return f.around.has[s]
}

// noteScripts notes the script of one space-separated field. A disguised word is
// evidence only for Latin. Links, mentions and hashtags are not evidence for Latin,
// because they are Latin in every language.
func (f *folder) noteScripts(field string) {
	prose := field[0] != '@' && field[0] != '#' && !strings.Contains(field, "/")
	var latins int
	var distinct [scriptCount]int
	for i, r := range field {
		t := f.chars.of(r)
		if t&changes != 0 && t.script() == noScript {
			t = f.chars.of(f.firstPart(r, field[i:]))
		}
		if s := t.script(); s == latin {
			latins++
		} else if t&homoglyph == 0 {
			distinct[s]++
		}
	}
	f.around.has[latin] = f.around.has[latin] || prose && latins > 1
	for s := cyrillic; s < scriptCount; s++ {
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
