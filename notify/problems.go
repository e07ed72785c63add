package notify

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/panics"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
	"fedigate/policy"
)

const (
	// remindAfter is how soon a problem that has not cleared is alerted again.
	remindAfter = 6 * time.Hour
	// flapPause is how soon a problem that has cleared may be alerted again, if it can come and go by
	// itself.
	flapPause   = 30 * time.Minute
	detailLines = 5
)

// alerted is the stored record that the moderators know of a problem.
type alerted struct {
	// Earliest is when it may be told again, once it has cleared.
	Earliest time.Time `json:"earliest"`
}

// handleProblems handles the new reports on the board, and sends reminders of lasting problems.
func (n *notifier) handleProblems(ctx context.Context) {
	each := func(reports []problem.Report, handle func(context.Context, problem.Report) error) {
		for _, r := range reports {
			_ = panics.Contain(n.src.Log, "a trouble could not be told", func() { // the log is all that is left
				err := handle(ctx, r)
				if err != nil && r.Key != problem.Store {
					n.src.Problems.StoreFailed(err)
				}
			}, "trouble", r.Key)
		}
	}
	each(n.src.Problems.Take(), n.handleProblem)
	each(slices.Collect(maps.Values(n.watch.lasting)), n.alertProblem)
}

func (n *notifier) handleProblem(ctx context.Context, r problem.Report) error {
	switch {
	case r.Over:
		delete(n.watch.lasting, r.Key)
		if soon := n.src.Now().Add(flapPause); soon.Before(n.watch.unstored[r.Key]) {
			n.watch.unstored[r.Key] = soon
		}
		return n.clear(ctx, r.Key)
	case r.Decision != "":
		return n.queueAccountReport(ctx, r)
	case r.Lasts:
		n.watch.lasting[r.Key] = r
	}
	return n.alertProblem(ctx, r)
}

// raiseOpenBreaker raises the problem of a breaker that opened before the gate started.
func (n *notifier) raiseOpenBreaker(ctx context.Context) error {
	return ledger.Each(ctx, n.src.Store, func(e *ledger.Entry) bool {
		if e.State == ledger.Waiting {
			n.src.Problems.Raise(problem.BreakerOpen("actions from before the gate's last start still wait"))
		}
		return e.State != ledger.Waiting
	})
}

func (n *notifier) clear(ctx context.Context, key string) error {
	t, err := store.GetJSON[alerted](ctx, n.src.Store, store.Alerts, alertedPrefix+key)
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	return n.src.Store.Write(ctx, store.Lazy, record(alertedPrefix+key, t, t.Earliest))
}

// queueAccountReport alerts of a rule's report that the server could not file. It is queued as a hit,
// because a wave of spam may bring thousands.
func (n *notifier) queueAccountReport(ctx context.Context, r problem.Report) error {
	decision, err := journal.New(n.src.Store, n.src.Now).Get(ctx, r.Decision)
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	step := policy.Step{Rule: r.Rule}
	if i := slices.IndexFunc(decision.Steps, func(s policy.Step) bool { return s.Rule == r.Rule }); i >= 0 {
		step = decision.Steps[i]
	}
	h := newHit(&decision, decision.Steps, step, r.Severity)
	// The item's own links are not on record, so no id can be told from them.
	h.Report, h.Same, h.Time, h.Unlinked = true, digest(r.Key), n.src.Now().UTC(), !h.Proven
	defer n.Wake()
	return n.src.Store.Write(ctx, store.Durable, n.queue(h)...)
}

func problemMessage(r problem.Report, d *destination, now time.Time) *alert.Message {
	if r.Wave != nil {
		return spamWaveMessage(r, d, now)
	}
	m := &alert.Message{Key: digest(d.id, r.Key, now.String()), Severity: r.Severity, Title: r.Title}
	lines := strings.Split(r.Detail, "\n")
	lines = lines[:min(len(lines), detailLines)]
	for i := range lines {
		lines[i] = clip.Start(lines[i], 500)
		m.Lines = append(m.Lines, alert.Line{remote(lines[i])})
	}
	m.Lines = append(m.Lines, alert.Line{plain(r.Fix)})
	m.Data = alert.Data{
		Type: "trouble", Time: now.UTC(), Severity: r.Severity, Title: r.Title,
		Detail: strings.Join(append(lines, r.Fix), "\n"),
	}
	return m
}

// alertProblem alerts of a problem, unless the moderators know of it already. If the store fails, it
// sends the alert directly.
func (n *notifier) alertProblem(ctx context.Context, r problem.Report) error {
	now := n.src.Now()
	_, err := n.src.Store.Get(ctx, store.Alerts, alertedPrefix+r.Key)
	if err == nil || now.Before(n.watch.unstored[r.Key]) {
		return nil
	}
	dests := slices.DeleteFunc(slices.Clone(n.dests), func(d *destination) bool {
		return !d.Problems || !r.Severity.AtLeast(d.Severity) || d.problemKey() == r.Key
	})
	if r.Key != problem.Store {
		// While a shared store is unavailable, the alert about that is enough. Each gate would repeat
		// the other alerts.
		err := n.enqueue(ctx, r, dests)
		if err == nil || errors.Is(err, store.ErrAway) {
			return err
		}
	}
	n.watch.unstored[r.Key] = now.Add(remindAfter)
	for _, d := range dests {
		n.watch.sends.Go(func() {
			_ = panics.Contain(
				n.src.Log, "an alert failed", func() { n.sendUnstored(ctx, d, problemMessage(r, d, now)) },
				"channel", d.name,
			)
		})
	}
	return n.enqueue(ctx, r, nil)
}

// sendUnstored tries a message that cannot be queued, for about twenty minutes.
func (n *notifier) sendUnstored(ctx context.Context, d *destination, m *alert.Message) {
	for pause := time.Second; ; pause *= 4 {
		_, err := d.send(ctx, *m)
		if err == nil {
			return
		}
		n.src.Log.Warn("cannot send an alert", "channel", d.name, "title", m.Title, "error", err)
		if pause > flapPause {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// enqueue records that a problem has been alerted, and queues a message for each of dests.
func (n *notifier) enqueue(ctx context.Context, r problem.Report, dests []*destination) error {
	ctx, unlock, err := n.mu.Lock(ctx, n.src.Store)
	if err != nil {
		return err
	}
	defer unlock()
	if _, err := n.src.Store.Get(ctx, store.Alerts, alertedPrefix+r.Key); err == nil { // by another gate, just now
		return nil
	}
	b := n.newBatch()
	t := alerted{Earliest: b.now}
	if r.Flaps {
		t.Earliest = b.now.Add(flapPause)
	}
	b.Add(record(alertedPrefix+r.Key, t, b.now.Add(remindAfter)))
	for _, d := range dests {
		w, err := b.wave(ctx, d, d.waveKey("trouble/"+r.Key))
		if err != nil {
			return err
		}
		w.Last = b.now
		if w.Sending == nil { // else it has yet to hear of the last time
			w.Sending = problemMessage(r, d, b.now)
		}
	}
	b.MakeDurable()
	return b.commit(ctx)
}
