// Package alert is the contract between what has something to tell the moderators
// and the channels that reach them. A Message has no markup: it says which of its
// parts came from strangers, and each channel makes those inert in its own way.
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
	// Plain is the gate's own words. A channel still escapes its markup.
	Plain Style = iota
	// Strong is Plain, and stands out.
	Strong
	// Remote is a stranger's text, on one line. It must not ping, format, link or unfurl.
	Remote
	// Link shows Text, which is the gate's own, and leads to URL, which must not unfurl.
	Link
	// Name is a valid host, or a harmless user name and "@" before one. It is shown
	// as code, and in one piece wherever that makes no link and no mention.
	Name
)

// Span is a run of text in one Style.
type Span struct {
	Style Style
	Text  string
	// URL is an https URL in which all but letters, digits and ":/.-_?=%" is escaped.
	URL string
}

// Line is one line of a Message.
type Line []Span

// Message is one alert, or the latest state of a wave of them.
type Message struct {
	// Key is the same on each try of one send, and unique across restarts. It has
	// at most 32 letters, digits and dashes.
	Key      string
	Severity Severity
	// Title is the gate's own words, fit for a subject line.
	Title string
	Lines []Line
	// Replaces is the receipt of the message that this one brings up to date. It is
	// set only for an Editor.
	Replaces string
	// Data is the same for programs, with no more quoted than Lines has.
	Data Data
}

// Data is what a webhook receives. Its JSON form is kept compatible.
type Data struct {
	// Type is "hits", "digest", "trouble" or "test".
	Type     string    `json:"type"`
	Time     time.Time `json:"time"`
	Severity Severity  `json:"severity"`
	Title    string    `json:"title"`
	Detail   string    `json:"detail,omitempty"`
	// Count is the number of hits that it stands for. Hits holds the first and the latest.
	Count int   `json:"count,omitempty"`
	Hits  []Hit `json:"hits,omitempty"`
}

// Hit is one decision.
type Hit struct {
	Decision string `json:"decision"`
	// Earlier is the decision on an unproven copy that came first. Actions has its too.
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
	// Outcome is what the Verdict has come to on something that the server already had.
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
	// Send delivers m, in several parts if it must, and returns a receipt that is
	// stored. An error wraps an *api.Failure, whose Trouble says whether to try again.
	// Its text names the cause and the mend, and no secret.
	Send(ctx context.Context, m Message) (receipt string, err error)
}

// Editor is a Channel that can change a message that it has sent.
type Editor interface {
	Channel
	// Edits marks the type.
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
	// Address says where it leads, if Name does not. It may be secret, so only a
	// digest of it is kept.
	Address string
	Channel
}

// Repeatable wraps an error of Send after which another try cannot show the message
// twice, whatever its Failure says.
type Repeatable struct{ Err error }

func (r Repeatable) Error() string { return r.Err.Error() }

func (r Repeatable) Unwrap() error { return r.Err }

// Desk is what a moderator can do from a chat room: the command line's operations.
type Desk interface {
	// Do runs a command such as ["undo", id] in the name of by, and returns the
	// answer, which is also the place for mistakes in the command. If the command
	// was a reply or a reaction to an alert, about is that alert's receipt.
	Do(ctx context.Context, by string, words []string, about string) Message
}
