package notify

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"fedigate/internal/record/alert"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
)

const (
	watchEvery = 2 * time.Second
	// The upstream is down once downCount deliveries in a row have failed, and none
	// has got through for downAfter: a restart is no news.
	downCount = 3
	downAfter = 10 * time.Second
	// Refusals are a jump once they are one in jumpShare of the deliveries of jumpWindow,
	// and at least this many. Some are always forged.
	jumpWindow    = 5 * time.Minute
	jumpShare     = 4
	jumpSignature = 20
	jumpHost      = 3
)

// watcher belongs to the goroutine that keeps watch.
type watcher struct {
	// samples spans jumpWindow, oldest first.
	samples []sample
	// good is the latest sample in which a delivery had got through, and failingSince
	// when one was first seen to fail after that.
	good         sample
	failingSince time.Time

	// unstored holds, for each problem that was alerted without the store, when it may be alerted
	// again.
	unstored map[string]time.Time
	sends    sync.WaitGroup
	// lasting holds the problems that are raised only once, for reminders.
	lasting map[string]problem.Report
}

type sample struct {
	at                   time.Time
	forwarded, unreached int64
	all                  int64
	signatures, hosts    int64
}

func (n *notifier) watchProblems(ctx context.Context) {
	defer n.watch.sends.Wait()
	ticker := time.NewTicker(watchEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			n.handleProblems(ctx) // so that it is told after the restart
			return
		case <-ticker.C:
			n.checkCounters()
			n.handleProblems(ctx)
		case <-n.src.Problems.News():
			n.handleProblems(ctx)
		}
	}
}

// checkCounters raises and clears the problems that show only in counters and in the lists' states.
func (n *notifier) checkCounters() {
	board, w := n.src.Problems, &n.watch
	s := sample{
		at: n.src.Now(), forwarded: board.Forwarded.Load(), unreached: board.Unreached.Load(),
		signatures: board.BadSignatures.Load(), hosts: board.RewrittenHosts.Load(),
	}
	s.all = s.forwarded + s.unreached + board.Stopped.Load()
	n.checkUpstream(s)

	if len(w.samples) == 0 {
		w.samples = []sample{{at: s.at}}
	}
	w.samples = append(w.samples, s)
	for s.at.Sub(w.samples[0].at) > jumpWindow {
		w.samples = w.samples[1:]
	}
	old := w.samples[0]
	n.checkRefusals(s.signatures-old.signatures, s.all-old.all, jumpSignature, problem.Report{
		Key: "signatures", Title: "Many deliveries fail their signature check",
		Fix: "If they are not forged, look at this machine's clock, and at what the proxy in front changes. " +
			"See fedigate log --verdict refuse.",
	})
	n.checkRefusals(s.hosts-old.hosts, s.all-old.all, jumpHost, problem.Report{
		Key: "host", Title: "Deliveries arrive with a rewritten Host header",
		Fix: "Have the proxy in front pass it on; in nginx: proxy_set_header Host $host.",
	})

	if !store.Leads(n.src.Store) { // and so downloads no list
		return
	}
	failing := map[string]error{}
	for _, l := range n.config().Lists.Status() {
		failing[l.Name] = cmp.Or(failing[l.Name], l.Err)
	}
	for name, err := range failing {
		if err == nil {
			board.Clear(problem.ListKey(name))
		} else {
			board.ListFailed(name, err)
		}
	}
}

func (n *notifier) checkUpstream(s sample) {
	const key = "upstream"
	w := &n.watch
	failed := s.unreached - w.good.unreached
	switch {
	case s.forwarded > w.good.forwarded:
		w.good, w.failingSince = s, time.Time{}
		n.src.Problems.Clear(key)
	case failed > 0 && w.failingSince.IsZero():
		w.failingSince = s.at
	case failed >= downCount && s.at.Sub(w.failingSince) >= downAfter:
		n.src.Problems.Raise(problem.Report{
			Key: key, Severity: alert.Critical, Title: "The upstream is down",
			Detail: fmt.Sprintf("the last %d deliveries did not reach it", failed), Flaps: true,
			Fix: "Their senders try again later. Look at your server, and at server.upstream.",
		})
	}
}

func (n *notifier) checkRefusals(refused, all, least int64, r problem.Report) {
	if refused >= least && refused*jumpShare >= all {
		r.Severity, r.Flaps, r.Detail = alert.Critical, true, fmt.Sprintf(
			"%d of the last %d deliveries", refused, max(all, refused),
		)
		n.src.Problems.Raise(r)
	} else if all >= least && refused*2*jumpShare < all { // silence, as after a restart, shows nothing
		n.src.Problems.Clear(r.Key)
	}
}
