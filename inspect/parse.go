package inspect

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"fedigate/inspect/internal/jsonld"
	"fedigate/inspect/internal/jsontree"
	"fedigate/inspect/internal/markup"
	"fedigate/internal/base/domain"
)

// A document that exceeds a limit is refused, never cut short.
const (
	maxEvents  = 1000
	maxRemotes = 256 // Misskey's limit for a Collection
	maxTexts   = 10_000
	maxAuthors = 16
	maxTypes   = 16
	maxNesting = 8 // activities and collections within one another
	// Reading may go over the document this many times, and spareWork bytes more.
	maxPasses = 16
	spareWork = 1 << 20
)

// exactMarkdown is how many bytes of a document's Markdown get the full parser,
// which is slow on hostile input. The rest is read roughly.
const exactMarkdown = 128 << 10

// node is a value in one reading of a document.
type node = jsontree.Value

// Parse reads the body of a request to an inbox. An error names what is wrong
// with it. The Events have no carrier and no proof until SignedBy is called.
func Parse(body []byte) (*Delivery, error) {
	d, err := read(body, frame{})
	if err != nil {
		return nil, err
	}
	d.SignedBy(Carrier{})
	return d, nil
}

// ParseObject reads an activity, or a bare object or actor as its author's Create
// or Update, with that author as the Delivery's Actor.
func ParseObject(doc []byte) (*Delivery, error) {
	d, err := Parse(doc)
	if err == nil && d.Actor == "" && len(d.Events) > 0 {
		d.Actor = d.Events[0].Author
	}
	return d, err
}

// Parse reads the document that r.URL led to, which must have been served by the
// origin of its own id. The Events keep the carrier of the delivery that named it,
// and are proven where their author is on that origin's host.
func (r Remote) Parse(doc []byte) (*Delivery, error) {
	d, err := read(doc, frame{edited: r.edited, referenced: r.Referenced})
	if err != nil {
		return nil, err
	}
	if r.Referenced { // No server shows a profile in place of a quoted or pinned post.
		d.claims = slices.DeleteFunc(d.claims, func(c claim) bool { return c.event.Kind == KindProfile || c.event.Kind == KindCommunity })
	}
	d.settle(witness{carrier: r.carrier, host: domain.Of(d.ID), trusted: true, served: true, community: r.community})
	return d, nil
}

// ParseProfile reads an actor document.
func ParseProfile(doc []byte) (*Profile, error) {
	var tree jsontree.Tree
	defer tree.Release()
	ld, err := readings(&tree, doc)
	if err != nil {
		return nil, err
	}
	// The last reading holds the text of all the others.
	written, actor := ld.Readings[0], ld.Readings[len(ld.Readings)-1]
	r := newReader(len(doc))
	defer r.release()
	types := r.typesOf(actor)
	if !r.charge(actor) {
		return nil, r.err
	}
	if !hasRole(types, roleAccount, roleGroup) {
		return nil, fmt.Errorf("not an actor: its type is %.40q", actor.Get("type").First())
	}
	profile, _ := r.profile(actor, types)
	if r.err != nil {
		return nil, r.err
	}
	if id := written.Get("id").First(); id != "" {
		profile.ID = id
	}
	if profile.ID == "" {
		return nil, errors.New("the actor has no id")
	}
	return profile, nil
}

func readings(tree *jsontree.Tree, data []byte) (jsonld.Document, error) {
	root, err := tree.Parse(data)
	if err != nil {
		return jsonld.Document{}, err
	}
	return jsonld.Read(root)
}

// read gathers what every reading of a document claims.
func read(data []byte, outer frame) (*Delivery, error) {
	var tree jsontree.Tree
	defer tree.Release()
	ld, err := readings(&tree, data)
	if err != nil {
		return nil, err
	}
	written := ld.Readings[0]
	if err := checkShapes(written); err != nil {
		return nil, err
	}
	// Only a signature makes Mastodon and Misskey follow a context.
	doubtful := ld.Unresolved && written.Get("signature") != nil
	r := newReader(len(data))
	defer r.release()
	if doubtful {
		r.inspected = map[string]bool{}
	}
	d := &Delivery{}
	for _, root := range ld.Readings {
		r.claims = nil
		// Readings share subtrees, so one may be far larger than the document.
		r.charge(root)
		r.item(root, outer)
		if r.err != nil {
			return nil, r.err
		}
		d.include(r.claims)
		if d.ID == "" {
			d.ID = root.Get("id").First()
		}
		if d.Actor == "" {
			d.Actor = firstID(root.Get("actor"))
		}
	}
	d.fetches = r.fetches
	if doubtful {
		d.doubt(r, written, outer)
		if r.err != nil {
			return nil, r.err
		}
	}
	d.SelfDelete = len(ld.Readings) == 1 && !doubtful && len(d.fetches) == 0 && isSelfDelete(written, d.claims)
	return d, nil
}

// reader holds the state of one Parse.
type reader struct {
	claims  []claim
	fetches []fetch
	listed  map[fetch]bool
	// pointers counts the fetches that are made whoever signed.
	pointers int
	// rendered keeps a source from being rendered twice.
	rendered map[source]markup.Text
	markdown int
	// inspected, if not nil, notes each string that is in a post or a profile.
	inspected map[string]bool
	budget    int
	err       error
}

var readers = sync.Pool{New: func() any {
	return &reader{listed: map[fetch]bool{}, rendered: map[source]markup.Text{}}
}}

func newReader(size int) *reader {
	r := readers.Get().(*reader)
	r.budget = maxPasses*size + spareWork
	return r
}

// release keeps the maps for the next document, unless they have grown large.
func (r *reader) release() {
	const small = 32
	if len(r.listed)+len(r.rendered) <= small {
		clear(r.listed)
		clear(r.rendered)
		*r = reader{listed: r.listed, rendered: r.rendered}
		readers.Put(r)
	}
}

func (r *reader) fail(format string, limit int) {
	if r.err == nil {
		r.err = fmt.Errorf(format, limit)
	}
}

// charge accounts for going over v once, and reports whether reading may go on.
func (r *reader) charge(v *node) bool {
	v.Spend(&r.budget)
	if r.budget < 0 {
		r.fail("the activity would have to be read more than %d times over", maxPasses)
	}
	return r.err == nil
}

// isSelfDelete reports whether a document says nothing but that its actor is gone.
func isSelfDelete(root *node, claims []claim) bool {
	actor, object := root.Get("actor"), root.Get("object")
	if len(claims) != 1 || !isString(root.Get("type"), "Delete") || !actor.Is(jsontree.String) ||
		domain.Of(actor.Text) == "" || showsSomething(root) {
		return false
	}
	if !object.Is(jsontree.Object) {
		return isString(object, actor.Text)
	}
	for _, member := range object.Children {
		switch member.Key {
		case "type":
			if member.Text != "Tombstone" && !hasRole([]string{member.Text}, roleAccount, roleGroup) {
				return false
			}
		case "id", "formerType", "former_type", "atomUri", "deleted", "published", "updated", "url":
			if len(member.Children) > 0 {
				return false
			}
		default:
			return false
		}
	}
	return isString(object.Get("id"), actor.Text)
}

func isString(v *node, text string) bool { return v.Is(jsontree.String) && v.Text == text }
