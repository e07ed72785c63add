package match

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// tokens is a regex split into tokens, so that it can be rewritten for each engine.
// It is not checked here: the engines do that.
type tokens []token

type token struct {
	text    string
	inClass bool // between [ and ]
}

const (
	wordChars    = `\p{L}\p{M}\p{N}\p{Pc}`
	nonWordChars = `\p{Z}\p{S}\p{C}\p{Pd}\p{Ps}\p{Pe}\p{Pi}\p{Pf}\p{Po}`
	unspaced     = `[\p{Han}\p{Hiragana}\p{Katakana}\p{Bopomofo}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}ー]`
	inKatakana   = `(?=` + katakanaClass + `|` + prolongedClass + `)(?<=` + katakanaClass + prolongedClass + `*)`
	// boundary is isBoundary for the backtracking engine.
	boundary = `(?![\p{M}\x{AD}\x{200C}\x{200D}])(?!` + inKatakana + `)` +
		`(?:(?<=[` + wordChars + `\x{AD}])(?![` + wordChars + `])|(?<![` + wordChars +
		`\x{AD}])(?=[` + wordChars + `])|(?<=` + unspaced + `)|(?=` + unspaced + `))`
	anything = `(?s:.*)`
	nothing  = `[^\x00-\x{10FFFF}]`
)

func lex(expr string) tokens {
	src := make(tokens, 0, len(expr))
	inClass := false
	for expr != "" {
		n, opens := tokenLength(expr, inClass), !inClass && expr[0] == '['
		inClass = inClass && expr[0] != ']'
		src = append(src, token{expr[:n], inClass})
		expr = expr[n:]
		inClass = inClass || opens
	}
	return src
}

func tokenLength(s string, inClass bool) int {
	switch {
	case s[0] == '\\' && len(s) > 1:
		return escapeLength(s, inClass)
	case inClass && strings.HasPrefix(s, "[:"):
		if end := strings.Index(s[:min(len(s), len("[:^xdigit:]"))], ":]"); end > 1 {
			return end + 2
		}
	case !inClass && s[0] == '[': // a ] that comes first is a member
		return len(s) - len(strings.TrimPrefix(strings.TrimPrefix(s[1:], "^"), "]"))
	case !inClass && s[0] == '(':
		for _, opener := range [...]string{"(?=", "(?!", "(?<=", "(?<!", "(?:", "(?P<", "(?<", "(?"} {
			if strings.HasPrefix(s, opener) {
				return len(opener)
			}
		}
	}
	_, size := utf8.DecodeRuneInString(s)
	return size
}

func escapeLength(s string, inClass bool) int {
	switch {
	case s[1] == 'Q' && !inClass:
		if end := strings.Index(s, `\E`); end >= 0 {
			return end + 2
		}
		return len(s)
	case s[1] == 'u' && len(s) >= 6 && strings.Trim(s[2:6], "0123456789abcdefABCDEF") == "":
		return 6
	case s[1] >= '1' && s[1] <= '9':
		return len(s) - len(strings.TrimLeft(s[1:], "0123456789"))
	}
	_, size := utf8.DecodeRuneInString(s[1:])
	return 1 + size
}

func (t token) isPositiveLookaround() bool { return t.text == "(?=" || t.text == "(?<=" }

func (t token) isNegativeLookaround() bool { return t.text == "(?!" || t.text == "(?<!" }

// isBackreference reports whether t is a backreference. Longer numbers are octal, as in Go.
func (t token) isBackreference() bool {
	return !t.inClass && t.isEscapeOf("123456789k")
}

func (t token) is(chars string) bool { return len(t.text) == 1 && strings.Contains(chars, t.text) }

func (t token) isEscapeOf(chars string) bool {
	return len(t.text) == 2 && t.text[0] == '\\' && strings.Contains(chars, t.text[1:])
}

func (s tokens) needsBacktracking() bool {
	return slices.ContainsFunc(s, func(t token) bool { return t.isPositiveLookaround() || t.isNegativeLookaround() || t.isBackreference() })
}

func (s tokens) has(texts ...string) bool {
	return slices.ContainsFunc(s, func(t token) bool { return slices.Contains(texts, t.text) })
}

// narrowsWords reports whether the regex has a class such as [^\W\d], which may be small in ASCII and
// is large in Unicode.
func (s tokens) narrowsWords() bool {
	negated := false
	for _, t := range s {
		if !t.inClass {
			negated = strings.HasPrefix(t.text, "[^")
		} else if negated && t.text == `\W` {
			return true
		}
	}
	return false
}

func (s tokens) rewrite(each func(token) string) string {
	var b strings.Builder
	for _, t := range s {
		b.WriteString(each(t))
	}
	return b.String()
}

// forRegexp writes the regex for package regexp.
func (s tokens) forRegexp() string { return s.rewrite(token.forRegexp) }

func (t token) forRegexp() string {
	if len(t.text) == 6 && strings.HasPrefix(t.text, `\u`) {
		return `\x{` + t.text[2:] + `}`
	}
	return t.text
}

// withUnicodeWords is like forRegexp, with \w and \W covering all scripts.
func (s tokens) withUnicodeWords() string { return s.rewrite(token.withUnicodeWords) }

func (t token) withUnicodeWords() string {
	switch t {
	case token{`\w`, true}:
		return wordChars
	case token{`\W`, true}:
		return nonWordChars
	case token{`\w`, false}:
		return `[` + wordChars + `]`
	case token{`\W`, false}:
		return `[^` + wordChars + `]`
	}
	return t.forRegexp()
}

// forBacktracker writes the regex for regexp2.
func (s tokens) forBacktracker() string {
	return s.rewrite(func(t token) string {
		switch t {
		case token{`\b`, false}:
			return `(?:` + boundary + `)`
		case token{`\B`, false}:
			return `(?!` + boundary + `)`
		}
		return t.withUnicodeWords()
	})
}

// isPortable reports whether regexp2 and package syntax are known to read the regex
// alike. They differ on class subtraction, flags, counts and many escapes.
func (s tokens) isPortable() bool {
	for i, t := range s {
		switch {
		case t.inClass && t.text[0] == '[', t.text == "(?<":
			return false
		case t.text == "(?" && !s[i+1:].setsPlainFlags():
			return false
		case t.is("{") && s.at(i+1).is(","), t.is("{,") && s.at(i+1).is("0") && s.at(i+2).is("0123456789"):
			return false
		case t.text[0] == '\\' && !t.isPortableEscape():
			return false
		}
	}
	return true
}

func (s tokens) at(i int) token {
	if i >= len(s) {
		return token{}
	}
	return s[i]
}

func (s tokens) setsPlainFlags() bool {
	for _, t := range s {
		if !t.is("ims-") {
			return t.text == ")" || t.text == ":"
		}
	}
	return false
}

func (t token) isPortableEscape() bool {
	if t.forRegexp() != t.text {
		return true
	}
	return t.isEscapeOf(`wWdDsSbBAznrtpP.\/-+*?()[]{}|^$@#:!&=%_ `) || t.isBackreference() && t.text != `\k`
}

// forLiterals writes, for package syntax, a regex with the same required literals.
// What a lookaround demands must be somewhere in the text; what it forbids, and
// what a backreference repeats, gives no literal.
func (s tokens) forLiterals() string {
	wide := s.narrowsWords()
	return s.withoutBacktracking(anything, `(?:)`, func(inner string) string {
		return `(?:` + anything + `(?:` + inner + `)` + anything + `)`
	}, wide)
}

// forMatchesAll writes, for package syntax, the part of the regex that needs no backtracking.
func (s tokens) forMatchesAll() string {
	return s.withoutBacktracking(nothing, nothing, func(string) string { return nothing }, false)
}

// withoutBacktracking writes the regex with reference in place of each backreference, against in
// place of each negative lookaround, and the result of demand in place of each positive one.
func (s tokens) withoutBacktracking(reference, against string, demand func(inner string) string, wide bool) string {
	var b strings.Builder
	for i := 0; i < len(s); i++ {
		t := s[i]
		switch {
		case t.isBackreference():
			b.WriteString(reference)
		case t.isNegativeLookaround():
			b.WriteString(against)
			i = s.closingParen(i)
		case t.isPositiveLookaround():
			end := s.closingParen(i)
			b.WriteString(demand(s[i+1:end].withoutBacktracking(reference, against, demand, wide)))
			i = end
		case wide:
			b.WriteString(t.withUnicodeWords())
		default:
			b.WriteString(t.forRegexp())
		}
	}
	return b.String()
}

// closingParen returns the index of the parenthesis that closes the group at open.
func (s tokens) closingParen(open int) int {
	depth := 0
	for i, t := range s[open:] {
		switch {
		case t.inClass:
		case t.text[0] == '(':
			depth++
		case t.text == ")":
			depth--
			if depth == 0 {
				return open + i
			}
		}
	}
	return len(s)
}
