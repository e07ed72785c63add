// Package markup reduces HTML, Markdown and Misskey's MFM to what a reader sees.
// Servers render the same source differently, so one source may have several
// renditions. The work is linear in the input.
package markup

import (
	"slices"
	"strings"
)

// Text is what one source shows.
type Text struct {
	// Renditions are distinct and not empty.
	Renditions []string
	// Alts holds the alt and title attributes.
	Alts   []string
	Links  []Link
	Images []string
}

// Link is an anchor or a bare URL.
type Link struct {
	URL string
	// Tag is set when it looks like a mention or a hashtag, by its class or by the
	// sign that it starts with.
	Tag bool
}

// Plain reads text that is shown as written, or by Misskey as MFM.
func Plain(source string) Text {
	var t Text
	source = withoutNUL(source)
	t.show(source)
	t.findLinks(source)
	t.loosen(source)
	return t
}

// Verbatim reads text whose markup no server renders.
func Verbatim(source string) Text {
	var t Text
	t.show(withoutNUL(source))
	return t
}

// Either reads text that some servers show as written and others as HTML.
func Either(source string) Text {
	t := HTML(source)
	t.show(withoutNUL(source))
	return t
}

func (t *Text) show(rendition string) {
	rendition = strings.TrimSpace(rendition)
	if rendition != "" && !slices.Contains(t.Renditions, rendition) {
		t.Renditions = append(t.Renditions, rendition)
	}
}

func (t *Text) add(other Text) {
	for _, rendition := range other.Renditions {
		t.show(rendition)
	}
	t.Alts = append(t.Alts, other.Alts...)
	t.Links = append(t.Links, other.Links...)
	t.Images = append(t.Images, other.Images...)
}

// withoutNUL drops what HTML parsers drop (WHATWG HTML §13.2.6.4.7).
func withoutNUL(s string) string { return strings.ReplaceAll(s, "\x00", "") }
