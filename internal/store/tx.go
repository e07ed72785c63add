package store

import (
	"context"
	"encoding/json"
)

// Tx is a transaction: changes that are written all at once or not at all, and the
// functions to run once they are written. The zero value is empty and ready to use.
//
// A Tx remembers the first error that it is told of, and Commit then writes nothing.
// So the code that fills a Tx need not return an error from each step.
//
// A Tx takes no lock and is not safe for concurrent use. If the changes depend on what
// was read, hold a Mutex from the first read until Commit returns.
type Tx struct {
	changes     []Change
	durability  Durability
	afterCommit []func()
	err         error
}

// Add adds changes. If two changes have the same key, the later one wins.
func (tx *Tx) Add(changes ...Change) {
	tx.changes = append(tx.changes, changes...)
}

// AddJSON adds c with the JSON form of value as its Value.
func (tx *Tx) AddJSON(c Change, value any) {
	var err error
	c.Value, err = json.Marshal(value)
	tx.Fail(err)
	tx.Add(c)
}

// Delete adds the deletion of a record.
func (tx *Tx) Delete(bucket Bucket, key string) {
	tx.Add(Change{Bucket: bucket, Key: key})
}

// MakeDurable makes the whole transaction Durable. Without it, the write is Lazy.
func (tx *Tx) MakeDurable() { tx.durability = Durable }

// AfterCommit adds a function that Commit calls if the write succeeds. Use it for
// whatever must not happen for changes that were lost: logs, metrics, waking a worker.
// The functions run in the order in which they were added.
func (tx *Tx) AfterCommit(f func()) {
	tx.afterCommit = append(tx.afterCommit, f)
}

// Fail makes Commit return err and write nothing. It ignores nil, and every error after the first.
func (tx *Tx) Fail(err error) {
	if tx.err == nil {
		tx.err = err
	}
}

// Err returns the first error that was passed to Fail.
func (tx *Tx) Err() error { return tx.err }

// IsEmpty reports whether the transaction has no changes.
func (tx *Tx) IsEmpty() bool { return len(tx.changes) == 0 }

// Include adds everything in other to tx, so that two packages can write as one.
// The caller must not commit other as well.
func (tx *Tx) Include(other *Tx) {
	tx.Add(other.changes...)
	tx.afterCommit = append(tx.afterCommit, other.afterCommit...)
	tx.Fail(other.err)
	if other.durability == Durable {
		tx.MakeDurable()
	}
}

// Commit writes the changes to s, and then runs the functions from AfterCommit. An empty
// transaction does neither.
//
// Canceling ctx does not stop the write: the caller could not tell whether it had
// happened. With a Mutex, pass the context that Lock returned.
func (tx *Tx) Commit(ctx context.Context, s Store) error {
	if tx.err != nil || tx.IsEmpty() {
		return tx.err
	}
	if err := s.Write(context.WithoutCancel(ctx), tx.durability, tx.changes...); err != nil {
		return err
	}
	for _, f := range tx.afterCommit {
		f()
	}
	return nil
}
