package policy

import (
	"slices"
	"time"

	"fedigate/internal/match/action"
)

// Verdict says what happens to a delivery.
type Verdict string

// The verdicts, from the weakest to the strongest.
const (
	Forward Verdict = "forward"
	Defer   Verdict = "defer"
	Hold    Verdict = "hold"
	Drop    Verdict = "drop"
	Reject  Verdict = "reject"
)

// Stronger reports whether v takes priority over other.
func (v Verdict) Stronger(other Verdict) bool {
	order := []Verdict{Defer, Hold, Drop, Reject}
	return slices.Index(order, v) > slices.Index(order, other)
}

// Decision is the result of judging one Event.
type Decision struct {
	Verdict Verdict
	// Observed is what Verdict would be if no rule were in observe mode.
	Observed Verdict
	// RetryAfter is set when the Verdict is Defer.
	RetryAfter time.Duration
	// Fired names the rules that stopped or marked the Event, in order.
	Fired []string
	// Actions lists what the rules in force ask for besides their verdicts.
	Actions []action.Request
	// Late is set when a fact did not arrive in time and was taken as unknown.
	Late bool
	// Steps explains the result. Evaluate fills it only when a rule fired.
	// For a large policy it leaves out the rules that had no part in the result.
	Steps []Step
}

// Outcome is the result of one rule.
type Outcome string

// The outcomes of a rule.
const (
	// Fired means that "when" was true and "unless" was not.
	Fired Outcome = "fired"
	// Missed means that "when" was false.
	Missed Outcome = "missed"
	// Unknown means that "when" needed a fact that was not available.
	Unknown Outcome = "unknown"
	// Exempt means that "unless" was true.
	Exempt Outcome = "exempt"
	// Skipped means that the rule was not tried; the Step's Note says why.
	Skipped Outcome = "skipped"
)

// Step is one rule's part in a Decision.
type Step struct {
	Rule string `json:"rule"`
	// Source is the rule's file and line.
	Source  string  `json:"source"`
	Outcome Outcome `json:"outcome"`
	Note    string  `json:"note,omitempty"`
	// Then, Reason and Observe are set when the rule fired.
	Then    []string `json:"then,omitempty"`
	Reason  string   `json:"reason,omitempty"`
	Observe bool     `json:"observe,omitempty"`
	// Alert is the severity of the alert that the rule asked for, if it did.
	Alert  string  `json:"alert,omitempty"`
	Checks []Check `json:"checks,omitempty"`

	// waits and shields are the Waits and Shields of the rule's actions.
	waits   bool
	shields []string
}

// Check is one test that was tried.
type Check struct {
	// Path says where the test is in its rule, as in "unless.not".
	Path  string `json:"path"`
	Field string `json:"field"`
	// Test is the test as it is written in the rule.
	Test string `json:"test"`
	// Result is "true", "false" or "unknown".
	Result string `json:"result"`
	// Value is what the field held. For a long text, it is the part around Match.
	Value string `json:"value,omitempty"`
	// Match is the span of text that matched.
	Match string `json:"match,omitempty"`
	Note  string `json:"note,omitempty"`

	// quotesContent is set when Value and Match come from the item's content, or are personal data.
	quotesContent bool
	// dependsOnCarrier is set when the field depends on who carried the item.
	dependsOnCarrier bool
}

// Circumstantial reports whether a rule that fired tested how the item was delivered.
// If so, the same item could pass when another carrier delivers it.
func (d Decision) Circumstantial() bool {
	return slices.ContainsFunc(d.Steps, func(s Step) bool {
		return s.Outcome == Fired && slices.ContainsFunc(s.Checks, func(c Check) bool { return c.dependsOnCarrier })
	})
}

// Spare returns a copy of d in which the item is exempt from every rule that holds it.
// The other actions of those rules are left out too. The note says why.
func (d Decision) Spare(note string) Decision {
	d.Verdict, d.Observed = Forward, Forward
	d.Steps = slices.Clone(d.Steps)
	d.Fired = slices.Clone(d.Fired)
	d.Actions = slices.Clone(d.Actions)

	for i, s := range d.Steps {
		verdict := Forward
		for _, word := range s.Then {
			if Verdict(word).Stronger(verdict) {
				verdict = Verdict(word)
			}
		}
		if verdict == Hold {
			d.Steps[i] = Step{Rule: s.Rule, Source: s.Source, Outcome: Exempt, Note: note, Checks: s.Checks}
			d.Fired = slices.DeleteFunc(d.Fired, func(name string) bool { return name == s.Rule })
			d.Actions = slices.DeleteFunc(d.Actions, func(r action.Request) bool { return r.Rule == s.Rule })
			continue
		}
		if verdict.Stronger(d.Observed) {
			d.Observed = verdict
		}
		if !s.Observe && verdict.Stronger(d.Verdict) {
			d.Verdict = verdict
		}
	}
	return d
}

// Unquoted returns Steps with nothing quoted from the item's content.
func (d Decision) Unquoted() []Step {
	steps := slices.Clone(d.Steps)
	for i := range steps {
		checks := slices.Clone(steps[i].Checks)
		for j := range checks {
			if checks[j].quotesContent {
				checks[j].Value, checks[j].Match = "", ""
			}
		}
		steps[i].Checks = checks
	}
	return steps
}

// Request returns one more action for a rule that fired. Like the rule's own actions,
// it waits while an exemption is unknown.
func (s Step) Request(name action.Name, text string) action.Request {
	return action.Request{Name: name, Rule: s.Rule, Text: text, Waits: s.waits, Shields: s.shields}
}
