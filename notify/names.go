package notify

import (
	"regexp"
	"strings"
	"time"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/match/action"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/ledger"
)

// longestUser bounds a user name, in bytes.
const longestUser = 64

var (
	unsafeInName = regexp.MustCompile(`[^A-Za-z0-9_.-]`)
	reasonPart   = regexp.MustCompile(`\{[^{}]*\}|\{|[^{]+`)
)

// named shows an author as name@host, or else a host. One whose host is flagged stays defanged.
func named(author string, label identity.Label, host string, isFlagged bool) alert.Span {
	if author == "" {
		return namedHost(host, isFlagged)
	}
	h, ok := label.ShownAs(author)
	if !ok {
		return remote(author)
	}
	// No user has a "?", so what is left is nobody else's name. A dot could make a link.
	user := unsafeInName.ReplaceAllString(clip.Start(h.Name, longestUser), "?")
	switch {
	case label.HandleUnconfirmed: // and so not fit to be copied into a command
		return remote(label.Beside(author))
	case isFlagged:
		return remote(user + "@" + h.Domain)
	}
	return alert.Span{Style: alert.Name, Text: strings.ReplaceAll(user, ".", "[.]") + "@" + h.Domain}
}

func namedHost(host string, isFlagged bool) alert.Span {
	switch {
	case host == "":
		return plain("nobody")
	case isFlagged || domain.Normal(host) != host:
		return remote(host)
	}
	return alert.Span{Style: alert.Name, Text: host}
}

// reason fills a rule's reason in. The admin's own words stay as they are.
func reason(template string, v action.Values, isFlagged bool) (line alert.Line) {
	for _, part := range reasonPart.FindAllString(strings.Join(strings.Fields(template), " "), -1) {
		text := v.Expand(part)
		switch text {
		case part, v.Rule, v.Decision:
			line = append(line, plain(text))
		case v.Host:
			line = append(line, namedHost(text, isFlagged))
		case v.Handle:
			line = append(line, named(v.Author, identity.Label{Handle: v.Handle}, v.Host, isFlagged))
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
		object = named(e.Author, e.Label, e.Host, isFlagged)
	case e.Host:
		object = namedHost(e.Host, isFlagged)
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
