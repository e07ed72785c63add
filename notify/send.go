package notify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/outbox"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

const (
	// settleWait is how long a wave's first message waits for its actions.
	settleWait = 2 * time.Second
	settleLook = 100 * time.Millisecond
	// waveLook is how often an open wave is looked at.
	waveLook = 2 * time.Second
	// maxRefusals bounds the tries of a message that is refused; they span about an hour.
	maxRefusals = 8
	// maxDoubts bounds those that may each have arrived; they span about six hours.
	maxDoubts = 8
	// deadAfter is how long a destination may fail before the others hear of it.
	deadAfter = time.Minute
	// answerableFor is how long a moderator can answer an alert without giving an id.
	answerableFor = 30 * span.Day
)

// tend is the job of one wave: it sends what is due, and ends when the wave does.
func (n *notifier) tend(ctx context.Context, d *destination, key string) *outbox.Retry {
	m, wait, err := n.prepare(ctx, d, key)
	switch {
	case err != nil:
		return n.storeFailed(ctx, err)
	case m == nil && wait == 0:
		return nil
	case m == nil:
		return &outbox.Retry{After: wait}
	}
	receipt, failure := d.send(ctx, *m)
	if failure != nil && ctx.Err() != nil {
		return &outbox.Retry{}
	}
	n.noteHealth(d, failure)
	retry, err := n.conclude(context.WithoutCancel(ctx), d, key, receipt, failure)
	if err != nil {
		return n.storeFailed(ctx, err)
	}
	return retry
}

// prepare returns the message to send now, or else how long to wait: zero if the
// wave has ended.
func (n *notifier) prepare(ctx context.Context, d *destination, key string) (*alert.Message, time.Duration, error) {
	ctx, unlock, err := n.mu.Lock(ctx, n.src.Store)
	if err != nil {
		return nil, 0, err
	}
	defer unlock()
	w, err := store.GetJSON[*wave](ctx, n.src.Store, store.Alerts, key)
	now := n.src.Now()
	switch {
	case errors.Is(err, store.ErrNotFound):
		return nil, 0, nil
	case err != nil:
		return nil, 0, err
	case w.Sending != nil && now.Sub(w.Last) > longestOutage+d.Digest:
		n.src.Log.Error("giving up on an alert", "channel", d.name, "title", w.Sending.Title)
		return nil, 0, n.src.Store.Write(ctx, store.Lazy, erase(key))
	case w.Sending != nil:
		return w.Sending, 0, nil
	}
	pending, lapsed, err := n.follow(ctx, w.Pending)
	switch {
	case err != nil:
		return nil, 0, err
	case w.over(d, now) && len(lapsed) == 0:
		return nil, 0, n.src.Store.Write(ctx, store.Lazy, erase(key))
	case d.Digest > 0 && !w.ending(d, now):
		return nil, min(w.Started.Add(d.Digest).Sub(now), time.Minute), nil
	case w.Told == w.Count && w.Receipt == "" && len(lapsed) == 0, w.Sends > 0 && now.Sub(w.SentAt) < w.pause(d) && !w.ending(d, now):
		return nil, waveLook, nil
	}
	w.Pending = pending
	return n.draft(ctx, d, key, w, lapsed)
}

// draft writes down a wave's next message, if it has news, and returns as prepare does.
func (n *notifier) draft(ctx context.Context, d *destination, key string, w *wave, lapsed []*ledger.Entry) (*alert.Message, time.Duration, error) {
	now := n.src.Now()
	hits, settled, err := n.withOutcomes(ctx, w.Hits)
	if err != nil {
		return nil, 0, err
	}
	if !settled && w.Sends == 0 && now.Sub(w.Started) < settleWait {
		return nil, settleLook, nil
	}
	m, about := compose(d, w, hits, lapsed)
	sum := digest(m.Title, fmt.Sprint(m.Lines))
	if sum == w.Sum {
		return nil, waveLook, nil
	}
	m.Key, m.Replaces, m.Data.Time = fmt.Sprint(w.ID, "-", w.Sends), w.Receipt, now.UTC()
	if !d.edits() {
		w.await(hits)
	}
	w.Sending, w.Topic, w.Sum, w.Told, w.Sends = &m, about, sum, w.Count, w.Sends+1
	if w.ending(d, now) { // this is its last message, so what comes meanwhile is for the next wave
		*w = wave{Last: now, Sending: w.Sending, Topic: about}
	}
	// An edit may be read, and answered, before it is known to have been sent.
	return &m, 0, n.src.Store.Write(ctx, store.Durable, append(answerable(m.Replaces, about, now), record(key, w, time.Time{}))...)
}

// answerable returns the changes that tie a receipt, and each of its lines, to a topic.
func answerable(receipt string, about topic, now time.Time) []store.Change {
	if receipt == "" || about.Count == 0 {
		return nil
	}
	var changes []store.Change
	for _, part := range append(strings.Split(receipt, "\n"), receipt) {
		changes = append(changes, record(receiptPrefix+digest(part), about, now.Add(answerableFor)))
	}
	return changes
}

// conclude records how a try ended.
func (n *notifier) conclude(ctx context.Context, d *destination, key, receipt string, err error) (*outbox.Retry, error) {
	failure := cmp.Or(api.AsFailure(err), &api.Failure{Trouble: api.Flaky})
	_, repeatable := errors.AsType[alert.Repeatable](err)
	doubtful := failure.MayHaveWorked() && !repeatable
	if err != nil && failure.Trouble != api.Refused && !doubtful {
		return &outbox.Retry{After: min(failure.RetryAfter, time.Hour), Lane: true}, nil
	}
	ctx, unlock, broken := n.mu.Lock(ctx, n.src.Store)
	if broken != nil {
		return nil, broken
	}
	defer unlock()
	w, broken := store.GetJSON[*wave](ctx, n.src.Store, store.Alerts, key)
	if broken != nil {
		return nil, broken
	}
	now, retry := n.src.Now(), &outbox.Retry{After: waveLook}
	var changes []store.Change
	if doubtful {
		w.Doubts++
	} else {
		w.Refusals++
	}
	switch {
	case err == nil:
		// With no Sends, the message was the last of the wave before.
		changes = answerable(receipt, w.Topic, now)
		if d.edits() && w.Sends > 0 {
			w.Receipt = cmp.Or(w.Receipt, receipt)
		}
		w.Sending, w.Refusals, w.Doubts, w.SentAt = nil, 0, 0, now
	case !doubtful && w.Sending.Replaces != "": // the message may have been deleted, so a new one is sent
		w.Sending.Key, w.Sending.Replaces, w.Receipt = w.Sending.Key+"n", "", ""
	case w.Refusals >= maxRefusals, w.Doubts >= maxDoubts:
		n.src.Log.Error("giving up on an alert", "channel", d.name, "title", w.Sending.Title)
		w.Sending, w.Refusals, w.Doubts, w.SentAt = nil, 0, 0, now
	case doubtful:
		retry.After = max(time.Second<<(2*w.Doubts), min(failure.RetryAfter, time.Hour))
	default: // the admin may yet mend it, as by inviting the bot
		retry.After = 15 * time.Second << w.Refusals
	}
	return retry, n.src.Store.Write(ctx, store.Durable, append(changes, record(key, w, time.Time{}))...)
}

func (d *destination) troubleKey() string { return "channel " + d.name }

// noteHealth tells the other destinations when one is dead.
func (n *notifier) noteHealth(d *destination, err error) {
	if err == nil {
		n.metrics.Alerts.WithLabelValues(d.name, "sent").Inc()
		d.failing.Store(nil)
		n.src.Troubles.Clear(d.troubleKey())
		return
	}
	n.metrics.Alerts.WithLabelValues(d.name, "failed").Inc()
	now := n.src.Now()
	if d.failing.CompareAndSwap(nil, &now) {
		n.src.Log.Warn("cannot send an alert; it will be tried again", "channel", d.name, "error", err)
	}
	failure := cmp.Or(api.AsFailure(err), &api.Failure{Trouble: api.Flaky})
	if failure.Trouble == api.Refused || failure.Trouble == api.Unauthorized || now.Sub(*d.failing.Load()) >= deadAfter {
		n.src.Troubles.Raise(problem.Report{
			Key: d.troubleKey(), Severity: alert.Warning, Title: "Alerts do not reach " + d.name, Detail: err.Error(), Flaps: true,
			Mend: "The gate keeps trying. fedigate notify-test tries each channel.",
		})
	}
}
