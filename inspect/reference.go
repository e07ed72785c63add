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

// readQuotes reads what a server shows inside a post: the post that it quotes, and the
// collections that it tags.
func (r *reader) readQuotes(post *node, f enclosing) {
	for _, key := range quoteKeys() {
		// Servers take the first entry of an array. The others could only use up the gate's fetches.
		for v := range post.Get(key).All() {
			r.readReference(v, f, fetchIfForeign)
			break
		}
	}
	for tag := range post.Get("tag").All() {
		if isObjectLink(tag) || hasType(tag, "FeaturedCollection") {
			r.readReference(tag, f, fetchAlways)
		}
	}
}

// isObjectLink reports whether a tag may lead to a post (FEP-e232).
func isObjectLink(tag *node) bool {
	mediaType := tag.Get("mediaType").First()
	return hasType(tag, "Link") && (mediaType == "" || strings.Contains(mediaType, "json"))
}

// readAdded reads the object of an Add: a pinned post, or a FeaturedCollection. Mastodon takes
// the copy that comes with it, whereas Misskey and Lemmy fetch it.
func (r *reader) readAdded(objects *node, f enclosing) {
	for v := range objects.All() {
		types := r.typesOf(v)
		if len(types) == 0 || hasRole(types, rolePost, roleChat, roleFeatured) || slices.Contains(types, "Link") {
			r.readReference(v, f, fetchIfForeign)
		} else { // Servers fetch the id, whatever type it is said to have.
			r.addFetch(v.Get("id"), f.forReference(), fetchAlways)
		}
	}
}

// readEmbeddedPosts reads the posts that are given in full as the object of a moderator's activity.
// Rules skip the text of such an activity, so a post inside it has to be an Event of its own.
func (r *reader) readEmbeddedPosts(objects *node, f enclosing) {
	for v := range objects.All() {
		types := r.typesOf(v)
		if hasRole(types, rolePost, roleChat) && !isURLOnly(v, types) {
			r.readObject(v, f.forReference())
		}
	}
}

// readReference reads items that someone quotes, pins or features, under the names of their own
// authors. An item that is given by URL is always fetched. An item that comes inline is fetched under
// the condition when.
func (r *reader) readReference(items *node, f enclosing, when fetchCondition) {
	f = f.forReference()
	for v := range items.All() {
		types := r.typesOf(v)
		switch {
		case isURLOnly(v, types):
			r.addFetch(v, f, fetchAlways)
			if v.Kind == jsontree.Object && hasRole(types, rolePost, roleChat, roleFeatured) && showsSomething(v) {
				r.readItem(v, f) // An href does not make a post a mere link.
			}
		case hasRole(types, roleTombstone) && len(types) == 1: // It is said to be deleted.
			r.addFetch(v, f, fetchAlways)
		default:
			r.readItem(v, f)
			r.addFetch(v, f, when)
		}
	}
}

// forReference returns what encloses a referenced item. The item is no part of the activity around it,
// but the actors who passed it on still limit its Proof.
func (f enclosing) forReference() enclosing {
	return enclosing{depth: f.depth, actors: f.actors, forwarders: f.forwarders, announcer: f.announcer, referenced: true}
}

// readFeatured reads a FeaturedCollection: a list of accounts, with a name, a description
// and a hashtag, that Mastodon 4.6 shows on a profile and to those who are in it.
func (r *reader) readFeatured(v *node, types []string, f enclosing) {
	authors, _ := r.authorsOf(v)
	c := f.newClaim(KindOther, firstID(v))
	if f.activity == nil {
		c.forwarders = slices.Concat(c.forwarders, authors)
	}
	b := contentBuilder{reader: r, host: hostOf(concatShared(authors, f.actors)), isShown: true}
	b.addPostText(v, types, &b.content.Title, &b.content.Body, &b.content.Body)
	for topic := range v.Get("topic").All() {
		b.addHashtag(topic.Get("name"), topic.Get("href").First())
	}
	b.addOwnURL(v, types)
	b.addMetadata(v)
	c.event.Types, c.event.Content = f.typesWith(types), b.finish()
	c.event.Unread = isURLOnly(v, types) && c.event.Content.isBlank()
	r.claimForAuthors(c, authors, f)
}
