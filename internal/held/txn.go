package held

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/gob"
	"encoding/json"
	"errors"
	"time"

	"fedigate/internal/config"
	"fedigate/internal/span"
	"fedigate/internal/store"
)

const (
	// settledKept is how long an Item is remembered once it has left the queue.
	settledKept = 30 * span.Day
	// lease, with server.budget, is how long the lock of a gate that has crashed stands.
	lease = 3 * time.Second
)

// ErrBusy means that a delivery has to come again, as its Item is being worked on.
var ErrBusy = errors.New("the review queue is busy")

// Txn gathers one atomic change of the queue. Reads through it see its own writes,
// and the first failure among them is returned by Commit.
type Txn struct {
	*Queue
	ctx context.Context
	cfg *config.Config
	now time.Time

	tally   Tally
	changes []store.Change
	entries map[string]*entry
	refs    map[string][]Ref
	settled []*entry
	err     error
	// unlocked is set once Commit has given the lock up.
	unlocked, ended bool
}

// Begin takes the queue's lock, or returns ErrBusy if patience ends first. The caller
// must End the Txn, and wait on no other server meanwhile for longer than server.budget.
func (q *Queue) Begin(ctx context.Context, patience time.Duration) (*Txn, error) {
	tx := &Txn{Queue: q, ctx: context.WithoutCancel(ctx), cfg: q.config(), entries: map[string]*entry{}, refs: map[string][]Ref{}}
	late := time.NewTimer(patience)
	defer late.Stop()
	select {
	case q.turn <- struct{}{}:
	case <-late.C:
		return nil, ErrBusy
	}
	if err := tx.lock(late.C); err != nil {
		<-q.turn
		return nil, err
	}
	tx.tally, tx.err = Count(tx.ctx, q.src.Store)
	return tx, nil
}

func (tx *Txn) lock(late <-chan time.Time) error {
	for mine := []byte(rand.Text()); ; {
		tx.now = tx.src.Now().UTC()
		claim := store.Change{Bucket: store.Held, Key: lockKey, Value: mine, Expires: tx.now.Add(tx.cfg.Server.Budget + lease)}
		if stands, err := tx.src.Store.Claim(tx.ctx, claim); err != nil || bytes.Equal(stands, mine) {
			return err
		}
		select {
		case <-late:
			return ErrBusy
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// Commit has write store the changes, durably and along with any of its own.
func (tx *Txn) Commit(write func([]store.Change) error) error {
	for name, refs := range tx.refs {
		tx.putRefs(name, refs)
	}
	put(tx, tallyKey, tx.tally, time.Time{})
	tx.erase(lockKey)
	if tx.err != nil {
		return tx.err
	}
	tx.inUse.Store(true) // before anyone can be answered
	if err := write(tx.changes); err != nil {
		return err
	}
	tx.unlocked = true
	tx.show(tx.tally)
	tx.report()
	tx.outbox.Wake()
	return nil
}

// End gives the lock up. It may be called again.
func (tx *Txn) End() {
	if tx.ended {
		return
	}
	if tx.ended = true; !tx.unlocked {
		_ = tx.src.Store.Write(tx.ctx, store.Lazy, store.Change{Bucket: store.Held, Key: lockKey}) // or else its lease ends
	}
	<-tx.turn
}

// update runs change under the lock, and writes its result.
func (q *Queue) update(ctx context.Context, change func(*Txn)) error {
	tx, err := q.Begin(ctx, q.config().Server.Budget+10*lease)
	if err != nil {
		return err
	}
	defer tx.End()
	change(tx)
	return tx.Commit(func(changes []store.Change) error { return q.src.Store.Write(tx.ctx, store.Durable, changes...) })
}

func (tx *Txn) fail(err error) {
	if tx.err == nil {
		tx.err = err
	}
}

func put[T Tally | Trust | *entry | []Ref](tx *Txn, key string, v T, expires time.Time) {
	value, err := json.Marshal(v)
	tx.fail(err)
	tx.changes = append(tx.changes, store.Change{Bucket: store.Held, Key: key, Value: value, Expires: expires})
}

func (tx *Txn) erase(key string) {
	tx.changes = append(tx.changes, store.Change{Bucket: store.Held, Key: key})
}

// get returns nil for an Item that is not on record.
func (tx *Txn) get(id string) *entry {
	if e, ok := tx.entries[id]; ok {
		return e
	}
	e, err := load(tx.ctx, tx.src.Store, id)
	if err != nil {
		if !errors.Is(err, store.ErrNotFound) {
			tx.fail(err)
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
	if tx.entries[e.ID] = e; e.State.Open() {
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
		tx.changes = append(tx.changes, store.Change{Bucket: store.Held, Key: aliasPrefix + decision, Value: []byte(e.ID), Expires: e.Expires.Add(settledKept)})
	}
}

// peek returns the Refs under a name, which the caller must not change.
func (tx *Txn) peek(name string) []Ref {
	refs, ok := tx.refs[name]
	if !ok {
		var err error
		refs, err = loadRefs(tx.ctx, tx.src.Store, name)
		tx.fail(err)
	}
	return refs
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
	tx.fail(gob.NewEncoder(&packed).Encode(parcels))
	return packed.Bytes()
}

func (tx *Txn) putParcels(e *entry, packed []byte) {
	tx.tally.Bytes, e.Size = tx.tally.Bytes-e.Size+len(packed), len(packed)
	tx.changes = append(tx.changes, store.Change{Bucket: store.Held, Key: parcelsPrefix + e.ID, Value: packed})
}
