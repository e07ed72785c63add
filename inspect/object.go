package inspect

import (
	"slices"

	"fedigate/inspect/internal/jsontree"
	"fedigate/internal/base/domain"
)

// object reads a post or an actor, which may be only a URL.
func (r *reader) object(v *node, f frame) {
	if !r.charge(v) || !r.charge(f.activity) {
		return
	}
	types := r.typesOf(v)
	isActor := hasRole(types, roleAccount, roleGroup) || len(types) == 0 && slices.Contains(f.actors, firstID(v))
	if isActor {
		r.actor(v, types, f)
	}
	isFeatured := hasRole(types, roleFeatured)
	if isFeatured {
		r.featured(v, types, f)
	}
	if !isActor && !isFeatured || hasRole(types, rolePost, roleChat) {
		r.post(v, types, f)
		r.quoted(v, f)
	}
}

func (r *reader) actor(v *node, types []string, f frame) {
	id := firstID(v)
	f.edited = f.edited || len(f.types) == 0
	c := f.claim(KindProfile, id)
	c.event.Types = f.typesWith(types)
	profile, content := r.profile(v, types)
	c.event.Content = content
	if !isPointer(v, types) {
		c.event.Profile = profile
	}
	c.event.Unread = c.event.Profile == nil && content.blank()
	if f.activity == nil {
		c.vouchers = append(slices.Clip(c.vouchers), id)
	}
	authors := r.authors(appendIDs(nil, v))
	if !profile.Group || hasRole(types, roleAccount) {
		r.attribute(c, authors, f)
	}
	if profile.Group {
		c.event.Kind, c.event.Community = KindCommunity, id
		r.attribute(c, authors, f)
	}
}

func (r *reader) post(v *node, types []string, f frame) {
	authors, group := r.attribution(v)
	writers := joined(authors, f.actors)
	audience := addressOf(v, f.activity, writers)
	if audience.community == "" {
		audience.community = group
	}

	c := f.claim(KindPost, firstID(v))
	if f.activity == nil {
		c.vouchers = slices.Concat(c.vouchers, authors)
	}
	e := &c.event
	e.Types, e.Community = f.typesWith(types), audience.community
	e.Parents = distinct(appendIDs(nil, v.Get("inReplyTo")))
	if len(e.Parents) > 0 {
		e.Kind = KindComment
	}
	if e.ID == "" {
		e.ID = f.activity.Get("id").First()
	}
	b := builder{reader: r, host: hostOf(writers), shown: true, inGroup: e.Community != ""}
	b.post(v, types, e.Kind == KindPost && (e.Community != "" || slices.Contains(types, "Page")))
	b.envelope(f.activity)
	b.content.Mentions = append(b.content.Mentions, audience.recipients...)
	e.Content = b.finish()
	e.Content.Mentions = without(e.Content.Mentions, e.Community)
	e.Content.Visibility = audience.visibility
	e.Targets = distinct(b.quotes)
	e.Unread = isPointer(v, types) && e.Content.blank()

	switch {
	case isPollAnswer(v, types, e):
		e.Kind, e.Targets, e.Parents = KindVote, append(e.Targets, e.Parents...), nil
	case hasRole(types, rolePost, roleChat):
	case len(f.types) == 0, !showsSomething(v) && !isPointer(v, types):
		e.Kind, e.Content.Visibility = KindOther, ""
	}
	if e.Kind == KindVote || e.Kind == KindOther {
		r.attribute(c, authors, f)
		return
	}
	for _, shown := range audience.showings(v, types, e, f.announces > 0) {
		c.event.Kind, c.event.Content.Visibility = shown.kind, shown.visibility
		r.attribute(c, authors, f)
	}
}

// isPollAnswer reports whether a post is only the name of an option, sent to the
// poll's author. With anything more, Mastodon shows it as a reply.
func isPollAnswer(v *node, types []string, e *Event) bool {
	c := &e.Content
	return len(types) == 1 && (types[0] == "Note" || types[0] == "Answer") && e.Community == "" &&
		len(e.Parents) > 0 && len(c.Title) > 0 && c.Visibility == Direct && len(c.Mentions) <= 1 &&
		len(c.Body)+len(c.CW)+len(c.Alt)+len(c.Other)+len(c.Images) == 0 && v.Get("oneOf") == nil
}

// attribution returns whom a post names as its authors. PeerTube names the channel
// beside the account.
func (r *reader) attribution(v *node) (authors []string, group string) {
	for who := range v.Get("attributedTo").All() {
		if who.Kind == jsontree.Object && group == "" && hasType(who, "Group") {
			group = firstID(who)
		} else {
			authors = appendIDs(authors, who)
		}
	}
	if len(authors) == 0 {
		authors = append(appendIDs(nil, v.Get("actor")), group)
	}
	return r.authors(authors), group
}

// attribute makes the claim once for each account that some server would show the
// item under: Mastodon takes the activity's actor, and Lemmy the object's author.
func (r *reader) attribute(c claim, authors []string, f frame) {
	if f.activity == nil {
		if len(authors) == 0 {
			// Whoever hands on an anonymous item has not said that they wrote it.
			authors, c.limit = f.actors, Unproven
		}
		r.claimEach(c, authors)
		return
	}
	var agreed, others []string
	for _, actor := range f.actors {
		if len(authors) == 0 || slices.Contains(authors, actor) {
			agreed = append(agreed, actor)
		} else {
			others = append(others, actor)
		}
	}
	if len(agreed) == 0 {
		agreed = authors
	}
	r.claimEach(c, agreed)
	if len(others) > 0 {
		if f.edited {
			c.limit = ProvenHost // Moderators edit what others wrote.
		}
		r.claimEach(c, others)
	}
}

// claimEach makes the claim for each author, or for nobody if there is none.
func (r *reader) claimEach(c claim, authors []string) {
	if len(authors) == 0 {
		authors = []string{""}
	}
	for _, author := range authors {
		if len(r.claims) == maxEvents {
			r.fail("the activity holds more than %d items", maxEvents)
			return
		}
		c.event.Author, c.event.Host = author, domain.Of(author)
		r.claims = append(r.claims, c)
	}
}

func (f frame) claim(kind Kind, id string) claim {
	return claim{
		event:    Event{Kind: kind, ID: id, Edited: f.edited, Referenced: f.referenced},
		vouchers: f.vouchers, announcer: f.announcer, limit: ProvenAuthor,
	}
}

// typesWith returns the types of the activity and of its object. A bare object
// stands for its own Create or Update.
func (f frame) typesWith(object []string) []string {
	activity := f.types
	switch {
	case len(activity) > 0, !hasRole(object, rolePost, roleChat, roleAccount, roleGroup):
	case f.edited:
		activity = []string{"Update"}
	default:
		activity = []string{"Create"}
	}
	return distinct(slices.Concat(activity, object))
}

// without returns list without one entry, leaving list as it is.
func without(list []string, entry string) []string {
	i := slices.Index(list, entry)
	if i < 0 {
		return list
	}
	return slices.Concat(list[:i], list[i+1:])
}

func (c *Content) blank() bool {
	return len(c.Title)+len(c.Body)+len(c.CW)+len(c.Alt)+len(c.Other)+len(c.Links)+len(c.Images) == 0
}
