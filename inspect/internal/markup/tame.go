package markup

import (
	"bytes"

	"golang.org/x/net/html"
)

// tameTokenizer gives the tokens of html.Tokenizer, several times as fast, for the
// HTML that sanitisers write: small letters, double quotes, a few entities, and no
// comment or element with raw text. At anything else it gives up.
type tameTokenizer struct {
	source, rest []byte
	// data is the text or the tag's name.
	data       []byte
	attributes []attribute
	// given counts the attributes that TagAttr has returned.
	given  int
	gaveUp bool
}

type attribute struct{ key, value []byte }

func (z *tameTokenizer) reset(source string) *tameTokenizer {
	z.source = append(z.source[:0], source...)
	z.rest, z.gaveUp = z.source, bytes.IndexByte(z.source, 0) >= 0 || bytes.IndexByte(z.source, '\r') >= 0
	return z
}

func (z *tameTokenizer) Next() html.TokenType {
	if len(z.rest) == 0 || z.gaveUp {
		return html.ErrorToken
	}
	z.attributes, z.given = z.attributes[:0], 0
	kind := html.TextToken
	if z.take('<') {
		kind = z.tag()
	} else {
		z.data = z.until('<')
	}
	if z.gaveUp {
		return html.ErrorToken
	}
	return kind
}

func (z *tameTokenizer) tag() html.TokenType {
	kind := html.StartTagToken
	if z.take('/') {
		kind = html.EndTagToken
	}
	z.data = z.name()
	switch string(z.data) {
	case "iframe", "noembed", "noframes", "noscript", "plaintext", "script", "style", "textarea", "title", "xmp":
		z.gaveUp = true
	}
	for kind != html.EndTagToken && !z.gaveUp {
		spaced := z.take(' ')
		if z.take('/') {
			kind = html.SelfClosingTagToken
			break
		}
		if !spaced {
			break
		}
		z.attribute()
	}
	z.expect('>')
	return kind
}

func (z *tameTokenizer) attribute() {
	const most = 16
	key := z.name()
	for _, earlier := range z.attributes {
		z.gaveUp = z.gaveUp || bytes.Equal(earlier.key, key) || len(z.attributes) == most
	}
	z.expect('=')
	z.expect('"')
	z.attributes = append(z.attributes, attribute{key, z.until('"')})
	z.expect('"')
}

func (z *tameTokenizer) take(c byte) bool {
	if len(z.rest) == 0 || z.rest[0] != c {
		return false
	}
	z.rest = z.rest[1:]
	return true
}

func (z *tameTokenizer) expect(c byte) { z.gaveUp = !z.take(c) || z.gaveUp }

func (z *tameTokenizer) name() (name []byte) {
	n := 0
	for ; n < len(z.rest); n++ {
		if c := z.rest[n]; (c < 'a' || c > 'z') && (n == 0 || c != '-' && (c < '0' || c > '9')) {
			break
		}
	}
	name, z.rest, z.gaveUp = z.rest[:n], z.rest[n:], z.gaveUp || n == 0
	return name
}

// until returns the text up to end, which it unescapes in place.
func (z *tameTokenizer) until(end byte) []byte {
	n := bytes.IndexByte(z.rest, end)
	if n < 0 {
		n = len(z.rest)
	}
	text := z.rest[:n]
	z.rest = z.rest[n:]
	sign := bytes.IndexByte(text, '&')
	if sign < 0 {
		return text
	}
	out := text[:sign]
	for rest, more := text[sign+1:], true; more; {
		var name, plain []byte
		name, rest, more = bytes.Cut(rest, []byte(";"))
		char := tameEntity(name)
		if char == "" || !more {
			z.gaveUp = true
			break
		}
		plain, rest, more = bytes.Cut(rest, []byte("&"))
		out = append(append(out, char...), plain...)
	}
	return out
}

func tameEntity(name []byte) string {
	switch string(name) {
	case "amp":
		return "&"
	case "lt":
		return "<"
	case "gt":
		return ">"
	case "quot", "#34":
		return `"`
	case "apos", "#39", "#x27":
		return "'"
	case "nbsp":
		return "\u00a0"
	}
	return ""
}

func (z *tameTokenizer) Text() []byte { return z.data }

func (z *tameTokenizer) TagName() ([]byte, bool) { return z.data, len(z.attributes) > 0 }

func (z *tameTokenizer) TagAttr() (key, value []byte, more bool) {
	a := z.attributes[z.given]
	z.given++
	return a.key, a.value, z.given < len(z.attributes)
}

// AllowCDATA and NextIsNotRawText speak of what it gives up at.
func (*tameTokenizer) AllowCDATA(bool)   {}
func (*tameTokenizer) NextIsNotRawText() {}
