package render

import (
	"html"
	"regexp"
	"strings"

	"fedigate/internal/record/alert"
)

// Dialect writes the lines that Body and Heading return in one kind of markup.
type Dialect struct {
	plain, strong, remote, name func(text string) string
	link                        func(text, url string) string
	newline                     string
}

// Line writes one line.
func (d Dialect) Line(line alert.Line) string {
	var b strings.Builder
	for _, s := range line {
		switch s.Style {
		case alert.Plain:
			b.WriteString(d.plain(s.Text))
		case alert.Strong:
			b.WriteString(d.strong(s.Text))
		case alert.Link:
			b.WriteString(d.link(s.Text, s.URL))
		case alert.Name:
			b.WriteString(d.name(s.Text))
		default:
			b.WriteString(d.remote(s.Text))
		}
	}
	return b.String()
}

// Lines writes several lines, with the dialect's line break between them.
func (d Dialect) Lines(lines []alert.Line) string {
	written := make([]string, len(lines))
	for i, line := range lines {
		written[i] = d.Line(line)
	}
	return strings.Join(written, d.newline)
}

func unchanged(text string) string { return text }

// Text is plain text, with the address after each link.
func Text() Dialect {
	return Dialect{
		plain: unchanged, strong: unchanged, remote: unchanged, name: unchanged,
		link:    func(text, url string) string { return text + " <" + url + ">" },
		newline: "\n",
	}
}

// TextWithoutURLs is plain text without the addresses of links.
func TextWithoutURLs() Dialect {
	d := Text()
	d.link = func(text, _ string) string { return text }
	return d
}

// Status is the plain text of a post on Mastodon and similar servers. They have no way to turn off a
// link's preview, so a link to any host but home is defanged too.
func Status(home string) Dialect {
	name := func(text string) string {
		if strings.Contains(text, "@") {
			return text
		}
		return Defang(text) // Akkoma makes a link of a bare host
	}
	link := func(text, url string) string {
		if !strings.HasPrefix(url, "https://"+home+"/") {
			url = Defang(url)
		}
		return breakMentions(text) + " (" + url + ")"
	}
	return Dialect{plain: breakMentions, strong: breakMentions, remote: unchanged, name: name, link: link, newline: "\n"}
}

// breakMentions puts an invisible word joiner after each @ and # in the gate's own text. Remote text
// may follow, and would otherwise complete a mention or a hashtag.
func breakMentions(text string) string {
	return strings.ReplaceAll(strings.ReplaceAll(text, "@", "@\u2060"), "#", "#\u2060")
}

// HTML writes text that can go inside an HTML element.
func HTML() Dialect {
	within := func(start, end string) func(string) string {
		return func(text string) string { return start + html.EscapeString(text) + end }
	}
	link := func(text, url string) string { return within(`<a href="`+url+`" rel="noreferrer">`, "</a>")(text) }
	isolated := within("<bdi><code>", "</code></bdi>")
	return Dialect{
		plain: html.EscapeString, strong: within("<strong>", "</strong>"), remote: isolated, name: isolated,
		link: link, newline: "<br>\n",
	}
}

// Markdown is CommonMark, with the additions of Lemmy and PieFed.
func Markdown() Dialect {
	link := func(text, url string) string { return "[" + escapeMarkdown(text) + "](" + url + ")" }
	return Dialect{plain: escapeMarkdown, strong: bold, remote: code, name: code, link: link, newline: "  \n"}
}

// Discord is Discord's Markdown, in which angle brackets stop a link's preview.
func Discord() Dialect {
	link := func(text, url string) string { return "[" + escapeMarkdown(text) + "](<" + url + ">)" }
	return Dialect{plain: escapeMarkdown, strong: bold, remote: code, name: code, link: link, newline: "\n"}
}

var markdownSigns = regexp.MustCompile("[\\\\`*_~^|<>\\[\\]#&!]|^[-+=]")

func escapeMarkdown(text string) string {
	return markdownSigns.ReplaceAllString(breakMentions(text), `\$0`)
}

// bold makes text bold. Spaces at its ends stay outside the stars, as Markdown requires.
func bold(text string) string {
	core := strings.TrimSpace(text)
	if core == "" {
		return text
	}
	before, after, _ := strings.Cut(text, core)
	return before + "**" + escapeMarkdown(core) + "**" + after
}

// code returns a code span. Only a backtick could end the span early, so each one is replaced with a
// character that looks like it.
func code(text string) string {
	if strings.HasSuffix(text, `\`) { // A careless parser would think that it escapes the closing backtick.
		text += " "
	}
	return "`" + strings.ReplaceAll(text, "`", "ˋ") + "`"
}

// MFM is Misskey's markup, in which a link that starts with "?" has no preview.
func MFM() Dialect {
	verbatim := func(text string) string { return "<plain>" + strings.ReplaceAll(text, "<", "‹") + "</plain>" }
	plain := func(text string) string {
		if strings.ContainsAny(text, "<>*_~`$[]\\@#:") {
			return verbatim(text)
		}
		return text
	}
	strong := func(text string) string { return "<b>" + plain(text) + "</b>" }
	link := func(text, url string) string { return "?[" + plain(text) + "](" + url + ")" }
	return Dialect{plain: plain, strong: strong, remote: verbatim, name: verbatim, link: link, newline: "\n"}
}
