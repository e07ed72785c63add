package held

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/config"
	"fedigate/internal/store"
)

const (
	// settledKept is how long an Item is remembered once it has left the queue.
	settledKept = 30 * span.Day
	// commandPatience, with server.budget, is how long all but a delivery wait for their turn.
	commandPatience = 30 * time.Second
)

// ErrBusy means that a delivery has to come again, as its Item is being worked on.
var ErrBusy = errors.New("the review queue is busy")

// Txn gathers one atomic change of the queue. Reads through it see its own writes,
// and the first failure among them is returned by Commit.
type Txn struct {
	*Queue
	store.Tx
	// locked is the caller's context with the lock in it, and ctx is that without its end.
	locked, ctx context.Context
	unlock      func()
	cfg         *config.Config
	now         time.Time

	tally   Tally
	entries map[string]*entry
	refs    map[string][]Ref
	authors map[string][]string
	shares  map[string]Tally
	settled []*entry
	ended   bool
}

// Begin takes the queue's lock, or returns ErrBusy if patience ends before its turn. The
// caller must End the Txn, and wait on no other server meanwhile for longer than server.budget.
func (q *Queue) Begin(ctx context.Context, patience time.Duration) (*Txn, error) {
	tx := &Txn{
		Queue: q, locked: ctx, unlock: func() {}, cfg: q.config(),
		entries: map[string]*entry{}, refs: map[string][]Ref{}, authors: map[string][]string{}, shares: map[string]Tally{},
	}
	select {
	case q.turn <- struct{}{}:
	case <-time.After(patience):
		return nil, ErrBusy
	}
	if shared, ok := q.src.Store.(store.Shared); ok {
		var err error
		tx.locked, tx.unlock, err = shared.Lock(ctx, lane)
		if err != nil {
			<-q.turn
			return nil, err
		}
	}
	tx.ctx, tx.now = context.WithoutCancel(tx.locked), q.src.Now().UTC()
	tally, err := Count(tx.ctx, q.src.Store)
	tx.tally = tally
	tx.Fail(err)
	tx.MakeDurable()
	return tx, nil
}

// Commit has write commit the changes, along with any of its own. It must do
// so with the context that it is given: that of Begin, which now fails a Write if the lock has lapsed.
func (tx *Txn) Commit(write func(context.Context, *store.Tx) error) error {
	for name, refs := range tx.refs {
		tx.putRefs(name, refs)
	}
	for author, ids := range tx.authors {
		putOrErase(tx, authorPrefix+digest(author), ids, len(ids))
	}
	for share, t := range tx.shares {
		putOrErase(tx, sharePrefix+share, t, t.Items)
	}
	put(tx, tallyKey, tx.tally, time.Time{})
	if tx.Err() != nil {
		return tx.Err()
	}
	tx.inUse.Store(true) // before anyone can be answered
	tx.AfterCommit(func() {
		tx.show(tx.tally)
		tx.report()
		tx.outbox.Wake()
	})
	return write(tx.locked, &tx.Tx)
}

// End gives the lock up. It may be called again.
func (tx *Txn) End() {
	if !tx.ended {
		tx.ended = true
		tx.unlock()
		<-tx.turn
	}
}

// update runs change under the lock, and writes its result.
func (q *Queue) update(ctx context.Context, change func(*Txn)) error {
	tx, err := q.Begin(context.WithoutCancel(ctx), q.config().Server.Budget+commandPatience)
	if err != nil {
		return err
	}
	defer tx.End()
	change(tx)
	return tx.Commit(func(ctx context.Context, changes *store.Tx) error {
		return changes.Commit(ctx, q.src.Store)
	})
}

func put[T Tally | Trust | *entry | []Ref | []string](tx *Txn, key string, v T, expires time.Time) {
	tx.AddJSON(store.Change{Bucket: store.Held, Key: key, Expires: expires}, v)
}

func putOrErase[T Tally | []string](tx *Txn, key string, v T, items int) {
	if items > 0 {
		put(tx, key, v, time.Time{})
	} else {
		tx.erase(key)
	}
}

func (tx *Txn) erase(key string) {
	tx.Add(store.Change{Bucket: store.Held, Key: key})
}

// get returns nil for an Item that is not on record.
func (tx *Txn) get(id string) *entry {
	if e, ok := tx.entries[id]; ok {
		return e
	}
	e, err := load(tx.ctx, tx.src.Store, id)
	if err != nil {
		if !errors.Is(err, store.ErrNotFound) {
			tx.Fail(err)
		}
		return nil
	}
	if tx.entries[e.ID] == nil {
		tx.entries[e.ID] = e
	}
	return tx.entries[e.ID]
}

// save writes e, and brings its Refs into step.
func (tx *Txn) save(e *entry) {
	tx.entries[e.ID] = e
	if e.State.Open() {
		put(tx, openPrefix+e.ID, e, time.Time{})
		tx.erase(settledPrefix + e.ID)
	} else {
		put(tx, settledPrefix+e.ID, e, tx.now.Add(settledKept))
		tx.erase(openPrefix + e.ID)
	}
	tx.eachRef(e, func(_ string, r *Ref) { r.State = e.State })
}

func (tx *Txn) alias(decision string, e *entry) {
	if decision != e.ID {
		tx.Add(store.Change{Bucket: store.Held, Key: aliasPrefix + decision, Value: []byte(e.ID), Expires: e.Expires.Add(settledKept)})
	}
}

// peek returns the Refs under a name, which the caller must not change.
func (tx *Txn) peek(name string) []Ref {
	refs, ok := tx.refs[name]
	if !ok {
		var err error
		refs, err = loadRefs(tx.ctx, tx.src.Store, name)
		tx.Fail(err)
	}
	return refs
}

// authored returns the ids of an author's open Items.
func (tx *Txn) authored(author string) []string {
	ids, ok := tx.authors[author]
	if !ok {
		var err error
		ids, err = loadAuthored(tx.ctx, tx.src.Store, author)
		tx.Fail(err)
	}
	return ids
}

// touch notes that e is no longer what anyone has been shown.
func (tx *Txn) touch(e *entry) {
	tx.tally.Serial++
	e.Serial = tx.tally.Serial
}

func (tx *Txn) eachRef(e *entry, change func(name string, r *Ref)) {
	for _, name := range e.Names {
		tx.refs[name] = tx.peek(name)
		for i := range tx.refs[name] {
			if r := &tx.refs[name][i]; r.ID == e.ID {
				change(name, r)
			}
		}
	}
}

func (tx *Txn) putRefs(name string, refs []Ref) {
	expires := tx.now.Add(settledKept)
	for _, r := range refs {
		if r.State.Open() {
			expires = time.Time{}
		}
	}
	put(tx, refsPrefix+digest(name), refs, expires)
}

func (tx *Txn) pack(parcels []parcel) []byte {
	var packed bytes.Buffer
	tx.Fail(gob.NewEncoder(&packed).Encode(parcels))
	return packed.Bytes()
}

func (tx *Txn) putParcels(e *entry, packed []byte) {
	tx.count(e, 0, len(packed)-e.Size)
	e.Size = len(packed)
	tx.Add(store.Change{Bucket: store.Held, Key: parcelsPrefix + e.ID, Value: packed})
}
