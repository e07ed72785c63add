package held

import (
	"cmp"
	"fmt"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
)

// Arrival is a delivery, or a published post, that the gate offers to the queue.
type Arrival struct {
	// Subject is the Event that the Item is listed as. Events has the Subject and all that came with it.
	Subject *inspect.Event
	Events  []inspect.Event
	// Request is nil for a post that is on the server already. Activity is the id of the outermost activity.
	Request  *Request
	Activity string
	// Held lists the Events whose own verdict is hold. The post inside a held boost is not among them.
	Held []*inspect.Event
	// Rules lists the rules that fired on the held Events. Circumstantial is set if any Event is held for how it
	// came, such as its carrier, and not for its content.
	Rules          []string
	Circumstantial bool
	// Vouched is set when the author is known to have written all of the Subject.
	Vouched bool
	// Awaits lists the held Items that the server would fetch if it got this Arrival.
	Awaits []string

	cachedKey string
	// Receive sets one of these for Keep: the content of a new Item, or the Item that the Arrival has joined.
	encoded []byte
	joined  *entry
}

// Item returns the id of the Item that the Arrival has become part of, or "".
func (a *Arrival) Item() string {
	if a.joined == nil {
		return ""
	}
	return a.joined.ID
}

func (a *Arrival) hasRules() bool { return len(a.Rules) > 0 }

// refName returns the name of the Subject's Refs. A Subject without an id is found by its key.
func (a *Arrival) refName() string { return cmp.Or(refName(a.Subject), a.key()) }

// key identifies the Arrival, and is the same for a sender's retry.
func (a *Arrival) key() string {
	if a.cachedKey != "" {
		return a.cachedKey
	}
	if a.Request == nil {
		return contentDigest(a.Subject)
	}
	what := a.Activity
	if what == "" || a.Subject.Edited { // some servers give all edits of a post one id
		what = string(a.Request.Body)
	}
	a.cachedKey = digest(what, a.Request.Target, a.Subject.Carrier.ID, fmt.Sprint(a.Subject.Carrier.Verified))
	return a.cachedKey
}

func (a *Arrival) toDelivery(tx *Txn) delivery {
	return delivery{Key: a.key(), Time: tx.now, Edit: a.Subject.Edited, Events: a.Events, Request: a.Request}
}

// hasOnlySubject reports whether the Arrival has no Events but its Subject, and boosts.
func (a *Arrival) hasOnlySubject() bool {
	return !slices.ContainsFunc(a.Events, func(ev inspect.Event) bool {
		return ev.ID != a.Subject.ID && ev.Kind != inspect.KindBoost
	})
}

// bindsEveryone reports whether an Event's Ref applies to all carriers; see Ref.Everyone. It is false
// for a post that a community carries, because the edits and Deletes of that post will also come
// on the community's word alone.
func (a *Arrival) bindsEveryone(ev *inspect.Event) bool {
	if ev.Proof != inspect.ProvenAuthor || domain.Of(ev.ID) != ev.Host {
		return false
	}
	isFromAuthor := ev.Carrier.ID == ev.Author
	return isFromAuthor || !a.Circumstantial && !ev.Carrier.Group
}

// isTooLarge reports whether the Events are too large to keep. In memory they share their strings, so a small
// batch of activities can become a huge record.
func (a *Arrival) isTooLarge() bool {
	size := 0
	for i := 0; i < len(a.Events) && size <= maxEventBytes; i++ {
		ev := &a.Events[i]
		for _, part := range append(contentParts(ev), ev.ID, ev.Author, ev.Community, ev.Carrier.ID, ev.Carrier.UserAgent) {
			size += len(part)
		}
	}
	return size > maxEventBytes
}
