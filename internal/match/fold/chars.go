package fold

import (
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// script is an alphabet whose letters can look like those of another.
type script uint8

const (
	noScript script = iota
	latin
	cyrillic
	greek
	otherScript // Armenian, Cherokee and the like
	scriptCount
)

// traits is what folding needs to know of a character: its script, flags and Class.
type traits uint16

const (
	scriptMask traits = 7

	invisible traits = 1 << (iota + 2)
	mark             // any combining character
	accent           // a mark that can go without making another letter
	changes          // decomposes, composes, or is replaced in some view
	homoglyph        // a letter of another script that looks like a Latin one
)

const classShift = 8

func (t traits) script() script { return script(t & scriptMask) }

func (t traits) class() Class { return Class(t >> classShift) }

func (t traits) with(c Class) traits { return t&(1<<classShift-1) | traits(c)<<classShift }

const (
	firstRegional = 0x1F1E6
	lastRegional  = 0x1F1FF
	// maxExpansion, in bytes, leaves out the two Arabic ligatures of whole
	// phrases, with which a text would grow elevenfold.
	maxExpansion = 14
)

// charset holds the tables in the form in which they are read. It never changes.
type charset struct {
	traits   []traits // planes 0 and 1
	plain    map[rune]rune
	unstroke map[rune]rune
	toLatin  map[rune]rune
	toNative [scriptCount]map[rune]rune
	// accented holds what norm.NFC, which is slow to start, makes of the usual clusters.
	accented map[string]string
}

var chars = sync.OnceValue(func() *charset {
	c := &charset{
		traits:   make([]traits, 0x20000),
		plain:    plainForms(),
		unstroke: parseTable(stroked),
		accented: map[string]string{},
		toLatin:  parseTable(homoglyphs + " " + nearHomoglyphs),
	}
	c.toNative[cyrillic], c.toNative[greek] = parseTable(toCyrillic), parseTable(toGreek)
	for r := 'À'; r <= 'ӿ'; r++ {
		if parts := norm.NFD.String(string(r)); parts != string(r) {
			c.accented[parts] = norm.NFC.String(parts)
		}
	}
	c.setScripts()
	c.setMarks()
	c.setChanges()
	c.setClasses()
	for r := range parseTable(homoglyphs) {
		c.traits[r] |= homoglyph
	}
	return c
})

func (c *charset) of(r rune) traits {
	switch {
	case int(r) < len(c.traits):
		return c.traits[r]
	case r >= 0xE0000 && r <= 0xE0FFF: // tags and variation selectors
		return (invisible | changes).with(Attached)
	case r >= 0x2F800 && r <= 0x2FA1D: // compatibility ideographs
		return changes.with(Unspaced)
	case r < 0x40000: // the ideographic planes
		return traits(0).with(Unspaced)
	}
	return 0
}

func (c *charset) setScripts() {
	for s, tables := range map[script][]*unicode.RangeTable{
		latin:       {unicode.Latin},
		cyrillic:    {unicode.Cyrillic},
		greek:       {unicode.Greek},
		otherScript: {unicode.Armenian, unicode.Cherokee, unicode.Lisu, unicode.Coptic, unicode.Canadian_Aboriginal, unicode.Tifinagh},
	} {
		c.each(tables, func(r rune) {
			if unicode.IsLetter(r) {
				c.traits[r] |= traits(s)
			}
		})
	}
}

func (c *charset) setMarks() {
	c.each([]*unicode.RangeTable{unicode.M}, func(r rune) { c.traits[r] |= mark | changes })
	for _, span := range [][2]rune{
		{0x0300, 0x036F}, {0x0483, 0x0489}, {0x1AB0, 0x1AFF}, {0x1DC0, 0x1DFF}, {0x20D0, 0x20FF}, {0xFE20, 0xFE2F},
		{0x0591, 0x05C7}, {0x064B, 0x0652}, // Hebrew and Arabic vowel points, which writers mostly omit
	} {
		for r := span[0]; r <= span[1]; r++ {
			if c.traits[r]&mark != 0 {
				c.traits[r] |= accent
			}
		}
	}
	// Default_Ignorable_Code_Point, as UAX #44 derives it, and the control codes.
	c.each([]*unicode.RangeTable{unicode.Cf, unicode.Cc, unicode.Variation_Selector,
		unicode.Other_Default_Ignorable_Code_Point}, func(r rune) {
		if r >= utf8.RuneSelf && !unicode.In(r, unicode.White_Space, unicode.Prepended_Concatenation_Mark) {
			c.traits[r] = invisible | changes
		}
	})
}

func (c *charset) setChanges() {
	var buf [utf8.UTFMax]byte
	for r := rune(utf8.RuneSelf); int(r) < len(c.traits); r++ {
		p := norm.NFKC.Properties(buf[:utf8.EncodeRune(buf[:], r)])
		if p.Decomposition() != nil || !p.BoundaryBefore() {
			c.traits[r] |= changes
		}
	}
	for _, table := range []map[rune]rune{c.plain, c.unstroke} {
		for r := range table {
			c.traits[r] |= changes
		}
	}
	for r := firstRegional; r <= lastRegional; r++ {
		c.traits[r] |= changes
	}
	// Kana with dakuten would only be taken apart and put together again.
	for r := 'ぁ'; r <= 'ヾ'; r++ {
		if c.traits[r]&mark == 0 && norm.NFKC.IsNormalString(string(r)) {
			c.traits[r] &^= changes
		}
	}
	c.traits[tatweel] = invisible | changes
}

// each visits the characters of tables that have a place in c.traits.
func (c *charset) each(tables []*unicode.RangeTable, visit func(rune)) {
	span := func(lo, hi, stride uint32) {
		for r := lo; r <= hi && int(r) < len(c.traits); r += stride {
			visit(rune(r))
		}
	}
	for _, t := range tables {
		for _, r := range t.R16 {
			span(uint32(r.Lo), uint32(r.Hi), uint32(r.Stride))
		}
		for _, r := range t.R32 {
			span(r.Lo, r.Hi, r.Stride)
		}
	}
}

// plainForms maps the decorative forms that NFKC does not change to their plain characters.
func plainForms() map[rune]rune {
	m := parseTable(smallCapitals + " " + punctuation)
	for i := range rune(26) {
		m['⒜'+i] = 'a' + i
		m['🄐'+i], m['🅐'+i], m['🅰'+i] = 'A'+i, 'A'+i, 'A'+i
	}
	for i := range rune(9) {
		m['❶'+i], m['➀'+i], m['➊'+i], m['⓵'+i] = '1'+i, '1'+i, '1'+i, '1'+i
	}
	m['⓿'] = '0'
	m['\u1680'], m['\u2800'] = ' ', ' '
	m['\u0085'], m['\u2028'], m['\u2029'] = '\n', '\n', '\n'
	m['゛'], m['゜'] = '\u3099', '\u309A' // NFKC would put a space before them
	return m
}

// parseTable maps each look-alike in a table to the first character of its group.
func parseTable(table string) map[rune]rune {
	m := map[rune]rune{}
	for group := range strings.FieldsSeq(table) {
		head, size := utf8.DecodeRuneInString(group)
		for _, r := range group[size:] {
			m[r] = head
		}
	}
	return m
}
