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

// entry is an Item as it is stored.
type entry struct {
	Item
	// Serial is the Tally's as of the last change to what a moderator judges it by.
	Serial int `json:"serial"`
	// Share names the part of the queue that it counts against.
	Share string `json:"share,omitempty"`
	// Asked is set when a person gave its latest release.
	Asked bool `json:"asked,omitempty"`
	progress
	// Names lists the ids under which it has a Ref.
	Names []string `json:"names,omitempty"`
	// Followers lists the Items that await it.
	Followers []string `json:"followers,omitempty"`
	// Sending is written down before anything is sent.
	Sending bool `json:"sending,omitempty"`
}

// progress is what one try to release an Item leaves for the next.
type progress struct {
	// Sent lists the parcels that the server has taken, or for what is Published, the
	// removals that are being undone.
	Sent []string `json:"sent,omitempty"`
	// Doubt is set once something was sent that may or may not have arrived.
	Doubt bool `json:"doubt,omitempty"`
	// Warned is set once a person was told that it cannot be compared with what the server would
	// fetch, and Rejected once one was told that the server has refused a private message.
	Warned   bool `json:"warned,omitempty"`
	Rejected bool `json:"rejected,omitempty"`
	// Fetching is written down before the server is asked to fetch it. Fetched is set once it has.
	Fetching bool `json:"fetching,omitempty"`
	Fetched  bool `json:"fetched,omitempty"`
	// Told lists digests of the messages that the gate's account has sent. Sender is how they name the author.
	Told   []string `json:"told,omitempty"`
	Sender string   `json:"sender,omitempty"`
	// Waits counts the waits for a rate limit since the last message. The latest ends at NotBefore.
	Waits     int       `json:"waits,omitempty"`
	NotBefore time.Time `json:"not_before,omitzero"`
	// Readable keeps the content of what is Released on an answer that may prove nothing.
	Readable bool `json:"readable,omitempty"`
}

// writing reports whether all that is left of a release is the messages of the gate's account.
func (p *progress) writing() bool { return p.Fetched || len(p.Told) > 0 }

// parcel is one delivery of an Item: the first, a copy for another inbox, or an edit.
// It is stored with gob, which keeps bytes that are no UTF-8.
type parcel struct {
	// Key is the same for a sender's retries.
	Key    string
	Time   time.Time
	Edit   bool
	Events []inspect.Event
	// Request is nil for what came in none.
	Request *Request
}

func isPost(kind inspect.Kind) bool {
	return kind == inspect.KindPost || kind == inspect.KindComment || kind == inspect.KindMessage
}
