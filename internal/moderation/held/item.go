// Package held is the review queue: what the hold verdict stopped, kept whole until a
// moderator releases or discards it.
//
// The functions that take a store.Reader only read, and work through the control
// socket too. Every change is made by a Queue, in a Txn, under one lock.
package held

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/facts/actors"
)

// State says what has become of an Item.
type State string

// The states of an Item. It is in the queue in the first two only.
const (
	Held      State = "held"
	Releasing State = "releasing"
	Released  State = "released"
	// Unconfirmed is sent in a way whose answer does not show whether the server took it,
	// or without one of its edits.
	Unconfirmed State = "unconfirmed"
	Discarded   State = "discarded"
	Deleted     State = "deleted"  // by its author
	Replaced    State = "replaced" // an edit, by a later one
	Expired     State = "expired"
)

// Open reports whether the Item is still in the queue.
func (s State) Open() bool { return s == Held || s == Releasing }

func (s State) approved() bool { return s == Released || s == Unconfirmed }

// Item is one entry of the queue. Its JSON form is stored, and is what `held list
// --json` prints.
type Item struct {
	// ID is that of the decision that held it.
	ID      string    `json:"id"`
	Time    time.Time `json:"time"`
	Expires time.Time `json:"expires"`
	State   State     `json:"state"`
	// Note says how it left the queue, or why its latest release failed. It may quote a stranger.
	Note string `json:"note,omitempty"`
	// By names who last released or discarded it, and Settled is when it left the queue.
	By      string    `json:"by,omitempty"`
	Settled time.Time `json:"settled,omitzero"`

	// Rules lists those that fired on any part or version of it. It is empty for what is held only because of Awaits.
	Rules  []string `json:"rules,omitempty"`
	Reason string   `json:"reason,omitempty"`
	// Awaits lists the Items that it answers or quotes. It cannot be released before
	// them, and is discarded with them.
	Awaits []string `json:"awaits,omitempty"`

	Kind       inspect.Kind       `json:"kind"`
	Item       string             `json:"item,omitempty"`
	Author     string             `json:"author,omitempty"`
	Host       string             `json:"host,omitempty"`
	Proven     bool               `json:"proven"`
	Carrier    string             `json:"carrier,omitempty"`
	Community  string             `json:"community,omitempty"`
	Visibility inspect.Visibility `json:"visibility,omitempty"`
	// Label is the author's handle.
	identity.Label
	// Edited is set when what is held is itself an edit. Edits counts those that came
	// since, and the copies that say something else.
	Edited bool `json:"edited,omitempty"`
	Edits  int  `json:"edits,omitempty"`
	// Published is set when it was on the server already, and is removed there pending review.
	Published bool `json:"published,omitempty"`
	// Text is the start of its latest version. It is empty if Private is set.
	Text    string `json:"text,omitempty"`
	Private bool   `json:"private,omitempty"`
	// Size counts the bytes that are kept of it, and Pictures those that its versions show.
	Size     int `json:"size"`
	Pictures int `json:"pictures,omitempty"`
	// Ways lists how it can still be released, in the order of trying. It is not stored: AddWays
	// sets it, to an empty list if no way is left.
	Ways []Way `json:"ways,omitzero"`
}

// Filter selects Items. The zero Filter selects the whole queue.
type Filter struct {
	Rule string `json:"rule,omitempty"`
	// Author is an actor's URL or name@host. Host covers its subdomains.
	Author string `json:"author,omitempty"`
	Host   string `json:"host,omitempty"`
	// Resolved, if not nil, is what Author has been found to mean.
	Resolved *identity.Selector `json:"-"`
}

// Resolve returns f with its Author looked up, so that it also finds Items that have no handle on record.
func (f Filter) Resolve(ctx context.Context, identities actors.Identities) Filter {
	f.Resolved = new(identities.Select(ctx, f.Author))
	return f
}

func (f Filter) matches(it *Item) bool {
	return (f.Rule == "" || slices.Contains(it.Rules, f.Rule)) &&
		(f.Author == "" || cmp.Or(f.Resolved, &identity.Selector{Text: f.Author}).Matches(it.Author, it.Label)) &&
		(f.Host == "" || domain.Within(it.Host, domain.Normal(f.Host)))
}

// Request is a delivery as it came, but for the fields that belong to one hop.
type Request struct {
	Method, Target, Host string
	Header               http.Header
	Body                 []byte
}

func isPost(kind inspect.Kind) bool {
	return kind == inspect.KindPost || kind == inspect.KindComment || kind == inspect.KindMessage
}
