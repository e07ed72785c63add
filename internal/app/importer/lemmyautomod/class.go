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
	// chars holds the non-ASCII characters that were written in the class. PCRE saw only their bytes.
	chars []rune
}

// isWordByte reports whether PCRE's \w matches c.
func isWordByte(c byte) bool {
	return c == '_' || c < utf8.RuneSelf && (unicode.IsLetter(rune(c)) || unicode.IsDigit(rune(c)))
}

func classOf(member func(r rune) bool) *byteClass {
	c := &byteClass{}
	for b := range c.has {
		c.has[b] = member(rune(b))
	}
	return c
}

// dotClass returns the class of ".".
func dotClass(withNewline bool) *byteClass {
	return classOf(func(r rune) bool { return withNewline || r != '\n' })
}

func (c *byteClass) inverse() *byteClass { return classOf(func(r rune) bool { return !c.has[r] }) }

// withBothCases adds the other case of each ASCII letter.
func (c *byteClass) withBothCases() *byteClass {
	both := classOf(func(r rune) bool { return c.has[r] || r < utf8.RuneSelf && unicode.IsLetter(r) && c.has[r^0x20] })
	both.chars = c.chars
	return both
}

// hasHighBytes reports whether c has some, and whether it has all, of the bytes above ASCII.
func (c *byteClass) hasHighBytes() (some, all bool) {
	high := c.has[utf8.RuneSelf:]
	return slices.Contains(high, true), !slices.Contains(high, false)
}

// posixClass returns the class with a name such as "alpha", or nil.
func posixClass(name string) *byteClass {
	re, err := regexp.Compile("[[:" + name + ":]]")
	if err != nil {
		return nil
	}
	return classOf(func(r rune) bool { return re.MatchString(string(r)) })
}

// parseShorthand reads a class such as \d, or returns nil. For \h, \v and \p, PCRE reads each
// byte as a Latin-1 character.
func (p *parser) parseShorthand() (c *byteClass) {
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
			p.failUnsupported(m[0] + " on bytes")
			return &byteClass{}
		}
		c = classOf(func(r rune) bool { return unicode.Is(table, r) })
	default:
		c = posixClass(map[string]string{"d": "digit", "w": "word", "s": "space"}[lower])
	}

	if letter[0] < 'a' { // a capital letter, as in \D, means the opposite
		return c.inverse()
	}
	return c
}

// parseNamedClass reads a class inside another, such as [:alpha:] or \d, or returns nil.
func (p *parser) parseNamedClass() *byteClass {
	if p.rest == "" || p.rest[0] != '[' && p.rest[0] != '\\' {
		return nil
	}
	m := p.takeMatch(`\[([:.=])(\^?)([^\]]*)[:.=]\]`)
	if m == nil {
		return p.parseShorthand()
	}

	c := posixClass(m[3])
	switch {
	case c == nil || m[1] != ":":
		p.failUnsupported(strconv.Quote(m[0]))
		return &byteClass{}
	case p.caseless:
		c = c.withBothCases()
	}

	if m[2] != "" {
		return c.inverse()
	}
	return c
}

// parseClass reads a class in brackets, after its "[".
func (p *parser) parseClass() *byteClass {
	if p.takeMatch(`:[^\]]*:\]|\.[^\]]*\.\]|=[^\]]*=\]`) != nil {
		p.failInvalid("a name such as [:alpha:] needs another pair of brackets")
	}
	negated := p.take("^")
	c := &byteClass{}
	var listed []byte // the single bytes, from which c.chars is decoded

	// A "]" that comes first is a member, and does not close the class.
	for first := true; first || !p.take("]"); first = false {
		if p.rest == "" {
			p.failInvalid("a [ has no ]")
			break
		}
		inner := p.parseNamedClass()
		var low, high byte
		if inner == nil {
			low = p.parseByte()
			high = low
			listed = append(listed, low)
		}
		if !strings.HasPrefix(p.rest, "-]") && p.take("-") {
			if inner != nil || p.parseNamedClass() != nil {
				p.failInvalid("a class is one end of a range")
			} else {
				high = p.parseByte()
				listed[len(listed)-1] = 0 // the start of a range is not a single byte
				if high < low {
					p.failInvalid("a range goes from high to low")
				}
			}
		}
		for b := range c.has {
			inRange := inner == nil && b >= int(low) && b <= int(high)
			inNamedClass := inner != nil && inner.has[b]
			c.has[b] = c.has[b] || inRange || inNamedClass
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

// parseByte reads one byte, written as itself or as an escape.
func (p *parser) parseByte() byte {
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
			p.failInvalid(m[0] + " is more than a byte")
		}
		return byte(n)
	}

	if len(p.rest) == 1 {
		p.failInvalid(`it ends in \`)
		return 0
	}

	c, p.rest = p.rest[1], p.rest[2:]
	if i := strings.IndexByte("aefnrt", c); i >= 0 {
		return "\a\x1b\f\n\r\t"[i]
	}
	if strings.IndexByte("FIJLMOTUYijlmquy", c) >= 0 {
		p.failInvalid(`it has no \` + string(c))
	} else if isWordByte(c) && c != '_' {
		p.failUnsupported(`this use of \` + string(c))
	}
	return c
}

// members returns the ASCII members of a class, as text for use between brackets. If case is
// ignored, it leaves the capital letters out.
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
			b.WriteString(escapeRune(rune(low), `\[]^-`))
		default:
			b.WriteString(escapeRune(rune(low), `\[]^-`) + "-" + escapeRune(rune(high), `\[]^-`))
		}
		low = high
	}
	return b.String()
}

// escapeRune returns a character as regex text. The characters in special get a backslash.
func escapeRune(r rune, special string) string {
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
