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
