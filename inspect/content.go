package inspect

import (
	"slices"
	"strings"
	"time"

	"fedigate/inspect/internal/jsontree"
	"fedigate/inspect/internal/markup"
	"fedigate/internal/base/domain"
)

// format says how servers render a field.
type format uint8

const (
	asPlain format = iota
	asVerbatim
	asHTML
	asEither
	asMarkdown
	asTitle
)

type source struct {
	text   string
	format format
}

func (r *reader) render(s source) markup.Text {
	text, ok := r.rendered[s]
	if ok {
		return text
	}
	if len(r.rendered) == maxTexts {
		r.fail("the document holds more than %d texts", maxTexts)
		return text
	}
	switch s.format {
	case asPlain:
		text = markup.Plain(s.text)
	case asVerbatim:
		text = markup.Verbatim(s.text)
	case asHTML:
		text = markup.HTML(s.text)
	case asEither:
		text = markup.Either(s.text)
	case asMarkdown, asTitle:
		text = r.renderMarkdown(s)
	}
	r.rendered[s] = text
	return text
}

func (r *reader) renderMarkdown(s source) markup.Text {
	r.markdown += len(s.text)
	switch {
	case r.markdown > exactMarkdown:
		return markup.Rough(s.text)
	case s.format == asTitle:
		return markup.Title(s.text)
	}
	return markup.Markdown(s.text)
}

// builder gathers the Content of one item.
type builder struct {
	*reader
	content Content
	// host is the author's.
	host string
	// shown is set for a post or a profile, and bio for a profile alone.
	shown, bio bool
	// inGroup is set for a post or a comment in a community.
	inGroup bool
	links   []markup.Link
	// tagged holds the keys of the links that the item's tags account for.
	tagged map[string]bool
	quotes []string
}

// text adds every string in a field to a list, and what it links to and embeds.
func (b *builder) text(list *[]string, field *node, f format) {
	for leaf := range field.Leaves() {
		if leaf.Kind != jsontree.Bool && leaf.Text != "" {
			b.add(list, source{leaf.Text, f})
		}
	}
}

func (b *builder) add(list *[]string, s source) {
	if b.shown && b.inspected != nil {
		b.inspected[s.text] = true
	}
	text := b.render(s)
	*list = append(*list, text.Renditions...)
	b.content.Alt = append(b.content.Alt, text.Alts...)
	b.links = append(b.links, text.Links...)
	for _, url := range text.Images {
		b.image(url, RoleMedia, "")
	}
}

// translated adds a field and its Map form, whose keys are languages.
func (b *builder) translated(list *[]string, v *node, key, mapKey string, f format) {
	b.text(list, v.Get(key), f)
	for languages := range v.Get(mapKey).All() {
		b.text(list, languages, f)
		for _, language := range languages.Children {
			b.content.Languages = append(b.content.Languages, language.Key)
		}
	}
}

// body adds the main text in every form that some server prefers.
func (b *builder) body(list *[]string, v *node) {
	b.translated(list, v, "content", "contentMap", asHTML)
	for mediaType := range v.Get("mediaType").All() {
		f := formatOf(mediaType.Text)
		if f == asMarkdown || f == asPlain {
			b.translated(list, v, "content", "contentMap", f)
			break
		}
	}
	b.text(list, v.Get("_misskey_content"), asPlain)
	for source := range v.Get("source").All() {
		if source.Kind != jsontree.Object {
			b.text(list, source, asHTML) // Pleroma gives the bare text.
			continue
		}
		formats := []format{formatOf(source.Get("mediaType").First())}
		if !source.Get("mediaType").Is(jsontree.String) {
			formats = []format{asMarkdown, asPlain}
		}
		for _, f := range formats {
			b.translated(list, source, "content", "contentMap", f)
		}
	}
}

func formatOf(mediaType string) format {
	name, _, _ := strings.Cut(mediaType, ";")
	switch strings.ToLower(strings.TrimSpace(name)) {
	case "text/markdown":
		return asMarkdown
	case "text/plain", "text/x.misskeymarkdown":
		return asPlain
	case "text/html":
		return asHTML
	}
	return asVerbatim
}

// post reads a post. A forum shows the address of its first attachment as a link.
func (b *builder) post(v *node, types []string, inForum bool) {
	c := &b.content
	b.tags(v)
	b.words(v, types, &c.Title, &c.Body, &c.CW)
	b.attachments(v)
	urls := appendURLs(nil, v.Get("attachment"))
	if inForum && len(urls) > 0 && !slices.Contains(b.links, markup.Link{URL: urls[0]}) {
		c.Other = append(c.Other, urls[0])
	}
	b.pictures(v, RoleMedia)
	b.ownURL(v, types)
	b.place(v)
	b.text(&c.Other, v.Get("support"), asMarkdown) // PeerTube
	// Akkoma takes a post's edit history on trust.
	for _, old := range members(v.Get("formerRepresentations")) {
		b.words(old, types, &c.Other, &c.Other, &c.Other)
		b.attachments(old)
	}
	// A microblog may show an article's preview in its place (FEP-b2b8).
	for preview := range v.Get("preview").All() {
		b.tags(preview)
		b.words(preview, nil, &c.Other, &c.Body, &c.CW)
		b.attachments(preview)
	}
	for _, key := range quoteKeys() {
		b.quotes = appendIDs(b.quotes, v.Get(key))
	}
	b.details(v)
	c.Locked = v.Get("commentsEnabled").First() == "false"
	c.Pinned = v.Get("stickied").First() == "true"
}

func (b *builder) words(v *node, types []string, title, body, warning *[]string) {
	b.translated(title, v, "name", "nameMap", asTitle)
	b.body(body, v)
	// Mastodon shows a Note's summary as written, and any other as HTML.
	summary := asHTML
	if slices.Contains(types, "Note") || slices.Contains(types, "Question") {
		summary = asEither
	}
	b.translated(warning, v, "summary", "summaryMap", summary)
	for _, key := range [...]string{"oneOf", "anyOf"} {
		for option := range v.Get(key).All() {
			b.translated(&b.content.Other, option, "name", "nameMap", asEither)
			b.translated(&b.content.Other, option, "content", "contentMap", asEither)
		}
	}
}

// envelope reads what a Create or an Update adds to its object.
func (b *builder) envelope(activity *node) {
	b.tags(activity)
	b.translated(&b.content.Other, activity, "summary", "summaryMap", asEither)
	b.translated(&b.content.Other, activity, "content", "contentMap", asEither)
}

// remark reads the text of an activity: a reason, a report or a reaction.
func (b *builder) remark(v *node) {
	c := &b.content
	b.tags(v)
	b.translated(&c.Body, v, "summary", "summaryMap", asTitle)
	b.translated(&c.Body, v, "content", "contentMap", asEither)
	b.translated(&c.Body, v, "name", "nameMap", asPlain)
	b.text(&c.Body, v.Get("_misskey_reaction"), asPlain)
	b.body(&c.Body, v)
	for _, key := range [...]string{"title", "artist", "album", "participationMessage"} {
		b.text(&c.Other, v.Get(key), asEither)
	}
	b.attachments(v)
	b.details(v)
}

// place reads where an event is held, and PieFed's links to join it.
func (b *builder) place(v *node) {
	for _, key := range [...]string{"onlineLink", "externalParticipationUrl", "buyTicketsLink"} {
		b.text(&b.content.Other, v.Get(key), asPlain)
	}
	for place := range v.Get("location").All() {
		if place.Kind == jsontree.String {
			b.text(&b.content.Other, place, asPlain)
		}
		b.translated(&b.content.Other, place, "name", "nameMap", asPlain)
		for address := range place.Get("address").All() {
			if address.Kind == jsontree.String {
				b.text(&b.content.Other, address, asPlain)
			}
			for i := range address.Children {
				if part := &address.Children[i]; part.Key != "type" && part.Key != "id" {
					b.text(&b.content.Other, part, asPlain)
				}
			}
		}
	}
}

func (b *builder) details(v *node) {
	c := &b.content
	for language := range v.Get("language").All() {
		c.Languages = append(c.Languages, language.Text, language.Get("identifier").First())
	}
	if language := v.Get("inLanguage").First(); language != "" {
		c.Languages = append(c.Languages, language)
	}
	c.Sensitive = c.Sensitive || v.Get("sensitive").First() == "true"
	if c.Published.IsZero() {
		c.Published = timeOf(v.Get("published"))
	}
}

// timeOf reads a time or a date. Old versions of Lemmy give no zone.
func timeOf(v *node) time.Time {
	if text := v.First(); text != "" {
		for _, layout := range [...]string{time.RFC3339, "2006-01-02T15:04:05", time.DateOnly} {
			if t, err := time.Parse(layout, text); err == nil {
				return t.UTC()
			}
		}
	}
	return time.Time{}
}

func (b *builder) image(url string, role ImageRole, blurhash string) {
	if domain.Of(url) != "" {
		b.content.Images = append(b.content.Images, Image{URL: url, Blurhash: blurhash, Role: role})
	}
}

func (b *builder) finish() Content {
	b.sortLinks()
	b.content.tidy()
	return b.content
}

func (c *Content) lists() [11]*[]string {
	return [...]*[]string{
		&c.Title, &c.Body, &c.CW, &c.Alt, &c.Other, &c.Links, &c.Mentions, &c.Hashtags, &c.Tags, &c.Emoji, &c.Languages,
	}
}

// tidy drops repeats. Of two Images with one URL the first is kept, but a link
// that is also given as a picture is known to be one.
func (c *Content) tidy() {
	for _, list := range c.lists() {
		*list = distinct(*list)
	}
	if len(c.Images) < 2 {
		return
	}
	index := make(map[string]int, len(c.Images))
	kept := c.Images[:0]
	for _, image := range c.Images {
		i, seen := index[image.URL]
		if !seen {
			index[image.URL], kept = len(kept), append(kept, image)
			continue
		}
		if image.Role == RoleMedia || kept[i].Role == RoleEmoji {
			kept[i].Role = image.Role
		}
		if kept[i].Blurhash == "" {
			kept[i].Blurhash = image.Blurhash
		}
	}
	c.Images = slices.Clip(kept)
}

// include adds the text of other to c, without writing to the lists that c had.
func (c *Content) include(other *Content) {
	others := other.lists()
	for i, list := range c.lists() {
		*list = slices.Concat(*list, *others[i])
	}
	c.Images = slices.Concat(c.Images, other.Images)
	c.Sensitive = c.Sensitive || other.Sensitive
	c.tidy()
}
