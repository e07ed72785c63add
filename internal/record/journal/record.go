package journal

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/identity"
	"fedigate/internal/match/action"
	"fedigate/policy"
)

// Refuse is the verdict on a request that failed a check before any rule saw it.
const Refuse policy.Verdict = "refuse"

// Cause says what led to a verdict. Its values are also labels of metrics.
type Cause string

// The causes of a verdict.
const (
	ByRule         Cause = "rule"
	ByDropped      Cause = "dropped" // it would make the server fetch a dropped item
	ByHeld         Cause = "held"    // it would bring in an item that is held
	ByBan          Cause = "banned"
	ByDefederation Cause = "defederated"
	ByModerator    Cause = "moderator" // a ban by hand, of an actor
	BySignature    Cause = "signature"
	ByKey          Cause = "key"  // the key could not be had
	ByHost         Cause = "host" // a front proxy rewrote the Host header
	ByMalformed    Cause = "malformed"
	ByEncoding     Cause = "encoding"
	BySize         Cause = "size"
)

// Outcome says what a verdict did to an item or a sign-up that the server already had.
type Outcome string

// The outcomes. An item that is only reported is still on the server.
const (
	Removed      Outcome = "removed"
	Reported     Outcome = "reported"
	Denied       Outcome = "denied"
	ToBeRemoved  Outcome = "to be removed"
	ToBeReported Outcome = "to be reported"
	ToBeDenied   Outcome = "to be denied"
	NotRemoved   Outcome = "not removed"
	NotDenied    Outcome = "not denied"
)

// Record is one decision. Its JSON form is stored, and is what `log --json` prints.
type Record struct {
	ID   string    `json:"id,omitempty"`
	Time time.Time `json:"time"`
	// Verdict was carried out, unless Observed, Late or Stored says otherwise.
	Verdict policy.Verdict `json:"verdict"`
	// Observed is set when observe mode kept the verdict from being carried out.
	Observed bool `json:"observed,omitempty"`
	// Late is set when the verdict came after the item had been forwarded.
	Late bool `json:"late,omitempty"`
	// Stored is set for what was read from the server itself, where it is already.
	Stored bool `json:"stored,omitempty"`
	// Outcome is set only with Stored. It is worked out when the Record is shown, and never saved.
	Outcome Outcome `json:"outcome,omitempty"`
	// Status is the HTTP status that goes with the verdict.
	Status int      `json:"status,omitempty"`
	Cause  Cause    `json:"cause,omitempty"`
	Rules  []string `json:"rules,omitempty"`
	Reason string   `json:"reason,omitempty"`
	// Actions names the actions that the rules asked for, including those of rules in observe mode.
	Actions []string `json:"actions,omitempty"`

	Kind     inspect.Kind `json:"kind,omitempty"`
	Item     string       `json:"item,omitempty"`
	Edited   bool         `json:"edited,omitempty"`
	Author   string       `json:"author,omitempty"`
	Host     string       `json:"host,omitempty"`
	Proven   bool         `json:"proven"`
	Carrier  string       `json:"carrier,omitempty"`
	Verified bool         `json:"verified"`
	IP       string       `json:"ip,omitempty"`
	// Label is the author's handle.
	identity.Label
	// Reported is the item or the account that a report is about.
	Reported   string             `json:"reported,omitempty"`
	Community  string             `json:"community,omitempty"`
	Visibility inspect.Visibility `json:"visibility,omitempty"`
	// Text is the start of the item. Withheld is set instead if it is private.
	Text     string `json:"text,omitempty"`
	Withheld bool   `json:"withheld,omitempty"`

	Steps []policy.Step `json:"steps,omitempty"`
}

const (
	maxName = 500
	maxText = 1000
)

// Refusal describes a request that failed a check.
func Refusal(cause Cause, status int, reason error, from inspect.Carrier) Record {
	r := Record{Verdict: Refuse, Cause: cause, Status: status, Reason: clip.Start(reason.Error(), maxText)}
	r.setCarrier(from)
	r.Host = from.Host
	return r
}

// Describe returns the Record of a decision on ev. It quotes nothing of a private item unless
// keepPrivate is set.
func Describe(ev *inspect.Event, d policy.Decision, keepPrivate bool) Record {
	r := Record{
		Verdict: d.Verdict, Rules: d.Fired, Steps: d.Steps,
		Kind: ev.Kind, Item: clip.Start(ev.ID, maxName), Edited: ev.Edited,
		Author: clip.Start(ev.Author, maxName), Host: ev.Host, Proven: ev.Proof == inspect.ProvenAuthor,
		Community: clip.Start(ev.Community, maxName), Visibility: ev.Content.Visibility,
	}
	r.Stored = ev.Stored
	if !r.Stored {
		r.setCarrier(ev.Carrier)
	}
	if about := ev.Reported; about != nil {
		r.Reported = clip.Start(cmp.Or(about.ID, about.Author), maxName)
	}
	if d.Verdict == policy.Forward && d.Observed != policy.Forward {
		r.Verdict, r.Observed = d.Observed, true
	}
	if len(d.Fired) > 0 {
		alerts := slices.ContainsFunc(d.Steps, func(s policy.Step) bool { return s.Alert != "" && !s.Observe })
		hadNoEffect := d.Verdict == policy.Forward && len(d.Actions) == 0 && !alerts
		r.Observed = r.Observed || hadNoEffect
		r.Cause = ByRule
	}

	var reasons []string
	for _, step := range d.Steps {
		for _, name := range step.Then {
			if action.Lookup(action.Name(name)).Target != action.Delivery && !slices.Contains(r.Actions, name) {
				r.Actions = append(r.Actions, name)
			}
		}
		if step.Reason != "" && slices.Contains(d.Fired, step.Rule) && !slices.Contains(reasons, step.Reason) {
			reasons = append(reasons, step.Reason)
		}
	}
	r.Reason = strings.Join(reasons, "; ")

	r.Withheld = r.Private() && !keepPrivate
	if r.Withheld {
		r.Steps = d.Unquoted()
	} else {
		r.Text = excerpt(&ev.Content)
	}
	return r
}

func (r *Record) setCarrier(c inspect.Carrier) {
	r.Carrier, r.Verified = clip.Start(c.ID, maxName), c.Verified
	if c.IP.IsValid() {
		r.IP = c.IP.String()
	}
}

// Private reports whether the item was not for the public, whether or not its text was kept.
// That includes reports, which may quote anything, and sign-ups with their e-mail addresses.
func (r *Record) Private() bool {
	return r.Visibility == inspect.Private || r.Visibility == inspect.Direct ||
		r.Kind == inspect.KindMessage || r.Kind == inspect.KindReport || r.Kind == inspect.KindSignup
}

// excerpt returns the start of an item's title, content warning and body.
func excerpt(c *inspect.Content) string {
	var parts []string
	for _, renditions := range [][]string{c.Title, c.CW, c.Body} {
		if len(renditions) > 0 {
			parts = append(parts, clip.Start(renditions[0], maxText))
		}
	}
	return clip.Start(strings.Join(parts, "\n"), maxText)
}
