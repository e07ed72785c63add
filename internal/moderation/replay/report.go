package replay

import (
	"cmp"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/record/journal"
	"fedigate/policy"
)

// Report is the result of a replay. Its JSON form is what `replay --json` prints.
type Report struct {
	// Deliveries counts the deliveries that were replayed. They arrived between Since and Until.
	Deliveries int       `json:"deliveries"`
	Since      time.Time `json:"since,omitzero"`
	Until      time.Time `json:"until,omitzero"`
	// Changed counts the deliveries whose verdict would change.
	Changed int `json:"changed"`
	// Unknown counts the deliveries for which a rule of the draft lacked a fact.
	Unknown int `json:"unknown"`
	// Partial is set when time ran out before the end of the sample.
	Partial bool `json:"partial,omitempty"`
	// Changes has the changes of a verdict first, and within each kind the largest first.
	Changes []Change `json:"changes"`
}

// Change is one way in which one rule would treat deliveries differently. From and To are equal if the rule
// would begin or cease to fire, with no effect on the verdict.
type Change struct {
	Rule string         `json:"rule"`
	From policy.Verdict `json:"from"`
	To   policy.Verdict `json:"to"`
	// Fires is whether the rule fires in the draft.
	Fires bool `json:"fires"`
	Count int  `json:"count"`
	// Examples has the latest deliveries. All of their text comes from strangers.
	Examples []Example `json:"examples"`
}

// Example is one delivery.
type Example struct {
	Time   time.Time    `json:"time"`
	Kind   inspect.Kind `json:"kind"`
	Item   string       `json:"item,omitempty"`
	Author string       `json:"author,omitempty"`
	Text   string       `json:"text,omitempty"`
	// Match is the text that the rule matched, if it tests any.
	Match string `json:"match,omitempty"`
}

// causeOfChange returns the rule that a change of verdict is due to.
func causeOfChange(before, after outcome) string {
	ruleBehind := func(o outcome) string {
		i := slices.IndexFunc(o.steps, func(s policy.Step) bool { return !s.Observe && slices.Contains(s.Then, string(o.verdict)) })
		if i >= 0 {
			return o.steps[i].Rule
		}
		if len(o.fired) > 0 { // the sample keeps only the names of the rules that fired at the time
			return o.fired[0]
		}
		return ""
	}
	if after.verdict.Stronger(before.verdict) {
		return ruleBehind(after)
	}
	i := slices.IndexFunc(after.steps, func(s policy.Step) bool { return !s.Observe && slices.Contains(s.Then, "allow") })
	if i >= 0 {
		return after.steps[i].Rule
	}
	return ruleBehind(before)
}

// add counts one delivery, under each rule that would treat it differently.
func (r *Report) add(d *Delivery, before, after outcome, maxExamples int) {
	r.Deliveries++
	r.Until = d.Time
	if r.Since.IsZero() {
		r.Since = d.Time
	}
	if after.unknown {
		r.Unknown++
	}

	var rules []string
	if before.verdict != after.verdict {
		r.Changed++
		rules = []string{causeOfChange(before, after)}
	} else {
		firesInBoth := func(name string) bool {
			return slices.Contains(before.fired, name) && slices.Contains(after.fired, name)
		}
		rules = slices.DeleteFunc(slices.Concat(before.fired, after.fired), firesInBoth)
		slices.Sort(rules)
	}
	for _, rule := range slices.Compact(rules) {
		fires := slices.ContainsFunc(after.steps, func(s policy.Step) bool { return s.Rule == rule })
		c := r.findOrAddChange(Change{Rule: rule, From: before.verdict, To: after.verdict, Fires: fires})
		c.Count++
		c.Examples = slices.Insert(c.Examples, 0, exampleOf(d, rule, after, before))
		c.Examples = c.Examples[:min(len(c.Examples), maxExamples)]
	}
}

func (r *Report) findOrAddChange(like Change) *Change {
	i := slices.IndexFunc(r.Changes, func(c Change) bool {
		return c.Rule == like.Rule && c.From == like.From && c.To == like.To && c.Fires == like.Fires
	})
	if i < 0 {
		i = len(r.Changes)
		r.Changes = append(r.Changes, like)
	}
	return &r.Changes[i]
}

// exampleOf describes the Event that a rule fired on in the first of outcomes where it fired. If there is
// none, it describes the delivery's last Event.
func exampleOf(d *Delivery, rule string, outcomes ...outcome) Example {
	const maxText = 300
	ev, match := &d.Events[len(d.Events)-1], ""
	for _, o := range outcomes {
		if i := slices.IndexFunc(o.steps, func(s policy.Step) bool { return s.Rule == rule }); i >= 0 {
			ev = o.events[i]
			for _, c := range o.steps[i].Checks {
				match = cmp.Or(match, c.Match)
			}
			break
		}
	}
	r := journal.Describe(ev, policy.Decision{}, false)
	return Example{Time: d.Time, Kind: r.Kind, Item: r.Item, Author: r.Author, Text: clip.Start(r.Text, maxText), Match: match}
}

// compareChanges gives the order of Report.Changes.
func compareChanges(a, b Change) int {
	aChangesVerdict, bChangesVerdict := a.From != a.To, b.From != b.To
	switch {
	case aChangesVerdict == bChangesVerdict:
		return cmp.Or(b.Count-a.Count, cmp.Compare(a.Rule, b.Rule))
	case aChangesVerdict:
		return -1
	}
	return 1
}
