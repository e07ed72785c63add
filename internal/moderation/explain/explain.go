// Package explain writes decisions, actions and held items as text for people. Text that came from
// a sender is always printed as one plain line, so that it cannot pass for our own output or
// control the terminal. Start reading at Report.Write.
package explain

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/identity"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/policy"
)

// Report explains one delivery. Its JSON form is what `explain --json` prints.
type Report struct {
	Verdict policy.Verdict `json:"verdict"`
	// Observed is set when observe mode keeps the verdict from being carried out.
	Observed bool             `json:"observed,omitempty"`
	Events   []journal.Record `json:"events"`
	// Unfetched says why objects that were given by URL could not be inspected.
	Unfetched []string `json:"unfetched,omitempty"`
	// Actions lists what was done about a logged decision.
	Actions []*ledger.Entry `json:"actions,omitempty"`
	// Held is what has become of the item, if it went to the review queue.
	Held *held.Item `json:"held,omitempty"`
	// Reports lists the reports on the item that were kept from the server.
	Reports []journal.KeptReport `json:"reports,omitempty"`

	// decisive is the Event that the delivery's verdict comes from.
	decisive *journal.Record
}

// New returns the Report on a delivery's Events.
func New(events []journal.Record, unfetched []error) Report {
	r := Report{Verdict: policy.Forward, Events: events}
	for i := range events {
		e := &events[i]
		if r.isOutrankedBy(e) {
			r.decisive, r.Verdict, r.Observed = e, e.Verdict, e.Observed
		}
	}
	for _, err := range unfetched {
		r.Unfetched = append(r.Unfetched, err.Error())
	}
	return r
}

// isOutrankedBy reports whether e decides the delivery's verdict, in place of the Events before it.
// A verdict that is enforced outranks one that is only observed. Otherwise the stronger one wins.
func (r *Report) isOutrankedBy(e *journal.Record) bool {
	isEnforced := e.Verdict != policy.Forward && !e.Observed
	if r.decisive == nil || isEnforced && r.Observed {
		return true
	}
	hasEnforced := r.Verdict != policy.Forward && !r.Observed
	return e.Verdict.Stronger(r.Verdict) && (isEnforced || !hasEnforced)
}

// page collects lines, each made safe to print.
type page struct{ strings.Builder }

func (p *page) linef(format string, args ...any) {
	p.WriteString(strings.TrimRight(clip.Line(fmt.Sprintf(format, args...)), " ") + "\n")
}

// field adds a line with a name and a value, unless the value is empty.
func (p *page) field(name, value string) {
	if value != "" {
		p.linef("  %-10s %s", name, value)
	}
}

// Write prints the verdict, then each Event with each rule.
func (r Report) Write(w io.Writer) error {
	var p page
	p.linef("Verdict: %s", headline(r.decisive))
	for _, why := range r.Unfetched {
		p.linef("Not inspected: %s", why)
	}
	for i := range r.Events {
		p.linef("")
		p.event(&r.Events[i])
	}
	if len(r.Actions) > 0 {
		p.linef("")
	}
	for _, entry := range r.Actions {
		p.linef("%s", Action(entry))
	}
	if r.Held != nil {
		p.linef("")
		p.linef("%s", Outcome(r.Held))
	}
	p.reports(r.Reports)
	_, err := io.WriteString(w, p.String())
	return err
}

func headline(r *journal.Record) string {
	switch {
	case r == nil || r.Verdict == policy.Forward:
		return string(policy.Forward)
	case r.Kind == inspect.KindInstance:
		return fmt.Sprintf("%s, but only logged: an instance event has no delivery", r.Verdict)
	case r.Stored && r.Observed:
		return fmt.Sprintf("%s, but only observed: it stays on the server", r.Verdict)
	case r.Outcome != "":
		return fmt.Sprintf("%s, of what was already on the server: %s", r.Verdict, r.Outcome)
	case r.Stored:
		return fmt.Sprintf("%s, of what was already on the server", r.Verdict)
	case r.Observed:
		return fmt.Sprintf("%s, but only observed: it is forwarded", r.Verdict)
	case r.Late:
		return fmt.Sprintf("%s, but too late: it was forwarded before a look-up finished", r.Verdict)
	}
	return fmt.Sprintf("%s (%d)", r.Verdict, r.Status)
}

func (p *page) event(r *journal.Record) {
	what := cmp.Or(string(r.Kind), "request")
	if r.Edited {
		what = "edited " + what
	}
	p.linef("%s %s", what, cmp.Or(r.Item, r.Host))
	if r.ID != "" {
		p.field("decision", r.ID+" at "+r.Time.Format(time.RFC3339))
	}
	p.field("author", qualified(r.Author, r.Proven, "proven"))
	p.field("handle", describeHandle(r.Label))
	p.field("reported", r.Reported)
	if r.Carrier != r.Author || !r.Verified {
		p.field("carrier", qualified(r.Carrier, r.Verified, "verified"))
	}
	p.field("address", r.IP)
	p.field("community", r.Community)
	p.field("text", clip.Start(r.Text, 200))
	if r.Withheld {
		p.field("text", "(private, so not kept)")
	}
	p.field("reason", r.Reason)
	if len(r.Steps) > 0 {
		p.linef("")
	}
	for _, step := range r.Steps {
		p.step(step)
	}
}

// qualified writes a name followed by "(adjective)" or "(not adjective)". It returns "" for an empty name.
func qualified(name string, is bool, adjective string) string {
	switch {
	case name == "":
		return ""
	case is:
		return name + " (" + adjective + ")"
	}
	return name + " (not " + adjective + ")"
}

func (p *page) step(s policy.Step) {
	outcome, detail := string(s.Outcome), s.Note
	if s.Outcome == policy.Fired {
		outcome, detail = "FIRED", strings.Join(s.Then, ", ")
		if s.Observe {
			detail += " (" + cmp.Or(s.Note, "observe mode") + ")"
		}
	}
	if detail != "" {
		detail = ": " + detail
	}
	p.linef("  %-8s %s (%s)%s", outcome, s.Rule, s.Source, detail)
	for _, c := range s.Checks {
		p.linef("           %s.%s = %s is %s%s", c.Path, c.Field, c.Test, c.Result, evidence(c))
	}
}

// evidence says what a test saw or matched, as the end of its line.
func evidence(c policy.Check) string {
	var text string
	switch {
	case c.Match != "" && c.Match != c.Value:
		text = fmt.Sprintf(`: matched "%s" in "%s"`, c.Match, c.Value)
	case c.Match != "":
		text = fmt.Sprintf(`: matched "%s"`, c.Match)
	case c.Value != "":
		text = fmt.Sprintf(`: saw "%s"`, c.Value)
	}
	if c.Note != "" {
		text += " (" + c.Note + ")"
	}
	return text
}

func describeHandle(l identity.Label) string {
	if l.HandleUnconfirmed {
		return l.Handle + " (not confirmed)"
	}
	return l.Handle
}
