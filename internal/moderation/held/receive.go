package held

import (
	"cmp"
	"context"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/record/journal"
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
	// maxGrown bounds an Item that takes more deliveries, as each has all of it written anew.
	maxGrown    = 1 << 20
	longestText = 300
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
	// Crowded means that there is none for a cause that its sender alone can bring about.
	Crowded
)

// Receive decides on an Arrival. If it is Kept, the caller must call Keep.
func (tx *Txn) Receive(a *Arrival) (Fate, error) {
	ev, refs := a.Subject, tx.peek(a.name())
	if slices.ContainsFunc(refs, func(r Ref) bool { return tx.repeats(a, &r) }) {
		return Copy, tx.Err()
	}
	if (a.ruled() || len(a.Awaits) > 0) && a.bloated() {
		return tx.crowded(a, "it holds too much text"), tx.Err()
	}
	for _, r := range refs {
		if !r.State.Open() || !r.Covers(ev) || !a.single() || r.Published != (a.Request == nil) {
			continue
		}
		e, obeys := tx.get(r.ID), r.Obeys(ev, a.Vouched) || r.Published
		switch {
		case e == nil, r.MayHave && !r.Published && (!obeys || !ev.Edited):
		case !obeys, !ev.Edited && !r.carriedBy(ev.Carrier) && ev.Carrier.ID != ev.Author:
			return Copy, tx.Err()
		case ev.Edited && tx.changesNothing(e, ev):
			return Copy, tx.Err()
		case e.State == Releasing:
			return Passed, ErrBusy
		case r.MayHave && !r.Published:
			tx.settle(e, Replaced, "a later edit took its place")
		default:
			return tx.join(a, e), tx.Err()
		}
	}
	if !a.ruled() && len(a.Awaits) == 0 {
		return Passed, tx.Err()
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
		return same || unwanted && a.ruled() && !a.Subject.Edited && a.single()
	}
	// Misskey has given each Follow between two accounts the same id.
	e := tx.get(r.ID)
	return same && r.State != Deleted && e != nil && tx.now.Sub(e.Settled) < retriesFor
}

// changesNothing reports whether an Update shows the same as an Item's latest version, as when
// it only brings a poll's new counts.
func (tx *Txn) changesNothing(e *entry, update *inspect.Event) bool {
	if e.Size > maxGrown || update.Unread {
		return false
	}
	parcels, err := loadParcels(tx.ctx, tx.src.Store, e.ID)
	tx.Fail(err)
	var latest *inspect.Event
	for _, p := range parcels {
		i := slices.IndexFunc(p.Events, func(ev inspect.Event) bool { return ev.ID == update.ID && ev.Kind == update.Kind })
		// A late copy of the original is delivered before the edits.
		if i >= 0 && (latest == nil || p.Edit || !latest.Edited) {
			latest = &p.Events[i]
		}
	}
	return latest != nil && journal.Fingerprint(latest) == journal.Fingerprint(update)
}

func (tx *Txn) admit(a *Arrival) (Fate, error) {
	for _, id := range a.Awaits {
		parent := tx.get(id)
		if parent == nil || !parent.State.Open() { // since it was judged
			return Passed, cmp.Or(tx.Err(), ErrBusy)
		}
	}
	a.packed = tx.pack([]parcel{a.parcel(tx)})
	fate := tx.room(a)
	return fate, tx.Err()
}

func openRefs(refs []Ref) []Ref {
	return slices.DeleteFunc(slices.Clone(refs), func(r Ref) bool { return !r.State.Open() })
}

// join adds an edit, or a copy for another inbox, to an Item.
func (tx *Txn) join(a *Arrival, e *entry) Fate {
	if !tx.addParcel(e, a.parcel(tx), a.Subject) {
		return Copy
	}
	a.joined = e
	tx.addRules(e, a.Rules)
	tx.save(e)
	return Kept
}

// Flag adds rules that have fired late to an Item, which then needs a release of its own.
func (q *Queue) Flag(ctx context.Context, id string, rules []string) error {
	return q.update(ctx, func(tx *Txn) {
		e := tx.get(id)
		if e != nil && e.State.Open() {
			tx.addRules(e, rules)
			tx.save(e)
		}
	})
}

func (tx *Txn) addRules(e *entry, rules []string) {
	for _, rule := range rules {
		if !slices.Contains(e.Rules, rule) {
			e.Rules = append(e.Rules, rule)
			tx.touch(e)
		}
	}
}

// addParcel reports whether there was room for p, whose main Event is subject.
func (tx *Txn) addParcel(e *entry, p parcel, subject *inspect.Event) bool {
	if e.Size > maxGrown {
		return tx.leaveOut(e)
	}
	parcels, err := loadParcels(tx.ctx, tx.src.Store, e.ID)
	tx.Fail(err)
	news := p.news(parcels, subject)
	like := func(other parcel) bool { return other.Edit == p.Edit }
	if len(slices.DeleteFunc(slices.Clone(parcels), func(other parcel) bool { return !like(other) })) >= maxParcels {
		if !p.Edit {
			return false
		}
		oldest := slices.IndexFunc(parcels, like)
		parcels = slices.Delete(parcels, oldest, oldest+1)
	}
	parcels = append(parcels, p)
	packed := tx.pack(parcels)
	if !tx.mayGrow(e, len(packed)) && p.Edit && !e.Edited { // the latest edit matters most
		parcels = append(slices.DeleteFunc(parcels, like), p)
		packed = tx.pack(parcels)
	}
	if !tx.mayGrow(e, len(packed)) {
		return tx.leaveOut(e)
	}
	tx.putParcels(e, packed)
	tx.eachRef(e, func(name string, r *Ref) { r.note(name, p) })
	e.Pictures = countPictures(parcels)
	if p.Edit || news {
		e.Edits++
		e.describe(subject)
		tx.touch(e)
	}
	return true
}

func (tx *Txn) leaveOut(e *entry) bool {
	e.Note = "a later delivery of it was not kept, for lack of room"
	tx.save(e)
	return false
}

// news reports whether p says anything that the parcels before it do not.
func (p *parcel) news(before []parcel, subject *inspect.Event) bool {
	known := map[string]bool{}
	for _, old := range before {
		for i := range old.Events {
			known[gist(&old.Events[i])] = true
		}
	}
	return slices.ContainsFunc(p.Events, func(ev inspect.Event) bool {
		// Lemmy announces each post once more, as a boost.
		wraps := ev.Kind == inspect.KindBoost && !slices.ContainsFunc(ev.Targets, func(id string) bool { return id != subject.ID })
		return !wraps && !known[gist(&ev)]
	})
}

func countPictures(parcels []parcel) int {
	urls := map[string]bool{}
	for _, p := range parcels {
		for i := range p.Events {
			for _, url := range version(&p.Events[i], p.Time).Pictures {
				urls[url] = true
			}
		}
	}
	return len(urls)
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
	e.Private, e.Text = e.Private || r.Withheld, clip.Start(r.Text, longestText)
	if e.Private {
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
	if leaves(ev) {
		ids = append(ids, tx.authored(ev.Author)...)
	}
	for _, id := range ids {
		e := tx.get(id)
		switch {
		case e == nil:
		case e.State == Releasing: // it must not overtake what it deletes
			return ErrBusy
		case e.State == Held:
			e.Text = ""
			tx.settle(e, Deleted, "its author took it back")
		}
	}
	return tx.Err()
}
