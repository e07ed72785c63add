package matrix

import (
	"encoding/json"
	"html"
	"strings"
	"unicode"

	"maunium.net/go/mautrix/event"
	"maunium.net/go/mautrix/id"

	"fedigate/internal/base/clip"
	"fedigate/internal/record/alert"
)

const (
	// maxBodies bounds the plain and the HTML body together, as JSON. An event may have 65,536 bytes,
	// including its envelope and signatures.
	maxBodies = 48 << 10
	maxSpan   = 2000
	maxTitle  = 300
)

// piece is a part of a message, for the plain body and for the HTML body.
type piece struct{ plain, html string }

func (p piece) size() int {
	raw, _ := json.Marshal(p.plain + p.html) // a string cannot fail
	return len(raw)
}

// render returns the event that shows m.
func render(m alert.Message) *event.MessageEventContent {
	var plain, rich strings.Builder
	if m.Title != "" {
		title := renderSpan(alert.Span{Style: alert.Strong, Text: clip.Start(m.Title, maxTitle)})
		plain.WriteString(title.plain + "\n")
		rich.WriteString(title.html)
	}
	if len(m.Lines) > 0 {
		// Element previews no link inside a quotation.
		rich.WriteString("<blockquote>")
		for _, p := range renderWhatFits(m.Lines) {
			plain.WriteString(p.plain)
			rich.WriteString(p.html)
		}
		rich.WriteString("</blockquote>")
	}
	content := &event.MessageEventContent{
		MsgType: event.MsgText, Body: strings.TrimSpace(plain.String()), Format: event.FormatHTML, FormattedBody: rich.String(),
		Mentions:           &event.Mentions{},            // turns off the push rules that search the body
		BeeperLinkPreviews: []*event.BeeperLinkPreview{}, // MSC4095: an empty list asks for no previews
	}
	if m.Severity == alert.Info { // a default push rule mutes notices
		content.MsgType = event.MsgNotice
	}
	return content
}

// renderWhatFits renders as much of lines as an event has room for.
func renderWhatFits(lines []alert.Line) (pieces []piece) {
	left := maxBodies
	add := func(p piece) bool {
		left -= p.size()
		if left < 0 {
			p = piece{"… (cut short)", "… (cut short)"}
		}
		pieces = append(pieces, p)
		return left >= 0
	}
	for i, line := range lines {
		if i > 0 && !add(piece{"\n", "<br>"}) {
			return pieces
		}
		for _, span := range line {
			if !add(renderSpan(span)) {
				return pieces
			}
		}
	}
	return pieces
}

func renderSpan(s alert.Span) piece {
	text := clip.Start(clip.Line(s.Text), maxSpan)
	switch {
	case text == "":
		return piece{}
	case s.Style == alert.Remote:
		text = defang(text)
		return piece{text, "<code>" + html.EscapeString(text) + "</code>"}
	case s.Style == alert.Name:
		text = strings.ReplaceAll(text, "@room", "[@]room") // a host may start so
		return piece{text, "<code>" + html.EscapeString(text) + "</code>"}
	case s.Style == alert.Strong:
		return piece{text, "<strong>" + html.EscapeString(text) + "</strong>"}
	case s.Style == alert.Link && strings.HasPrefix(s.URL, "https://") && len(s.URL) <= maxSpan:
		// Some clients show a preview of any address in the plain body, and a remote sender chose this
		// one.
		return piece{
			text + " (" + defang(s.URL) + ")",
			`<a href="` + html.EscapeString(s.URL) + `">` + html.EscapeString(text) + "</a>",
		}
	}
	return piece{text, html.EscapeString(text)}
}

// defang puts brackets around each sign that would make a client see an address, a Matrix id or @room.
func defang(text string) string {
	var b strings.Builder
	runes := []rune(text)
	for i, r := range runes {
		next := runes[i+1 : min(i+5, len(runes))]
		joined := len(next) > 0 && !unicode.IsSpace(next[0])
		isInAddress := joined && (r == ':' || r == '.' && !unicode.IsPunct(next[0]))
		isRoomMention := r == '@' && strings.EqualFold(string(next), "room")
		if isInAddress || isRoomMention {
			b.WriteString("[" + string(r) + "]")
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// refang reverses defang, so that a name can be copied from an alert into a command.
func refang(text string) string {
	return strings.NewReplacer("[.]", ".", "[:]", ":", "[@]", "@").Replace(text)
}

// asEdit turns content into an edit of the original event. The edit is a notice, so that it notifies
// nobody, even in clients that do not mute edits.
func asEdit(content *event.MessageEventContent, title string, original id.EventID) *event.MessageEventContent {
	return &event.MessageEventContent{
		MsgType: event.MsgNotice, Body: "* " + clip.Start(clip.Line(title), maxTitle), Mentions: &event.Mentions{},
		NewContent: content, RelatesTo: &event.RelatesTo{Type: event.RelReplace, EventID: original},
	}
}
