package gate

import (
	"context"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/policy"
)

// startInstanceLookup has a server's facts looked up in the background, if a rule judges
// servers. When the facts arrive, InstanceChanged is called.
func (g *Gate) startInstanceLookup(ctx context.Context, cfg *config.Config, host string) {
	if host == "" || !cfg.Policy.Judges(inspect.KindInstance) {
		return
	}
	g.runOptionalRead(ctx, "host "+host, func(ctx context.Context) {
		// With a context that has ended, Info starts the look-up and does not wait for it.
		ended, cancel := context.WithCancel(ctx)
		cancel()
		_, _ = g.Instances.Info(ended, host)
	})
}

// InstanceChanged judges a server whose facts are new or have changed. If the server is
// defederated, the enforcer is told too, because that may now be lifted.
func (g *Gate) InstanceChanged(host string) {
	cfg := g.Config()
	if _, isBanned := g.Marks.Banned(host); isBanned {
		g.background.start(func(ctx context.Context) { g.reportStoreError(g.Enforcer.HostChanged(ctx, host)) })
	}
	if cfg.Policy.Judges(inspect.KindInstance) && !cfg.Server.Owns(host) {
		g.background.start(func(ctx context.Context) { g.judgeInstance(ctx, cfg, host) })
	}
}

func (g *Gate) judgeInstance(ctx context.Context, cfg *config.Config, host string) {
	// The host is proven: the facts came from the server itself, whoever named it to us.
	ev := &inspect.Event{Kind: inspect.KindInstance, Host: host, Proof: inspect.ProvenHost}
	f := Finding{Event: ev, Decision: cfg.Policy.Evaluate(ctx, ev, g.Now(), g.Facts.All(cfg))}

	// There is no delivery to stop, so only the rules' actions count.
	f.Verdict = policy.Forward
	_ = g.record(ctx, cfg, []Finding{f}, &batch{answered: policy.Forward}) // record reports its own failure
}
