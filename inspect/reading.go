package inspect

import (
	"regexp"
	"slices"
	"strings"

	"fedigate/inspect/internal/jsonld"
	"fedigate/inspect/internal/jsontree"
)

// identity is what two readings must agree on to be speaking of one Event.
type identity struct {
	kind                             Kind
	id, author, community, announcer string
	visibility                       Visibility
	edited, referenced               bool
}

func (c *claim) identity() identity {
	e := &c.event
	return identity{e.Kind, e.ID, e.Author, e.Community, c.announcer, e.Content.Visibility, e.Edited, e.Referenced}
}

// include adds the claims of one more reading. Where readings agree on an Event
// their text is joined. Where they do not, a server may have signed for one while
// another names a victim, so then all who are named must be the signer.
func (d *Delivery) include(claims []claim) {
	if d.claims == nil {
		d.claims = claims
		return
	}
	known := make(map[identity]int, len(d.claims))
	for i := range d.claims {
		known[d.claims[i].identity()] = i
	}
	agree := len(claims) == len(d.claims)
	for _, c := range claims {
		i, ok := known[c.identity()]
		if !ok {
			d.claims, agree = append(d.claims, c), false
			continue
		}
		delete(known, c.identity())
		d.claims[i].include(&c)
	}
	if !agree {
		d.dropBlanks()
		for i := range d.claims {
			d.vouchers = append(d.vouchers, d.claims[i].vouchers...)
		}
		d.vouchers = distinct(d.vouchers)
	}
}

func (c *claim) include(other *claim) {
	e, o := &c.event, &other.event
	e.Content.include(&o.Content)
	e.Types = distinct(slices.Concat(e.Types, o.Types))
	e.Targets = distinct(slices.Concat(e.Targets, o.Targets))
	e.Parents = distinct(slices.Concat(e.Parents, o.Parents))
	e.Moderation = e.Moderation && o.Moderation
	if o.Profile != nil {
		e.Profile = o.Profile // The last reading holds the text of all the others.
	}
	c.vouchers = distinct(slices.Concat(c.vouchers, other.vouchers))
	c.limit, c.wrapper = min(c.limit, other.limit), c.wrapper && other.wrapper
}

// dropBlanks drops what is left of a reading that made no sense of the document.
func (d *Delivery) dropBlanks() {
	blank := func(c claim) bool {
		e := &c.event
		lists := e.Content.lists()
		return e.Kind == KindOther && e.Author == "" && len(e.Targets)+len(e.Content.Images) == 0 &&
			!slices.ContainsFunc(lists[:], func(list *[]string) bool { return len(*list) > 0 })
	}
	if slices.ContainsFunc(d.claims, func(c claim) bool { return !blank(c) }) {
		d.claims = slices.DeleteFunc(d.claims, blank)
	}
}

// doubt allows for a context that may have renamed anything. Every string that is
// not yet inspected, and is not what its key usually holds, is taken for a post's text.
// The text of an inline actor, as Hubzilla sends in a Follow, is judged too, but as no post.
func (d *Delivery) doubt(r *reader, root *node, outer frame) {
	// Only the holder of the signature's key can have chosen the context.
	d.vouchers = append(d.vouchers, keyOwner(root.Get("signature").Get("creator").First()))

	s := sweeper{text: builder{reader: r}, actors: builder{reader: r}}
	for i := range root.Children {
		// An activity's own text is no post, whatever its key is made to mean.
		member := &root.Children[i]
		if member.Key != "signature" && (!isShownKey(member.Key) || len(member.Children) > 0) {
			s.sweep(&s.text, member, member.Key)
		}
	}
	single := len(d.claims) == 1 && isShown(d.claims[0].event.Kind)
	add := func(kind Kind, swept Content) {
		switch {
		case len(swept.Body)+len(swept.Links)+len(swept.Images)+len(swept.Alt) == 0:
		case single:
			d.claims[0].event.Content.include(&swept)
		default:
			// The text may as well be someone else's, such as a post that is liked.
			c := outer.claim(kind, d.ID)
			c.event.Content, c.limit, r.claims = swept, Unproven, nil
			r.claimEach(c, []string{d.Actor})
			d.claims = append(d.claims, r.claims...)
		}
	}
	add(KindPost, s.text.finish())
	add(KindOther, s.actors.finish())
}

func keyOwner(keyID string) string {
	owner, _, _ := strings.Cut(keyID, "#")
	return owner
}

func isShown(kind Kind) bool {
	return kind == KindPost || kind == KindComment || kind == KindMessage || kind == KindProfile || kind == KindCommunity
}

// sweeper gathers the strings in inline actors apart from all others.
type sweeper struct{ text, actors builder }

// isInlineActor reports whether v is an account or a group, with nothing that only a post has.
func (r *reader) isInlineActor(v *node) bool {
	types := r.typesOf(v)
	return len(types) == 1 && hasRole(types, roleAccount, roleGroup) && v.Get("content") == nil && v.Get("contentMap") == nil
}

func (s *sweeper) sweep(b *builder, v *node, key string) {
	if key == "@context" {
		return
	}
	if b.isInlineActor(v) {
		b = &s.actors
	}
	if v.Kind == jsontree.String && !b.inspected[v.Text] && !isUsual(key, v.Text) {
		b.add(&b.content.Body, source{v.Text, asHTML})
	}
	for i := range v.Children {
		child := &v.Children[i]
		if v.Kind == jsontree.Object {
			key = child.Key
		}
		s.sweep(b, child, key)
	}
}

var (
	usualValue = regexp.MustCompile(`^(?:(?:https?|tag|urn|did|as):[^\s<>]+|\d{4}-[\d:.TZ+-]+|(?:text|image|audio|video|application)/[\w.+-]+)$`)
	usualCode  = regexp.MustCompile(`^[\w-]+$|^-----BEGIN [A-Z ]+-----[\w+/=\r\n]+-----END [A-Z ]+-----\s*$`)
)

// isUsual reports whether text is a URL, a date or a code under a key meant for one.
func isUsual(key, text string) bool {
	switch key {
	case "proofValue", "proofPurpose", "cryptosuite", "publicKeyPem":
		return usualCode.MatchString(text)
	case "blurhash":
		return !strings.ContainsAny(text, " /<&")
	}
	return jsonld.IsTerm(key) && !isShownKey(key) && (jsonld.IsTerm(text) || usualValue.MatchString(text))
}
