package contextmod

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"
	"unicode/utf16"

	"fedigate/internal/app/importer"
	"fedigate/internal/match"
)

// pattern is a JavaScript regex, translated for the policy.
type pattern struct {
	expr string
	// global is set if ContextMod counts every match, and not just the first.
	global bool
}

func cutRegex(s string) (body, flags string, ok bool) {
	s = strings.TrimSpace(s)
	end := strings.LastIndexByte(s, '/')
	if end < 2 || s[0] != '/' || strings.Trim(s[end+1:], "gimsuy") != "" {
		return "", "", false
	}
	return s[1:end], s[end+1:], true
}

func isRegex(s string) bool {
	_, _, ok := cutRegex(s)
	return ok
}

// literalPattern returns a pattern that finds s anywhere, ignoring case.
func literalPattern(s string) (pattern, error) {
	return pattern{expr: regexp.QuoteMeta(strings.TrimSpace(s))}.checked()
}

// readPattern reads "/regex/flags". The default flags apply only if it has no flags.
func readPattern(s, defaults string) (pattern, error) { return readPatternWithEnd(s, defaults, "$") }

// readPatternWithEnd is like readPattern, but replaces each "$" with end.
func readPatternWithEnd(s, defaults, end string) (pattern, error) {
	body, flags, ok := cutRegex(s)
	if !ok {
		return pattern{}, errors.New("it is not a regex between slashes, such as /spam/i")
	}

	flags = cmp.Or(flags, defaults)
	sp := regexTranslator{rest: []rune(body), unicode: strings.Contains(flags, "u"), end: end}
	expr, err := sp.translate()
	if err != nil {
		return pattern{}, err
	}
	if strings.Contains(flags, "y") {
		expr = `\A(?:` + expr + `)`
	}

	mode := ""
	for _, f := range []string{"m", "s"} {
		if strings.Contains(flags, f) {
			mode += f
		}
	}
	if !strings.Contains(flags, "i") {
		mode += "-i" // the policy ignores case by default
	}

	if mode != "" {
		expr = "(?" + mode + ")" + expr
	}
	return pattern{expr: expr, global: strings.Contains(flags, "g") && !strings.Contains(flags, "y")}.checked()
}

func (p pattern) checked() (pattern, error) {
	_, err := match.Regex(p.expr)
	return p, err
}

// matchesField tests a field without folding, because ContextMod does not fold text.
func (p pattern) matchesField(field string) cond {
	return fieldTest(field, importer.Set("regex", importer.Text(p.expr)).Set("fold", importer.Flag(false)))
}

// repeated returns a pattern for a text in which p is found n times. It uses a lookahead, which
// never backtracks, so each match is as long as in a global search: "a+" is found in "aaa" once.
func (p pattern) repeated(n int) (pattern, error) {
	if !p.global {
		return p, errors.New("its regex has flags but not g, so ContextMod counts only the first match in a text")
	}
	tree, err := syntax.Parse(p.expr, syntax.Perl)
	if err != nil || mayBeEmpty(tree) {
		return p, errors.New("matches cannot be counted of a regex that looks around, refers back or can match nothing")
	}
	return pattern{expr: fmt.Sprintf(`\A(?:(?=((?s:.*?)(?:%s)))\1){%d}`, p.expr, n)}.checked()
}

func mayBeEmpty(re *syntax.Regexp) bool {
	switch re.Op {
	case syntax.OpLiteral, syntax.OpCharClass, syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return false
	case syntax.OpAlternate, syntax.OpCapture, syntax.OpPlus:
		return slices.ContainsFunc(re.Sub, mayBeEmpty)
	case syntax.OpRepeat:
		return re.Min == 0 || mayBeEmpty(re.Sub[0])
	case syntax.OpConcat:
		return !slices.ContainsFunc(re.Sub, func(sub *syntax.Regexp) bool { return !mayBeEmpty(sub) })
	default:
		return true
	}
}

// regexTranslator rewrites the parts of a regex that JavaScript and the policy read differently
// (ECMA-262 §22.2, §B.1.2).
type regexTranslator struct {
	rest    []rune
	unicode bool
	// end is the replacement for "$".
	end     string
	inClass bool
	// afterSet is true just after an escape such as \w, where a dash makes no range.
	afterSet bool
}

func (s *regexTranslator) cut(prefix string) bool {
	ok := len(s.rest) >= len(prefix) && string(s.rest[:len(prefix)]) == prefix
	if ok {
		s.rest = s.rest[len(prefix):]
	}
	return ok
}

func (s *regexTranslator) atSet() bool {
	return len(s.rest) > 1 && s.rest[0] == '\\' && strings.ContainsRune("dDsSwW", s.rest[1])
}

func (s *regexTranslator) translate() (string, error) {
	var out strings.Builder
	for len(s.rest) > 0 {
		isSet := s.atSet()
		piece, err := s.nextPiece()
		if err != nil {
			return "", err
		}
		out.WriteString(piece)
		s.afterSet = isSet
	}
	return out.String(), nil
}

func (s *regexTranslator) nextPiece() (string, error) {
	switch {
	case !s.inClass && s.cut("[^]"):
		return `(?s:.)`, nil
	case !s.inClass && s.cut("[]"):
		return `[^\s\S]`, nil
	case !s.inClass && s.cut("$"):
		return s.end, nil
	case len(s.rest) > 1 && s.cut(`\`):
		return s.escape()
	}

	r := s.rest[0]
	s.rest = s.rest[1:]
	if s.inClass && (r == '[' || r == '-' && (s.afterSet || s.atSet())) {
		return `\` + string(r), nil
	}
	s.inClass = r == '[' || s.inClass && r != ']'
	return string(r), nil
}

func (s *regexTranslator) escape() (string, error) {
	r := s.rest[0]
	s.rest = s.rest[1:]
	// JavaScript's \w is ASCII and its \s is not; in the policy it is the other way round.
	sets := map[rune]string{'w': `[:word:]`, 's': `\s\p{Z}`}
	switch {
	case sets[r] != "" && s.inClass:
		return sets[r], nil
	case sets[r] != "":
		return "[" + sets[r] + "]", nil
	case (r == 'S' || r == 'W') && !s.inClass:
		return "[^" + sets[unicode.ToLower(r)] + "]", nil
	case r == 'W': // leaves out the four characters whose other case is an ASCII letter
		return `\x00-/:-@\[-\^\x60{-\x{12F}\x{132}-\x{17E}\x{180}-\x{2129}\x{212B}-\x{10FFFF}`, nil
	case r == 'b' && s.inClass:
		return `\x08`, nil
	case r == 'u':
		return s.codePoint()
	case r == 'c' || r == 'k':
		return "", fmt.Errorf(`its regex has \%c, which the import cannot respell`, r)
	case strings.ContainsRune("bBdDSfnrtvx0123456789", r), s.unicode && (r == 'p' || r == 'P'): // these stay as they are
	case r == '/' || r == '_' || r > unicode.MaxASCII || unicode.IsLetter(r): // in JavaScript, \A is just an A
		return string(r), nil
	}
	return `\` + string(r), nil
}

func (s *regexTranslator) codePoint() (string, error) {
	if s.unicode && s.cut("{") {
		return `\x{`, nil
	}
	unit := func() rune {
		code, ok := parseHex(s.rest, 4)
		if !ok {
			return unicode.ReplacementChar
		}
		s.rest = s.rest[4:]
		return rune(code)
	}

	r := unit()
	if utf16.IsSurrogate(r) && s.cut(`\u`) {
		r = utf16.DecodeRune(r, unit())
	}
	if r == unicode.ReplacementChar || utf16.IsSurrogate(r) {
		return "", errors.New(`its regex has a \u that is no whole character`)
	}
	return fmt.Sprintf(`\x{%X}`, r), nil
}
