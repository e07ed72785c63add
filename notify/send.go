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
	settleWait          = 2 * time.Second
	settleCheckInterval = 100 * time.Millisecond
	// waveCheckInterval is how often an open wave is looked at.
	waveCheckInterval = 2 * time.Second
	// maxRefusals bounds the tries of a message that is refused; they span about an hour.
	maxRefusals = 8
	// maxUncertainTries bounds the tries that failed but may have arrived. They take about six hours.
	maxUncertainTries = 8
	// failureAlertAfter is how long a destination may fail before the other destinations are told.
	failureAlertAfter = time.Minute
	// answerableFor is how long a moderator can answer an alert without giving an id.
	answerableFor = 30 * span.Day
)

// runWave is the job of one wave. It sends the message that is due, and ends when the wave ends.
func (n *notifier) runWave(ctx context.Context, d *destination, key string) *outbox.Retry {
	m, wait, err := n.nextMessage(ctx, d, key)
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
	retry, err := n.recordTry(context.WithoutCancel(ctx), d, key, receipt, failure)
	if err != nil {
		return n.storeFailed(ctx, err)
	}
	return retry
}

// nextMessage returns the message to send now, or else how long to wait: zero if the
// wave has ended.
func (n *notifier) nextMessage(ctx context.Context, d *destination, key string) (*alert.Message, time.Duration, error) {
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
	case w.Sending != nil && now.Sub(w.Last) > maxOutage+d.Digest:
		n.src.Log.Error("giving up on an alert", "channel", d.name, "title", w.Sending.Title)
		return nil, 0, n.src.Store.Write(ctx, store.Lazy, erase(key))
	case w.Sending != nil:
		return w.Sending, 0, nil
	}
	pending, lapsed, err := n.checkPending(ctx, w.Pending)
	switch {
	case err != nil:
		return nil, 0, err
	case w.hasEnded(d, now) && len(lapsed) == 0:
		return nil, 0, n.src.Store.Write(ctx, store.Lazy, erase(key))
	case d.Digest > 0 && !w.isTimeUp(d, now):
		return nil, min(w.Started.Add(d.Digest).Sub(now), time.Minute), nil
	case w.Told == w.Count && w.Receipt == "" && len(lapsed) == 0: // There is no news, and no message to edit.
		return nil, waveCheckInterval, nil
	case w.Sends > 0 && now.Sub(w.SentAt) < w.pause(d) && !w.isTimeUp(d, now): // It is too soon after the last message.
		return nil, waveCheckInterval, nil
	}
	w.Pending = pending
	return n.draft(ctx, d, key, w, lapsed)
}

// draft composes and stores a wave's next message, unless that would say the same as the last one. Its
// results are those of nextMessage.
func (n *notifier) draft(
	ctx context.Context, d *destination, key string, w *wave, lapsed []*ledger.Entry,
) (*alert.Message, time.Duration, error) {
	now := n.src.Now()
	hits, settled, err := n.withOutcomes(ctx, w.Hits)
	if err != nil {
		return nil, 0, err
	}
	if !settled && w.Sends == 0 && now.Sub(w.Started) < settleWait {
		return nil, settleCheckInterval, nil
	}
	m, about := compose(d, w, hits, lapsed)
	sum := digest(m.Title, fmt.Sprint(m.Lines))
	if sum == w.Sum {
		return nil, waveCheckInterval, nil
	}
	m.Key, m.Replaces, m.Data.Time = fmt.Sprint(w.ID, "-", w.Sends), w.Receipt, now.UTC()
	if !d.canEdit() {
		w.trackPending(hits)
	}
	w.Sending, w.Topic, w.Sum = &m, about, sum
	w.Told = w.Count
	w.Sends++
	if w.isTimeUp(d, now) { // this is its last message, so what comes meanwhile is for the next wave
		*w = wave{Last: now, Sending: w.Sending, Topic: about}
	}
	// An edit may be read, and answered, before it is known to have been sent.
	return &m, 0, n.src.Store.Write(
		ctx, store.Durable, append(linkReceipt(m.Replaces, about, now), record(key, w, time.Time{}))...,
	)
}

// linkReceipt returns the changes that tie a receipt, and each of its lines, to a topic. A moderator's
// reply to the message then needs no id.
func linkReceipt(receipt string, about topic, now time.Time) []store.Change {
	if receipt == "" || about.Count == 0 {
		return nil
	}
	var changes []store.Change
	for _, part := range append(strings.Split(receipt, "\n"), receipt) {
		changes = append(changes, record(receiptPrefix+digest(part), about, now.Add(answerableFor)))
	}
	return changes
}

// recordTry records the result of sending a wave's message, and returns when the job should run next.
func (n *notifier) recordTry(ctx context.Context, d *destination, key, receipt string, err error) (*outbox.Retry, error) {
	failure := cmp.Or(api.AsFailure(err), &api.Failure{Kind: api.Flaky})
	_, repeatable := errors.AsType[alert.Repeatable](err)
	mayHaveArrived := failure.MayHaveWorked() && !repeatable
	if err != nil && failure.Kind != api.Refused && !mayHaveArrived {
		return &outbox.Retry{After: min(failure.RetryAfter, time.Hour), Lane: true}, nil
	}
	ctx, unlock, storeErr := n.mu.Lock(ctx, n.src.Store)
	if storeErr != nil {
		return nil, storeErr
	}
	defer unlock()
	w, storeErr := store.GetJSON[*wave](ctx, n.src.Store, store.Alerts, key)
	if storeErr != nil {
		return nil, storeErr
	}
	now, retry := n.src.Now(), &outbox.Retry{After: waveCheckInterval}
	var changes []store.Change
	if mayHaveArrived {
		w.Doubts++
	} else {
		w.Refusals++
	}
	switch {
	case err == nil:
		// With no Sends, the message was the last of the wave before.
		changes = linkReceipt(receipt, w.Topic, now)
		if d.canEdit() && w.Sends > 0 {
			w.Receipt = cmp.Or(w.Receipt, receipt)
		}
		w.Sending, w.Refusals, w.Doubts, w.SentAt = nil, 0, 0, now
	case !mayHaveArrived && w.Sending.Replaces != "": // the message may have been deleted, so a new one is sent
		w.Sending.Key, w.Sending.Replaces, w.Receipt = w.Sending.Key+"n", "", ""
	case w.Refusals >= maxRefusals, w.Doubts >= maxUncertainTries:
		n.src.Log.Error("giving up on an alert", "channel", d.name, "title", w.Sending.Title)
		w.Sending, w.Refusals, w.Doubts, w.SentAt = nil, 0, 0, now
	case mayHaveArrived:
		retry.After = max(time.Second<<(2*w.Doubts), min(failure.RetryAfter, time.Hour))
	default: // The admin may still fix it, for example by inviting the bot.
		retry.After = 15 * time.Second << w.Refusals
	}
	return retry, n.src.Store.Write(ctx, store.Durable, append(changes, record(key, w, time.Time{}))...)
}

func (d *destination) problemKey() string { return "channel " + d.name }

// noteHealth tells the other destinations when one is dead.
func (n *notifier) noteHealth(d *destination, err error) {
	if err == nil {
		n.metrics.Alerts.WithLabelValues(d.name, "sent").Inc()
		d.failing.Store(nil)
		n.src.Problems.Clear(d.problemKey())
		return
	}
	n.metrics.Alerts.WithLabelValues(d.name, "failed").Inc()
	now := n.src.Now()
	if d.failing.CompareAndSwap(nil, &now) {
		n.src.Log.Warn("cannot send an alert; it will be tried again", "channel", d.name, "error", err)
	}
	failure := cmp.Or(api.AsFailure(err), &api.Failure{Kind: api.Flaky})
	if failure.Kind == api.Refused || failure.Kind == api.Unauthorized || now.Sub(*d.failing.Load()) >= failureAlertAfter {
		n.src.Problems.Raise(problem.Report{
			Key: d.problemKey(), Severity: alert.Warning, Title: "Alerts do not reach " + d.name, Detail: err.Error(), Flaps: true,
			Fix: "The gate keeps trying. fedigate notify-test tries each channel.",
		})
	}
}
