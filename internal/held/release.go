package held

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/clip"
	"fedigate/internal/store"
	"fedigate/internal/watch"
)

// longestRelease bounds one try, in which the server may have to fetch a whole thread.
const longestRelease = 3 * time.Minute

// attempt is one try to release an Item. It never repeats by itself what may have arrived.
type attempt struct {
	*Queue
	e       *entry
	parcels []parcel
	plan    *Planner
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
	} else if err != nil {
		return false, err
	}
	if e.Published {
		return q.restore(ctx, e)
	}
	a := &attempt{Queue: q, e: e}
	if a.parcels, err = loadParcels(ctx, q.src.Store, id); err != nil {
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
	a.plan, _ = newPlanner(ctx, q.server, q.config().Settings, q.src.Now) // an unknown server gets the replay
	e.Doubt = e.Doubt || cutOff
	switch {
	case blocker != nil && blocker.State == Releasing:
		return true, nil
	case blocker != nil:
		err = fmt.Errorf("it would bring in %s, which is %s", blocker.ID, blocker.State)
	case e.Doubt && a.arrived(ctx):
	case cutOff:
		err = errors.New("the gate stopped while sending it, so it may have arrived: look on your server, and release it again if it is not there")
	default:
		err = a.deliver(ctx)
	}
	return false, q.finish(ctx, a, err)
}

// setOut writes down that an Item is being sent, or returns one that has to go first.
func (tx *Txn) setOut(id string) *entry {
	e := tx.get(id)
	if e == nil {
		return nil
	}
	for _, awaited := range e.Awaits {
		if parent := tx.get(awaited); parent != nil && !parent.State.approved() {
			return parent
		}
	}
	e.Sending = true
	// The watcher must not judge it anew when the server lists it.
	tx.changes = append(tx.changes, watch.Delivered(tx.config(), &inspect.Event{Kind: e.Kind, ID: e.Item.Item, Author: e.Author, Host: e.Host}, tx.now)...)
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
		e.Sent, e.Doubt, e.Warned, e.Sending = a.e.Sent, a.e.Doubt, a.e.Warned, false
		if failure == nil {
			state := Released
			if a.unconfirmed {
				state = Unconfirmed
			}
			tx.settle(e, state, a.summary())
			return
		}
		a.note("%v", failure)
		if e.State, e.Note = Held, a.summary(); a.changed != nil {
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

// arrived reports whether the server has an Item whose earlier release went unanswered.
func (a *attempt) arrived(ctx context.Context) bool {
	if slices.ContainsFunc(a.parcels, func(p parcel) bool { return p.Edit }) || !a.serverHas(ctx) {
		return false
	}
	a.note("the server has it from an earlier release")
	return true
}

// deliver sends the Item, and then its edits. An error means that it stays held.
func (a *attempt) deliver(ctx context.Context) error {
	first, edits := deliveries(&a.e.Item, a.parcels)
	if len(first) == 0 {
		return errors.New("its content is gone")
	}
	switch stale := a.replayAny(ctx, first); {
	case stale == nil:
	case !isRefusal(stale):
		return stale
	default:
		unfetched := a.fetch(ctx, first[0])
		if !isRefusal(unfetched) { // what is fetched is the latest version
			return unfetched
		}
		if err := a.forward(ctx, first[0]); isRefusal(err) {
			return fmt.Errorf("it cannot be delivered: %w; %w; %w", stale, unfetched, err)
		} else if err != nil {
			return err
		}
	}
	for _, p := range edits {
		err := a.replayAny(ctx, []parcel{p})
		if isRefusal(err) && a.forward(ctx, p) == nil {
			continue
		}
		if isRefusal(err) {
			a.unconfirmed = true
			a.note("an edit was not delivered, so the server shows an earlier version: %v", err)
		} else if err != nil {
			return fmt.Errorf("an edit is still to be delivered: %w", err)
		}
	}
	return nil
}

// replayAny replays copies of one delivery, and returns nil if the server took any:
// Lemmy refuses the second copy that a community sends of each post.
func (a *attempt) replayAny(ctx context.Context, copies []parcel) (refused error) {
	taken := false
	for _, p := range copies {
		if slices.Contains(a.e.Sent, p.Key) {
			taken = true
			continue
		}
		switch err := a.replay(ctx, p); {
		case err == nil:
			a.e.Sent, taken = append(a.e.Sent, p.Key), true
		case !isRefusal(err):
			return err
		case refused == nil:
			refused = err
		}
	}
	if taken {
		return nil
	}
	return refused
}
