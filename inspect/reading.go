package inspect

import (
	"regexp"
	"slices"
	"strings"

	"fedigate/inspect/internal/jsonld"
	"fedigate/inspect/internal/jsontree"
)

// identity is what two readings must agree on for their claims to be the same Event.
type identity struct {
	kind                             Kind
	id, author, community, announcer string
	visibility                       Visibility
	edited, referenced               bool
}

func (c *claim) identity() identity {
	e := &c.event
	return identity{
		kind:       e.Kind,
		id:         e.ID,
		author:     e.Author,
		community:  e.Community,
		announcer:  c.announcer,
		visibility: e.Content.Visibility,
		edited:     e.Edited,
		referenced: e.Referenced,
	}
}

// mergeReading adds the claims of one more reading. Where readings agree on an Event, their text is
// joined. Where they disagree, a server may have signed the document for one reading while another
// reading names a victim. Every Event is then proven only as far as all the named actors are.
func (d *Delivery) mergeReading(claims []claim) {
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
			d.claims = append(d.claims, c)
			agree = false
			continue
		}
		delete(known, c.identity())
		d.claims[i].merge(&c)
	}
	if !agree {
		d.dropBlanks()
		for i := range d.claims {
			d.forwarders = append(d.forwarders, d.claims[i].forwarders...)
		}
		d.forwarders = distinct(d.forwarders)
	}
}

func (c *claim) merge(other *claim) {
	e, o := &c.event, &other.event
	e.Content.merge(&o.Content)
	e.Types = distinct(slices.Concat(e.Types, o.Types))
	e.Targets = distinct(slices.Concat(e.Targets, o.Targets))
	e.Parents = distinct(slices.Concat(e.Parents, o.Parents))
	e.Moderation = e.Moderation && o.Moderation
	if o.Profile != nil {
		e.Profile = o.Profile // The last reading holds the text of all the others.
	}
	c.forwarders = distinct(slices.Concat(c.forwarders, other.forwarders))
	c.maxProof = min(c.maxProof, other.maxProof)
	c.onlyWraps = c.onlyWraps && other.onlyWraps
}

// dropBlanks drops the empty claims of a reading that made no sense of the document, unless no other
// claim would be left.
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

// addUninspectedText handles a document whose context may have renamed any key. Every string that has
// not been inspected, and is not what its key usually holds, is treated as the text of a post. The
// text of an inline actor, as Hubzilla sends in a Follow, is judged too, but as KindOther.
func (d *Delivery) addUninspectedText(r *reader, root *node, outer enclosing) {
	// Only the holder of the signature's key can have chosen the context.
	d.forwarders = append(d.forwarders, keyOwner(root.Get("signature").Get("creator").First()))

	s := stringCollector{text: contentBuilder{reader: r}, actors: contentBuilder{reader: r}}
	for i := range root.Children {
		// An activity's own text is never shown as a post, whatever its key is made to mean.
		member := &root.Children[i]
		if member.Key != "signature" && (!isShownKey(member.Key) || len(member.Children) > 0) {
			s.collect(&s.text, member, member.Key)
		}
	}

	isOneItem := len(d.claims) == 1 && isShownKind(d.claims[0].event.Kind)
	add := func(kind Kind, found Content) {
		if len(found.Body)+len(found.Links)+len(found.Images)+len(found.Alt) == 0 {
			return
		}
		if isOneItem {
			d.claims[0].event.Content.merge(&found)
			return
		}
		// The text could be someone else's, such as a post that is liked, so it proves nothing.
		c := outer.newClaim(kind, d.ID)
		c.event.Content = found
		c.maxProof = Unproven
		r.claims = nil
		r.claimEach(c, []string{d.Actor})
		d.claims = append(d.claims, r.claims...)
	}
	add(KindPost, s.text.finish())
	add(KindOther, s.actors.finish())
}

func keyOwner(keyID string) string {
	owner, _, _ := strings.Cut(keyID, "#")
	return owner
}

func isShownKind(kind Kind) bool {
	return kind == KindPost || kind == KindComment || kind == KindMessage || kind == KindProfile || kind == KindCommunity
}

// stringCollector gathers uninspected strings. It keeps those of inline actors apart from the others.
type stringCollector struct{ text, actors contentBuilder }

// isInlineActor reports whether v is an account or a group, with nothing that only a post has.
func (r *reader) isInlineActor(v *node) bool {
	types := r.typesOf(v)
	return len(types) == 1 && hasRole(types, roleAccount, roleGroup) && v.Get("content") == nil && v.Get("contentMap") == nil
}

// collect adds the uninspected strings in v to b. key is the key under which v was found.
func (s *stringCollector) collect(b *contentBuilder, v *node, key string) {
	if key == "@context" {
		return
	}
	if b.isInlineActor(v) {
		b = &s.actors
	}
	if v.Kind == jsontree.String && !b.inspected[v.Text] && !isExpectedValue(key, v.Text) {
		b.addSource(&b.content.Body, source{v.Text, asHTML})
	}
	for i := range v.Children {
		child := &v.Children[i]
		if v.Kind == jsontree.Object {
			key = child.Key
		}
		s.collect(b, child, key)
	}
}

var (
	urlDateOrMediaType = regexp.MustCompile(`^(?:(?:https?|tag|urn|did|as):[^\s<>]+|\d{4}-[\d:.TZ+-]+|` +
		`(?:text|image|audio|video|application)/[\w.+-]+)$`)
	tokenOrPEM = regexp.MustCompile(`^[\w-]+$|^-----BEGIN [A-Z ]+-----[\w+/=\r\n]+-----END [A-Z ]+-----\s*$`)
)

// isExpectedValue reports whether text is a URL, a date or a code under a key meant for one.
func isExpectedValue(key, text string) bool {
	switch key {
	case "proofValue", "proofPurpose", "cryptosuite", "publicKeyPem":
		return tokenOrPEM.MatchString(text)
	case "blurhash":
		return !strings.ContainsAny(text, " /<&")
	}
	return jsonld.IsTerm(key) && !isShownKey(key) && (jsonld.IsTerm(text) || urlDateOrMediaType.MatchString(text))
}
