// Package held is the review queue. It keeps what the hold verdict stopped, whole, until a
// moderator releases or discards it.
//
// The life of an Item, and where to read about each step:
//
//  1. The gate offers an Arrival (receive.go). That becomes a new Item (keep.go), or joins one
//     as an edit or a copy (join.go), if the limits allow it (limits.go).
//  2. A moderator gives a Command (command.go), the author deletes the post (withdraw.go), or
//     the Item gets too old (close.go).
//  3. A release runs in the background (release.go), and tries each method in turn (deliver.go).
//
// A Ref (ref.go) leads from an ActivityPub id to its Items. An Item that has left the queue is
// called closed in the code, and settled in the store and on the command line.
//
// The functions that take a store.Reader only read, and work through the control socket too.
// Every change is made by a Queue, in a Txn, under one lock. The invariants are in model_test.go.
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
	// Unconfirmed means that the Item was sent, but the answer does not show whether the server took it, or one of
	// its edits was not delivered.
	Unconfirmed State = "unconfirmed"
	Discarded   State = "discarded"
	Deleted     State = "deleted"  // by its author
	Replaced    State = "replaced" // an edit, by a later one
	Expired     State = "expired"
)

// Open reports whether the Item is still in the queue.
func (s State) Open() bool { return s == Held || s == Releasing }

// isReleased reports whether the Item has been sent to the server, with or without confirmation.
func (s State) isReleased() bool { return s == Released || s == Unconfirmed }

// Item is one entry of the queue. Its JSON form is stored, and is what `held list
// --json` prints.
type Item struct {
	// ID is the id of the decision that held the Item.
	ID      string    `json:"id"`
	Time    time.Time `json:"time"`
	Expires time.Time `json:"expires"`
	State   State     `json:"state"`
	// Note says how the Item left the queue, or why its latest release failed. It may quote a stranger.
	Note string `json:"note,omitempty"`
	// By names who last released or discarded the Item. Settled is when the Item left the queue.
	By      string    `json:"by,omitempty"`
	Settled time.Time `json:"settled,omitzero"`

	// Rules lists the rules that fired on any part or version of the Item. It is empty for an Item that is held
	// only because of Awaits.
	Rules  []string `json:"rules,omitempty"`
	Reason string   `json:"reason,omitempty"`
	// Awaits lists the held Items that this one answers or quotes. This Item cannot be released before them, and
	// is discarded with them.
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
	// Edited is set when the Item is itself an edit. Edits counts the edits that came later, and the copies with
	// different content.
	Edited bool `json:"edited,omitempty"`
	Edits  int  `json:"edits,omitempty"`
	// Published is set when the post was on the server already. It is removed there until it is reviewed.
	Published bool `json:"published,omitempty"`
	// Unsent is set when the gate refused a local user's request. A release lets that user send it again.
	Unsent bool `json:"unsent,omitempty"`
	// Text is the start of its latest version. It is empty if Private is set.
	Text    string `json:"text,omitempty"`
	Private bool   `json:"private,omitempty"`
	// Size counts the stored bytes of the Item, and Pictures the pictures in all of its versions.
	Size     int `json:"size"`
	Pictures int `json:"pictures,omitempty"`
	// Ways lists how the Item can still be released, in the order in which they are tried. It is not stored.
	// AddWays sets it, to an empty list if no way is left.
	Ways []Way `json:"ways,omitzero"`
}

// Filter selects Items. The zero Filter selects the whole queue.
type Filter struct {
	Rule string `json:"rule,omitempty"`
	// Author is an actor's URL or name@host. Host covers its subdomains.
	Author string `json:"author,omitempty"`
	Host   string `json:"host,omitempty"`
	// Resolved, if not nil, is the result of looking Author up.
	Resolved *identity.Selector `json:"-"`
}

// Resolve returns f with its Author looked up, so that it also finds Items that have no handle on record.
func (f Filter) Resolve(ctx context.Context, identities actors.Identities) Filter {
	f.Resolved = new(identities.Select(ctx, f.Author))
	return f
}

func (f Filter) matches(it *Item) bool {
	author := cmp.Or(f.Resolved, &identity.Selector{Text: f.Author})
	ruleMatches := f.Rule == "" || slices.Contains(it.Rules, f.Rule)
	authorMatches := f.Author == "" || author.Matches(it.Author, it.Label)
	hostMatches := f.Host == "" || domain.Within(it.Host, domain.Normal(f.Host))
	return ruleMatches && authorMatches && hostMatches
}

// Request is a delivery's HTTP request as it came, without the hop-by-hop header fields.
type Request struct {
	Method, Target, Host string
	Header               http.Header
	Body                 []byte
}

func isPost(kind inspect.Kind) bool {
	return kind == inspect.KindPost || kind == inspect.KindComment || kind == inspect.KindMessage
}
