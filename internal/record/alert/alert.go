// Package alert defines the types that the notifier and the channels share. Start with Message and
// Channel. kind.go has what a new type of channel must implement.
//
// A Message has no markup. It only says which of its parts came from a remote sender, and each channel
// makes those parts harmless in its own way.
package alert

import (
	"context"
	"slices"
	"time"

	"fedigate/internal/base/identity"
)

// Severity says how much an alert matters.
type Severity string

// The severities, from the least.
const (
	Info     Severity = "info"
	Warning  Severity = "warning"
	Critical Severity = "critical"
)

// AtLeast reports whether s matters as much as other, or more.
func (s Severity) AtLeast(other Severity) bool {
	order := []Severity{Info, Warning, Critical}
	return slices.Index(order, s) >= slices.Index(order, other)
}

// Style says how a Span is shown.
type Style uint8

const (
	// Plain is text that the gate wrote. A channel must still escape any markup in it.
	Plain Style = iota
	// Strong is Plain, and stands out.
	Strong
	// Remote is text from a remote sender, on one line. A channel must show it so that it mentions
	// nobody, and makes no formatting, link or link preview.
	Remote
	// Link shows Text, which the gate wrote, and leads to URL. The link must get no preview.
	Link
	// Name is a valid host name, or user@host with a harmless user name. It is shown as code. A
	// channel leaves it unchanged, so that it can be copied, unless that would make a link or a
	// mention.
	Name
)

// Span is a run of text in one Style.
type Span struct {
	Style Style
	Text  string
	// URL is set for a Link. It is an https URL in which every character is escaped, except letters,
	// digits and ":/.-_?=%".
	URL string
}

// Line is one line of a Message.
type Line []Span

// Message is one alert, or the current summary of a wave: the alerts of one rule that come close
// together.
type Message struct {
	// Key identifies the message, so that a service can drop a duplicate. It stays the same when a
	// send is retried, and is unique across restarts. It has at most 32 letters, digits and dashes.
	Key      string
	Severity Severity
	// Title has no remote text, so it is safe in a subject line.
	Title string
	Lines []Line
	// Replaces is the receipt of an earlier message, which the channel should edit instead of sending
	// a new one. It is set only for an Editor.
	Replaces string
	// Data is the alert in a form for programs. It quotes no more of the item than Lines does.
	Data Data
}

// Data is what a webhook receives. Its JSON form is kept compatible.
type Data struct {
	// Type is "hits", "digest", "wave", "trouble" or "test".
	Type     string    `json:"type"`
	Time     time.Time `json:"time"`
	Severity Severity  `json:"severity"`
	Title    string    `json:"title"`
	Detail   string    `json:"detail,omitempty"`
	// Count is the number of hits that it stands for. Hits holds the first and the latest.
	Count int   `json:"count,omitempty"`
	Hits  []Hit `json:"hits,omitempty"`
	// Wave is the id of a wave of spam, and URL is its page in the console.
	Wave string `json:"wave,omitempty"`
	URL  string `json:"url,omitempty"`
}

// Hit is one rule's match in one decision.
type Hit struct {
	Decision string `json:"decision"`
	// Earlier is the id of the decision on an unproven copy of the item, if that copy came first.
	// Actions then includes the actions of that decision.
	Earlier  string    `json:"earlier,omitempty"`
	Time     time.Time `json:"time"`
	Rule     string    `json:"rule"`
	Verdict  string    `json:"verdict"`
	Observed bool      `json:"observed,omitempty"`
	Reason   string    `json:"reason,omitempty"`
	Kind     string    `json:"kind"`
	Item     string    `json:"item,omitempty"`
	Author   string    `json:"author,omitempty"`
	Host     string    `json:"host,omitempty"`
	Proven   bool      `json:"proven"`
	Quote    string    `json:"quote,omitempty"`
	Actions  []Outcome `json:"actions,omitempty"`
	// Label is the author's handle.
	identity.Label
	// Outcome says what happened to an item that the server already had, such as "removed".
	Outcome string `json:"outcome,omitempty"`
}

// Outcome is what became of one action.
type Outcome struct {
	Action string `json:"action"`
	State  string `json:"state"`
	Note   string `json:"note,omitempty"`
}

// Channel is one destination: one room, one Slack channel, one webhook.
type Channel interface {
	// Send delivers m, in several parts if it is too long. The receipt identifies the sent message to
	// the service, and is stored.
	//
	// An error wraps an *api.Failure, whose kind says whether to try again. The error's text names the
	// cause and the fix, and never a secret.
	Send(ctx context.Context, m Message) (receipt string, err error)
}

// Editor is a Channel that can change a message that it has sent.
type Editor interface {
	Channel
	// Edits does nothing. It only tells an Editor from other channels.
	Edits()
}

// Verifier is a Channel that can try its address and credentials without sending.
type Verifier interface {
	// Verify says in a few words what it has found to work. An error is like Send's.
	Verify(ctx context.Context) (found string, err error)
}

// Destination is a Channel with a name that is no secret and survives a restart.
type Destination struct {
	Name string
	// Address says where the channel sends to, if Name does not. It may be secret, so only its hash is
	// stored.
	Address string
	Channel
}

// Repeatable wraps an error of Send to say that a retry is safe: it cannot show the message twice,
// even if the Failure says that the first try may have worked.
type Repeatable struct{ Err error }

func (r Repeatable) Error() string { return r.Err.Error() }

func (r Repeatable) Unwrap() error { return r.Err }

// CommandRunner is what a moderator can do from a chat room: the command line's operations.
type CommandRunner interface {
	// Do runs a command such as ["undo", id] in the name of by, and returns the
	// answer, which is also the place for mistakes in the command. If the command
	// was a reply or a reaction to an alert, about is that alert's receipt.
	Do(ctx context.Context, by string, words []string, about string) Message
	// IsCommand reports whether a command starts with word, in any letter case.
	IsCommand(word string) bool
}
