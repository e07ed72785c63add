package lemmyautomod

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// byteClass is a set of bytes.
type byteClass struct {
	has [256]bool
	// chars holds the characters beyond ASCII whose bytes were listed.
	chars []rune
}

func isWord(c byte) bool {
	return c == '_' || c < utf8.RuneSelf && (unicode.IsLetter(rune(c)) || unicode.IsDigit(rune(c)))
}

func classOf(member func(r rune) bool) *byteClass {
	c := &byteClass{}
	for b := range c.has {
		c.has[b] = member(rune(b))
	}
	return c
}

func dot(withNewline bool) *byteClass {
	return classOf(func(r rune) bool { return withNewline || r != '\n' })
}

func (c *byteClass) inverse() *byteClass { return classOf(func(r rune) bool { return !c.has[r] }) }

// withBothCases adds the other case of each ASCII letter.
func (c *byteClass) withBothCases() *byteClass {
	both := classOf(func(r rune) bool { return c.has[r] || r < utf8.RuneSelf && unicode.IsLetter(r) && c.has[r^0x20] })
	both.chars = c.chars
	return both
}

// beyondASCII reports whether c has some, and all, of the bytes of longer characters.
func (c *byteClass) beyondASCII() (some, all bool) {
	high := c.has[utf8.RuneSelf:]
	return slices.Contains(high, true), !slices.Contains(high, false)
}

// posix returns the class of a name such as "alpha", or nil.
func posix(name string) *byteClass {
	re, err := regexp.Compile("[[:" + name + ":]]")
	if err != nil {
		return nil
	}
	return classOf(func(r rune) bool { return re.MatchString(string(r)) })
}

// shorthand reads a class such as \d, or returns nil. \h, \v and \p take a byte for Latin-1.
func (p *parser) shorthand() (c *byteClass) {
	m := p.takeMatch(`\\(?:([dDwWsShHvV])|([pP])(?:\{(\w+)\}|([A-Z])))`)
	if m == nil {
		return nil
	}
	letter, property := m[1]+m[2], m[3]+m[4]
	lower := strings.ToLower(letter)
	switch lower {
	case "h":
		c = classOf(func(r rune) bool { return strings.ContainsRune(" \t\u00a0", r) })
	case "v":
		c = classOf(func(r rune) bool { return strings.ContainsRune("\n\v\f\r\u0085", r) })
	case "p":
		table := unicode.Categories[property]
		if table == nil {
			table = unicode.Scripts[property]
		}
		if table == nil || p.caseless && slices.Contains([]string{"Lu", "Ll", "Lt"}, property) {
			p.unsupported(m[0] + " on bytes")
			return &byteClass{}
		}
		c = classOf(func(r rune) bool { return unicode.Is(table, r) })
	default:
		c = posix(map[string]string{"d": "digit", "w": "word", "s": "space"}[lower])
	}
	if letter[0] < 'a' {
		return c.inverse()
	}
	return c
}

// named reads a class that stands within another, or returns nil.
func (p *parser) named() *byteClass {
	if p.rest == "" || p.rest[0] != '[' && p.rest[0] != '\\' {
		return nil
	}
	m := p.takeMatch(`\[([:.=])(\^?)([^\]]*)[:.=]\]`)
	if m == nil {
		return p.shorthand()
	}
	c := posix(m[3])
	switch {
	case c == nil || m[1] != ":":
		p.unsupported(strconv.Quote(m[0]))
		return &byteClass{}
	case p.caseless:
		c = c.withBothCases()
	}
	if m[2] != "" {
		return c.inverse()
	}
	return c
}

// class reads what follows a "[".
func (p *parser) class() *byteClass {
	if p.takeMatch(`:[^\]]*:\]|\.[^\]]*\.\]|=[^\]]*=\]`) != nil {
		p.broken("a name such as [:alpha:] needs another pair of brackets")
	}
	c, negated := &byteClass{}, p.take("^")
	var listed []byte
	for first := true; first || !p.take("]"); first = false {
		if p.rest == "" {
			p.broken("a [ has no ]")
			break
		}
		inner := p.named()
		var low, high byte
		if inner == nil {
			low = p.byte()
			high, listed = low, append(listed, low)
		}
		if !strings.HasPrefix(p.rest, "-]") && p.take("-") {
			if inner != nil || p.named() != nil {
				p.broken("a class is one end of a range")
			} else if high, listed[len(listed)-1] = p.byte(), 0; high < low {
				p.broken("a range goes from high to low")
			}
		}
		for b := range c.has {
			c.has[b] = c.has[b] || inner != nil && inner.has[b] || inner == nil && b >= int(low) && b <= int(high)
		}
	}
	c.chars = slices.DeleteFunc([]rune(string(listed)), func(r rune) bool { return r < utf8.RuneSelf || r == utf8.RuneError })
	if p.caseless {
		c = c.withBothCases()
	}
	if negated {
		return c.inverse()
	}
	return c
}

// byte reads one, as it stands or as an escape.
func (p *parser) byte() byte {
	if p.rest == "" {
		return 0
	}
	c := p.rest[0]
	if p.quoting || c != '\\' {
		p.rest = p.rest[1:]
		return c
	}
	if m := p.takeMatch(`\\x(?:\{([[:xdigit:]]+)\}|([[:xdigit:]]{1,2}))|\\(0[0-7]{0,2})`); m != nil {
		n, err := strconv.ParseUint(m[1]+m[2], 16, 8)
		if m[3] != "" {
			n, err = strconv.ParseUint(m[3], 8, 8)
		}
		if err != nil {
			p.broken(m[0] + " is more than a byte")
		}
		return byte(n)
	}
	if len(p.rest) == 1 {
		p.broken(`it ends in \`)
		return 0
	}
	c, p.rest = p.rest[1], p.rest[2:]
	if i := strings.IndexByte("aefnrt", c); i >= 0 {
		return "\a\x1b\f\n\r\t"[i]
	}
	if strings.IndexByte("FIJLMOTUYijlmquy", c) >= 0 {
		p.broken(`it has no \` + string(c))
	} else if isWord(c) && c != '_' {
		p.unsupported(`this use of \` + string(c))
	}
	return c
}

// members spells the ASCII of a class for use between brackets. Where case is ignored,
// capitals go without saying.
func (c *byteClass) members(caseless bool) string {
	var b strings.Builder
	for low := 0; low < utf8.RuneSelf; low++ {
		if !c.has[low] {
			continue
		}
		high := low
		for high+1 < utf8.RuneSelf && c.has[high+1] {
			high++
		}
		switch {
		case caseless && low >= 'A' && high <= 'Z':
		case high == low:
			b.WriteString(spell(rune(low), `\[]^-`))
		default:
			b.WriteString(spell(rune(low), `\[]^-`) + "-" + spell(rune(high), `\[]^-`))
		}
		low = high
	}
	return b.String()
}

// spell writes a character, where those in special have a meaning.
func spell(r rune, special string) string {
	i := strings.IndexRune("\t\n\r", r)
	switch {
	case i >= 0:
		return `\` + "tnr"[i:i+1]
	case strings.ContainsRune(special, r):
		return `\` + string(r)
	case !unicode.IsPrint(r):
		return fmt.Sprintf(`\x{%X}`, r)
	}
	return string(r)
}
