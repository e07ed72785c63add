package held

import (
	"time"

	"fedigate/inspect"
)

// entry is an Item as it is stored.
type entry struct {
	Item
	// Serial is the queue's Serial at the last change to what a moderator is shown of the Item.
	Serial int `json:"serial"`
	// Share names the sender's share of the queue that the Item counts against; see shareOf.
	Share string `json:"share,omitempty"`
	// Asked is set when a person asked for the latest release. The gate starts others by itself.
	Asked bool `json:"asked,omitempty"`
	progress
	// Names lists the ActivityPub ids under which the Item has a Ref.
	Names []string `json:"names,omitempty"`
	// Followers lists the Items that have this one in their Awaits.
	Followers []string `json:"followers,omitempty"`
	// Sending is stored before anything is sent. If a release finds it set, the previous try was interrupted.
	Sending bool `json:"sending,omitempty"`
}

// progress is what one try to release an Item leaves for the next.
type progress struct {
	// Sent lists the keys of the deliveries that the server has taken. For a Published Item it lists the ids of
	// the removals that are being undone.
	Sent []string `json:"sent,omitempty"`
	// MayHaveArrived is set once something was sent and no clear answer came back.
	MayHaveArrived bool `json:"doubt,omitempty"`
	// Warned is set once a moderator was told that the Item cannot be compared with what the server would fetch.
	// Rejected is set once a moderator was told that the server refused a private message. In both cases, the next
	// release goes ahead all the same.
	Warned   bool `json:"warned,omitempty"`
	Rejected bool `json:"rejected,omitempty"`
	// Fetching is stored before the server is asked to fetch the post. Fetched is set once the server has it.
	Fetching bool `json:"fetching,omitempty"`
	Fetched  bool `json:"fetched,omitempty"`
	// Messaged lists digests of the messages that the gate's account has sent. Sender is the author's name in
	// those messages.
	Messaged []string `json:"told,omitempty"`
	Sender   string   `json:"sender,omitempty"`
	// Waits counts the waits for a rate limit since the last message. The latest wait ends at NotBefore.
	Waits     int       `json:"waits,omitempty"`
	NotBefore time.Time `json:"not_before,omitzero"`
	// KeepContent keeps the content of a Released Item, because the server's answer did not prove that it arrived.
	KeepContent bool `json:"readable,omitempty"`
}

// onlyMessagesLeft reports whether all that is left of a release is the messages of the gate's account.
func (p *progress) onlyMessagesLeft() bool { return p.Fetched || len(p.Messaged) > 0 }

// delivery is one request that belongs to an Item: the first, a copy for another inbox, or an edit. It is
// stored with gob, which keeps bytes that are not UTF-8. The names of its fields are stored.
type delivery struct {
	// Key identifies the delivery. A sender's retry has the same Key.
	Key    string
	Time   time.Time
	Edit   bool
	Events []inspect.Event
	// Request is nil for a post that was read from the server, or fetched by the gate.
	Request *Request
}
