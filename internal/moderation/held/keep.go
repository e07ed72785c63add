package held

import (
	"slices"

	"fedigate/inspect"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/outbox"
)

// Keep files an Arrival that was Kept under its first decision. Any further one leads to it.
func (tx *Txn) Keep(a *Arrival, r *journal.Record) {
	if a.joined != nil {
		tx.alias(r.ID, a.joined)
		return
	}
	// The log takes two private posts under one id for the same decision.
	other := tx.get(r.ID)
	if other != nil && other.ID == r.ID && other.State.Open() {
		tx.join(a, other)
		a.joined = other
		return
	}
	e := &entry{Share: shareOf(a.Subject), Item: Item{
		ID: r.ID, Time: tx.now, Expires: tx.now.Add(tx.cfg.Hold.MaxAge), State: Held, Reason: r.Reason, Awaits: a.Awaits, Rules: a.Rules,
		Kind: r.Kind, Item: r.Item, Author: r.Author, Label: r.Label, Host: r.Host, Proven: r.Proven, Carrier: r.Carrier,
		Community: r.Community, Visibility: r.Visibility, Edited: r.Edited, Published: a.Request == nil,
	}}
	first := a.parcel(tx)
	e.describe(a.Subject)
	a.joined, e.Pictures = e, countPictures([]parcel{first})
	tx.authors[e.Author] = append(tx.authored(e.Author), e.ID)
	tx.touch(e)
	tx.count(e, 1, 0)
	tx.putParcels(e, a.packed)
	tx.Add(e.expiry().Change())
	tx.supersede(a, e)
	tx.index(a, e, first, a.name(), a.Subject)
	for _, ev := range a.Held {
		if isPost(ev.Kind) && ev.ID != "" {
			tx.index(a, e, first, nameOf(ev), ev)
		}
	}
	for _, id := range a.Awaits {
		if parent := tx.get(id); parent != nil {
			parent.Followers = append(parent.Followers, e.ID)
			tx.save(parent)
		}
	}
	tx.save(e)
}

func (e *entry) expiry() outbox.Job {
	return outbox.Job{Lane: lane, Step: expireStep, Ref: e.ID, Due: e.Expires}
}

func (tx *Txn) index(a *Arrival, e *entry, first parcel, name string, ev *inspect.Event) {
	if slices.Contains(e.Names, name) {
		return
	}
	r := Ref{
		ID: e.ID, Author: ev.Author, Exact: digest(ev.ID), Everyone: a.everyone(ev), Carrier: ev.Carrier.ID, Verified: ev.Carrier.Verified,
		Post: isPost(ev.Kind), MayHave: ev.Edited || e.Published, Published: e.Published,
	}
	r.note(name, first)
	refs := slices.DeleteFunc(tx.peek(name), func(old Ref) bool { return old.ID == e.ID })
	i := slices.IndexFunc(refs, func(old Ref) bool { return !old.State.Open() })
	if i >= 0 && len(refs) >= maxRefs {
		refs = slices.Delete(refs, i, i+1)
	}
	tx.refs[name], e.Names = append(refs, r), append(e.Names, name)
}

// supersede folds the copies that came first into a better one: the author's own delivery, or
// the post as the server has downloaded it, which can then be released only by restoring it.
func (tx *Txn) supersede(a *Arrival, e *entry) {
	ev, why := a.Subject, "its author delivered it too"
	if ev.Stored {
		why = "your server has downloaded it"
	} else if ev.Edited || !a.everyone(ev) || ev.Carrier.ID != ev.Author {
		return
	}
	for _, r := range openRefs(tx.peek(a.name())) {
		old := tx.get(r.ID)
		if old != nil && old.State == Held && r.Author == ev.Author && !r.MayHave && len(old.Names) == 1 {
			e.Followers, old.Followers = append(e.Followers, old.Followers...), nil
			tx.settle(old, Replaced, why)
			tx.erase(settledPrefix + old.ID)
			tx.alias(old.ID, e)
		}
	}
}
