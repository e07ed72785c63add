// Package render turns an alert's lines into the text of each channel. Start with Body or Fit, which
// prepare the lines, and then write them with a Dialect.
//
// Remote text is defanged before any markup is escaped. Escaping alone is not enough, because clients
// make links and mentions out of bare text.
package render

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf16"

	"fedigate/internal/base/clip"
	"fedigate/internal/record/alert"
)

// Defang returns text on one line, with brackets around each sign that could make a
// link, a mention, a hashtag or an emoji code: https[:]//spam[.]example/[@]name.
func Defang(text string) string {
	runes := []rune(clip.Line(text) + " ")
	var b strings.Builder
	for i, r := range runes[:len(runes)-1] {
		next := runes[i+1]
		isBracketed := i > 0 && runes[i-1] == '[' && next == ']'
		if !isBracketed && isActiveSign(r, next) {
			b.WriteString("[" + string(r) + "]")
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// isActiveSign reports whether a client could make a link, mention, hashtag or emoji code out of r, if
// next follows it.
func isActiveSign(r, next rune) bool {
	switch r {
	case '@', '＠', '#', '＃':
		return true
	case ':':
		return !unicode.IsSpace(next)
	case '.', '。', '．', '｡': // All four separate the labels of a domain (RFC 3490 §3.1)
		return !unicode.IsSpace(next) && (!unicode.IsPunct(next) || strings.ContainsRune("%-_", next))
	}
	return false
}

// Body returns m's lines, ready for a Dialect: no span is empty or has a line break,
// each Remote is defanged, and each Link has a URL that needs no escaping.
func Body(m alert.Message) []alert.Line {
	lines := make([]alert.Line, len(m.Lines))
	for i, line := range m.Lines {
		lines[i] = mergeSpans(line)
		for j, s := range lines[i] {
			if s.Style == alert.Remote {
				lines[i][j].Text = Defang(s.Text)
			} else {
				lines[i][j].Text = clip.Line(s.Text)
			}
		}
	}
	return lines
}

var plainURL = regexp.MustCompile(`^https://[A-Za-z0-9:/._?=%-]+$`)

// maxURL keeps a link, which cannot be split, well within any message.
const maxURL = 1000

// mergeSpans drops empty spans and joins neighbours of one style. Otherwise two halves of an address
// could escape defanging, and two code spans could run into each other. A link whose URL is unsafe or
// too long becomes plain text.
func mergeSpans(line alert.Line) (out alert.Line) {
	for _, s := range line {
		if s.Style == alert.Link && (len(s.URL) > maxURL || !plainURL.MatchString(s.URL)) {
			s = alert.Span{Text: s.Text}
		}
		last := len(out) - 1
		switch {
		case s.Text == "":
		case last >= 0 && isCode(out[last]) && isCode(s):
			out[last] = alert.Span{Style: alert.Remote, Text: out[last].Text + s.Text}
		case last >= 0 && out[last].Style == s.Style && s.Style != alert.Link:
			out[last].Text += s.Text
		default:
			out = append(out, s)
		}
	}
	return out
}

func isCode(s alert.Span) bool { return s.Style == alert.Remote || s.Style == alert.Name }

// Title returns m's title, on one line and short enough for any subject or heading.
func Title(m alert.Message) string { return clip.Start(clip.Line(m.Title), 180) }

// Heading returns m's title as a line.
func Heading(m alert.Message) alert.Line {
	return mergeSpans(alert.Line{{Style: alert.Strong, Text: Title(m)}})
}

// Length counts UTF-16 code units. Services count characters in different ways, but none arrives at a
// higher number.
func Length(text string) (n int) {
	for _, r := range text {
		n += utf16.RuneLen(r)
	}
	return n
}
