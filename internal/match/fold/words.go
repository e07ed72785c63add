package fold

import (
	"unicode"
	"unicode/utf8"
)

// Class is a character's part in dividing a text into words.
type Class uint8

// The classes follow UAX #29 §4.1, without its rules for punctuation inside words.
const (
	Other    Class = iota // punctuation, symbols and emoji
	Space                 // white space
	Letter                // letters, digits and "_" in scripts that put spaces between words
	Unspaced              // letters of scripts that do not, such as Han, kana and Thai
	Attached              // marks and joiners, which belong to the character before them
)

// ClassOf returns the class of r.
func ClassOf(r rune) Class {
	switch {
	case r >= utf8.RuneSelf:
		return chars().of(r).class()
	case isASCIIAlnum(r) || r == '_':
		return Letter
	case r == ' ' || r >= '\t' && r <= '\r':
		return Space
	}
	return Other
}

func (c *charset) setClasses() {
	set := func(class Class, tables ...*unicode.RangeTable) {
		c.each(tables, func(r rune) { c.traits[r] = c.traits[r].with(class) })
	}
	set(Letter, unicode.L, unicode.Nd, unicode.Nl, unicode.Pc)
	c.each([]*unicode.RangeTable{
		unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Bopomofo,
		unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar, unicode.Tibetan,
	}, func(r rune) {
		if c.traits[r].class() == Letter {
			c.traits[r] = c.traits[r].with(Unspaced)
		}
	})
	for _, r := range "ーｰﾞﾟ〆" { // used only in Japanese, but filed under no script
		c.traits[r] = c.traits[r].with(Unspaced)
	}
	set(Attached, unicode.M, unicode.Cf)
	set(Space, unicode.White_Space)
	for _, r := range "\u200B\u2800\u3164\uFFA0\u115F\u1160" {
		c.traits[r] = c.traits[r].with(Space)
	}
}
