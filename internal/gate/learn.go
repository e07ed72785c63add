package gate

import (
	"cmp"
	"context"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/internal/match/action"
	"fedigate/internal/store"
	"fedigate/policy"
)

// lateRemoval asks for what a verdict comes to on an item that the server has already.
func (g *Gate) lateRemoval(ctx context.Context, cfg *config.Config, f *Finding) []action.Request {
	if g.Backend == nil || cfg.Server.Observe || f.Verdict == policy.Defer {
		return nil
	}
	var step policy.Step
	gaveVerdict := func(s policy.Step) bool { return !s.Observe && slices.Contains(s.Then, string(f.Verdict)) }
	if i := slices.IndexFunc(f.Steps, gaveVerdict); i >= 0 {
		step = f.Steps[i]
	} else if f.bar != nil && (f.bar.who == f.Event.Author || f.bar.who == f.Event.Host) { // not for its carrier's ban
		step = policy.Step{Rule: f.bar.Rule, Reason: neutralReason}
	} else {
		return nil
	}
	name, ok := g.instead(ctx, cfg, f)
	if !ok {
		return nil
	}
	return []action.Request{step.Request(name, cmp.Or(step.Reason, "Rule {rule}"))}
}

// learn keeps what a delivery proved, whatever its verdict.
func (g *Gate) learn(ctx context.Context, cfg *config.Config, from inspect.Carrier, result *Result) {
	if !from.Verified {
		return
	}
	g.meet(ctx, cfg, from.ID, from.Host)
	for _, f := range result.Findings {
		ev := f.Event
		switch {
		case ev.Profile != nil && ev.Profile.ID == ev.Author && ev.Proof >= inspect.ProvenHost:
			g.Facts.ProfileChanged(ctx, ev.Author)
		case ev.Author == from.ID || cfg.Server.Owns(ev.Host):
		case ev.Proof == inspect.ProvenAuthor:
			g.meet(ctx, cfg, ev.Author, ev.Host)
		default:
			g.watchInstance(ctx, cfg, ev.Host)
			g.introduce(ctx, cfg, ev)
		}
	}
}

func (g *Gate) meet(ctx context.Context, cfg *config.Config, actor, host string) {
	g.fault(g.Known.Meet(ctx, actor))
	g.fault(g.Known.Meet(ctx, host))
	g.watchInstance(ctx, cfg, host)
}

// introduce asks an unknown author's server to confirm a post that a group
// carried. Most Lemmy users never sign anything for us, and would stay strangers.
func (g *Gate) introduce(ctx context.Context, cfg *config.Config, ev *inspect.Event) {
	if !isPost(ev) || ev.Unread || !cfg.Policy.Judges(ev.Kind, "author.known_for", "instance.known_for") {
		return
	}
	g.aside(ctx, "author "+ev.Author, func(ctx context.Context) {
		first, err := g.Known.First(ctx, ev.Author)
		if err != nil || !first.IsZero() {
			return
		}
		g.background.start(func(ctx context.Context) {
			if g.Objects.Confirm(ctx, ev) == nil {
				g.meet(ctx, cfg, ev.Author, ev.Host)
			}
		})
	})
}

// aside runs work that may read the store, so that a clean delivery waits for no shared one.
func (g *Gate) aside(ctx context.Context, name string, work func(context.Context)) {
	if _, shared := g.Store.(store.Shared); shared {
		g.errands.start(g.background, name, g.Now(), work)
	} else {
		work(ctx)
	}
}

// watchInstance has a server's facts looked up in the background, if a rule is
// waiting for them. InstanceChanged takes it from there.
func (g *Gate) watchInstance(ctx context.Context, cfg *config.Config, host string) {
	if host != "" && cfg.Policy.Judges(inspect.KindInstance) {
		g.aside(ctx, "host "+host, func(ctx context.Context) {
			ended, end := context.WithCancel(ctx)
			end()
			_, _ = g.Instances.Info(ended, host)
		})
	}
}

// InstanceChanged judges a server whose facts are new or have changed.
func (g *Gate) InstanceChanged(host string) {
	cfg := g.Config()
	if _, ok := g.Marks.Banned(host); ok {
		g.background.start(func(ctx context.Context) { g.fault(g.Enforcer.HostChanged(ctx, host)) })
	}
	if !cfg.Policy.Judges(inspect.KindInstance) || cfg.Server.Owns(host) {
		return
	}
	g.background.start(func(ctx context.Context) {
		// The facts came from the server itself, whoever named it to us.
		ev := &inspect.Event{Kind: inspect.KindInstance, Host: host, Proof: inspect.ProvenHost}
		f := Finding{Event: ev, Decision: cfg.Policy.Evaluate(ctx, ev, g.Now(), g.Facts.All(cfg))}
		f.Verdict = policy.Forward                           // there is no delivery to stop
		_ = g.record(ctx, cfg, []Finding{f}, policy.Forward) // reported there
	})
}
