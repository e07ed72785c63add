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

// maxUserName bounds a user name, in bytes.
const maxUserName = 64

var (
	unsafeInName = regexp.MustCompile(`[^A-Za-z0-9_.-]`)
	reasonPart   = regexp.MustCompile(`\{[^{}]*\}|\{|[^{]+`)
)

// authorSpan shows an author as name@host, or only the host if there is no author. If the host is
// flagged, the name is defanged.
func authorSpan(author string, label identity.Label, host string, isFlagged bool) alert.Span {
	if author == "" {
		return hostSpan(host, isFlagged)
	}
	h, ok := label.ShownAs(author)
	if !ok {
		return remote(author)
	}
	// No real user name has a "?", so the result cannot be somebody else's name. Dots are bracketed,
	// as they could make a link.
	user := unsafeInName.ReplaceAllString(clip.Start(h.Name, maxUserName), "?")
	switch {
	case label.HandleUnconfirmed: // and so not fit to be copied into a command
		return remote(label.IDWithHandle(author))
	case isFlagged:
		return remote(user + "@" + h.Domain)
	}
	return alert.Span{Style: alert.Name, Text: strings.ReplaceAll(user, ".", "[.]") + "@" + h.Domain}
}

func hostSpan(host string, isFlagged bool) alert.Span {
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
			line = append(line, hostSpan(text, isFlagged))
		case v.Handle:
			line = append(line, authorSpan(v.Author, identity.Label{Handle: v.Handle}, v.Host, isFlagged))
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
		object = authorSpan(e.Author, e.Label, e.Host, isFlagged)
	case e.Host:
		object = hostSpan(e.Host, isFlagged)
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
