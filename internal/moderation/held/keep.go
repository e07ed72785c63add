package held

import (
	"slices"

	"fedigate/inspect"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/outbox"
)

// Keep stores an Arrival for which Receive has returned Kept. A new Item gets the id of the decision r.
// If the Arrival is part of an Item already, that id becomes an alias of the Item.
func (tx *Txn) Keep(a *Arrival, r *journal.Record) {
	if a.joined != nil {
		tx.addAlias(r.ID, a.joined)
		return
	}
	// The log treats two private posts with the same id as one decision.
	other := tx.get(r.ID)
	if other != nil && other.ID == r.ID && other.State.Open() {
		tx.join(a, other)
		a.joined = other
		return
	}

	e := tx.newEntry(a, r)
	first := a.toDelivery(tx)
	e.setPreview(a.Subject)
	e.Pictures = countPictures([]delivery{first})
	a.joined = e

	tx.authors[e.Author] = append(tx.openItemsOf(e.Author), e.ID)
	tx.markChanged(e)
	tx.addUsage(e, 1, 0)
	tx.putDeliveries(e, a.encoded)
	tx.Add(e.expiryJob().Change())
	tx.replaceWorseCopies(a, e)

	tx.addRef(a, e, first, a.refName(), a.Subject)
	for _, ev := range a.Held {
		if isPost(ev.Kind) && ev.ID != "" {
			tx.addRef(a, e, first, refName(ev), ev)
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

func (tx *Txn) newEntry(a *Arrival, r *journal.Record) *entry {
	return &entry{Share: shareOf(a.Subject), Item: Item{
		ID:         r.ID,
		Time:       tx.now,
		Expires:    tx.now.Add(tx.cfg.Hold.MaxAge),
		State:      Held,
		Rules:      a.Rules,
		Reason:     r.Reason,
		Awaits:     a.Awaits,
		Kind:       r.Kind,
		Item:       r.Item,
		Author:     r.Author,
		Label:      r.Label,
		Host:       r.Host,
		Proven:     r.Proven,
		Carrier:    r.Carrier,
		Community:  r.Community,
		Visibility: r.Visibility,
		Edited:     r.Edited,
		Published:  a.Request == nil,
		Unsent:     isUnsent(a.Subject),
	}}
}

// expiryJob returns the job that takes the Item out of the queue when it is too old.
func (e *entry) expiryJob() outbox.Job {
	return outbox.Job{Lane: lane, Step: expireStep, Ref: e.ID, Due: e.Expires}
}

// addRef lets the ActivityPub id in name lead to the new entry e. ev is the Event with that id.
func (tx *Txn) addRef(a *Arrival, e *entry, first delivery, name string, ev *inspect.Event) {
	if slices.Contains(e.Names, name) {
		return
	}
	r := Ref{
		ID:        e.ID,
		Author:    ev.Author,
		Exact:     digest(ev.ID),
		Everyone:  a.bindsEveryone(ev),
		Carrier:   ev.Carrier.ID,
		Verified:  ev.Carrier.Verified,
		Post:      isPost(ev.Kind),
		MayHave:   ev.Edited || e.Published,
		Published: e.Published,
	}
	r.addDelivery(name, first)

	refs := slices.DeleteFunc(tx.readRefs(name), func(old Ref) bool { return old.ID == e.ID })
	oldestClosed := slices.IndexFunc(refs, func(old Ref) bool { return !old.State.Open() })
	if oldestClosed >= 0 && len(refs) >= maxRefs {
		refs = slices.Delete(refs, oldestClosed, oldestClosed+1)
	}
	tx.refs[name] = append(refs, r)
	e.Names = append(e.Names, name)
}

// replaceWorseCopies closes the earlier Items of the same post if the new entry e is a better copy.
// That is the author's own delivery, or the post as our server has downloaded it. A downloaded
// post can be released only by restoring it.
func (tx *Txn) replaceWorseCopies(a *Arrival, e *entry) {
	ev := a.Subject
	var why string
	switch {
	case ev.Stored:
		why = "your server has downloaded it"
	case !ev.Edited && a.bindsEveryone(ev) && ev.Carrier.ID == ev.Author:
		why = "its author delivered it too"
	default:
		return
	}

	for _, r := range openRefs(tx.readRefs(a.refName())) {
		old := tx.get(r.ID)
		isSamePost := old != nil && r.Author == ev.Author && !r.MayHave && len(old.Names) == 1
		if !isSamePost || old.State != Held {
			continue
		}
		e.Followers = append(e.Followers, old.Followers...)
		old.Followers = nil
		tx.close(old, Replaced, why)
		tx.erase(settledPrefix + old.ID) // so that its id leads to e
		tx.addAlias(old.ID, e)
	}
}
