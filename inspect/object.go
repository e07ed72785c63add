package inspect

import (
	"slices"

	"fedigate/inspect/internal/jsontree"
	"fedigate/internal/base/domain"
)

// readObject reads a post or an actor, which may be only a URL.
func (r *reader) readObject(v *node, f enclosing) {
	if !r.spendBudget(v) || !r.spendBudget(f.activity) {
		return
	}
	types := r.typesOf(v)
	isOwnActorURL := len(types) == 0 && slices.Contains(f.actors, firstID(v))
	isActor := hasRole(types, roleAccount, roleGroup) || isOwnActorURL
	if isActor {
		r.readActor(v, types, f)
	}
	isFeatured := hasRole(types, roleFeatured)
	if isFeatured {
		r.readFeatured(v, types, f)
	}
	if !isActor && !isFeatured || hasRole(types, rolePost, roleChat) {
		r.readPost(v, types, f)
		r.readQuotes(v, f)
	}
}

// readActor makes the claims for an actor document: a profile, a community, or both.
func (r *reader) readActor(v *node, types []string, f enclosing) {
	id := firstID(v)
	f.edited = f.edited || len(f.types) == 0
	c := f.newClaim(KindProfile, id)
	c.event.Types = f.typesWith(types)
	profile, content := r.readProfile(v, types)
	c.event.Content = content
	if !isURLOnly(v, types) {
		c.event.Profile = profile
	}
	c.event.Unread = c.event.Profile == nil && content.isBlank()
	if f.activity == nil {
		c.forwarders = append(slices.Clip(c.forwarders), id)
	}

	authors := r.limitAuthors(appendIDs(nil, v))
	if !profile.Group || hasRole(types, roleAccount) {
		r.claimForAuthors(c, authors, f)
	}
	if profile.Group {
		c.event.Kind, c.event.Community = KindCommunity, id
		r.claimForAuthors(c, authors, f)
	}
}

// readPost makes the claims for a post: one for each author and each way to present it.
func (r *reader) readPost(v *node, types []string, f enclosing) {
	authors, group := r.authorsOf(v)
	writers := concatShared(authors, f.actors)
	audience := addressingOf(v, f.activity, writers)
	if audience.community == "" {
		audience.community = group
	}

	c := f.newClaim(KindPost, firstID(v))
	if f.activity == nil {
		c.forwarders = slices.Concat(c.forwarders, authors)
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

	b := contentBuilder{reader: r, host: hostOf(writers), isShown: true, inGroup: e.Community != ""}
	inForum := e.Kind == KindPost && (e.Community != "" || slices.Contains(types, "Page"))
	b.addPost(v, types, inForum)
	b.addActivityExtras(f.activity)
	b.content.Mentions = append(b.content.Mentions, audience.recipients...)
	e.Content = b.finish()
	e.Content.Mentions = without(e.Content.Mentions, e.Community)
	e.Content.Visibility = audience.visibility
	e.Targets = distinct(b.quotes)
	e.Unread = isURLOnly(v, types) && e.Content.isBlank()

	if isPollAnswer(v, types, e) {
		e.Kind = KindVote
		e.Targets = append(e.Targets, e.Parents...)
		e.Parents = nil
	} else if !hasRole(types, rolePost, roleChat) {
		// An object of an unknown type counts as a post only if an activity delivers it,
		// and it shows something or has to be fetched.
		isEmpty := !showsSomething(v) && !isURLOnly(v, types)
		if len(f.types) == 0 || isEmpty {
			e.Kind = KindOther
			e.Content.Visibility = ""
		}
	}
	if e.Kind == KindVote || e.Kind == KindOther {
		r.claimForAuthors(c, authors, f)
		return
	}
	for _, shown := range audience.presentations(v, types, e, f.announceCount > 0) {
		c.event.Kind, c.event.Content.Visibility = shown.kind, shown.visibility
		r.claimForAuthors(c, authors, f)
	}
}

// isPollAnswer reports whether a post is only the name of an option, sent to the
// poll's author. With anything more, Mastodon shows it as a reply.
func isPollAnswer(v *node, types []string, e *Event) bool {
	c := &e.Content
	hasAnswerType := len(types) == 1 && (types[0] == "Note" || types[0] == "Answer")
	isDirectReply := e.Community == "" && len(e.Parents) > 0 && c.Visibility == Direct && len(c.Mentions) <= 1
	hasOnlyName := len(c.Title) > 0 && len(c.Body)+len(c.CW)+len(c.Alt)+len(c.Other)+len(c.Images) == 0
	return hasAnswerType && isDirectReply && hasOnlyName && v.Get("oneOf") == nil
}

// authorsOf returns the accounts that a post names as its authors. PeerTube also names the channel,
// which is returned as group.
func (r *reader) authorsOf(v *node) (authors []string, group string) {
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
	return r.limitAuthors(authors), group
}

// claimForAuthors makes the claim once for each account that some server would show the
// item under: Mastodon takes the activity's actor, and Lemmy the object's author.
func (r *reader) claimForAuthors(c claim, authors []string, f enclosing) {
	if f.activity == nil {
		if len(authors) == 0 {
			// Whoever hands on an anonymous item has not said that they wrote it.
			authors, c.maxProof = f.actors, Unproven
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
			c.maxProof = ProvenHost // Moderators edit what others wrote.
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

func (f enclosing) newClaim(kind Kind, id string) claim {
	return claim{
		event:      Event{Kind: kind, ID: id, Edited: f.edited, Referenced: f.referenced},
		forwarders: f.forwarders,
		announcer:  f.announcer,
		maxProof:   ProvenAuthor,
	}
}

// typesWith returns the types of the activity and of its object. A bare object
// stands for its own Create or Update.
func (f enclosing) typesWith(object []string) []string {
	activity := f.types
	if len(activity) == 0 && hasRole(object, rolePost, roleChat, roleAccount, roleGroup) {
		activity = []string{"Create"}
		if f.edited {
			activity = []string{"Update"}
		}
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

func (c *Content) isBlank() bool {
	return len(c.Title)+len(c.Body)+len(c.CW)+len(c.Alt)+len(c.Other)+len(c.Links)+len(c.Images) == 0
}
