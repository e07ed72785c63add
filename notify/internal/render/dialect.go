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

// Lines writes several.
func (d Dialect) Lines(lines []alert.Line) string {
	written := make([]string, len(lines))
	for i, line := range lines {
		written[i] = d.Line(line)
	}
	return strings.Join(written, d.newline)
}

func same(text string) string { return text }

// Text is plain text.
func Text() Dialect {
	return Dialect{same, same, same, same, func(text, url string) string { return text + " <" + url + ">" }, "\n"}
}

// Words is plain text without the addresses of links.
func Words() Dialect {
	return Dialect{same, same, same, same, func(text, _ string) string { return text }, "\n"}
}

// Status is the plain text of Mastodon and its kin. They cannot be told not to
// preview a link, so one that leads away from home is defanged too.
func Status(home string) Dialect {
	name := func(text string) string {
		if strings.Contains(text, "@") {
			return text
		}
		return Inert(text) // Akkoma makes a link of a bare host
	}
	return Dialect{quiet, quiet, same, name, func(text, url string) string {
		if !strings.HasPrefix(url, "https://"+home+"/") {
			url = Inert(url)
		}
		return quiet(text) + " (" + url + ")"
	}, "\n"}
}

// quiet puts a word joiner after the gate's own @ and #, as a stranger's word may follow.
func quiet(text string) string {
	return strings.ReplaceAll(strings.ReplaceAll(text, "@", "@\u2060"), "#", "#\u2060")
}

// HTML is the content of an element.
func HTML() Dialect {
	within := func(start, end string) func(string) string {
		return func(text string) string { return start + html.EscapeString(text) + end }
	}
	link := func(text, url string) string { return within(`<a href="`+url+`" rel="noreferrer">`, "</a>")(text) }
	isolated := within("<bdi><code>", "</code></bdi>")
	return Dialect{html.EscapeString, within("<strong>", "</strong>"), isolated, isolated, link, "<br>\n"}
}

// Markdown is CommonMark, with the additions of Lemmy and PieFed.
func Markdown() Dialect {
	return Dialect{escaped, bold, code, code, func(text, url string) string { return "[" + escaped(text) + "](" + url + ")" }, "  \n"}
}

// Discord is Discord's Markdown, in which angle brackets stop a link's preview.
func Discord() Dialect {
	return Dialect{escaped, bold, code, code, func(text, url string) string { return "[" + escaped(text) + "](<" + url + ">)" }, "\n"}
}

var markdownSigns = regexp.MustCompile("[\\\\`*_~^|<>\\[\\]#&!]|^[-+=]")

func escaped(text string) string { return markdownSigns.ReplaceAllString(quiet(text), `\$0`) }

// bold leaves spaces outside, where Markdown wants them.
func bold(text string) string {
	core := strings.TrimSpace(text)
	if core == "" {
		return text
	}
	before, after, _ := strings.Cut(text, core)
	return before + "**" + escaped(core) + "**" + after
}

// code returns a code span. Only a backtick could end it, so a look-alike stands in.
func code(text string) string {
	if strings.HasSuffix(text, `\`) { // lest a lax parser take it for an escape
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
	return Dialect{plain, strong, verbatim, verbatim, func(text, url string) string { return "?[" + plain(text) + "](" + url + ")" }, "\n"}
}
