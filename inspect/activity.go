package inspect

import (
	"net/url"
	"slices"
	"strings"

	"fedigate/inspect/internal/jsontree"
	"fedigate/internal/base/domain"
)

// frame is what the activities around an item say of it.
type frame struct {
	depth int
	// activity is the Create or Update whose object this is, if any.
	activity *node
	// types and actors are those of the innermost activity.
	types  []string
	actors []string
	// vouchers lists the actors of all the activities.
	vouchers []string
	// announcer is the actor of the outermost Announce.
	announcer string
	announces int
	edited    bool
	// referenced is set within what is quoted, pinned or featured.
	referenced bool
}

// item reads what stands where an activity is expected. Servers pick different
// entries of a type array, so each entry is followed.
func (r *reader) item(v *node, f frame) {
	f.depth++
	if f.depth > maxNesting {
		r.fail("activities are nested more than %d deep", maxNesting)
	}
	if r.err != nil {
		return
	}
	before := len(r.claims)
	types := r.typesOf(v)
	acted := isActivity(types) || v.Get("object") != nil && !hasRole(types, rolePost, roleChat, roleAccount, roleGroup)
	if acted {
		r.activity(v, r.enter(v, types, f))
	}
	// The items of a FeaturedCollection are accounts, and no batch.
	featured := len(types) == 1 && hasRole(types, roleFeatured)
	if !featured && (v.Get("items") != nil || v.Get("orderedItems") != nil) {
		// Misskey takes a Collection for a batch, and fetches the items that are URLs.
		inner := f
		if v.Get("actor") != nil {
			inner = r.enter(v, types, f)
		}
		for _, item := range members(v) {
			r.carried(item, inner)
		}
	}
	if hasRole(types, rolePost, roleChat, roleAccount, roleGroup, roleFeatured) || !acted && len(r.claims) == before {
		r.object(v, f)
	}
}

// enter returns the frame within an activity.
func (r *reader) enter(v *node, types []string, f frame) frame {
	f.activity, f.types, f.edited = v, types, false
	if actors := r.authors(appendIDs(nil, v.Get("actor"))); len(actors) > 0 {
		f.actors, f.vouchers = actors, joined(f.vouchers, actors)
	}
	return f
}

func (r *reader) authors(ids []string) []string {
	ids = distinct(ids)
	if len(ids) > maxAuthors {
		r.fail("an item names more than %d authors", maxAuthors)
		return nil
	}
	return ids
}

func (r *reader) activity(v *node, f frame) {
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
			if !r.write(v.Get("object"), inner) {
				r.act(v, role, f)
			}
		case roleAnnounce:
			r.announce(v, f)
		case roleAdd:
			r.act(v, role, f)
			r.added(v.Get("object"), f)
		case roleRequest:
			// The instrument is the quote or the reply that asks for approval (FEP-044f), which the server imports.
			r.act(v, role, f)
			r.write(v.Get("instrument"), f)
		case roleFeatureRequest:
			// Mastodon fetches the collection, even if it comes inline.
			r.act(v, role, f)
			r.reference(v.Get("instrument"), f, always)
		case roleModerate, roleRemove:
			r.act(v, role, f)
			r.embedded(v.Get("object"), f)
		default:
			r.act(v, role, f)
		}
	}
	if len(done) == 0 {
		r.act(v, roleUnknown, f)
	}
}

// write reads the objects of a Create or an Update, and reports whether it has any.
func (r *reader) write(objects *node, f frame) (found bool) {
	for v := range objects.All() {
		if v.Kind != jsontree.Object && v.Kind != jsontree.String || r.err != nil {
			continue
		}
		found = true
		types := r.typesOf(v)
		if isActivity(types) {
			r.item(v, f)
		} else {
			r.object(v, f)
		}
		if isPointer(v, types) {
			r.fetch(v, f, always)
		} else if f.depth == 1 && f.activity.Get("signature") == nil && f.activity.Get("proof") == nil {
			// GoToSocial and PieFed fetch a forwarded post from its origin.
			r.fetch(v, f, ifForwarded)
		}
	}
	return found
}

func (r *reader) announce(v *node, f frame) {
	f.announces++
	if f.announces == 1 && len(f.actors) == 1 {
		f.announcer = f.actors[0]
	}
	var items []*node
	for object := range v.Get("object").All() {
		// PieFed sends a batch as an array or as an OrderedCollection.
		batch := members(object)
		types := r.typesOf(object)
		if len(batch) == 0 || len(types) != 1 || roleOf(types[0]) != roleCollection {
			batch = []*node{object}
		}
		items = append(items, batch...)
	}
	boost := r.deed(v, roleAnnounce, f)
	boost.wrapper = len(items) > 0
	for _, item := range items {
		types := r.typesOf(item)
		boost.wrapper = boost.wrapper && !isPointer(item, types)
		boost.event.Targets = appendIDs(boost.event.Targets, item)
		if hasRole(types, roleCreate, roleUpdate) {
			boost.event.Targets = appendIDs(boost.event.Targets, item.Get("object"))
		}
	}
	boost.event.Targets = distinct(boost.event.Targets)
	r.claimEach(boost, f.actors)
	for _, item := range items {
		r.carried(item, f)
	}
}

// carried reads one item of an Announce or of a batch.
func (r *reader) carried(v *node, f frame) {
	f.activity = nil
	types := r.typesOf(v)
	f.edited = f.edited || f.announces > 0 && isEditedPage(v, types)
	if isPointer(v, types) {
		r.fetch(v, f, always)
		if !showsSomething(v) {
			return
		}
	}
	r.item(v, f)
	// Mastodon and Misskey do not take one server's word for another's post.
	switch {
	case f.announces == 0:
	case isActivity(types):
		r.fetch(v, f, ifBoosted)
	case f.announces > 1:
		r.fetch(v, f, ifUngrouped)
	default:
		r.fetch(v, f, ifForeign)
	}
}

// isEditedPage knows the bare copy that Lemmy announces after each Update, for Mastodon's sake.
func isEditedPage(v *node, types []string) bool {
	updated := timeOf(v.Get("updated"))
	return slices.Contains(types, "Page") && !updated.IsZero() && !updated.Equal(timeOf(v.Get("published")))
}

func members(collection *node) []*node {
	var all []*node
	for _, key := range [...]string{"items", "orderedItems"} {
		for item := range collection.Get(key).All() {
			all = append(all, item)
		}
	}
	return all
}

// isPointer reports whether v names an object rather than holds it.
func isPointer(v *node, types []string) bool {
	if v.Kind != jsontree.Object || v.Get("href") != nil {
		return v.Get("object") == nil
	}
	return v.Get("id") != nil && v.Get("object") == nil && len(members(v)) == 0 &&
		!hasRole(types, roleTombstone) && !showsSomething(v)
}

func (r *reader) fetch(v *node, f frame, when condition) {
	for _, id := range appendIDs(make([]string, 0, 2), v) {
		if query, ok := strings.CutPrefix(id, "bear:?"); ok {
			// Mastodon follows a bearcap to the URL within it.
			values, _ := url.ParseQuery(query)
			id = values.Get("u")
		}
		next := fetch{url: id, host: domain.Of(id), when: when, announcer: f.announcer, edited: f.edited, referenced: f.referenced}
		if when == ifForwarded && len(f.actors) > 0 {
			next.host = domain.Of(f.actors[0])
		}
		if r.err != nil || domain.Of(id) == "" || r.listed[next] {
			continue
		}
		r.fetches, r.listed[next] = append(r.fetches, next), true
		if when == always && !f.referenced {
			r.pointers++
		}
		if r.pointers > maxRemotes {
			r.fail("more than %d objects are given only by URL", maxRemotes)
		} else if len(r.fetches) > maxEvents+maxRemotes {
			r.fail("the activity holds more than %d items", maxEvents)
		}
	}
}

// act reads an activity that points at something rather than delivers it.
func (r *reader) act(v *node, role role, f frame) {
	c := r.deed(v, role, f)
	e := &c.event
	e.Targets = appendIDs(nil, v.Get("object"))
	for object := range v.Get("object").All() {
		e.Types = append(e.Types, r.typesOf(object)...)
		if role == roleUndo || hasType(v, "Resolve") {
			e.Targets = appendIDs(e.Targets, object.Get("object"))
		}
	}
	if hasType(v, "Move") {
		e.Targets = appendIDs(e.Targets, v.Get("target"))
	}
	e.Types, e.Targets = distinct(e.Types), distinct(e.Targets)
	e.Moderation = r.isModeration(v, f.actors)
	r.claimEach(c, f.actors)
}

// deed returns the claim for an activity itself, with the text that it has.
func (r *reader) deed(v *node, role role, f frame) claim {
	c := f.claim(role.kind(), v.Get("id").First())
	if !r.charge(v) {
		return c
	}
	c.event.Types = slices.Clone(f.types)
	audience := addressOf(v, nil, f.actors)
	c.event.Community = audience.community
	b := builder{reader: r, host: hostOf(f.actors)}
	b.remark(v)
	for object := range v.Get("object").All() {
		// Lemmy gives the reason for an Undo in what is undone, and Pleroma shows
		// the track in a Listen. Other people's words are not the actor's.
		if (role == roleUndo && !hasRole(r.typesOf(object), rolePost, roleChat) || role == roleUnknown) && isOwn(object, f.actors) {
			b.remark(object)
		}
		// Mastodon shows a featured hashtag on the actor's profile.
		if role == roleAdd && hasType(object, "Hashtag") {
			b.hashtag(object.Get("name"), object.Get("href").First())
		}
	}
	c.event.Content = b.finish()
	if role == roleAnnounce {
		c.event.Content.Visibility = audience.visibility
	}
	return c
}

func isOwn(object *node, actors []string) bool {
	authors := appendIDs(appendIDs(nil, object.Get("actor")), object.Get("attributedTo"))
	return object.Get("inbox") == nil && !slices.ContainsFunc(authors, func(id string) bool { return !slices.Contains(actors, id) })
}

func hostOf(ids []string) string {
	if len(ids) == 0 {
		return ""
	}
	return domain.Of(ids[0])
}
