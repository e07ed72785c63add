package daemon

import (
	"context"
	"fmt"
	"os"
	"time"

	"fedigate/internal/alert"
	"fedigate/internal/buildinfo"
	"fedigate/internal/config"
	"fedigate/internal/replica"
	"fedigate/internal/replica/roll"
	"fedigate/internal/store"
	"fedigate/internal/trouble"
)

// join keeps this gate on the roll of those that share a store, for as long as it runs.
func (d *Daemon) join(shared *replica.Replica, s *config.Settings) {
	host, _ := os.Hostname() // the address alone may do
	name := host + " " + d.addr.String()
	d.log.Info("sharing the store", "redis", s.Store.Redis.String(), "prefix", s.Store.Prefix, "as", name)
	d.loops.Go(func() {
		repeat(d.ctx, roll.Every, func() {
			gate := roll.Gate{Name: name, Version: buildinfo.Version(), Policy: d.gate.Load().Config().Fingerprint, Leads: shared.Leads(), Seen: d.now()}
			_ = roll.Answer(d.ctx, shared, gate) // watchStore tells of a failure
			if shared.Failure() == nil && shared.Lost() {
				d.sources.Troubles.Raise(trouble.Report{
					Key: "redis lost", Severity: alert.Critical, Title: "Redis has lost the gates' store", Detail: s.Store.Redis.String(),
					Mend: "Their bans, held items and log are gone; bans on your server stand. See fedigate doctor, and restore a backup if you have one.",
				})
			}
		})
		_ = roll.Leave(context.Background(), shared, name) // or else the others miss it
	})
	d.loops.Go(func() { repeat(d.ctx, time.Second, d.sources.CatchUp) })
	d.loops.Go(func() { store.Lead(d.ctx, shared, func(ctx context.Context) { d.callRoll(ctx, shared) }) })
}

// callRoll tells of gates that have fallen silent, which cannot do so themselves.
func (d *Daemon) callRoll(ctx context.Context, shared store.Store) {
	began := d.now()
	repeat(ctx, roll.Every, func() {
		gates, _ := roll.Read(ctx, shared) // watchStore tells of a failure
		for _, g := range gates {
			// After an outage of Redis, all have been silent.
			if now := d.now(); g.Silent(now) && now.Sub(began) > roll.SilentAfter && roll.Leave(ctx, shared, g.Name) == nil {
				d.sources.Troubles.Raise(trouble.Report{
					Key: "gate " + g.Name, Severity: alert.Warning, Title: "A gate has fallen silent", Detail: fmt.Sprintf("%s, since %s", g.Name, g.Seen.UTC().Format(time.RFC3339)),
					Mend: "It has died, or cannot reach Redis. The others go on.",
				})
			}
		}
	})
}

// repeat calls do now and after each pause, until ctx ends.
func repeat(ctx context.Context, pause time.Duration, do func()) {
	for ctx.Err() == nil {
		do()
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}
