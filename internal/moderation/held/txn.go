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
	// closedRetention is how long an Item is remembered once it has left the queue.
	closedRetention = 30 * span.Day
	// lockTimeout, plus server.budget, is how long commands and workers wait for the lock. Deliveries wait less.
	lockTimeout = 30 * time.Second
)

// ErrBusy means that the sender has to repeat a delivery, because the queue or the Item is being worked on.
var ErrBusy = errors.New("the review queue is busy")

// Txn gathers one atomic change of the queue. Reads through it see its own writes,
// and the first failure among them is returned by Commit.
type Txn struct {
	*Queue
	store.Tx
	// locked is the caller's context with the lock in it. ctx is the same, but is never canceled.
	locked, ctx context.Context
	unlock      func()
	cfg         *config.Config
	now         time.Time

	// These cache what the Txn has read and changed. Commit writes the totals, refs, authors and shares.
	totals   Totals
	entries  map[string]*entry
	refs     map[string][]Ref
	authors  map[string][]string
	shares   map[string]Totals
	closed   []*entry
	hasEnded bool
}

// Begin takes the queue's lock, or returns ErrBusy if that takes longer than timeout. The caller must End the
// Txn. Until then, it must not wait for another server for longer than server.budget.
func (q *Queue) Begin(ctx context.Context, timeout time.Duration) (*Txn, error) {
	tx := &Txn{
		Queue: q, locked: ctx, unlock: func() {}, cfg: q.config(),
		entries: map[string]*entry{}, refs: map[string][]Ref{}, authors: map[string][]string{}, shares: map[string]Totals{},
	}
	select {
	case q.lock <- struct{}{}:
	case <-time.After(timeout):
		return nil, ErrBusy
	}
	if shared, ok := q.src.Store.(store.Shared); ok {
		var err error
		tx.locked, tx.unlock, err = shared.Lock(ctx, lane)
		if err != nil {
			<-q.lock
			return nil, err
		}
	}
	tx.ctx, tx.now = context.WithoutCancel(tx.locked), q.src.Now().UTC()
	tally, err := Count(tx.ctx, q.src.Store)
	tx.totals = tally
	tx.Fail(err)
	tx.MakeDurable()
	return tx, nil
}

// Commit passes the changes to write, which commits them along with any of its own. write must use the context
// that it is given, because that context makes the write fail if the lock has expired.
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
	put(tx, totalsKey, tx.totals, time.Time{})
	if tx.Err() != nil {
		return tx.Err()
	}
	tx.inUse.Store(true) // before any sender is answered, so that its next delivery looks at the queue
	tx.AfterCommit(func() {
		tx.publishTotals(tx.totals)
		tx.reportClosed()
		tx.outbox.Wake()
	})
	return write(tx.locked, &tx.Tx)
}

// End releases the lock. It may be called more than once.
func (tx *Txn) End() {
	if !tx.hasEnded {
		tx.hasEnded = true
		tx.unlock()
		<-tx.lock
	}
}

// update runs change under the lock, and writes its result.
func (q *Queue) update(ctx context.Context, change func(*Txn)) error {
	tx, err := q.Begin(context.WithoutCancel(ctx), q.config().Server.Budget+lockTimeout)
	if err != nil {
		return err
	}
	defer tx.End()
	change(tx)
	return tx.Commit(func(ctx context.Context, changes *store.Tx) error {
		return changes.Commit(ctx, q.src.Store)
	})
}

func put[T Totals | Trust | *entry | []Ref | []string](tx *Txn, key string, v T, expires time.Time) {
	tx.AddJSON(store.Change{Bucket: store.Held, Key: key, Expires: expires}, v)
}

func putOrErase[T Totals | []string](tx *Txn, key string, v T, items int) {
	if items > 0 {
		put(tx, key, v, time.Time{})
	} else {
		tx.erase(key)
	}
}

func (tx *Txn) erase(key string) {
	tx.Add(store.Change{Bucket: store.Held, Key: key})
}

// get returns an entry, or nil if the Item is not on record. All callers in one Txn get the same entry.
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

// save writes e, and copies its State to its Refs.
func (tx *Txn) save(e *entry) {
	tx.entries[e.ID] = e
	if e.State.Open() {
		put(tx, openPrefix+e.ID, e, time.Time{})
		tx.erase(settledPrefix + e.ID)
	} else {
		put(tx, settledPrefix+e.ID, e, tx.now.Add(closedRetention))
		tx.erase(openPrefix + e.ID)
	}
	tx.eachRef(e, func(_ string, r *Ref) { r.State = e.State })
}

// addAlias lets the id of another decision lead to e.
func (tx *Txn) addAlias(decision string, e *entry) {
	if decision != e.ID {
		expires := e.Expires.Add(closedRetention)
		tx.Add(store.Change{Bucket: store.Held, Key: aliasPrefix + decision, Value: []byte(e.ID), Expires: expires})
	}
}

// readRefs returns the Refs under a name, which the caller must not change.
func (tx *Txn) readRefs(name string) []Ref {
	refs, ok := tx.refs[name]
	if !ok {
		var err error
		refs, err = loadRefs(tx.ctx, tx.src.Store, name)
		tx.Fail(err)
	}
	return refs
}

// openItemsOf returns the ids of an author's open Items.
func (tx *Txn) openItemsOf(author string) []string {
	ids, ok := tx.authors[author]
	if !ok {
		var err error
		ids, err = loadOpenItemsOf(tx.ctx, tx.src.Store, author)
		tx.Fail(err)
	}
	return ids
}

// markChanged records that e differs from what any moderator has been shown; see Command.Seen.
func (tx *Txn) markChanged(e *entry) {
	tx.totals.Serial++
	e.Serial = tx.totals.Serial
}

// eachRef lets change modify each Ref that leads to e.
func (tx *Txn) eachRef(e *entry, change func(name string, r *Ref)) {
	for _, name := range e.Names {
		tx.refs[name] = tx.readRefs(name)
		for i := range tx.refs[name] {
			if r := &tx.refs[name][i]; r.ID == e.ID {
				change(name, r)
			}
		}
	}
}

// putRefs writes the Refs under a name. They expire only once all of their Items are closed.
func (tx *Txn) putRefs(name string, refs []Ref) {
	expires := tx.now.Add(closedRetention)
	for _, r := range refs {
		if r.State.Open() {
			expires = time.Time{}
		}
	}
	put(tx, refsPrefix+digest(name), refs, expires)
}

func (tx *Txn) encode(deliveries []delivery) []byte {
	var encoded bytes.Buffer
	tx.Fail(gob.NewEncoder(&encoded).Encode(deliveries))
	return encoded.Bytes()
}

// putDeliveries writes an Item's content, and counts the change in its size.
func (tx *Txn) putDeliveries(e *entry, encoded []byte) {
	tx.addUsage(e, 0, len(encoded)-e.Size)
	e.Size = len(encoded)
	tx.Add(store.Change{Bucket: store.Held, Key: deliveriesPrefix + e.ID, Value: encoded})
}
