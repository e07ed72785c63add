package store

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync"
	"time"
)

// ErrAway marks each failure of a Shared store that cannot be reached or takes no writes.
var ErrAway = errors.New("the shared store is away")

// ErrCrowded is returned for what a Shared store leaves out while it is nearly full.
var ErrCrowded = errors.New("the shared store is nearly full")

// The parts of Held that deliveries read.
const (
	HeldRefs  = "refs/"
	HeldTrust = "trust/"
	HeldTally = "tally"
)

// Under returns the Range of the keys with a prefix.
func Under(bucket Bucket, prefix string) Range {
	return Range{Bucket: bucket, From: prefix, To: prefix + "\xff"}
}

// Has reports whether a key is in r.
func (r Range) Has(bucket Bucket, key string) bool {
	return bucket == r.Bucket && key >= r.From && (r.To == "" || key < r.To)
}

var mirrored = [...]Range{
	{Bucket: Meta}, {Bucket: Bans}, {Bucket: Dropped}, {Bucket: Lists}, {Bucket: Breaker}, {Bucket: Profiles},
	Under(Held, HeldRefs), Under(Held, HeldTrust), Under(Held, HeldTally),
}

// Mirrored yields what each gate keeps a copy of: all that a clean delivery reads, and
// all that a gate needs to start while a Shared store is away.
func Mirrored() iter.Seq[Range] { return slices.Values(mirrored[:]) }

// Shared is a Store that several gates use at once. Code that must work with any
// Store goes through the functions of this file, which are trivial for one that is not shared.
type Shared interface {
	Store
	// Near reads what is Mirrored without a round trip. It may lag by a moment.
	Near() Reader
	// Follow calls changed with what is in r, which must be Mirrored, and then with each change
	// that any gate makes to it. changed must be quick, and must not write to the Store.
	Follow(ctx context.Context, r Range, changed func(...Change)) error
	// OnJob calls wake whenever any gate has added to the Outbox.
	OnJob(wake func())
	// Lock keeps other gates from taking the same name until unlock is called. Should the lock
	// lapse, a Write with the returned context fails.
	Lock(ctx context.Context, name string) (locked context.Context, unlock func(), err error)
	// Lead runs work each time that this gate holds the lease, until ctx ends. work's own
	// context ends before another gate can take over.
	Lead(ctx context.Context, work func(context.Context))
	// Leads reports whether this gate holds the lease.
	Leads() bool
	// Exchange adds to series and reads what is new in them, all in one round trip.
	Exchange(ctx context.Context, bucket Bucket, asks []Append) ([]Tail, error)
}

// SeriesLength is how much of a key in History names its series.
const SeriesLength = 16

// Append asks for the end of one series, and may first add to it.
type Append struct {
	Series string
	// After is the Position that the caller has read up to, and Most bounds the answer.
	After string
	Most  int
	// Value is added under Key unless it is nil. The series then keeps about Depth
	// values, each until it Expires.
	Key     string
	Value   []byte
	Expires time.Time
	Depth   int
}

// Tail is what a series held after some position, oldest first and without the value just added.
type Tail struct {
	Values   []Positioned
	Position string
}

// Positioned is a value in a series. Positions sort as strings.
type Positioned struct {
	Position string
	Value    []byte
}

// Near returns the quickest way to read what is Mirrored.
func Near(s Store) Reader {
	if shared, ok := s.(Shared); ok {
		return shared.Near()
	}
	return s
}

// Follow calls changed with what is in r and, if other gates can change that, with each change.
func Follow(ctx context.Context, s Reader, r Range, changed func(...Change)) error {
	if shared, ok := s.(Shared); ok {
		return shared.Follow(ctx, r, changed)
	}
	return s.Scan(ctx, r, func(key string, value []byte) bool {
		changed(Change{Bucket: r.Bucket, Key: key, Value: value})
		return true
	})
}

// Lead runs work until ctx ends, but of several gates only in one at a time.
func Lead(ctx context.Context, s Store, work func(context.Context)) {
	if shared, ok := s.(Shared); ok {
		shared.Lead(ctx, work)
	} else {
		work(ctx)
	}
}

// Leads reports whether what only one gate may do is up to this one.
func Leads(s Store) bool {
	shared, ok := s.(Shared)
	return !ok || shared.Leads()
}

// Mutex makes a write atomic with the reads that led to it, across all gates.
type Mutex struct {
	Name string
	mu   sync.Mutex
}

// Lock returns the context to write with.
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
	return locked, func() { release(); m.mu.Unlock() }, nil
}
