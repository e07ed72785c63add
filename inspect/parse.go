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
	// The work of reading is limited to maxPasses times the document's size, plus extraBudget bytes.
	maxPasses   = 16
	extraBudget = 1 << 20
)

// maxExactMarkdown is how many bytes of a document's Markdown get the full parser, which is slow on
// hostile input. The rest is read by markup.Rough.
const maxExactMarkdown = 128 << 10

// node is a value in one reading of a document.
type node = jsontree.Value

// Parse reads the body of a request to an inbox. An error names what is wrong
// with it. The Events have no carrier and no proof until SignedBy is called.
func Parse(body []byte) (*Delivery, error) {
	d, err := read(body, enclosing{})
	if err != nil {
		return nil, err
	}
	d.SignedBy(Carrier{})
	return d, nil
}

// ParseObject reads an activity, a bare object or an actor. A bare object or actor is read as a Create
// or Update by its author, who becomes the Delivery's Actor.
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
	d, err := read(doc, enclosing{edited: r.edited, referenced: r.Referenced})
	if err != nil {
		return nil, err
	}
	if r.Referenced { // No server shows a profile in place of a quoted or pinned post.
		d.claims = slices.DeleteFunc(d.claims, func(c claim) bool {
			return c.event.Kind == KindProfile || c.event.Kind == KindCommunity
		})
	}
	d.resolve(origin{carrier: r.carrier, host: domain.Of(d.ID), verified: true, isFetched: true, community: r.community})
	return d, nil
}

// ParseProfile reads an actor document.
func ParseProfile(doc []byte) (*Profile, error) {
	var tree jsontree.Tree
	defer tree.Release()
	ld, err := parseReadings(&tree, doc)
	if err != nil {
		return nil, err
	}
	// The last reading holds the text of all the others.
	written, actor := ld.Readings[0], ld.Readings[len(ld.Readings)-1]
	r := newReader(len(doc))
	defer r.release()
	types := r.typesOf(actor)
	if !r.spendBudget(actor) {
		return nil, r.err
	}
	if !hasRole(types, roleAccount, roleGroup) {
		return nil, fmt.Errorf("not an actor: its type is %.40q", actor.Get("type").First())
	}

	profile, _ := r.readProfile(actor, types)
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

// parseReadings parses data into tree, and returns each way in which a server could read it.
func parseReadings(tree *jsontree.Tree, data []byte) (jsonld.Document, error) {
	root, err := tree.Parse(data)
	if err != nil {
		return jsonld.Document{}, err
	}
	return jsonld.Read(root)
}

// read gathers what every reading of a document claims.
func read(data []byte, outer enclosing) (*Delivery, error) {
	var tree jsontree.Tree
	defer tree.Release()
	ld, err := parseReadings(&tree, data)
	if err != nil {
		return nil, err
	}
	written := ld.Readings[0]
	if err := checkShapes(written); err != nil {
		return nil, err
	}

	// A JSON-LD context that we could not follow may give any key another meaning. But Mastodon
	// and Misskey apply a context only to a document that has a signature.
	mayRenameKeys := ld.Unresolved && written.Get("signature") != nil
	r := newReader(len(data))
	defer r.release()
	if mayRenameKeys {
		r.inspected = map[string]bool{}
	}

	d := &Delivery{}
	for _, root := range ld.Readings {
		r.claims = nil
		// Readings share subtrees, so one may be far larger than the document.
		r.spendBudget(root)
		r.readItem(root, outer)
		if r.err != nil {
			return nil, r.err
		}
		d.mergeReading(r.claims)
		if d.ID == "" {
			d.ID = root.Get("id").First()
		}
		if d.Actor == "" {
			d.Actor = firstID(root.Get("actor"))
		}
	}

	d.fetches = r.fetches
	if mayRenameKeys {
		d.addUninspectedText(r, written, outer)
		if r.err != nil {
			return nil, r.err
		}
	}
	d.SelfDelete = len(ld.Readings) == 1 && !mayRenameKeys && len(d.fetches) == 0 && isSelfDelete(written, d.claims)
	return d, nil
}

// reader holds the state of one Parse.
type reader struct {
	claims      []claim
	fetches     []pendingFetch
	seenFetches map[pendingFetch]bool
	// urlOnlyCount counts the objects that are fetched whoever signed the delivery.
	urlOnlyCount int
	// rendered keeps a source from being rendered twice.
	rendered map[source]markup.Text
	// markdownBytes counts the Markdown that has been rendered, for maxExactMarkdown.
	markdownBytes int
	// inspected, if not nil, notes each string that is in a post or a profile.
	inspected map[string]bool
	// budget is how many more bytes may be read. See maxPasses.
	budget int
	err    error
}

var readers = sync.Pool{New: func() any {
	return &reader{seenFetches: map[pendingFetch]bool{}, rendered: map[source]markup.Text{}}
}}

func newReader(size int) *reader {
	r := readers.Get().(*reader)
	r.budget = maxPasses*size + extraBudget
	return r
}

// release returns the reader to the pool, unless its maps have grown large.
func (r *reader) release() {
	const small = 32
	if len(r.seenFetches)+len(r.rendered) <= small {
		clear(r.seenFetches)
		clear(r.rendered)
		*r = reader{seenFetches: r.seenFetches, rendered: r.rendered}
		readers.Put(r)
	}
}

// fail refuses the document for exceeding a limit. The first error is kept.
func (r *reader) fail(format string, limit int) {
	if r.err == nil {
		r.err = fmt.Errorf(format, limit)
	}
}

// spendBudget takes the size of v from the budget, and reports whether reading may go on.
func (r *reader) spendBudget(v *node) bool {
	v.Spend(&r.budget)
	if r.budget < 0 {
		r.fail("the activity would have to be read more than %d times over", maxPasses)
	}
	return r.err == nil
}

// isSelfDelete reports whether a document says nothing but that its actor is gone.
func isSelfDelete(root *node, claims []claim) bool {
	actor, object := root.Get("actor"), root.Get("object")
	isOneDelete := len(claims) == 1 && isString(root.Get("type"), "Delete")
	hasActorURL := actor.Is(jsontree.String) && domain.Of(actor.Text) != ""
	if !isOneDelete || !hasActorURL || showsSomething(root) {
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
