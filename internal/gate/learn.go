package gate

import (
	"context"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/policy"
)

// learn keeps what a verified delivery proves, whatever its verdict: that its actors and
// servers have been in contact with ours, who knows whom, and that a profile has changed.
func (g *Gate) learn(ctx context.Context, cfg *config.Config, carrier inspect.Carrier, result *Result) {
	if !carrier.Verified {
		return
	}
	g.recordContact(ctx, cfg, carrier.ID, carrier.Host)

	for _, f := range result.Findings {
		ev := f.Event
		g.learnTies(ctx, &f)
		g.sampleHonestPost(cfg, result, &f)
		updatesOwnProfile := ev.Profile != nil && ev.Profile.ID == ev.Author && ev.Proof >= inspect.ProvenHost
		if updatesOwnProfile {
			g.Facts.ProfileChanged(ctx, ev.Author)
			continue
		}
		if ev.Author == carrier.ID || cfg.Server.Owns(ev.Host) {
			continue
		}

		if ev.Proof == inspect.ProvenAuthor {
			g.recordContact(ctx, cfg, ev.Author, ev.Host)
		} else {
			g.startInstanceLookup(ctx, cfg, ev.Host)
			g.confirmNewAuthor(ctx, cfg, ev)
		}
	}
}

// learnTies records which local users an item ties its author to. It learns nothing from an
// item that a rule stopped, or would have stopped in observe mode.
func (g *Gate) learnTies(ctx context.Context, f *Finding) {
	if f.Verdict == policy.Forward && f.Observed == policy.Forward {
		g.reportStoreError(g.Ties.Learn(ctx, f.Event))
	}
}

// recordContact starts the clock of known_for, for an actor and its server.
func (g *Gate) recordContact(ctx context.Context, cfg *config.Config, actor, host string) {
	g.reportStoreError(g.Contacts.Record(ctx, actor))
	g.reportStoreError(g.Contacts.Record(ctx, host))
	g.startInstanceLookup(ctx, cfg, host)
}

// confirmNewAuthor asks an unknown author's server to confirm a post that someone else carried,
// and then records the contact. Most Lemmy users reach us only through a community, so without
// this they would stay unknown for ever.
func (g *Gate) confirmNewAuthor(ctx context.Context, cfg *config.Config, ev *inspect.Event) {
	if !isPost(ev) || ev.Unread || !cfg.Policy.Judges(ev.Kind, "author.known_for", "instance.known_for") {
		return
	}
	g.runOptionalRead(ctx, "author "+ev.Author, func(ctx context.Context) {
		firstContact, err := g.Contacts.First(ctx, ev.Author)
		if err != nil || !firstContact.IsZero() {
			return
		}
		g.background.start(func(ctx context.Context) {
			if g.Objects.Confirm(ctx, ev) == nil {
				g.recordContact(ctx, cfg, ev.Author, ev.Host)
			}
		})
	})
}
