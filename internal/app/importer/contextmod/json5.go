package contextmod

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf16"
)

// fromJSON5 rewrites JSON5 as YAML with the same line numbers, and returns any other text unchanged.
// The libraries for JSON5 keep neither line numbers nor the order of keys, and the notes need both.
func fromJSON5(source string) (string, error) {
	start := strings.TrimSpace(source)
	commented := strings.HasPrefix(start, "//") || strings.HasPrefix(start, "/*")
	if !commented && !strings.HasPrefix(start, "{") && !strings.HasPrefix(start, "[") {
		return source, nil
	}

	tokens := regexp.MustCompile(`\A(?s:` +
		`[\s\v\p{Z}\x{FEFF}]+` + // white space
		`|//[^\n]*|/\*.*?\*/` + // a comment
		`|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'` + // a string
		`|[\pL\pN_$+.-]+` + // a bare key, a number or a keyword
		`|[{}\[\]:,])`)
	var out strings.Builder
	line, afterValue := 1, false
	for rest := source; rest != ""; {
		token := tokens.FindString(rest)
		blank := strings.TrimSpace(strings.ReplaceAll(token, "\ufeff", "")) == ""
		switch {
		case token == "" && !commented:
			return source, nil // YAML in its flow style
		case token == "":
			return "", fmt.Errorf("line %d: a string or a comment has no end, or %q is out of place", line, []rune(rest)[0])
		case blank, token[0] == '/': // white space and comments are dropped
		case afterValue && !strings.ContainsAny(token[:1], "}]:,"):
			return "", fmt.Errorf("line %d: a comma or a pair of quotes is missing", line)
		case token[0] == '"', token[0] == '\'':
			out.WriteString(strconv.QuoteToASCII(unquote(token[1 : len(token)-1])))
			afterValue = true
		default:
			out.WriteString(token + " ")
			afterValue = !strings.ContainsAny(token, "{[:,")
		}
		breaks := strings.Count(token, "\n")
		out.WriteString(strings.Repeat("\n ", breaks))
		rest = rest[len(token):]
		line += breaks
	}
	return out.String(), nil
}

// unquote resolves a string's escapes (JSON5 §5.1).
func unquote(s string) string {
	var units []uint16
	for runes := []rune(s); len(runes) > 0; runes = runes[1:] {
		r := runes[0]
		if r == '\\' {
			runes = runes[1:]
			r = runes[0]
			if r == '\n' {
				continue
			}
			digits := map[rune]int{'x': 2, 'u': 4}[r]
			if code, ok := parseHex(runes[1:], digits); ok {
				units = append(units, code)
				runes = runes[digits:]
				continue
			}
			if i := strings.IndexRune("bfnrtv0", r); i >= 0 {
				r = rune("\b\f\n\r\t\v\x00"[i])
			}
		}
		units = utf16.AppendRune(units, r)
	}
	return string(utf16.Decode(units))
}

// parseHex reads the given number of hexadecimal digits from the start of runes.
func parseHex(runes []rune, digits int) (uint16, bool) {
	code, err := strconv.ParseUint(string(runes[:min(digits, len(runes))]), 16, 16)
	return uint16(code), err == nil && len(runes) >= digits
}
