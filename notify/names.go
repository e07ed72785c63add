package notify

import (
	"regexp"
	"strings"
	"time"

	"fedigate/internal/action"
	"fedigate/internal/alert"
	"fedigate/internal/clip"
	"fedigate/internal/domain"
	"fedigate/internal/ledger"
)

// longestUser bounds a user name, in bytes.
const longestUser = 64

var (
	unsafeInName = regexp.MustCompile(`[^A-Za-z0-9_.-]`)
	reasonPart   = regexp.MustCompile(`\{[^{}]*\}|\{|[^{]+`)
)

// named shows an author as name@host, or else a host. One whose host is flagged stays defanged.
func named(author, host string, isFlagged bool) alert.Span {
	text := host
	if author != "" {
		handle := domain.Handle(author)
		at := strings.LastIndexByte(handle, '@')
		if at < 0 {
			return remote(author)
		}
		// No user has a "?", so what is left is nobody else's name. A dot could make a link.
		user := unsafeInName.ReplaceAllString(clip.Start(handle[:at], longestUser), "?")
		text, host = strings.ReplaceAll(user, ".", "[.]")+handle[at:], handle[at+1:]
		if isFlagged {
			text = user + handle[at:]
		}
	}
	switch {
	case text == "":
		return plain("nobody")
	case isFlagged || domain.Normal(host) != host:
		return remote(text)
	}
	return alert.Span{Style: alert.Name, Text: text}
}

// reason fills a rule's reason in. The admin's own words stay as they are.
func reason(template string, v action.Values, isFlagged bool) (line alert.Line) {
	for _, part := range reasonPart.FindAllString(strings.Join(strings.Fields(template), " "), -1) {
		switch text := v.Expand(part); text {
		case part, v.Rule, v.Decision:
			line = append(line, plain(text))
		case v.Host:
			line = append(line, named("", text, isFlagged))
		default:
			line = append(line, remote(text))
		}
	}
	return line
}

// actionLine sums an action up.
func actionLine(e *ledger.Entry, isFlagged bool) alert.Line {
	object := remote(e.Object())
	switch e.Object() {
	case e.Author:
		object = named(e.Author, e.Host, isFlagged)
	case e.Host:
		object = named("", e.Host, isFlagged)
	}
	line := alert.Line{plain(e.ID + " " + string(e.State) + " " + string(e.Name) + " "), object, plain(" (" + e.Rule + ")")}
	if !e.Until.IsZero() {
		line = append(line, plain(" until "+e.Until.Format(time.RFC3339)))
	}
	if e.By != "" {
		line = append(line, plain(" by "), remote(e.By))
	}
	if e.Name == action.Note || e.Name == action.Label {
		line = append(line, plain(": "), remote(e.Text))
	}
	if e.Note != "" {
		line = append(line, plain(": "), remote(clip.Start(e.Note, 300)))
	}
	return line
}
