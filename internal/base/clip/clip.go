// Package clip shortens remote text and makes it safe to print.
package clip

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Start returns at most the first n bytes of s, with an ellipsis if it was cut.
func Start(s string, n int) string {
	if len(s) <= n {
		return s
	}
	for n > 0 && !utf8.RuneStart(s[n]) {
		n--
	}
	return s[:n] + "…"
}

// End returns at most the last n bytes of s, with an ellipsis if it was cut.
func End(s string, n int) string {
	if len(s) <= n {
		return s
	}
	from := len(s) - n
	for from < len(s) && !utf8.RuneStart(s[from]) {
		from++
	}
	return "…" + s[from:]
}

// Line spells out line breaks, terminal escapes and direction marks, so that s
// cannot pose as anything but one line of text.
func Line(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}
