package held

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/identity"
)

// messageText is what the gate's account sends in place of a held private message, or of a notification.
type messageText struct {
	post *inspect.Event
	// sender is the author's handle, and received is when the gate got the post.
	sender   string
	received time.Time
}

// parts returns the text as messages of at most limit characters each, in the server's markup. It returns nil
// if that takes more than maxParts messages.
func (m messageText) parts(markup backend.Markup, limit, maxParts int) []string {
	var bodies []string
	for rest := []rune(m.text(markup)); len(rest) > 0; {
		if len(bodies) == maxParts {
			return nil
		}
		heading := m.heading(markup, len(bodies)+1, max(maxParts, 2)) // the longest that it can be
		fits := func(body string) bool { return countedLength(heading+escape(markup, body)) <= limit }
		n := nextPartLength(rest, fits, limit)
		if n == 0 {
			return nil
		}
		bodies = append(bodies, string(rest[:n]))
		rest = rest[n:]
	}
	for i, body := range bodies {
		bodies[i] = m.heading(markup, i+1, len(bodies)) + escape(markup, body)
	}
	return bodies
}

// heading returns the first line of a part. Each part has one, so that a stranger's words can never pass for
// those of the gate's own account.
func (m messageText) heading(markup backend.Markup, part, parts int) string {
	what := "Private message"
	if m.post.Kind != inspect.KindMessage {
		what = "Mention"
	} else if m.post.Edited {
		what = "Edited private message"
	}
	from := escape(markup, m.sender)
	if m.post.Proof != inspect.ProvenAuthor {
		from += " (unproven: anyone could have used this name)"
	}
	date := m.post.Content.Published
	if date.IsZero() || date.After(m.received) {
		date = m.received
	}
	heading := fmt.Sprintf("%s from %s, %s", what, from, date.UTC().Format("2006-01-02 15:04 UTC"))
	if parts > 1 {
		heading += fmt.Sprintf(", part %d of %d", part, parts)
	}
	if part == 1 {
		heading += ". It was held for review. A reply here does not reach its sender"
	}
	return heading + ".\n\n"
}

// text returns one rendition of the post, followed by the links that the rendition does not show. The result
// is never empty.
func (m messageText) text(markup backend.Markup) string {
	c := &m.post.Content
	var text strings.Builder
	add := func(label, s string) {
		s = strings.TrimSpace(s)
		if s != "" {
			text.WriteString(label + s + "\n")
		}
	}
	addFirst := func(label string, renditions []string) {
		if len(renditions) > 0 {
			add(label, renditions[0])
		}
	}
	addFirst("Content warning: ", c.CW)
	addFirst("", c.Title)
	addFirst("", c.Body)
	words := text.String()
	for _, s := range c.Other {
		if !strings.Contains(words, s) {
			add("", s)
		}
	}
	v := versionOf(m.post, m.received)
	for _, link := range v.Pictures {
		add("Attachment: ", safeLink(markup, link))
	}
	for _, s := range c.Alt {
		add("Description: ", s)
	}
	for _, link := range slices.Concat(c.Links, m.post.Targets) {
		if !slices.Contains(v.Pictures, link) && !strings.Contains(words, link) {
			add("Link: ", safeLink(markup, link))
		}
	}
	if m.post.Kind != inspect.KindMessage {
		add("Post: ", safeLink(markup, m.post.ID))
	}
	if text.Len() == 0 {
		return "(no text)"
	}
	return strings.TrimSpace(text.String())
}

// senderName writes an author as "name@host at id", or as its id if it has no plain and confirmed handle.
func senderName(post *inspect.Event, account identity.Account) string {
	id := clip.Line(clip.Start(post.Author, 120))
	if id == "" {
		return "an unnamed sender"
	}
	if !account.Confirmed || !plainName.MatchString(account.Name) {
		return id
	}
	return fmt.Sprintf("%s@%s at %s", account.Name, clip.Start(account.Domain, 80), id)
}

var (
	plainName = regexp.MustCompile(`^[\w.-]{1,40}$`)
	// pathStart matches a link up to the @ of a profile's address, if it has one.
	pathStart = regexp.MustCompile(`^https?://[^/]*/@?`)
	// hashtag matches a # that is not within a word or a link.
	hashtag = regexp.MustCompile(`(^|[^\pL\pN/])([#＃])`)
)

// safeLink percent-encodes each @ in a link's path. A plain-text driver puts an invisible character after each
// @ to prevent mentions, and that would break the link.
func safeLink(markup backend.Markup, link string) string {
	start := pathStart.FindString(link)
	if markup != backend.PlainText || start == "" {
		return link
	}
	return start + strings.ReplaceAll(link[len(start):], "@", "%40")
}

// escape writes text so that the server shows it as it is, and finds no markup in it.
func escape(markup backend.Markup, text string) string {
	text = strings.TrimSpace(strings.Map(keepVisible, text))
	switch markup {
	case backend.Markdown:
		// Lemmy and PieFed differ on escapes, but agree on code spans. Only a backtick could end one.
		// PieFed rewrites a spoiler, ">! like this !<", even there.
		lines := strings.Split(strings.NewReplacer("`", "ˋ", ">!", ">\u2060!").Replace(text), "\n")
		for i, line := range lines {
			line = strings.TrimSpace(line)
			if strings.HasSuffix(line, `\`) {
				line += " "
			}
			lines[i] = ""
			if line != "" {
				lines[i] = "`" + line + "`"
			}
		}
		return strings.Join(lines, "  \n")
	case backend.MFM:
		return "<plain>" + strings.ReplaceAll(text, "</", "<\u2060/") + "</plain>"
	default: // the driver defuses mentions
		return hashtag.ReplaceAllString(text, "$1$2\u2060")
	}
}

// keepVisible is for strings.Map. It drops control characters, and those that reorder the text around them.
func keepVisible(r rune) rune {
	switch {
	case r == '\n', r == '\u2028', r == '\u2029':
		return '\n'
	case r == '\t':
		return ' '
	case unicode.IsControl(r), unicode.Is(unicode.Bidi_Control, r):
		return -1
	}
	return r
}

// countedLength is the greatest length that any server or driver counts for a text. Lemmy counts UTF-16 units,
// Mastodon counts a short link as 23 characters, and Mastodon's driver adds a character to each @.
func countedLength(text string) int {
	const linkSurcharge = 12
	n := linkSurcharge*strings.Count(text, "://") + strings.Count(text, "@")
	for _, r := range text {
		n += utf16.RuneLen(r)
	}
	return n
}

// nextPartLength returns how many runes of text, at most limit, go into the next part. It ends the part
// at white space where it can, so that words and links stay whole.
func nextPartLength(text []rune, fits func(string) bool, limit int) int {
	low, high := 0, min(len(text), max(limit, 0))
	for low < high {
		middle := (low + high + 1) / 2
		if fits(string(text[:middle])) {
			low = middle
		} else {
			high = middle - 1
		}
	}
	if low == len(text) {
		return low
	}
	for n := low; n > 0; n-- {
		if unicode.IsSpace(text[n]) && !unicode.IsSpace(text[n-1]) {
			return n
		}
	}
	return low
}
