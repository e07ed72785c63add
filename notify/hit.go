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
	// foldAfter delays the folding of a hit, so that many can be folded in one write.
	foldAfter = 500 * time.Millisecond
	// minimalQuote is the most bytes that quote = "minimal" shows.
	minimalQuote = 80
)

// hit is one rule's alert about one decision. Its JSON form is stored.
type hit struct {
	// Hit.Actions is filled in only when a message is composed. Hit.Quote is the full text until the
	// hit is folded, and then only what the destination may show.
	alert.Hit
	Minimal  string         `json:"minimal,omitempty"`
	Severity alert.Severity `json:"severity"`
	Private  bool           `json:"private,omitempty"`
	Late     bool           `json:"late,omitempty"`
	Stored   bool           `json:"stored,omitempty"`
	Edited   bool           `json:"edited,omitempty"`
	// Then lists the rule's other actions. Trial is set in observe mode, where none of them is taken.
	Then  []string `json:"then,omitempty"`
	Trial bool     `json:"trial,omitempty"`
	// Unlinked is set if the alert must not link to the item or the author: the id is too long, or is
	// also one of the item's own links, which may be spam.
	Unlinked bool `json:"unlinked,omitempty"`
	// Flagged is set when a check found the author's host in the item's text or links.
	Flagged bool `json:"flagged,omitempty"`
	// Why is Reason in spans, which keep the admin's words apart from the remote text that was filled
	// in.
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
		wasClipped := r.Item != ev.ID || r.Author != ev.Author
		h.Unlinked = wasClipped || linksTo(&ev.Content, ev.ID) || linksTo(&ev.Content, ev.Author)
		changes = append(changes, n.queue(h)...)
	}
	return changes
}

// linksTo reports whether url is one of the content's links or images.
func linksTo(c *inspect.Content, url string) bool {
	return slices.Contains(c.Links, url) || slices.ContainsFunc(c.Images, func(i inspect.Image) bool { return i.URL == url })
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
		Severity: severity, Private: r.Private(), Late: r.Late, Stored: r.Stored, Edited: r.Edited,
		Flagged: isHostFlagged(r.Host, steps),
		Same:    digest(step.Rule, string(r.Kind), r.Item, r.Author, r.Host, r.Text, fmt.Sprint(r.Observed)),
	}
	handle, ok := identity.ParseHandle(r.Handle)
	if ok && handle.Domain != r.Host {
		h.Flagged = h.Flagged || isHostFlagged(handle.Domain, steps)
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
	return d.Receives(h.Rule, h.Severity) || h.Report && d.Problems && h.Severity.AtLeast(d.Severity)
}

// queue returns the changes that store a hit and its job. It keeps only as much of the item's text as
// some destination will show.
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
	return []store.Change{record(h.key(), h, h.Time.Add(maxOutage)), h.job().Change()}
}

// decisions returns the id of the hit's decision, and then that of the decision on an earlier copy, if
// any.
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
	quotes := map[channels.Quote]string{channels.Full: h.Quote, channels.Minimal: h.Minimal}
	h.Quote, h.Minimal = quotes[d.Quoting(h.Private)], ""
	return h
}

// record returns the change that stores v in the package's bucket.
func record[T hit | *wave | topic | alerted | bool](key string, v T, expires time.Time) store.Change {
	value, _ := json.Marshal(v) // plain fields
	return store.Change{Bucket: store.Alerts, Key: key, Value: value, Expires: expires}
}

func erase(key string) store.Change { return store.Change{Bucket: store.Alerts, Key: key} }
