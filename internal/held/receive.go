package held

import (
	"cmp"
	"fmt"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/alert"
	"fedigate/internal/clip"
	"fedigate/internal/journal"
	"fedigate/internal/trouble"
	"fedigate/policy"
)

const (
	// maxParcels bounds an Item's copies, and apart from them its edits.
	maxParcels = 8
	// maxRefs bounds the Items under one id whose author is not proven.
	maxRefs      = 16
	maxFollowers = 500
	// maxEventBytes bounds the text that was read from one delivery.
	maxEventBytes = 4 << 20
	longestText   = 300
)

// Fate is what the queue makes of an Arrival.
type Fate uint8

// The results of Receive.
const (
	// Passed means that nothing holds it.
	Passed Fate = iota
	// Copy means that the queue has, or has had, this very delivery or one as good.
	Copy
	// Kept means that it becomes an Item or a part of one.
	Kept
	// Full means that there is no room for it.
	Full
)

// Receive decides on an Arrival. If it is Kept, the caller must call Keep.
func (tx *Txn) Receive(a *Arrival) (Fate, error) {
	ev, refs := a.Subject, tx.peek(a.name())
	if slices.ContainsFunc(refs, func(r Ref) bool { return tx.repeats(a, &r) }) {
		return Copy, tx.err
	}
	if (a.Ruled || len(a.Awaits) > 0) && a.bloated() {
		return Full, tx.err
	}
	for _, r := range refs {
		if !r.State.Open() || !r.Binds(ev.Carrier) || !a.single() || r.Published != (a.Request == nil) {
			continue
		}
		switch e, obeys := tx.get(r.ID), r.Obeys(ev, a.Vouched) || r.Published; {
		case e == nil, r.MayHave && !r.Published && (!obeys || !ev.Edited):
		case !obeys, !ev.Edited && !r.carriedBy(ev.Carrier) && ev.Carrier.ID != ev.Author:
			return Copy, tx.err
		case e.State == Releasing:
			return Passed, ErrBusy
		case r.MayHave && !r.Published:
			tx.settle(e, Replaced, "a later edit took its place")
		default:
			return tx.join(a, e), tx.err
		}
	}
	if !a.Ruled && len(a.Awaits) == 0 {
		return Passed, tx.err
	}
	return tx.admit(a)
}

// repeats reports whether an Arrival is a sender's retry, or a post that is dealt with.
func (tx *Txn) repeats(a *Arrival, r *Ref) bool {
	same := slices.Contains(r.Parcels, a.key())
	switch {
	case r.State.Open():
		return same
	case a.Request == nil:
		return false
	case r.Post:
		unwanted := (r.State == Discarded || r.State == Deleted) && r.Binds(a.Subject.Carrier)
		return same || unwanted && a.Ruled && !a.Subject.Edited && a.single()
	}
	// Misskey has given each Follow between two accounts the same id.
	e := tx.get(r.ID)
	return same && r.State != Deleted && e != nil && tx.now.Sub(e.Settled) < retriesFor
}

func (tx *Txn) admit(a *Arrival) (Fate, error) {
	crowded := !a.everyone(a.Subject) && len(openRefs(tx.peek(a.name()))) >= maxRefs
	for _, id := range a.Awaits {
		parent := tx.get(id)
		if parent == nil || !parent.State.Open() { // since it was judged
			return Passed, cmp.Or(tx.err, ErrBusy)
		}
		crowded = crowded || len(parent.Followers) >= maxFollowers
	}
	a.packed = tx.pack([]parcel{a.parcel(tx)})
	if limits := tx.cfg.Hold; tx.tally.Items >= limits.MaxItems || tx.tally.Bytes+len(a.packed) > limits.MaxSize {
		tx.src.Troubles.Raise(trouble.Report{
			Key: fullKey, Severity: alert.Critical, Title: "The review queue is full", Flaps: true,
			Detail: fmt.Sprintf("items: %d of %d; KB: %d of %d", tx.tally.Items, limits.MaxItems, tx.tally.Bytes>>10, limits.MaxSize>>10),
			Mend:   fmt.Sprintf("In place of hold, the verdict is now %s. Release or discard some (fedigate held list), or raise hold.max_items and hold.max_size.", limits.WhenFull),
		})
		return Full, tx.err
	} else if crowded {
		return Full, tx.err
	}
	return Kept, tx.err
}

func openRefs(refs []Ref) []Ref {
	return slices.DeleteFunc(slices.Clone(refs), func(r Ref) bool { return !r.State.Open() })
}

// join adds an edit, or a copy for another inbox, to an Item.
func (tx *Txn) join(a *Arrival, e *entry) Fate {
	if !tx.addParcel(e, a.parcel(tx)) {
		return Copy
	}
	if ev := a.Subject; ev.Edited {
		e.Edits++
		e.describe(ev)
	}
	a.joined = e
	tx.save(e)
	return Kept
}

func (tx *Txn) addParcel(e *entry, p parcel) bool {
	parcels, err := loadParcels(tx.ctx, tx.src.Store, e.ID)
	tx.fail(err)
	like := func(other parcel) bool { return other.Edit == p.Edit }
	if len(slices.DeleteFunc(slices.Clone(parcels), func(other parcel) bool { return !like(other) })) >= maxParcels {
		if !p.Edit {
			return false
		}
		oldest := slices.IndexFunc(parcels, like)
		parcels = slices.Delete(parcels, oldest, oldest+1)
	}
	// A full queue still takes edits, or a post would go out as its author no longer wants it.
	packed := tx.pack(append(parcels, p))
	if (tx.tally.Bytes-e.Size+len(packed))/2 > tx.cfg.Hold.MaxSize {
		e.Note = "a later delivery of it was not kept, as the queue was full"
		tx.save(e)
		return false
	}
	tx.putParcels(e, packed)
	tx.eachRef(e, func(name string, r *Ref) { r.note(name, p) })
	return true
}

// note adds a parcel to what r stands for.
func (r *Ref) note(name string, p parcel) {
	keep := func(all []string, one string) []string {
		if slices.Contains(all, one) {
			return all
		}
		if len(all) >= 4*maxParcels { // the first is the original
			all = slices.Delete(all, 1, 2)
		}
		return append(all, one)
	}
	r.Parcels = keep(r.Parcels, p.Key)
	for i := range p.Events {
		if nameOf(&p.Events[i]) == name {
			r.Gists = keep(r.Gists, gist(&p.Events[i]))
		}
	}
}

func (e *entry) describe(ev *inspect.Event) {
	r := journal.Describe(ev, policy.Decision{}, false)
	if e.Private, e.Text = e.Private || r.Withheld, clip.Start(r.Text, longestText); e.Private {
		e.Text = ""
	}
}

// Withdraw applies a Delete or an Undo to the Items that it may take back.
func (tx *Txn) Withdraw(ev *inspect.Event) error {
	var ids []string
	for _, target := range ev.Targets {
		for _, r := range tx.peek(plainID(target, ev.Kind != inspect.KindUndo)) {
			if r.WithdrawnBy(ev) {
				ids = append(ids, r.ID)
			}
		}
	}
	if Leaves(ev) {
		ids = append(ids, tx.selected(Filter{Author: ev.Author})...)
	}
	for _, id := range ids {
		switch e := tx.get(id); {
		case e == nil:
		case e.State == Releasing: // it must not overtake what it deletes
			return ErrBusy
		case e.State == Held:
			e.Text = ""
			tx.settle(e, Deleted, "its author took it back")
		}
	}
	return tx.err
}
