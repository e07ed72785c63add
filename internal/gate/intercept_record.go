package gate

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/backend/writes"
	"fedigate/internal/base/span"
	"fedigate/internal/base/writehook"
	"fedigate/internal/config"
	"fedigate/internal/match/action"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/policy"
)

// concludeWrite records the judgement of a write, and returns its outcome.
func (g *Gate) concludeWrite(ctx context.Context, w *write, f *writeFinding) writehook.Outcome {
	switch {
	case f.Verdict == policy.Forward || modeOf(w.cfg).observed():
		return g.forwardWrite(ctx, w, f)
	case f.Verdict == policy.Hold && f.earlier != nil && f.earlier.State.Open():
		return g.refuseWrite(w, policy.Hold, g.answerWrite(w, &f.Finding, f.earlier.ID))
	case f.Verdict == policy.Hold && f.earlier != nil: // it was discarded, or has expired
		f.Verdict = policy.Drop
		return g.refuseWrite(w, policy.Drop, g.answerWrite(w, &f.Finding, f.earlier.ID))
	}

	// Nobody may be told that a moderator will look, unless the text is in the queue.
	mayRecord := g.mayRecordWrite(w, f.Event)
	if f.Verdict == policy.Hold && (!mayRecord || w.caller.Standing == writes.Unchecked) {
		f.Verdict, f.RetryAfter = policy.Defer, retryAfterFailure
	}

	var id string
	if mayRecord {
		var err error
		id, err = g.recordWrite(ctx, w, &f.Finding)
		if err != nil {
			return g.passWrite(writeFault)
		}
	}
	if f.Verdict == policy.Forward { // the queue is full, and hold.when_full says so
		return g.passWrite(policy.Forward)
	}
	g.sampleWrite(ctx, w, f.Finding, f.Verdict)
	return g.refuseWrite(w, f.Verdict, g.answerWrite(w, &f.Finding, id))
}

// sampleWrite shows a public post in `fedigate recent` and `fedigate waves`.
func (g *Gate) sampleWrite(ctx context.Context, w *write, f Finding, answered policy.Verdict) {
	if !w.call.IsUpload() {
		g.sampleLocalPost(ctx, w.cfg, f, answered)
	}
}

// sampleLocalPost adds a local user's post to the sample, without their IP address.
func (g *Gate) sampleLocalPost(ctx context.Context, cfg *config.Config, f Finding, answered policy.Verdict) {
	ev := *f.Event
	if cfg.Intercept.Enabled && cfg.Replay.Sample > 0 && ev.Local && ev.Author != "" && isPost(&ev) {
		ev.Carrier.IP, f.Event = netip.Addr{}, &ev
		g.addToSample(ctx, cfg, []Finding{f}, answered)
	}
}

// mayRecordWrite limits the decisions on requests that need no account.
func (g *Gate) mayRecordWrite(w *write, ev *inspect.Event) bool {
	hasAccount := w.caller.Standing >= writes.Anonymous && ev.Kind != inspect.KindSignup
	return hasAccount || g.writes.unaccounted.AllowN(g.Now(), 1)
}

// answerWrite words a verdict for the author. It names no rule. id is that of the decision, and may be empty.
func (g *Gate) answerWrite(w *write, f *Finding, id string) *writehook.Answer {
	sentence := w.cfg.Intercept.Message
	switch f.Verdict {
	case policy.Defer:
		return w.call.TooFast(w.request, g.Now(), max(f.RetryAfter, time.Second))
	case policy.Hold:
		sentence = w.cfg.Intercept.HeldMessage
	default:
	}
	if id != "" {
		sentence += " (Reference " + id + ")"
	}
	return w.call.Answer(w.request, sentence)
}

// forwardWrite lets a write through. If the watcher will see it, the watcher records it and runs its actions,
// because only then does it have an address. Otherwise that happens here.
func (g *Gate) forwardWrite(ctx context.Context, w *write, f *writeFinding) writehook.Outcome {
	outcome := g.passWrite(policy.Forward)
	ev := f.Event
	if ev.Applicant != nil && w.cfg.Watches() && !w.call.IsPage() {
		outcome.Forwarded = g.applicantKeeper(ev)
	}

	if !w.cfg.Watches() { // the watcher adds the post with its address, which a clean-up needs
		g.sampleWrite(ctx, w, f.Finding, policy.Forward)
	}

	var settled []string
	switch {
	case f.wasReleased():
		item, err := held.Show(ctx, g.Store, f.earlier.ID)
		g.reportStoreError(err)
		settled = slices.Concat(item.Rules, f.Fired)
	case len(f.Fired) == 0, g.willBeWatched(w, ev):
	case w.call.IsUpload() && f.Observed == policy.Forward: // the actions belong to the post that uses the file
	case g.mayRecordWrite(w, ev):
		if _, err := g.recordWrite(ctx, w, &f.Finding); err == nil {
			settled = f.Fired
		}
	}

	if w.cfg.Watches() && len(settled) > 0 && !w.call.IsUpload() {
		g.markSettled(ctx, ev, settled)
	}
	return outcome
}

// willBeWatched reports whether the watcher is sure to see what a write publishes.
func (g *Gate) willBeWatched(w *write, ev *inspect.Event) bool {
	feeds := map[inspect.Kind]backend.Op{
		inspect.KindPost: backend.Posts, inspect.KindComment: backend.Posts,
		inspect.KindCommunity: backend.Communities, inspect.KindSignup: backend.Signups,
	}
	_, hasFeed := g.Upstream.Known().Can[feeds[ev.Kind]]
	isListed := ev.Content.Visibility == inspect.Public || !isPost(ev)
	return w.cfg.Watches() && hasFeed && isListed && (!ev.Edited || w.cfg.Watch.Edits > 0)
}

// recordWrite writes the decision on a write, with its alerts, its actions and its place in the review queue.
// It returns the decision's id. If the queue is full, it changes the Finding's verdict.
func (g *Gate) recordWrite(ctx context.Context, w *write, f *Finding) (id string, err error) {
	b := &batch{}
	defer func() {
		g.reportQueueError(err)
		if b.queue != nil {
			b.queue.End()
		}
	}()

	ev := f.Event
	if !w.cfg.Log.KeepPrivate {
		ev.Carrier.IP = netip.Addr{} // unlike a server's address, a user's is personal
	}
	if f.Verdict == policy.Hold && !modeOf(w.cfg).observed() {
		if err := g.holdWrite(ctx, w, f, b); err != nil {
			return "", err
		}
	}

	record := f.Record(w.cfg, w.cfg.Log.KeepPrivate)
	if record.Verdict != policy.Forward {
		record.Status = g.answerWrite(w, &Finding{Decision: policy.Decision{Verdict: record.Verdict}}, "").Status
	}
	if err := g.stageDecision(ctx, w.cfg, f, &record, b); err != nil {
		return "", err
	}
	if f.arrival != nil {
		b.queue.Keep(f.arrival, &record)
	}

	actions := slices.DeleteFunc(slices.Clone(f.Actions), func(r action.Request) bool { return r.Target() == action.Item })
	if len(actions) > 0 && ev.Author != "" && !modeOf(w.cfg).observed() {
		// The enforcer acts on a local user only on the word of our own server, which has named this one.
		vouched := *ev
		vouched.Stored = true
		b.cases = []ledger.Case{{Decision: record.ID, Event: &vouched, Label: f.label, Actions: actions, Stopped: true}}
	}
	return record.ID, g.commit(ctx, b)
}

// holdWrite offers the text of a write to the review queue. Nothing of the request itself is kept.
func (g *Gate) holdWrite(ctx context.Context, w *write, f *Finding, b *batch) (err error) {
	b.queue, err = g.Held.Begin(ctx, queueTimeout)
	if err != nil {
		return err
	}

	arrival := held.Unsent(f.Event, f.Fired)
	fate, err := b.queue.Receive(arrival)
	switch fate {
	case held.Kept:
		f.arrival = arrival
	case held.Full, held.OverShare:
		f.Verdict = verdictWhenFull(w.cfg, fate)
		f.Observed, f.RetryAfter, f.queueWasFull = f.Verdict, retryAfterFailure, true
	default: // the same request has just been held
	}
	return err
}

// The watcher may yet see a write whose rules were dealt with here, or that a moderator has released. A write has no
// id by which to recognise it, so a mark names its author, a rule, and the period in which it was sent.
const (
	settledPeriod    = 5 * time.Minute
	settledRetention = 7 * span.Day
)

func settledKey(author, rule string, at time.Time) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "write %q %q %d", author, rule, at.Truncate(settledPeriod).Unix()))
	return string(sum[:16])
}

func (g *Gate) markSettled(ctx context.Context, ev *inspect.Event, rules []string) {
	now := g.Now()
	var marks []store.Change
	for _, rule := range rules {
		// The server's clock may differ a little from ours.
		for _, at := range []time.Time{now.Add(-time.Minute), now.Add(time.Minute)} {
			key := settledKey(ev.Author, rule, at)
			marks = append(marks, store.Change{Bucket: store.Judged, Key: key, Value: []byte{1}, Expires: now.Add(settledRetention)})
		}
	}
	g.reportStoreError(g.Store.Write(ctx, store.Lazy, marks...))
}

// wasSettledAsWrite reports whether each rule that fired on a stored item was dealt with when the item was sent.
func (g *Gate) wasSettledAsWrite(ctx context.Context, f *Finding, written time.Time) (bool, error) {
	if !f.Event.Local || len(f.Fired) == 0 || f.Verdict.Stronger(policy.Hold) {
		return false, nil
	}
	for _, rule := range f.Fired {
		_, err := g.Store.Get(ctx, store.Judged, settledKey(f.Event.Author, rule, written))
		if errors.Is(err, store.ErrNotFound) && f.Verdict == policy.Hold { // the released write may have had no known author
			_, err = g.Store.Get(ctx, store.Judged, settledKey("", rule, written))
		}
		if errors.Is(err, store.ErrNotFound) {
			return false, nil
		}
		if err != nil {
			return false, err
		}
	}
	return true, nil
}

// applicant is what a sign-up's request had, and a server's API may hide.
type applicant struct {
	email string
	ip    netip.Addr
	sent  time.Time
}

// applicantKeeper returns a function that keeps a sign-up's details for the watcher, in memory. It keeps them only if
// the server made the account, or anyone could attach an address to another user's name.
func (g *Gate) applicantKeeper(ev *inspect.Event) func(status int) {
	if ev.Profile == nil {
		return nil
	}
	name := strings.ToLower(ev.Profile.Name)
	details := applicant{email: ev.Applicant.Email, ip: ev.Carrier.IP, sent: g.Now()}
	return func(status int) {
		if status == http.StatusOK {
			g.writes.applicants.Set(name, details, 1)
		}
	}
}

// addApplicantDetails completes a sign-up that the watcher has found.
func (g *Gate) addApplicantDetails(ev *inspect.Event) {
	if ev.Applicant == nil || ev.Profile == nil {
		return
	}
	details, ok := g.writes.applicants.Get(strings.ToLower(ev.Profile.Name))
	if !ok || g.Now().Sub(details.sent) > span.Day {
		return
	}
	if ev.Applicant.Email == "" {
		ev.Applicant.Email = details.email
	}
	if !ev.Carrier.IP.IsValid() {
		ev.Carrier.IP = details.ip
	}
}
