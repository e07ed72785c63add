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

// longestRelease bounds one try, in which the server may have to fetch a whole thread.
const longestRelease = 3 * time.Minute

// attempt is one try to release an Item. It never repeats by itself what may have arrived.
type attempt struct {
	*Queue
	e       *entry
	parcels []parcel
	plan    *Planner
	// undetected says why the plan has no server, if it has none.
	undetected error
	// rejected is set once the server has refused a delivery, and not clearly for its signature.
	rejected bool
	// notes says what was done, and what was not.
	notes []string
	// unconfirmed is set once something went in a way that has no telling answer, or an edit did not go.
	unconfirmed bool
	// changed is the post as its own server has it now, if no moderator can have seen that.
	changed *parcel
}

func (q *Queue) release(ctx context.Context, id string) (again bool, err error) {
	e, err := load(ctx, q.src.Store, id)
	if errors.Is(err, store.ErrNotFound) || err == nil && e.State != Releasing {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	if e.Published {
		return q.restore(ctx, e)
	}
	if q.src.Now().Before(e.NotBefore) {
		return true, nil
	}
	a := &attempt{Queue: q, e: e}
	a.parcels, err = loadParcels(ctx, q.src.Store, id)
	if err != nil {
		return false, q.finish(ctx, a, err)
	}
	cutOff := e.Sending
	var blocker *entry
	if err := q.update(ctx, func(tx *Txn) { blocker = tx.setOut(id) }); err != nil {
		return false, err
	}
	// Not even a shutdown cuts it off, as nobody would then know what arrived.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), longestRelease)
	defer cancel()
	a.plan, a.undetected = newPlanner(ctx, q.src.Upstream, q.config().Settings, q.src.Now)
	e.Doubt = e.Doubt || cutOff
	switch {
	case blocker != nil && blocker.State == Releasing:
		return true, nil
	case blocker != nil:
		err = fmt.Errorf("it would bring in %s, which is %s", blocker.ID, blocker.State)
	default:
		err = a.resume(ctx, cutOff)
	}
	return errors.Is(err, errWaiting), q.finish(ctx, a, err)
}

// resume goes on from where earlier tries have stopped, if there were any. CutOff is set after a crash.
func (a *attempt) resume(ctx context.Context, cutOff bool) error {
	f := api.AsFailure(a.undetected)
	if a.plan.hasBackend && f != nil && f.Trouble != api.Refused && f.Trouble != api.Unauthorized {
		return fmt.Errorf("the backend does not say what your server is, so try again later: %w", f)
	}
	switch {
	case cutOff && a.e.Fetched && len(a.unnotified()) == 0 && a.e.Edits == 0:
		a.note("the server has it from an earlier release")
		return nil
	case cutOff && a.e.writing():
		return errors.New("the gate stopped while its account was sending messages, so one more may have arrived: " +
			"release it again to send that one and the rest")
	case !a.e.writing() && a.e.Doubt && a.arrived(ctx):
		a.e.Fetched = a.e.Fetching
		if !a.e.Fetched {
			return nil
		}
		if err := a.checkpoint(ctx); err != nil {
			return err
		}
		return a.tellMentioned(ctx)
	case cutOff:
		return errors.New("the gate stopped while sending it, so it may have arrived: look on your server, and release it again if it is not there")
	}
	return a.deliver(ctx)
}

// checkpoint writes down how far a try has got, so that a crash does not have that done again.
func (a *attempt) checkpoint(ctx context.Context) error {
	return a.update(ctx, func(tx *Txn) {
		e := tx.get(a.e.ID)
		if e != nil && e.State.Open() {
			e.progress = a.e.progress
			tx.save(e)
		}
	})
}

// setOut writes down that an Item is being sent, or returns one that has to go first.
func (tx *Txn) setOut(id string) *entry {
	e := tx.get(id)
	if e == nil {
		return nil
	}
	for _, awaited := range e.Awaits {
		parent := tx.get(awaited)
		if parent != nil && !parent.State.approved() {
			return parent
		}
	}
	e.Sending = true
	// The watcher must not judge it anew when the server lists it.
	tx.Add(watch.Delivered(tx.config(), &inspect.Event{Kind: e.Kind, ID: e.Item.Item, Author: e.Author, Host: e.Host}, tx.now)...)
	tx.save(e)
	return nil
}

// finish records an attempt. After a failure the Item is held as before.
func (q *Queue) finish(ctx context.Context, a *attempt, failure error) error {
	return q.update(ctx, func(tx *Txn) {
		e := tx.get(a.e.ID)
		// A gate that took the lease over meanwhile has put it back, not knowing the outcome.
		switch {
		case e == nil, e.State.approved(), e.State != Releasing && failure != nil:
			return
		case !e.State.Open():
			e.Note = "an earlier release reached the server all the same: " + a.summary()
			tx.save(e)
			return
		case failure == nil && e.Edits != a.e.Edits:
			a.unconfirmed = true
			a.note("an edit that came meanwhile was not delivered")
		}
		e.progress, e.Sending = a.e.progress, false
		if errors.Is(failure, errWaiting) {
			e.Note = errWaiting.Error()
			tx.save(e)
			return
		}
		if failure == nil {
			state := Released
			if a.unconfirmed {
				state = Unconfirmed
			}
			tx.settle(e, state, a.summary())
			return
		}
		// settle has passed over this Item if it was Releasing when the one that it awaits was thrown away.
		if parent := tx.blocker(e); parent != nil && !parent.State.Open() {
			tx.discardWith(e, parent)
			return
		}
		a.note("%v", failure)
		e.State, e.Note = Held, a.summary()
		if a.changed != nil {
			tx.addParcel(e, *a.changed, &a.changed.Events[0])
		}
		tx.save(e)
		tx.src.Log.Warn("a held item was not released", "id", e.ID, "note", e.Note)
	})
}

func (a *attempt) note(format string, args ...any) {
	if text := clip.Start(fmt.Sprintf(format, args...), 600); !slices.Contains(a.notes, text) {
		a.notes = append(a.notes, text)
	}
}

func (a *attempt) summary() string { return strings.Join(a.notes, "; ") }
