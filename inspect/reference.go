package inspect

import (
	"slices"
	"strings"

	"fedigate/inspect/internal/jsontree"
)

// quoteKeys lists the ways to name a quoted post: FEP-044f's, Misskey's, Fedibird's and Akkoma's.
func quoteKeys() [5]string {
	return [...]string{"quote", "_misskey_quote", "quoteUrl", "quoteUri", "quoteURL"}
}

// quoted reads what a server shows inside a post: the post that it quotes, and the
// collections that it tags.
func (r *reader) quoted(post *node, f frame) {
	for _, key := range quoteKeys() {
		// Servers take the first entry of an array. The others could only use up the gate's fetches.
		for v := range post.Get(key).All() {
			r.reference(v, f, ifForeign)
			break
		}
	}
	for tag := range post.Get("tag").All() {
		if isObjectLink(tag) || hasType(tag, "FeaturedCollection") {
			r.reference(tag, f, always)
		}
	}
}

// isObjectLink reports whether a tag may lead to a post (FEP-e232).
func isObjectLink(tag *node) bool {
	mediaType := tag.Get("mediaType").First()
	return hasType(tag, "Link") && (mediaType == "" || strings.Contains(mediaType, "json"))
}

// added reads the object of an Add: a pinned post, or a FeaturedCollection. Mastodon takes
// the copy that comes with it, whereas Misskey and Lemmy fetch it.
func (r *reader) added(objects *node, f frame) {
	for v := range objects.All() {
		types := r.typesOf(v)
		if len(types) == 0 || hasRole(types, rolePost, roleChat, roleFeatured) || slices.Contains(types, "Link") {
			r.reference(v, f, ifForeign)
		} else { // Servers fetch the id, whatever type it is said to have.
			r.fetch(v.Get("id"), f.referring(), always)
		}
	}
}

// embedded reads the posts that are given in full as the object of a moderator's activity.
// Rules pass over the activity's own text, so it must not be able to carry a post past them.
func (r *reader) embedded(objects *node, f frame) {
	for v := range objects.All() {
		types := r.typesOf(v)
		if hasRole(types, rolePost, roleChat) && !isPointer(v, types) {
			r.object(v, f.referring())
		}
	}
}

// reference reads items that someone points at, under the names of their own authors.
// An item that is given by URL is always fetched; when says so for one that comes inline.
func (r *reader) reference(items *node, f frame, when condition) {
	f = f.referring()
	for v := range items.All() {
		types := r.typesOf(v)
		switch {
		case isPointer(v, types):
			r.fetch(v, f, always)
			if v.Kind == jsontree.Object && hasRole(types, rolePost, roleChat, roleFeatured) && showsSomething(v) {
				r.item(v, f) // An href does not make a post a mere link.
			}
		case hasRole(types, roleTombstone) && len(types) == 1: // It is said to be deleted.
			r.fetch(v, f, always)
		default:
			r.item(v, f)
			r.fetch(v, f, when)
		}
	}
}

// referring returns the frame of a referenced item. That is no part of the activity
// around it, but those who passed it on still have to vouch for it.
func (f frame) referring() frame {
	return frame{depth: f.depth, actors: f.actors, vouchers: f.vouchers, announcer: f.announcer, referenced: true}
}

// featured reads a FeaturedCollection: a list of accounts, with a name, a description
// and a hashtag, that Mastodon 4.6 shows on a profile and to those who are in it.
func (r *reader) featured(v *node, types []string, f frame) {
	authors, _ := r.attribution(v)
	c := f.claim(KindOther, firstID(v))
	if f.activity == nil {
		c.vouchers = slices.Concat(c.vouchers, authors)
	}
	b := builder{reader: r, host: hostOf(joined(authors, f.actors)), shown: true}
	b.words(v, types, &b.content.Title, &b.content.Body, &b.content.Body)
	for topic := range v.Get("topic").All() {
		b.hashtag(topic.Get("name"), topic.Get("href").First())
	}
	b.ownURL(v, types)
	b.details(v)
	c.event.Types, c.event.Content = f.typesWith(types), b.finish()
	c.event.Unread = isPointer(v, types) && c.event.Content.blank()
	r.attribute(c, authors, f)
}
