package held

import (
	"time"

	"fedigate/inspect"
)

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
