package jsontree

import (
	"math/bits"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// text reads a string (RFC 8259 §7).
func (p *parser) text() (string, error) {
	if !p.take('"') {
		return "", errSyntax
	}
	out := p.unescaped[:0]
	for {
		start := p.at
		p.at = endOfRun(p.src, start)
		switch {
		case p.at == len(p.src) || p.src[p.at] < ' ':
			return "", errSyntax
		case p.src[p.at] == '\\':
			out = append(out, p.src[start:p.at]...)
			r, ok := p.escape()
			if !ok {
				return "", errSyntax
			}
			out = utf8.AppendRune(out, r)
		case len(out) == 0:
			text := p.part(start)
			p.at++
			return text, nil
		default:
			out = append(out, p.src[start:p.at]...)
			if p.last != string(out) {
				p.last = string(out)
			}
			p.at, p.unescaped = p.at+1, out
			return p.last, nil
		}
	}
}

// endOfRun returns the offset of the first quote, backslash or control code from i on.
func endOfRun(s string, i int) int {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	for ; i+8 <= len(s); i += 8 {
		b := s[i : i+8]
		word := uint64(b[0]) | uint64(b[1])<<8 | uint64(b[2])<<16 | uint64(b[3])<<24 |
			uint64(b[4])<<32 | uint64(b[5])<<40 | uint64(b[6])<<48 | uint64(b[7])<<56
		// The first such byte is the first ASCII one at which a subtraction borrows.
		found := ((word ^ ones*'"' - ones) | (word ^ ones*'\\' - ones) | (word - ones*' ')) &^ word & tops
		if found != 0 {
			return i + bits.TrailingZeros64(found)/8
		}
	}
	for i < len(s) && s[i] >= ' ' && s[i] != '"' && s[i] != '\\' {
		i++
	}
	return i
}

func (p *parser) escape() (rune, bool) {
	if p.at+1 == len(p.src) {
		return 0, false
	}
	if i := strings.IndexByte(`"\/bfnrt`, p.src[p.at+1]); i >= 0 {
		p.at += 2
		return rune("\"\\/\b\f\n\r\t"[i]), true
	}
	first, ok := p.codeUnit()
	if !ok || !utf16.IsSurrogate(first) {
		return first, ok
	}
	second, ok := p.codeUnit()
	r := utf16.DecodeRune(first, second)
	return r, ok && r != utf8.RuneError
}

// codeUnit reads \uXXXX.
func (p *parser) codeUnit() (rune, bool) {
	if p.word(`\u`) != nil || p.at+4 > len(p.src) {
		return 0, false
	}
	p.at += 4
	unit, err := strconv.ParseUint(p.src[p.at-4:p.at], 16, 16)
	return rune(unit), err == nil
}

// number reads a number (RFC 8259 §6).
func (p *parser) number() (string, error) {
	start := p.at
	p.skip("-")
	ok := p.skip("0") || p.digits()
	if p.skip(".") {
		ok = ok && p.digits()
	}
	if p.skip("eE") {
		p.skip("+-")
		ok = ok && p.digits()
	}
	if !ok {
		return "", errSyntax
	}
	return p.part(start), nil
}

// skip passes the next byte if it is one of these.
func (p *parser) skip(these string) bool {
	if p.at == len(p.src) || strings.IndexByte(these, p.src[p.at]) < 0 {
		return false
	}
	p.at++
	return true
}

func (p *parser) digits() bool {
	start := p.at
	for p.at < len(p.src) && p.src[p.at] >= '0' && p.src[p.at] <= '9' {
		p.at++
	}
	return p.at > start
}
