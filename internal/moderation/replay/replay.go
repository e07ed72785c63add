package replay

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/config"
	"fedigate/internal/match/campaign"
	"fedigate/internal/match/history"
	"fedigate/internal/record/journal"
	"fedigate/internal/store"
	"fedigate/policy"
)

// ErrOff is returned when no sample is kept.
var ErrOff = errors.New("the gate keeps no deliveries to replay: set replay.sample, such as to 5000, reload, and wait for some to arrive")

// Options says how to replay.
type Options struct {
	// Examples is the most that each Change lists.
	Examples int
	// Offline makes unknown whatever needs a look-up.
	Offline bool
	// AsDecided compares with what was decided at the time, in place of what the rules in
	// force decide now. It is for a draft that is already part of the configuration.
	AsDecided bool
}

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

// Deps is what Run and Check need from the rest of the gate.
type Deps struct {
	Store store.Reader
	Now   func() time.Time
	Facts Facts
}

// Facts gives the policy its facts. *facts.Sources implements it.
type Facts interface {
	// All returns every source of facts.
	All(*config.Config) policy.Facts
	// Local returns the facts that need no request.
	Local(*config.Config) policy.Facts
	// Env returns what a configuration is compiled against.
	Env() config.Env
}

// Run judges the sample by the rules in force and by a draft, each delivery as of its
// own time. It writes no decision and takes no action; history and campaigns are counted
// afresh, within the sample. If ctx ends, the Report covers what was done by then.
func Run(ctx context.Context, src Deps, running, draft *config.Config, o Options) (Report, error) {
	report := Report{Changes: []Change{}}
	if running.Replay.Sample == 0 {
		return report, ErrOff
	}
	old, tried := newJudge(src, running, o.Offline), newJudge(src, draft, o.Offline)
	err := each(context.WithoutCancel(ctx), store.ReadOnly(src.Store), running.Replay, src.Now(), func(d *Delivery) bool {
		before := outcome{verdict: d.Verdict, fired: d.Rules}
		if !o.AsDecided {
			before = old.decide(ctx, d)
		}
		after := tried.decide(ctx, d)
		report.Partial = ctx.Err() != nil
		if !report.Partial {
			report.add(d, before, after, o.Examples)
		}
		return !report.Partial
	})
	slices.SortStableFunc(report.Changes, func(a, b Change) int {
		if moved := a.From != a.To; moved != (b.From != b.To) {
			return map[bool]int{true: -1, false: 1}[moved]
		}
		return cmp.Or(b.Count-a.Count, cmp.Compare(a.Rule, b.Rule))
	})
	return report, err
}

// judge is one policy, with counts and a clock of its own.
type judge struct {
	cfg   *config.Config
	facts policy.Facts
	now   time.Time
}

func newJudge(src Deps, cfg *config.Config, offline bool) *judge {
	j := &judge{cfg: cfg, facts: src.Facts.All(cfg)}
	if offline {
		j.facts = src.Facts.Local(cfg)
	}
	j.facts.Gate.History, j.facts.Gate.Campaigns = history.New(nil), campaign.New(func() time.Time { return j.now })
	return j
}

// outcome is what one policy makes of one delivery.
type outcome struct {
	verdict policy.Verdict
	fired   []string
	// steps has the Step of each rule that fired, and events the Event that it fired on.
	steps   []policy.Step
	events  []*inspect.Event
	unknown bool
}

func (j *judge) decide(ctx context.Context, d *Delivery) outcome {
	ctx, cancel := context.WithTimeout(ctx, j.cfg.Server.Budget)
	defer cancel()
	o := outcome{verdict: policy.Forward}
	j.now = d.Time
	for i := range d.Events {
		decision := j.cfg.Policy.Explain(ctx, &d.Events[i], d.Time, j.facts)
		o.fired = append(o.fired, decision.Fired...)
		if decision.Verdict.Stronger(o.verdict) {
			o.verdict = decision.Verdict
		}
		for _, s := range decision.Steps {
			o.unknown = o.unknown || s.Outcome == policy.Unknown
			if s.Outcome == policy.Fired {
				o.steps, o.events = append(o.steps, s), append(o.events, &d.Events[i])
			}
		}
	}
	return o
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
