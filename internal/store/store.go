// Package store keeps the gate's state: ordered records in named buckets, each
// with an optional expiry. The interface holds only what both an embedded
// database and Redis can do atomically.
//
// Start with the Store interface in store.go. Pebble (pebble.go) is the embedded store, and
// recovery.go keeps it usable while the disk fails. shared.go has what changes when several
// gates share one store; package replica implements that on Redis.
package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// ErrNotFound is returned for a record that is absent or has expired.
var ErrNotFound = errors.New("not found")

// Bucket names a set of records. The names are part of the stored format.
type Bucket string

// Every bucket is declared here, so that no two packages use the same name.
const (
	Meta      Bucket = "meta"      // the gate's own key, and when it first ran
	Actors    Bucket = "actors"    // fetched keys and profiles
	Decisions Bucket = "decisions" // the decision log, in order of time
	Recorded  Bucket = "recorded"  // which items have a decision, so that copies share it
	Dropped   Bucket = "dropped"   // ids of stopped items
	Known     Bucket = "known"     // first contact with authors and servers
	Instances Bucket = "instances" // NodeInfo and related facts
	Lists     Bucket = "lists"     // the last good copy of each list
	History   Bucket = "history"   // fingerprints of recent items
	Actions   Bucket = "actions"   // what rules did, with what reverses it
	Bans      Bucket = "bans"      // the gate's own bans and defederations
	Marks     Bucket = "marks"     // strikes, labels, and what else is in force on an author
	Outbox    Bucket = "outbox"    // work that is still to be done
	Synced    Bucket = "synced"    // blocklist entries that the gate added from a list
	Alerts    Bucket = "alerts"    // waves of alerts, and the problems that were reported
	Channels  Bucket = "channels"  // what alert channels remember, such as a session
	Held      Bucket = "held"      // items that wait for a moderator
	Sample    Bucket = "sample"    // recent public deliveries, for replay
	Logins    Bucket = "logins"    // the console's links and sessions
	Tallies   Bucket = "tallies"   // counts of deliveries over time
	Cursors   Bucket = "cursors"   // how far each of the backend's feeds, and each scan, has been read
	Judged    Bucket = "judged"    // fingerprints of items that need no second judgement
	Breaker   Bucket = "breaker"   // how many penalties there were lately, and how many wait
	Gates     Bucket = "gates"     // the gates that share the store
	Profiles  Bucket = "profiles"  // notices to the other gates that an actor has changed
	Blocks    Bucket = "blocks"    // what moderators have blocked, and the rules that they have paused
	Lessons   Bucket = "lessons"   // what spam_score has learnt, as hashes
	Campaigns Bucket = "campaigns" // a series of the items that the gates have seen; backups leave it out
)

// Buckets lists the buckets of ordered records: all but the series of a Shared store.
func Buckets() []Bucket {
	return []Bucket{
		Meta, Actors, Decisions, Recorded, Dropped, Known, Instances, Lists, Actions, Bans, Marks, Outbox, Synced,
		Alerts, Channels, Held, Sample, Logins, Tallies, Cursors, Judged, Breaker, Gates, Profiles, Lessons, Blocks,
	}
}

// Change sets one record, or deletes it when Value is nil.
type Change struct {
	Bucket Bucket
	Key    string
	Value  []byte
	// Expires is when the record disappears. Zero means never.
	Expires time.Time
}

// Durability says what a write must survive.
type Durability uint8

const (
	// Lazy writes may be lost in a crash: for caches and counters.
	Lazy Durability = iota
	// Durable writes are on disk before Write returns.
	Durable
	// Eventual writes are Lazy, and do not wait for a round trip to a Shared store. There they
	// can be read only a moment later.
	Eventual
)

// Range selects the keys of one bucket in [From, To). An empty bound is open.
type Range struct {
	Bucket   Bucket
	From, To string
	Reverse  bool
}

// Reader is the half of a Store that changes nothing.
type Reader interface {
	// Get returns ErrNotFound for a record that is absent or has expired.
	Get(ctx context.Context, bucket Bucket, key string) ([]byte, error)
	// Scan visits records in key order until visit returns false. The value is
	// valid only during the call, and visit must not use the store.
	Scan(ctx context.Context, r Range, visit func(key string, value []byte) bool) error
}

// Store is safe for concurrent use.
type Store interface {
	Reader
	// Write applies all of the changes or none.
	Write(ctx context.Context, d Durability, changes ...Change) error
	// Claim durably sets a record unless it exists, and returns the value that the record then has.
	Claim(ctx context.Context, c Change) ([]byte, error)
}

// GetJSON reads a record that was stored as JSON.
func GetJSON[T any](ctx context.Context, s Reader, bucket Bucket, key string) (T, error) {
	raw, err := s.Get(ctx, bucket, key)
	if err != nil {
		return *new(T), err
	}
	var v T // declared this late because it is allocated on the heap, which a miss does not need
	if err := json.Unmarshal(raw, &v); err != nil {
		return v, fmt.Errorf("stored record in %s: %w", bucket, err)
	}
	return v, nil
}

// PutJSON writes v as the value of c.
func PutJSON[T any](ctx context.Context, s Store, d Durability, c Change, v T) error {
	raw, err := json.Marshal(v)
	if err != nil {
		return err
	}
	c.Value = raw
	return s.Write(ctx, d, c)
}
