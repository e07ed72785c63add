package writes

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
)

// IsEmpty reports whether the request publishes nothing, as when it only changes a setting.
func (w *Write) IsEmpty() bool {
	if w.call.kind == inspect.KindSignup {
		return w.text(userName) == ""
	}
	shown := []role{title, body, warning, link, alt, other, pictureURL, attachment}
	return len(w.Pictures) == 0 && !slices.ContainsFunc(shown, func(r role) bool { return len(w.values[r]) > 0 })
}

// IsEdit reports whether the request changes something that exists.
func (w *Write) IsEdit() bool { return w.isEdit }

// Attachments counts the files that the request names by their ids.
func (w *Write) Attachments() int { return len(w.values[attachment]) }

// AltTexts returns the descriptions of files.
func (w *Write) AltTexts() []string { return w.values[alt] }

// TextSize returns the size of all the text, in bytes.
func (w *Write) TextSize() (size int) {
	for _, values := range w.values {
		for _, value := range values {
			size += len(value)
		}
	}
	return size
}

func (w *Write) text(r role) string { return strings.Join(w.values[r], "\n\n") }

// Digest is the same when an author sends the same content to the same place again. No credential goes into it.
func (w *Write) Digest(author string) string {
	sum := sha256.New()
	fmt.Fprintf(sum, "%q %q %t", author, w.call.paths, w.isEdit)
	if w.isEdit { // the path may say what is edited
		fmt.Fprintf(sum, "%q", w.path)
	}
	for _, r := range []role{title, body, warning, link, userName, email, answer, visibility, replyTo, alt, other, pictureURL, target} {
		fmt.Fprintf(sum, "%q", slices.Sorted(slices.Values(w.values[r])))
	}
	for _, picture := range w.Pictures {
		_, _ = io.WriteString(sum, picture) // a hash never fails
	}
	return fmt.Sprintf("%x", sum.Sum(nil)[:12])
}

// Entry describes the content as the server's API would after publishing it. host is the server's own.
// The Entry has no Item, no dates, no AltTexts and none of the uploaded Pictures.
func (w *Write) Entry(caller Caller, host string) backend.Entry {
	e := backend.Entry{
		Kind: w.call.kind, Author: caller.Person, Markup: w.markup(),
		Title: w.text(title), Body: w.text(body), CW: w.text(warning), Other: w.values[other],
		Sensitive: slices.ContainsFunc(w.values[sensitive], isTrue),
	}
	e.Visibility, _ = w.visibility(caller)
	if links := w.values[link]; len(links) > 0 {
		e.Link, e.Other = links[0], slices.Concat(e.Other, links[1:])
	}
	for _, address := range w.values[pictureURL] {
		e.Media = append(e.Media, backend.Media{URL: address})
	}
	if e.Markup == backend.HTML { // a server that ignores the content type shows the tags as text
		e.Other = slices.Concat(e.Other, w.values[body])
	}
	e.Mentions, e.Hashtags = w.mentions(e.Body, host), w.hashtags(e.Body)

	switch {
	case e.Kind == inspect.KindSignup:
		e.Author = backend.Person{
			Name: w.text(userName), DisplayName: e.Title, Bio: e.Body, Email: w.text(email), Answer: w.text(answer),
		}
	case e.Kind == inspect.KindProfile:
		w.applyToProfile(&e.Author)
	case e.Kind == inspect.KindPost && e.Visibility == backend.Direct:
		e.Kind = inspect.KindMessage
	case e.Kind == inspect.KindPost && w.text(replyTo) != "":
		e.Kind = inspect.KindComment
	}
	return e
}

// applyToProfile makes p the profile as it would be, so that a user can remove what a rule objects to.
func (w *Write) applyToProfile(p *backend.Person) {
	for name := range w.only {
		if w.call.roles[name] == title {
			p.DisplayName = w.text(title)
		}
		if w.call.roles[name] == body {
			p.Bio = w.text(body)
		}
	}
	p.Bio = strings.Join(append([]string{p.Bio}, w.values[other]...), "\n\n")
}

// UnknownFields names the fields of the policy that the request does not reveal, though the published item has them.
func (w *Write) UnknownFields(caller Caller) []string {
	unknown := []string{"language", "target", "emoji", "image.blurhash"}
	if w.call.server.isForum {
		unknown = append(unknown, "community", "tag")
	}
	if _, isKnown := w.visibility(caller); !isKnown {
		unknown = append(unknown, "visibility")
	}
	return unknown
}

// visibility returns who could read the content. If that is not known, the content is treated as private.
func (w *Write) visibility(caller Caller) (v backend.Visibility, isKnown bool) {
	switch {
	case w.call.kind == inspect.KindMessage:
		return backend.Direct, true
	case w.call.kind == inspect.KindPost && w.call.isUpload:
		return backend.Followers, false
	case w.call.fields[visibility] == "":
		return backend.Public, true
	case w.isEdit: // an edit keeps the post's visibility, whatever the request says
		return backend.Followers, false
	}

	switch cmp.Or(w.text(visibility), caller.defaultVisibility) {
	case "public":
		return backend.Public, true
	case "unlisted", "home", "local":
		return backend.Unlisted, true
	case "private", "followers", "mutuals_only":
		return backend.Followers, true
	case "direct", "specified":
		return backend.Direct, true
	}
	return backend.Followers, false
}

func (w *Write) markup() backend.Markup {
	switch w.text(contentType) {
	case "text/html":
		return backend.HTML
	case "text/markdown":
		return backend.MarkdownOrPlain
	}
	return w.call.server.markup
}

func isTrue(value string) bool {
	return slices.Contains([]string{"true", "1", "on", "y", "t"}, strings.ToLower(value))
}

var (
	mentionPattern = regexp.MustCompile(`(?:^|[^\w/=@])@(\w+(?:[.-]+\w+)*)(?:@([\pL\pN.-]*[\pL\pN]))?`)
	hashtagPattern = regexp.MustCompile(`(?:^|[^\pL\pN_/&)=])#([\pL\pN_]*\pL[\pL\pM\pN_]*)`)
)

// mentions returns the profile address of each account that a text names. Whether it exists is not known.
func (w *Write) mentions(text, ownHost string) (profiles []string) {
	for _, m := range mentionPattern.FindAllStringSubmatch(text, maxValues) {
		name, host := strings.ToLower(m[1]), domain.Normal(m[2])
		switch {
		case !w.call.server.isForum:
			profiles = append(profiles, "https://"+cmp.Or(host, ownHost)+"/@"+name)
		case host != "": // on a forum, a mention needs its host
			profiles = append(profiles, "https://"+host+"/u/"+name)
		}
	}
	slices.Sort(profiles)
	return slices.Compact(profiles)
}

func (w *Write) hashtags(text string) (names []string) {
	if w.call.server.isForum {
		return nil
	}
	for _, m := range hashtagPattern.FindAllStringSubmatch(text, maxValues) {
		names = append(names, m[1])
	}
	slices.Sort(names)
	return slices.Compact(names)
}
