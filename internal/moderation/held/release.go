package held

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/moderation/watch"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

// releaseTimeout bounds one try, in which the server may have to fetch a whole thread.
const releaseTimeout = 3 * time.Minute

// attempt is one try to release an Item. Unless a moderator asks again, it never repeats a request that may have arrived.
type attempt struct {
	*Queue
	entry      *entry
	deliveries []delivery
	plan       *Planner
	// detectErr says why the server's software is not known, if it is not.
	detectErr error
	// wasRejected is set once the server has refused a delivery, for a reason that may not be its signature.
	wasRejected bool
	// notes says what was done, and what was not.
	notes []string
	// isUnconfirmed is set once something was sent whose answer proves nothing, or an edit could not be sent.
	isUnconfirmed bool
	// newVersion is the post as its own server has it now, if that differs from all that moderators were shown.
	newVersion *delivery
}

// release makes one attempt to release an Item. again asks for another call in a moment.
func (q *Queue) release(ctx context.Context, id string) (again bool, err error) {
	e, err := load(ctx, q.src.Store, id)
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	if err != nil || e.State != Releasing {
		return false, err
	}
	if e.Published {
		return q.restore(ctx, e)
	}
	if e.Unsent {
		return false, q.allowResend(ctx, e)
	}
	if q.src.Now().Before(e.NotBefore) {
		return true, nil
	}

	a := &attempt{Queue: q, entry: e}
	a.deliveries, err = loadDeliveries(ctx, q.src.Store, id)
	if err != nil {
		return false, q.finish(ctx, a, err)
	}
	wasInterrupted := e.Sending
	var parent *entry
	err = q.update(ctx, func(tx *Txn) { parent = tx.markSending(id) })
	if err != nil {
		return false, err
	}

	// Not even a shutdown interrupts the rest, because nobody would then know what has arrived.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), releaseTimeout)
	defer cancel()
	a.plan, a.detectErr = newPlanner(ctx, q.src.Upstream, q.config().Settings, q.src.Now)
	e.MayHaveArrived = e.MayHaveArrived || wasInterrupted
	switch {
	case parent == nil:
		err = a.resume(ctx, wasInterrupted)
	case parent.State == Releasing:
		return true, nil
	default:
		err = fmt.Errorf("it would bring in %s, which is %s", parent.ID, parent.State)
	}
	return errors.Is(err, errWaiting), q.finish(ctx, a, err)
}

// resume goes on from where earlier tries have stopped, if there were any. wasInterrupted is set after a crash.
func (a *attempt) resume(ctx context.Context, wasInterrupted bool) error {
	f := api.AsFailure(a.detectErr)
	if a.plan.hasBackend && f != nil && f.Kind != api.Refused && f.Kind != api.Unauthorized {
		return fmt.Errorf("the backend does not say what your server is, so try again later: %w", f)
	}

	switch {
	case wasInterrupted && a.entry.Fetched && len(a.unnotified()) == 0 && a.entry.Edits == 0:
		a.note("the server has it from an earlier release")
		return nil
	case wasInterrupted && a.entry.onlyMessagesLeft():
		return errors.New("the gate stopped while its account was sending messages, so one more may have arrived: " +
			"release it again to send that one and the rest")
	case !a.entry.onlyMessagesLeft() && a.entry.MayHaveArrived && a.hasArrived(ctx):
		// If it came by a fetch, the mentioned users have still to be told.
		a.entry.Fetched = a.entry.Fetching
		if !a.entry.Fetched {
			return nil
		}
		if err := a.checkpoint(ctx); err != nil {
			return err
		}
		return a.notifyMentioned(ctx)
	case wasInterrupted:
		return errors.New("the gate stopped while sending it, so it may have arrived: " +
			"look on your server, and release it again if it is not there")
	}
	return a.deliver(ctx)
}

// checkpoint stores the progress of the try, so that it is not repeated after a crash.
func (a *attempt) checkpoint(ctx context.Context) error {
	return a.update(ctx, func(tx *Txn) {
		e := tx.get(a.entry.ID)
		if e != nil && e.State.Open() {
			e.progress = a.entry.progress
			tx.save(e)
		}
	})
}

// markSending records that an Item is being sent. If an Item that it awaits has to go first,
// markSending changes nothing and returns that one.
func (tx *Txn) markSending(id string) *entry {
	e := tx.get(id)
	if e == nil {
		return nil
	}
	for _, awaited := range e.Awaits {
		parent := tx.get(awaited)
		if parent != nil && !parent.State.isReleased() {
			return parent
		}
	}
	e.Sending = true
	// The watcher must not judge the post again when the server lists it.
	post := &inspect.Event{Kind: e.Kind, ID: e.Item.Item, Author: e.Author, Host: e.Host}
	tx.Add(watch.Delivered(tx.config(), post, tx.now)...)
	tx.save(e)
	return nil
}

// finish records how an attempt ended. After a failure, the Item is held as before.
func (q *Queue) finish(ctx context.Context, a *attempt, failure error) error {
	return q.update(ctx, func(tx *Txn) {
		// The Item may no longer be Releasing. Another gate may have taken over the lease meanwhile,
		// and put the Item back without knowing the outcome. A success is then still worth recording.
		e := tx.get(a.entry.ID)
		if e == nil || e.State.isReleased() {
			return
		}
		if failure == nil {
			tx.recordSuccess(e, a)
		} else if e.State == Releasing {
			tx.recordFailure(e, a, failure)
		}
	})
}

func (tx *Txn) recordSuccess(e *entry, a *attempt) {
	if !e.State.Open() {
		e.Note = "an earlier release reached the server all the same: " + a.summary()
		tx.save(e)
		return
	}
	if e.Edits != a.entry.Edits {
		a.isUnconfirmed = true
		a.note("an edit that came meanwhile was not delivered")
	}
	e.progress = a.entry.progress
	state := Released
	if a.isUnconfirmed {
		state = Unconfirmed
	}
	tx.close(e, state, a.summary())
}

func (tx *Txn) recordFailure(e *entry, a *attempt, failure error) {
	e.progress, e.Sending = a.entry.progress, false
	if errors.Is(failure, errWaiting) {
		e.Note = errWaiting.Error()
		tx.save(e)
		return
	}
	// close has skipped this Item if it was Releasing when the one that it awaits was thrown away.
	parent := tx.blockingParent(e)
	if parent != nil && !parent.State.Open() {
		tx.discardWith(e, parent)
		return
	}

	a.note("%v", failure)
	e.State, e.Note = Held, a.summary()
	if a.newVersion != nil {
		tx.addDelivery(e, *a.newVersion, &a.newVersion.Events[0])
	}
	tx.save(e)
	tx.src.Log.Warn("a held item was not released", "id", e.ID, "note", e.Note)
}

// note adds a remark to the Item's Note, unless the same one is there already.
func (a *attempt) note(format string, args ...any) {
	text := clip.Start(fmt.Sprintf(format, args...), 600)
	if !slices.Contains(a.notes, text) {
		a.notes = append(a.notes, text)
	}
}

func (a *attempt) summary() string { return strings.Join(a.notes, "; ") }
