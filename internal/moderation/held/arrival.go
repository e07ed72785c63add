package held

import (
	"cmp"
	"fmt"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
)

// Arrival is what is offered to the queue.
type Arrival struct {
	// Subject is what it is listed as. Events holds that, and all else that came with it.
	Subject *inspect.Event
	Events  []inspect.Event
	// Request is nil for what is on the server already. Activity is the id of its outermost activity.
	Request  *Request
	Activity string
	// Held lists the Events that are held themselves, unlike the post in a held boost.
	Held []*inspect.Event
	// Rules lists those that fired on what a rule holds. Circumstantial is set if any
	// of it is held for how it came.
	Rules          []string
	Circumstantial bool
	// Vouched is set when its author is known to stand behind all of it.
	Vouched bool
	// Awaits lists the Items that it would bring in.
	Awaits []string

	digest string
	// What Receive leaves for Keep: the new Item's content, or the Item that it is part of.
	packed []byte
	joined *entry
}

// Item returns the id of the Item that it has become part of, or "".
func (a *Arrival) Item() string {
	if a.joined == nil {
		return ""
	}
	return a.joined.ID
}

func (a *Arrival) ruled() bool { return len(a.Rules) > 0 }

func (a *Arrival) name() string { return cmp.Or(nameOf(a.Subject), a.key()) }

func (a *Arrival) key() string {
	if a.digest != "" {
		return a.digest
	}
	if a.Request == nil {
		return gist(a.Subject)
	}
	what := a.Activity
	if what == "" || a.Subject.Edited { // some servers give all edits of a post one id
		what = string(a.Request.Body)
	}
	a.digest = digest(what, a.Request.Target, a.Subject.Carrier.ID, fmt.Sprint(a.Subject.Carrier.Verified))
	return a.digest
}

func (a *Arrival) parcel(tx *Txn) parcel {
	return parcel{Key: a.key(), Time: tx.now, Edit: a.Subject.Edited, Events: a.Events, Request: a.Request}
}

// single reports whether it holds nothing but its Subject.
func (a *Arrival) single() bool {
	return !slices.ContainsFunc(a.Events, func(ev inspect.Event) bool { return ev.ID != a.Subject.ID && ev.Kind != inspect.KindBoost })
}

// everyone is false for a community, whose word has to do for its members' edits and Deletes.
func (a *Arrival) everyone(ev *inspect.Event) bool {
	own := ev.Carrier.ID == ev.Author
	return ev.Proof == inspect.ProvenAuthor && domain.Of(ev.ID) == ev.Host && (own || !a.Circumstantial && !ev.Carrier.Group)
}

// bloated reports whether its Events are too large to keep. They share their strings in
// memory, so a small batch can be a huge record.
func (a *Arrival) bloated() bool {
	size := 0
	for i := 0; i < len(a.Events) && size <= maxEventBytes; i++ {
		ev := &a.Events[i]
		for _, part := range append(substance(ev), ev.ID, ev.Author, ev.Community, ev.Carrier.ID, ev.Carrier.UserAgent) {
			size += len(part)
		}
	}
	return size > maxEventBytes
}
