package store

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync"
	"time"
)

// ErrAway is wrapped in each error of a Shared store that cannot be reached or refuses writes.
var ErrAway = errors.New("the shared store is away")

// ErrNearlyFull is returned by Exchange, which a Shared store refuses while it is nearly full.
var ErrNearlyFull = errors.New("the shared store is nearly full")

// These are the key prefixes in Held that deliveries read, and that are therefore Mirrored.
const (
	HeldRefs  = "refs/"
	HeldTrust = "trust/"
	HeldTally = "tally"
)

// WithPrefix returns the Range of the keys with a prefix.
func WithPrefix(bucket Bucket, prefix string) Range {
	return Range{Bucket: bucket, From: prefix, To: prefix + "\xff"}
}

// Has reports whether a key is in r.
func (r Range) Has(bucket Bucket, key string) bool {
	return bucket == r.Bucket && key >= r.From && (r.To == "" || key < r.To)
}

var mirrored = [...]Range{
	{Bucket: Meta}, {Bucket: Bans}, {Bucket: Dropped}, {Bucket: Lists}, {Bucket: Breaker}, {Bucket: Profiles},
	{Bucket: Lessons}, {Bucket: Blocks},
	WithPrefix(Held, HeldRefs), WithPrefix(Held, HeldTrust), WithPrefix(Held, HeldTally),
}

// Mirrored yields the ranges of a Shared store that each gate keeps a local copy of, its mirror.
// They hold all that a clean delivery reads, and
// all that a gate needs to start while a Shared store is away.
func Mirrored() iter.Seq[Range] { return slices.Values(mirrored[:]) }

// Shared is a Store that several gates use at once. Code that must work with any
// Store goes through the functions of this file, which are trivial for one that is not shared.
type Shared interface {
	Store
	// Near reads the Mirrored ranges from the local copy, which may be a moment behind.
	Near() Reader
	// Follow calls changed with each record in r, which must be Mirrored, and then with each change
	// that any gate makes in r. The function must be quick, and must not write to the Store.
	Follow(ctx context.Context, r Range, changed func(...Change)) error
	// OnJob calls wake whenever any gate has added to the Outbox.
	OnJob(wake func())
	// Lock keeps other gates from taking the same name until unlock is called. If the lock
	// expires before that, a Write with the returned context fails.
	Lock(ctx context.Context, name string) (locked context.Context, unlock func(), err error)
	// Lead runs work each time that this gate holds the lease, until ctx ends. The context that
	// work gets ends before another gate can take over.
	Lead(ctx context.Context, work func(context.Context))
	// Leads reports whether this gate holds the lease.
	Leads() bool
	// Exchange adds to several series and reads their new values, all in one round trip. A series
	// is a list to which all gates append, such as one author's recent items.
	Exchange(ctx context.Context, bucket Bucket, asks []Append) ([]Tail, error)
}

// SeriesLength is the number of bytes at the start of a key in History that name its series.
const SeriesLength = 16

// Append asks for the end of one series, and may first add to it.
type Append struct {
	Series string
	// After is the Position that the caller has read up to, and Limit bounds the number of values returned.
	After string
	Limit int
	// Value is added under Key, unless Value is nil. The series then keeps about Depth
	// values. Expires is when this value disappears.
	Key     string
	Value   []byte
	Expires time.Time
	Depth   int
}

// Tail holds the values of a series after some position, oldest first. It leaves out the
// value that the same call added.
type Tail struct {
	Values   []Positioned
	Position string
}

// Positioned is a value in a series. Positions sort as strings.
type Positioned struct {
	Position string
	Value    []byte
}

// Near returns the quickest way to read the Mirrored ranges.
func Near(s Store) Reader {
	if shared, ok := s.(Shared); ok {
		return shared.Near()
	}
	return s
}

// Follow calls changed with each record in r. In a Shared store it also calls it with each later change.
func Follow(ctx context.Context, s Reader, r Range, changed func(...Change)) error {
	if shared, ok := s.(Shared); ok {
		return shared.Follow(ctx, r, changed)
	}
	return s.Scan(ctx, r, func(key string, value []byte) bool {
		changed(Change{Bucket: r.Bucket, Key: key, Value: value})
		return true
	})
}

// Lead runs work until ctx ends. Of several gates, only the leader runs it.
func Lead(ctx context.Context, s Store, work func(context.Context)) {
	if shared, ok := s.(Shared); ok {
		shared.Lead(ctx, work)
	} else {
		work(ctx)
	}
}

// Leads reports whether this gate does the work that only one gate may do.
func Leads(s Store) bool {
	shared, ok := s.(Shared)
	return !ok || shared.Leads()
}

// Mutex makes a write atomic with the reads that led to it, across all gates.
type Mutex struct {
	Name string
	mu   sync.Mutex
}

// Lock waits for the mutex. Write with the context that it returns, so that the write fails if
// the lock has expired.
func (m *Mutex) Lock(ctx context.Context, s Store) (locked context.Context, unlock func(), err error) {
	m.mu.Lock()
	shared, ok := s.(Shared)
	if !ok {
		return ctx, m.mu.Unlock, nil
	}
	locked, release, err := shared.Lock(ctx, m.Name)
	if err != nil {
		m.mu.Unlock()
		return ctx, nil, err
	}
	unlock = func() {
		release()
		m.mu.Unlock()
	}
	return locked, unlock, nil
}
