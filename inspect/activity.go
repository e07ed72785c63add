package inspect

import (
	"net/url"
	"slices"
	"strings"

	"fedigate/inspect/internal/jsontree"
	"fedigate/internal/base/domain"
)

// enclosing is what the activities around an item say about it. It is passed down by value while a
// document is read.
type enclosing struct {
	depth int
	// activity is the Create or Update whose object this is, if any.
	activity *node
	// types and actors are those of the innermost activity.
	types  []string
	actors []string
	// forwarders lists the actors of all the activities. See claim.forwarders.
	forwarders []string
	// announcer is the actor of the outermost Announce.
	announcer     string
	announceCount int
	edited        bool
	// referenced is set within what is quoted, pinned or featured.
	referenced bool
}

// readItem reads a value in a place where an activity is expected. It may be an activity, a batch or a
// bare object. Servers pick different entries of a type array, so every entry is followed.
func (r *reader) readItem(v *node, f enclosing) {
	f.depth++
	if f.depth > maxNesting {
		r.fail("activities are nested more than %d deep", maxNesting)
	}
	if r.err != nil {
		return
	}

	before := len(r.claims)
	types := r.typesOf(v)
	isObject := hasRole(types, rolePost, roleChat, roleAccount, roleGroup)
	isAnActivity := isActivity(types) || (v.Get("object") != nil && !isObject)
	if isAnActivity {
		r.readActivity(v, r.enterActivity(v, types, f))
	}

	// The items of a FeaturedCollection are accounts, so it is not a batch.
	featured := len(types) == 1 && hasRole(types, roleFeatured)
	if !featured && (v.Get("items") != nil || v.Get("orderedItems") != nil) {
		// Misskey takes a Collection for a batch, and fetches the items that are URLs.
		inner := f
		if v.Get("actor") != nil {
			inner = r.enterActivity(v, types, f)
		}
		for _, item := range collectionItems(v) {
			r.readCarriedItem(item, inner)
		}
	}

	foundNothing := !isAnActivity && len(r.claims) == before
	if isObject || hasRole(types, roleFeatured) || foundNothing {
		r.readObject(v, f)
	}
}

// enterActivity returns what encloses the objects of the activity v.
func (r *reader) enterActivity(v *node, types []string, f enclosing) enclosing {
	f.activity = v
	f.types = types
	f.edited = false
	if actors := r.limitAuthors(appendIDs(nil, v.Get("actor"))); len(actors) > 0 {
		f.actors = actors
		f.forwarders = concatShared(f.forwarders, actors)
	}
	return f
}

// limitAuthors removes duplicates from ids, and refuses the document if too many are left.
func (r *reader) limitAuthors(ids []string) []string {
	ids = distinct(ids)
	if len(ids) > maxAuthors {
		r.fail("an item names more than %d authors", maxAuthors)
		return nil
	}
	return ids
}

// readActivity reads an activity once for each role among its types.
func (r *reader) readActivity(v *node, f enclosing) {
	var done []role
	for _, t := range f.types {
		role := roleOf(t)
		if role < roleCreate || slices.Contains(done, role) {
			continue
		}
		done = append(done, role)
		switch role {
		case roleCreate, roleUpdate:
			inner := f
			inner.edited = role == roleUpdate
			if !r.readCreatedObjects(v.Get("object"), inner) {
				r.readPlainActivity(v, role, f)
			}
		case roleAnnounce:
			r.readAnnounce(v, f)
		case roleAdd:
			r.readPlainActivity(v, role, f)
			r.readAdded(v.Get("object"), f)
		case roleRequest:
			// The instrument is the quote or the reply that asks for approval (FEP-044f), which the server imports.
			r.readPlainActivity(v, role, f)
			r.readCreatedObjects(v.Get("instrument"), f)
		case roleFeatureRequest:
			// Mastodon fetches the collection, even if it comes inline.
			r.readPlainActivity(v, role, f)
			r.readReference(v.Get("instrument"), f, fetchAlways)
		case roleModerate, roleRemove:
			r.readPlainActivity(v, role, f)
			r.readEmbeddedPosts(v.Get("object"), f)
		default:
			r.readPlainActivity(v, role, f)
		}
	}
	if len(done) == 0 {
		r.readPlainActivity(v, roleUnknown, f)
	}
}

// readCreatedObjects reads the objects of a Create or an Update, and reports whether it has any.
func (r *reader) readCreatedObjects(objects *node, f enclosing) (found bool) {
	for v := range objects.All() {
		isObjectOrURL := v.Kind == jsontree.Object || v.Kind == jsontree.String
		if !isObjectOrURL || r.err != nil {
			continue
		}
		found = true
		types := r.typesOf(v)
		if isActivity(types) {
			r.readItem(v, f)
		} else {
			r.readObject(v, f)
		}
		if isURLOnly(v, types) {
			r.addFetch(v, f, fetchAlways)
		} else if f.depth == 1 && f.activity.Get("signature") == nil && f.activity.Get("proof") == nil {
			// GoToSocial and PieFed fetch a forwarded post from its origin.
			r.addFetch(v, f, fetchIfForwarded)
		}
	}
	return found
}

// readAnnounce makes a claim for the boost itself, and then reads each announced item.
func (r *reader) readAnnounce(v *node, f enclosing) {
	f.announceCount++
	if f.announceCount == 1 && len(f.actors) == 1 {
		f.announcer = f.actors[0]
	}
	var items []*node
	for object := range v.Get("object").All() {
		// PieFed sends a batch as an array or as an OrderedCollection.
		batch := collectionItems(object)
		types := r.typesOf(object)
		if len(batch) == 0 || len(types) != 1 || roleOf(types[0]) != roleCollection {
			batch = []*node{object}
		}
		items = append(items, batch...)
	}

	boost := r.activityClaim(v, roleAnnounce, f)
	boost.onlyWraps = len(items) > 0
	for _, item := range items {
		types := r.typesOf(item)
		boost.onlyWraps = boost.onlyWraps && !isURLOnly(item, types)
		boost.event.Targets = appendIDs(boost.event.Targets, item)
		if hasRole(types, roleCreate, roleUpdate) {
			boost.event.Targets = appendIDs(boost.event.Targets, item.Get("object"))
		}
	}
	boost.event.Targets = distinct(boost.event.Targets)
	r.claimEach(boost, f.actors)
	for _, item := range items {
		r.readCarriedItem(item, f)
	}
}

// readCarriedItem reads one item of an Announce or of a batch.
func (r *reader) readCarriedItem(v *node, f enclosing) {
	f.activity = nil
	types := r.typesOf(v)
	f.edited = f.edited || f.announceCount > 0 && isEditedPage(v, types)
	if isURLOnly(v, types) {
		r.addFetch(v, f, fetchAlways)
		if !showsSomething(v) {
			return
		}
	}
	r.readItem(v, f)
	// Mastodon and Misskey do not trust one server's copy of another server's post. They fetch it.
	switch {
	case f.announceCount == 0: // an item of a plain batch
	case isActivity(types):
		r.addFetch(v, f, fetchIfBoosted)
	case f.announceCount > 1:
		r.addFetch(v, f, fetchUnlessFromGroup)
	default:
		r.addFetch(v, f, fetchIfForeign)
	}
}

// isEditedPage reports whether v is the bare copy of a post that Lemmy announces for Mastodon after
// each Update.
func isEditedPage(v *node, types []string) bool {
	updated := timeOf(v.Get("updated"))
	return slices.Contains(types, "Page") && !updated.IsZero() && !updated.Equal(timeOf(v.Get("published")))
}

func collectionItems(collection *node) []*node {
	var all []*node
	for _, key := range [...]string{"items", "orderedItems"} {
		for item := range collection.Get(key).All() {
			all = append(all, item)
		}
	}
	return all
}

// isURLOnly reports whether v only names an object, and does not hold its content.
func isURLOnly(v *node, types []string) bool {
	if v.Kind != jsontree.Object || v.Get("href") != nil {
		return v.Get("object") == nil
	}
	return v.Get("id") != nil && v.Get("object") == nil && len(collectionItems(v)) == 0 &&
		!hasRole(types, roleTombstone) && !showsSomething(v)
}

// addFetch notes that a server would fetch the object v under a condition.
func (r *reader) addFetch(v *node, f enclosing, when fetchCondition) {
	for _, id := range appendIDs(make([]string, 0, 2), v) {
		if query, ok := strings.CutPrefix(id, "bear:?"); ok {
			// Mastodon follows a bearcap to the URL within it.
			values, _ := url.ParseQuery(query)
			id = values.Get("u")
		}
		next := pendingFetch{
			url:        id,
			host:       domain.Of(id),
			when:       when,
			announcer:  f.announcer,
			edited:     f.edited,
			referenced: f.referenced,
		}
		if when == fetchIfForwarded && len(f.actors) > 0 {
			next.host = domain.Of(f.actors[0])
		}
		if r.err != nil || domain.Of(id) == "" || r.seenFetches[next] {
			continue
		}
		r.fetches = append(r.fetches, next)
		r.seenFetches[next] = true
		if when == fetchAlways && !f.referenced {
			r.urlOnlyCount++
		}
		if r.urlOnlyCount > maxRemotes {
			r.fail("more than %d objects are given only by URL", maxRemotes)
		} else if len(r.fetches) > maxEvents+maxRemotes {
			r.fail("the activity holds more than %d items", maxEvents)
		}
	}
}

// readPlainActivity reads an activity that points at an object and does not deliver it, such as a
// Like.
func (r *reader) readPlainActivity(v *node, role role, f enclosing) {
	c := r.activityClaim(v, role, f)
	e := &c.event
	e.Targets = appendIDs(nil, v.Get("object"))
	for object := range v.Get("object").All() {
		e.Types = append(e.Types, r.typesOf(object)...)
		if role == roleUndo || hasType(v, "Resolve") {
			e.Targets = appendIDs(e.Targets, object.Get("object"))
		}
		if hasType(v, "Accept") && hasType(object, "Follow") {
			if followers := appendIDs(nil, object.Get("actor")); len(followers) == 1 {
				e.Follower = followers[0]
			}
		}
	}
	if hasType(v, "Move") {
		e.Targets = appendIDs(e.Targets, v.Get("target"))
	}
	e.Types, e.Targets = distinct(e.Types), distinct(e.Targets)
	e.Moderation = r.isModeration(v, f.actors)
	r.claimEach(c, f.actors)
}

// activityClaim returns the claim for an activity itself, with the text that it has.
func (r *reader) activityClaim(v *node, role role, f enclosing) claim {
	c := f.newClaim(role.kind(), v.Get("id").First())
	if !r.spendBudget(v) {
		return c
	}

	c.event.Types = slices.Clone(f.types)
	audience := addressingOf(v, nil, f.actors)
	c.event.Community = audience.community

	b := contentBuilder{reader: r, host: hostOf(f.actors)}
	b.addActivityText(v)
	for object := range v.Get("object").All() {
		// Lemmy gives the reason for an Undo in what is undone, and Pleroma shows
		// the track in a Listen. Other people's words are not the actor's.
		undoesActivity := role == roleUndo && !hasRole(r.typesOf(object), rolePost, roleChat)
		if (undoesActivity || role == roleUnknown) && isWrittenBy(object, f.actors) {
			b.addActivityText(object)
		}
		// Mastodon shows a featured hashtag on the actor's profile.
		if role == roleAdd && hasType(object, "Hashtag") {
			b.addHashtag(object.Get("name"), object.Get("href").First())
		}
	}

	c.event.Content = b.finish()
	if role == roleAnnounce {
		c.event.Content.Visibility = audience.visibility
	}
	return c
}

// isWrittenBy reports whether object names no author but the actors, and is not an actor itself.
func isWrittenBy(object *node, actors []string) bool {
	authors := appendIDs(appendIDs(nil, object.Get("actor")), object.Get("attributedTo"))
	isSomeoneElse := func(id string) bool { return !slices.Contains(actors, id) }
	return object.Get("inbox") == nil && !slices.ContainsFunc(authors, isSomeoneElse)
}

// hostOf returns the host of the first id, or "".
func hostOf(ids []string) string {
	if len(ids) == 0 {
		return ""
	}
	return domain.Of(ids[0])
}
