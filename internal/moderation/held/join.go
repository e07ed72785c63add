package held

import (
	"context"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/record/journal"
	"fedigate/policy"
)

// join adds an edit, or a copy for another inbox, to an Item.
func (tx *Txn) join(a *Arrival, e *entry) Admission {
	if !tx.addDelivery(e, a.toDelivery(tx), a.Subject) {
		return Duplicate
	}
	a.joined = e
	tx.addRules(e, a.Rules)
	tx.save(e)
	return Kept
}

// AddLateRules adds rules from a late judgement to an Item. An Item with rules is not released along with the one that it awaits.
func (q *Queue) AddLateRules(ctx context.Context, id string, rules []string) error {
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
			tx.markChanged(e)
		}
	}
}

// addDelivery adds d, whose main Event is subject, to an Item. It reports whether there was room.
func (tx *Txn) addDelivery(e *entry, d delivery, subject *inspect.Event) bool {
	if e.Size > maxItemBytes {
		tx.noteLeftOut(e)
		return false
	}
	deliveries, err := loadDeliveries(tx.ctx, tx.src.Store, e.ID)
	tx.Fail(err)
	isNewVersion := d.Edit || d.addsContent(deliveries, subject)

	// Past the limit, a copy is refused, whereas an edit pushes the oldest edit out.
	isSameKind := func(other delivery) bool { return other.Edit == d.Edit }
	sameKind := 0
	for _, other := range deliveries {
		if isSameKind(other) {
			sameKind++
		}
	}
	if sameKind >= maxDeliveries {
		if !d.Edit {
			return false
		}
		oldest := slices.IndexFunc(deliveries, isSameKind)
		deliveries = slices.Delete(deliveries, oldest, oldest+1)
	}

	deliveries = append(deliveries, d)
	encoded := tx.encode(deliveries)
	if !tx.mayGrow(e, len(encoded)) && d.Edit && !e.Edited { // of all edits, keep only the latest
		deliveries = append(slices.DeleteFunc(deliveries, isSameKind), d)
		encoded = tx.encode(deliveries)
	}
	if !tx.mayGrow(e, len(encoded)) {
		tx.noteLeftOut(e)
		return false
	}

	tx.putDeliveries(e, encoded)
	tx.eachRef(e, func(name string, r *Ref) { r.addDelivery(name, d) })
	e.Pictures = countPictures(deliveries)
	if isNewVersion {
		e.Edits++
		e.setPreview(subject)
		tx.markChanged(e)
	}
	return true
}

// noteLeftOut tells the moderators that an Item lacks a delivery.
func (tx *Txn) noteLeftOut(e *entry) {
	e.Note = "a later delivery of it was not kept, for lack of room"
	tx.save(e)
}

// addsContent reports whether d says anything that the deliveries before it do not.
func (d *delivery) addsContent(before []delivery, subject *inspect.Event) bool {
	known := map[string]bool{}
	for _, old := range before {
		for i := range old.Events {
			known[contentDigest(&old.Events[i])] = true
		}
	}
	return slices.ContainsFunc(d.Events, func(ev inspect.Event) bool {
		// Lemmy announces each post once more, as a boost.
		isOnlyWrapper := ev.Kind == inspect.KindBoost && !slices.ContainsFunc(ev.Targets, func(id string) bool { return id != subject.ID })
		return !isOnlyWrapper && !known[contentDigest(&ev)]
	})
}

func countPictures(deliveries []delivery) int {
	urls := map[string]bool{}
	for _, d := range deliveries {
		for i := range d.Events {
			for _, url := range versionOf(&d.Events[i], d.Time).Pictures {
				urls[url] = true
			}
		}
	}
	return len(urls)
}

// addDelivery records the key and the content of a delivery, so that a repeat of it is recognised.
func (r *Ref) addDelivery(name string, d delivery) {
	addOnce := func(all []string, one string) []string {
		if slices.Contains(all, one) {
			return all
		}
		if len(all) >= 4*maxDeliveries { // drop the oldest, but keep the original
			all = slices.Delete(all, 1, 2)
		}
		return append(all, one)
	}
	r.Deliveries = addOnce(r.Deliveries, d.Key)
	for i := range d.Events {
		if refName(&d.Events[i]) == name {
			r.Versions = addOnce(r.Versions, contentDigest(&d.Events[i]))
		}
	}
}

// setPreview sets the Text that listings show. Once any version is private, there is none.
func (e *entry) setPreview(ev *inspect.Event) {
	r := journal.Describe(ev, policy.Decision{}, false)
	e.Private = e.Private || r.Withheld
	e.Text = ""
	if !e.Private {
		e.Text = clip.Start(r.Text, maxTextPreview)
	}
}
