package daemon

import (
	"context"
	"fmt"
	"os"
	"time"

	"fedigate/internal/base/buildinfo"
	"fedigate/internal/config"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
	"fedigate/internal/store/replica"
)

// join keeps this gate in the list of gates that share the store, for as long as it runs.
func (d *Daemon) join(shared *replica.Replica, s *config.Settings) {
	host, _ := os.Hostname() // without a host name, the address is enough
	name := host + " " + d.addr.String()
	d.log.Info("sharing the store", "redis", s.Store.Redis.String(), "prefix", s.Store.Prefix, "as", name)
	d.loops.Go(func() {
		d.repeat(d.ctx, replica.HeartbeatInterval, func() {
			gate := replica.Heartbeat{Name: name, Version: buildinfo.Version(), Policy: d.parts.Config().Fingerprint,
				Leads: shared.Leads(), Seen: d.now()}
			_ = replica.WriteHeartbeat(d.ctx, shared, gate) // watchStore reports a failure
			if shared.Failure() == nil {
				d.raiseSharedProblems(shared, name)
			}
		})
		_ = replica.DeleteHeartbeat(context.Background(), shared, name) // else the other gates would report this one as silent
	})
	d.loops.Go(func() { d.repeat(d.ctx, time.Second, d.base.Facts.CatchUp) })
	d.loops.Go(func() { store.Lead(d.ctx, shared, func(ctx context.Context) { d.reportSilentGates(ctx, shared) }) })
}

// raiseSharedProblems raises the problems of a shared store that can still be used.
func (d *Daemon) raiseSharedProblems(shared *replica.Replica, name string) {
	if shared.TakeLost() {
		d.base.Problems.Raise(problem.Report{
			Key: "redis lost", Severity: alert.Critical, Title: "Redis has lost the gates' store", Detail: "seen by " + name,
			Fix: "Their bans, held items and log are gone; bans on your server stand. " +
				"See fedigate doctor, and restore a backup if you have one.",
		})
	}
	if shared.IsNearlyFull() {
		d.base.Problems.Raise(problem.Report{
			Key: "redis full", Severity: alert.Critical, Title: "Redis is nearly full", Detail: "it uses over four fifths of its maxmemory",
			Fix: "History and campaigns are unknown until there is room. " +
				"Raise maxmemory, or shorten log.retention and the windows of history rules.",
		})
	}
	if err := shared.DiskFailure(); err != nil {
		d.base.Problems.Raise(problem.Report{
			Key: "disk " + name, Severity: alert.Warning, Title: "A gate cannot write to its disk", Detail: name + ": " + err.Error(),
			Fix: "It goes on, but asks Redis for each delivery. Look at the disk that holds server.data_dir.",
		})
	}
}

// reportSilentGates reports the gates that have stopped checking in, and removes them from the list.
func (d *Daemon) reportSilentGates(ctx context.Context, shared store.Store) {
	began := d.now()
	d.repeat(ctx, replica.HeartbeatInterval, func() {
		gates, _ := replica.ReadHeartbeats(ctx, shared) // watchStore reports a failure
		for _, g := range gates {
			// After an outage of Redis every gate looks silent, so a new leader waits before it reports any.
			now := d.now()
			if g.IsSilent(now) && now.Sub(began) > replica.SilentAfter && replica.DeleteHeartbeat(ctx, shared, g.Name) == nil {
				d.base.Problems.Raise(problem.Report{
					Key: "gate " + g.Name, Severity: alert.Warning, Title: "A gate has fallen silent",
					Detail: fmt.Sprintf("%s, since %s", g.Name, g.Seen.UTC().Format(time.RFC3339)),
					Fix:    "It has died, or cannot reach Redis. The others go on.",
				})
			}
		}
	})
}
