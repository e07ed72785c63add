package notify

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/identity"
	"fedigate/internal/config/channels"
	"fedigate/internal/match/action"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/outbox"
	"fedigate/internal/store"
	"fedigate/policy"
)

const (
	// foldAfter lets the hits of a wave be folded many at a time.
	foldAfter = 500 * time.Millisecond
	// minimalQuote is the most bytes that quote = "minimal" shows.
	minimalQuote = 80
)

// hit is one rule's alert about one decision. Its JSON form is stored.
type hit struct {
	// Its Actions are filled in only when it is told. Its Quote is the full one until
	// it is folded, and then the destination's.
	alert.Hit
	Minimal  string         `json:"minimal,omitempty"`
	Severity alert.Severity `json:"severity"`
	Private  bool           `json:"private,omitempty"`
	Late     bool           `json:"late,omitempty"`
	Stored   bool           `json:"stored,omitempty"`
	Edited   bool           `json:"edited,omitempty"`
	// Then is what else the rule asked for. With Trial set, none of it was done.
	Then  []string `json:"then,omitempty"`
	Trial bool     `json:"trial,omitempty"`
	// Unlinked is set when an id is also one of the item's own links, or is too long.
	Unlinked bool `json:"unlinked,omitempty"`
	// Flagged is set when a check found the author's host in the item's text or links.
	Flagged bool `json:"flagged,omitempty"`
	// Why is Reason, with the admin's words told apart from what was filled in.
	Why alert.Line `json:"why,omitempty"`
	// Report is set when it stands in for a report that the server would not take.
	Report bool `json:"report,omitempty"`
	// Same is equal for copies of one item, whoever carried them.
	Same string `json:"same"`

	// pending has the ids of those of its Actions that have yet to end.
	pending []string
}

func (n *notifier) Stage(r *journal.Record, ev *inspect.Event, d policy.Decision, observe bool) []store.Change {
	var changes []store.Change
	for _, step := range d.Steps {
		if step.Alert == "" {
			continue
		}
		h := newHit(r, d.Steps, step, alert.Severity(step.Alert))
		h.Trial = step.Observe || observe
		if r.Withheld { // a channel may quote what the log does not keep
			h.quote(journal.Describe(ev, d, true).Text, step)
		}
		h.Unlinked = r.Item != ev.ID || r.Author != ev.Author || slices.Contains(ev.Content.Links, ev.ID) || slices.Contains(ev.Content.Links, ev.Author) ||
			slices.ContainsFunc(ev.Content.Images, func(i inspect.Image) bool { return i.URL == ev.ID || i.URL == ev.Author })
		changes = append(changes, n.queue(h)...)
	}
	return changes
}

// newHit returns the hit of step, which is one of steps.
func newHit(r *journal.Record, steps []policy.Step, step policy.Step, severity alert.Severity) hit {
	values := action.Values{Rule: step.Rule, Decision: r.ID, Item: r.Item, Author: r.Author, Host: r.Host}
	values.Handle = r.ConfirmedHandle()
	h := hit{
		Hit: alert.Hit{
			Decision: r.ID, Time: r.Time, Rule: step.Rule, Verdict: string(r.Verdict), Observed: r.Observed,
			Kind: string(r.Kind), Item: r.Item, Author: r.Author, Label: r.Label, Host: r.Host, Proven: r.Proven,
			Reason: values.Expand(step.Reason),
		},
		Severity: severity, Private: r.Private(), Late: r.Late, Stored: r.Stored, Edited: r.Edited, Flagged: flagged(r.Host, steps),
		Same: digest(step.Rule, string(r.Kind), r.Item, r.Author, r.Host, r.Text, fmt.Sprint(r.Observed)),
	}
	handle, ok := identity.ParseHandle(r.Handle)
	if ok && handle.Domain != r.Host {
		h.Flagged = h.Flagged || flagged(handle.Domain, steps)
	}
	if r.Kind == inspect.KindInstance { // there is no delivery to stop
		h.Verdict, h.Proven = string(policy.Forward), true
	} else if r.Item == "" {
		h.Same = digest(step.Rule, r.ID)
	}
	h.Then = slices.DeleteFunc(slices.Clone(step.Then), func(word string) bool {
		return word == string(action.Notify) || word == string(action.Allow) || word == h.Verdict
	})
	h.quote(r.Text, step)
	h.Why = reason(step.Reason, values, h.Flagged)
	return h
}

func (h *hit) quote(text string, step policy.Step) {
	match := ""
	for _, c := range step.Checks {
		if c.Result == "true" && strings.HasPrefix(c.Path, "when") {
			match = cmp.Or(match, c.Match)
		}
	}
	h.Quote, h.Minimal = cmp.Or(text, match), clip.Start(cmp.Or(match, text), minimalQuote)
}

func (d *destination) takes(h *hit) bool {
	return d.Takes(h.Rule, h.Severity) || h.Report && d.Trouble && h.Severity.AtLeast(d.Severity)
}

// queue stores no more of the text than some destination will show.
func (n *notifier) queue(h hit) []store.Change {
	var quoting []channels.Quote
	for _, d := range n.dests {
		if d.takes(&h) {
			quoting = append(quoting, d.Quoting(h.Private))
		}
	}
	if len(quoting) == 0 {
		return nil
	}
	if !slices.Contains(quoting, channels.Full) {
		h.Quote = ""
	}
	if !slices.Contains(quoting, channels.Minimal) {
		h.Minimal = ""
	}
	return []store.Change{record(h.key(), h, h.Time.Add(longestOutage)), h.job().Change()}
}

// decisions returns its own, and then that on an earlier copy.
func (h *hit) decisions() []string {
	if h.Earlier == "" {
		return []string{h.Decision}
	}
	return []string{h.Decision, h.Earlier}
}

func (h *hit) key() string { return hitPrefix + h.Decision + "/" + digest(h.Rule, h.Same) }

func (h *hit) job() outbox.Job {
	return outbox.Job{Lane: foldLane, Step: "fold", Ref: h.key(), Due: h.Time.Add(foldAfter)}
}

// shownTo returns h with no more text than d may show.
func (h hit) shownTo(d *destination) hit {
	h.Quote, h.Minimal = map[channels.Quote]string{channels.Full: h.Quote, channels.Minimal: h.Minimal}[d.Quoting(h.Private)], ""
	return h
}

// record returns the change that stores v in the package's bucket.
func record[T hit | *wave | topic | told | bool](key string, v T, expires time.Time) store.Change {
	value, _ := json.Marshal(v) // plain fields
	return store.Change{Bucket: store.Alerts, Key: key, Value: value, Expires: expires}
}

func erase(key string) store.Change { return store.Change{Bucket: store.Alerts, Key: key} }
