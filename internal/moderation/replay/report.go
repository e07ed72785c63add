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
	// Deliveries counts those that were replayed, which came from Since to Until.
	Deliveries int       `json:"deliveries"`
	Since      time.Time `json:"since,omitzero"`
	Until      time.Time `json:"until,omitzero"`
	// Changed counts those whose verdict would change.
	Changed int `json:"changed"`
	// Unknown counts those for which one of the draft's rules lacked a fact.
	Unknown int `json:"unknown"`
	// Partial is set when time ran out before the end of the sample.
	Partial bool `json:"partial,omitempty"`
	// Changes has the largest first.
	Changes []Change `json:"changes"`
}

// Change is one way in which one rule would treat deliveries otherwise. From and To are
// the same where it would begin or cease to fire, with no effect on the verdict.
type Change struct {
	Rule string         `json:"rule"`
	From policy.Verdict `json:"from"`
	To   policy.Verdict `json:"to"`
	// Fires is whether the rule fires in the draft.
	Fires bool `json:"fires"`
	Count int  `json:"count"`
	// Examples are the latest. All of their text is a stranger's.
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

// cause returns the rule that a change of verdict is due to.
func cause(before, after outcome) string {
	giver := func(o outcome) string {
		i := slices.IndexFunc(o.steps, func(s policy.Step) bool { return !s.Observe && slices.Contains(s.Then, string(o.verdict)) })
		if i >= 0 {
			return o.steps[i].Rule
		}
		if len(o.fired) > 0 { // of what was decided at the time, only the names are kept
			return o.fired[0]
		}
		return ""
	}
	if after.verdict.Stronger(before.verdict) {
		return giver(after)
	}
	i := slices.IndexFunc(after.steps, func(s policy.Step) bool { return !s.Observe && slices.Contains(s.Then, "allow") })
	if i >= 0 {
		return after.steps[i].Rule
	}
	return giver(before)
}

func (r *Report) add(d *Delivery, before, after outcome, examples int) {
	r.Deliveries, r.Until = r.Deliveries+1, d.Time
	if r.Since.IsZero() {
		r.Since = d.Time
	}
	if after.unknown {
		r.Unknown++
	}
	rules := []string{cause(before, after)}
	if before.verdict != after.verdict {
		r.Changed++
	} else {
		rules = slices.DeleteFunc(slices.Concat(before.fired, after.fired), func(name string) bool {
			return slices.Contains(before.fired, name) == slices.Contains(after.fired, name)
		})
		slices.Sort(rules)
	}
	for _, rule := range slices.Compact(rules) {
		fires := slices.ContainsFunc(after.steps, func(s policy.Step) bool { return s.Rule == rule })
		c := r.change(Change{Rule: rule, From: before.verdict, To: after.verdict, Fires: fires})
		c.Count++
		c.Examples = slices.Insert(c.Examples, 0, example(d, rule, after, before))[:min(len(c.Examples)+1, examples)]
	}
}

func (r *Report) change(like Change) *Change {
	i := slices.IndexFunc(r.Changes, func(c Change) bool {
		return c.Rule == like.Rule && c.From == like.From && c.To == like.To && c.Fires == like.Fires
	})
	if i < 0 {
		i, r.Changes = len(r.Changes), append(r.Changes, like)
	}
	return &r.Changes[i]
}

func example(d *Delivery, rule string, outcomes ...outcome) Example {
	const longest = 300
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
	return Example{Time: d.Time, Kind: r.Kind, Item: r.Item, Author: r.Author, Text: clip.Start(r.Text, longest), Match: match}
}
