// Package markup reduces HTML, Markdown and Misskey's MFM to the text that a reader sees. Servers
// render the same source differently, so one source may give several texts, called renditions. The
// work is linear in the size of the input. Start at HTML, Markdown or Plain.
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
	t.addRendition(source)
	t.findLinks(source)
	t.addWithoutInlineMarkup(source)
	return t
}

// Verbatim reads text whose markup no server renders.
func Verbatim(source string) Text {
	var t Text
	t.addRendition(withoutNUL(source))
	return t
}

// Either reads text that some servers show as written and others as HTML.
func Either(source string) Text {
	t := HTML(source)
	t.addRendition(withoutNUL(source))
	return t
}

func (t *Text) addRendition(rendition string) {
	rendition = strings.TrimSpace(rendition)
	if rendition != "" && !slices.Contains(t.Renditions, rendition) {
		t.Renditions = append(t.Renditions, rendition)
	}
}

func (t *Text) merge(other Text) {
	for _, rendition := range other.Renditions {
		t.addRendition(rendition)
	}
	t.Alts = append(t.Alts, other.Alts...)
	t.Links = append(t.Links, other.Links...)
	t.Images = append(t.Images, other.Images...)
}

// withoutNUL drops what HTML parsers drop (WHATWG HTML §13.2.6.4.7).
func withoutNUL(s string) string { return strings.ReplaceAll(s, "\x00", "") }
