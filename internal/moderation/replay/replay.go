package replay

import (
	"context"
	"errors"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/internal/match/campaign"
	"fedigate/internal/match/history"
	"fedigate/internal/store"
	"fedigate/policy"
)

// ErrOff is returned when no sample is kept.
var ErrOff = errors.New("the gate keeps no deliveries to replay: set replay.sample, such as to 5000, reload, and wait for some to arrive")

// Options says how to replay.
type Options struct {
	// Examples is the greatest number of examples for each Change.
	Examples int
	// Offline contacts no server. A fact that needs a look-up is then unknown.
	Offline bool
	// AsDecided compares the draft with what was decided at the time, and not with what the rules in force decide
	// now. It is for a draft that is already part of the configuration.
	AsDecided bool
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
	old, drafted := newJudge(src, running, o.Offline), newJudge(src, draft, o.Offline)
	err := eachDelivery(context.WithoutCancel(ctx), store.ReadOnly(src.Store), running.Replay, src.Now(), func(d *Delivery) bool {
		before := outcome{verdict: d.Verdict, fired: d.Rules}
		if !o.AsDecided {
			before = old.decide(ctx, d)
		}
		after := drafted.decide(ctx, d)
		report.Partial = ctx.Err() != nil
		if !report.Partial {
			report.add(d, before, after, o.Examples)
		}
		return !report.Partial
	})
	slices.SortStableFunc(report.Changes, compareChanges)
	return report, err
}

// judge applies one policy to the sample. It has its own history, campaigns and clock.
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
	j.facts.Gate.IgnorePauses = true // a paused rule is the one that an admin most wants to try again
	j.facts.Gate.History = history.New(nil)
	j.facts.Gate.Campaigns = campaign.New(func() time.Time { return j.now })
	return j
}

// outcome is what one policy decides about one delivery.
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
				o.steps = append(o.steps, s)
				o.events = append(o.events, &d.Events[i])
			}
		}
	}
	return o
}
