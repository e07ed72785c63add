package fold

import (
	"slices"
	"unicode/utf8"

	"golang.org/x/text/language"
	"golang.org/x/text/unicode/norm"
)

const (
	fullStop = '。'
	tatweel  = '\u0640' // only stretches an Arabic word
	// maxMarks is more than any script puts on one letter.
	maxMarks = 8
)

// unit is one character of a decomposed chunk.
type unit struct {
	r          rune
	traits     traits
	start, end int // its bytes in the source text
}

// decompose fills f.units with the chunk in NFKD, without invisible characters.
func (f *folder) decompose(start, end int) {
	f.units = slices.Grow(f.units[:0], max(32, (end-start)/3))
	for i := start; i < end; {
		r, size := utf8.DecodeRuneInString(f.src[i:end])
		t := f.chars.of(r)
		switch {
		case t&changes == 0 || t&homoglyph != 0: // NFKD would turn the lunate sigma into a plain one
			f.units = append(f.units, unit{r, t, i, i + size})
		case r >= firstRegional && r <= lastRegional:
			size = f.readRegionalIndicators(i, end)
		case isFiller(r) && f.viewIs(Accented):
			f.push(' ', i, i+size)
		case t&invisible == 0:
			f.expand(r, i, i+size)
		}
		i += size
	}
}

// isFiller reports whether r is a Hangul filler. Some fonts draw it as a space and some not
// at all, so each view takes one reading.
func isFiller(r rune) bool { return r == 0x3164 || r == 0xFFA0 || r == 0x115F || r == 0x1160 }

func (f *folder) expand(r rune, start, end int) {
	parts := norm.NFKD.PropertiesString(f.src[start:end]).Decomposition()
	_, plain := f.chars.plain[r]
	if plain || parts == nil || len(parts) > maxExpansion {
		f.push(r, start, end)
		return
	}
	for _, part := range string(parts) {
		f.push(part, start, end)
	}
}

// push appends one character to f.units, in its plain form, unless it is invisible.
func (f *folder) push(r rune, start, end int) {
	t := f.chars.of(r)
	if t&changes != 0 && t&mark == 0 {
		if to, ok := f.chars.plain[r]; ok {
			r = to
		} else if to, ok := f.chars.unstroke[r]; ok && f.viewIs(Bare) {
			r = to
		}
		t = f.chars.of(r)
	}
	if t&invisible == 0 {
		f.units = append(f.units, unit{r, t, start, end})
	}
}

// readRegionalIndicators reads a run of regional indicators and returns its length. They show
// as letters unless they pair up into flags.
func (f *folder) readRegionalIndicators(start, end int) int {
	const size = 4
	var letters []byte
	for _, r := range f.src[start:end] {
		if r < firstRegional || r > lastRegional {
			break
		}
		letters = append(letters, byte('A'+r-firstRegional))
	}
	flags := len(letters)%2 == 0
	for i := 0; flags && i < len(letters); i += 2 {
		code := string(letters[i : i+2])
		region, err := language.ParseRegion(code)
		flags = err == nil && region.IsCountry() || code == "EU" || code == "UN"
	}
	for i, letter := range letters {
		r := rune(letter)
		if flags {
			r += firstRegional - 'A'
		}
		f.push(r, start+i*size, start+(i+1)*size)
	}
	return len(letters) * size
}

// joinDomains reads an ideographic full stop inside a name as a dot, as browsers
// do (UTS #46 §2.3). One that ends a Chinese or Japanese sentence stays.
func (f *folder) joinDomains() {
	label := func(u unit) bool { return isASCIIAlnum(u.r) || u.traits&(homoglyph|accent) != 0 }
	for i := 1; i+1 < len(f.units); i++ {
		if f.units[i].r == fullStop && label(f.units[i-1]) && label(f.units[i+1]) {
			f.units[i].r = '.'
		}
	}
}

// compose appends f.units to the output, each letter with the marks that it keeps.
func (f *folder) compose() {
	for units := f.units; len(units) > 0; {
		n := 1
		for n < len(units) && (units[n].traits&mark != 0 || isTrailingJamo(units[n].r)) {
			n++
		}
		at := len(f.out)
		if n == 1 && units[0].traits&accent == 0 {
			f.out = utf8.AppendRune(f.out, units[0].r)
		} else {
			f.composeCluster(units[:n])
		}
		for _, l := range f.locators {
			if l.at >= at && l.at < len(f.out) {
				l.start, l.end, l.found = units[0].start, units[n-1].end, true
			}
		}
		units = units[n:]
	}
}

func isTrailingJamo(r rune) bool { return r >= 0x1161 && r <= 0x11C2 }

// composeCluster appends one letter with the marks that it keeps.
func (f *folder) composeCluster(units []unit) {
	base := units[0]
	// Latin, Cyrillic and Greek need no marks but accents: others are decoration.
	alphabetic := base.r < utf8.RuneSelf || base.traits.script() != noScript
	f.cluster = f.cluster[:0]
	kept := 0
	for _, u := range units {
		switch {
		case kept > maxMarks:
			continue
		case u.traits&accent != 0 && !makesLetter(base.r, u.r) && f.viewIs(Bare):
			continue
		case u.traits&(mark|accent) == mark && alphabetic:
			continue
		}
		f.cluster = utf8.AppendRune(f.cluster, u.r)
		kept++
	}
	if kept == 1 && base.traits&mark == 0 {
		f.out = append(f.out, f.cluster...)
		return
	}
	if letter, ok := f.chars.accented[string(f.cluster)]; ok {
		f.composed = append(f.composed[:0], letter...)
	} else {
		f.composed = norm.NFC.Append(f.composed[:0], f.cluster...)
	}
	for _, r := range string(f.composed) {
		if f.chars.of(r)&accent == 0 {
			f.out = utf8.AppendRune(f.out, r)
		}
	}
}

// makesLetter reports whether a base and an accent form a letter of its own in Cyrillic
// alphabets: й, ў, ї, ѓ and ќ.
func makesLetter(base, accent rune) bool {
	switch base {
	case 'и', 'И', 'у', 'У':
		return accent == '\u0306'
	case 'і', 'І':
		return accent == '\u0308'
	case 'г', 'Г', 'к', 'К':
		return accent == '\u0301'
	}
	return false
}
