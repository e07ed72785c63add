package store

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// FormatVersion is the newest layout of records that this build can read.
const FormatVersion = 1

// ErrLocked is returned when another process has the store open.
var ErrLocked = errors.New("the store is in use by another fedigate process")

var (
	errClosed   = errors.New("the store is closed")
	errReadOnly = errors.New("the store was opened for reading only")
)

// Pebble is the embedded Store. While its disk is full or read-only, it still serves
// reads but refuses writes. It accepts writes again by itself once the disk does.
type Pebble struct {
	disk vfs.FS
	dir  string
	now  func() time.Time
	log  *slog.Logger
	// lock is nil while the lock file cannot be created.
	lock io.Closer

	// current is the session in use, or nil once the store is closed. replacing is held to change
	// it, and closing counts the replaced sessions that are still being closed.
	current      atomic.Pointer[session]
	replacing    sync.Mutex
	closing      sync.WaitGroup
	stopRecovery func()

	// exclusive is held by read-then-write operations, and shared by plain writes.
	exclusive sync.RWMutex
	// pendingClaims holds the claims in Meta that were made while the disk failed, by key.
	pendingClaims map[string]Change
}

func newPebble(disk vfs.FS, dir string, now func() time.Time, log *slog.Logger) *Pebble {
	return &Pebble{disk: disk, dir: dir, now: now, log: log, stopRecovery: func() {}, pendingClaims: map[string]Change{}}
}

// Open opens the store in dir, creating it if need be. A full or read-only disk is
// no error here: see Failure.
func Open(dir string, now func() time.Time, log *slog.Logger) (*Pebble, error) {
	return openOn(vfs.Default, dir, now, log)
}

func openOn(disk vfs.FS, dir string, now func() time.Time, log *slog.Logger) (*Pebble, error) {
	p := newPebble(disk, dir, now, log)
	s, err := p.openWritable()
	writeErr, diskFailed := errors.AsType[unwritableError](err)
	if diskFailed {
		s, err = p.openAfterFailure(writeErr)
	}
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	p.current.Store(s)
	ctx, cancel := context.WithCancel(context.Background())
	var recovery sync.WaitGroup
	recovery.Go(func() { p.keepWritable(ctx) })
	p.stopRecovery = func() {
		cancel()
		recovery.Wait()
	}
	return p, nil
}

// OpenReadOnly opens an existing store without writing to it, so that a command
// run as root leaves no file that the service could not use.
func OpenReadOnly(dir string, now func() time.Time) (*Pebble, error) {
	p := newPebble(vfs.Default, dir, now, slog.New(slog.DiscardHandler))
	err := p.takeLock()
	if err != nil && !isDiskFault(err) {
		return nil, err
	}
	s, err := openSession(p.disk, dir, errReadOnly, now, p.log)
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	p.current.Store(s)
	return p, nil
}

// Memory returns an empty store that never touches the disk.
func Memory(now func() time.Time) (*Pebble, error) {
	p := newPebble(vfs.NewMem(), "", now, slog.New(slog.DiscardHandler))
	s, err := openSession(p.disk, p.dir, nil, now, p.log)
	if err != nil {
		return nil, err
	}
	p.current.Store(s)
	return p, nil
}

// Close flushes the store. Later calls on it return an error.
func (p *Pebble) Close() (err error) {
	p.stopRecovery()
	p.replacing.Lock()
	defer p.replacing.Unlock()
	if s := p.current.Swap(nil); s != nil {
		err = s.close()
	}
	p.closing.Wait()
	if p.lock != nil {
		err = errors.Join(err, p.lock.Close())
		p.lock = nil
	}
	return err
}

// withSession runs op on the current session.
func (p *Pebble) withSession(op func(*session) error) error {
	s := p.acquireSession()
	if s == nil {
		return errClosed
	}
	defer s.users.RUnlock()
	if s.db == nil {
		return s.writeErr
	}
	return op(s)
}

// acquireSession returns the current session with its users lock held for reading, or nil if
// the store is closed.
func (p *Pebble) acquireSession() *session {
	for {
		s := p.current.Load()
		if s == nil {
			return nil
		}
		if s.writeErr == nil && s.guard.failure() != nil {
			p.switchToReadOnly(s)
			continue
		}
		if !s.users.TryRLock() {
			continue // the session has just been replaced, and is being closed
		}
		if p.current.Load() == s {
			return s
		}
		s.users.RUnlock()
	}
}

// Get implements Store.
func (p *Pebble) Get(_ context.Context, bucket Bucket, key string) (value []byte, err error) {
	err = p.withSession(func(s *session) error {
		value, err = s.get(fullKey(bucket, key))
		return err
	})
	return value, err
}

// Write implements Store. With no changes, it only reports whether the store accepts writes.
func (p *Pebble) Write(_ context.Context, d Durability, changes ...Change) error {
	p.exclusive.RLock()
	defer p.exclusive.RUnlock()
	return p.withSession(func(s *session) error { return s.write(d, changes...) })
}

// Claim implements Store. A gate cannot start without its claims in Meta, so while
// the disk fails, those are kept in memory.
func (p *Pebble) Claim(_ context.Context, c Change) (value []byte, err error) {
	p.exclusive.Lock()
	defer p.exclusive.Unlock()
	err = p.withSession(func(s *session) error {
		value, err = s.claim(c)
		_, failed := errors.AsType[unwritableError](err)
		if failed && c.Bucket == Meta {
			value, err = p.claimInMemory(c), nil
		}
		return err
	})
	return value, err
}

// Scan implements Store.
func (p *Pebble) Scan(ctx context.Context, r Range, visit func(key string, value []byte) bool) error {
	bounds := &pebble.IterOptions{LowerBound: fullKey(r.Bucket, r.From), UpperBound: fullKey(r.Bucket, r.To)}
	if r.To == "" {
		bounds.UpperBound[len(r.Bucket)] = 1 // just after the zero byte that ends the bucket's name
	} else if r.To <= r.From {
		return nil
	}
	return p.iterate(ctx, bounds, r.Reverse, func(key, value []byte, live bool) bool {
		return !live || visit(string(key[len(r.Bucket)+1:]), value)
	})
}

// recordVisitor sees a record under its full key, and returns false to stop. For an expired
// record, live is false.
type recordVisitor func(key, value []byte, live bool) bool

func (p *Pebble) iterate(ctx context.Context, bounds *pebble.IterOptions, reverse bool, visit recordVisitor) error {
	return p.withSession(func(s *session) (err error) {
		it, err := s.db.NewIter(bounds)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(it.Close(), ctx.Err()) }() // even if visit panics
		first, next := it.First, it.Next
		if reverse {
			first, next = it.Last, it.Prev
		}
		for ok := first(); ok && ctx.Err() == nil; ok = next() {
			value, live := s.unexpiredValue(it.Value())
			if !visit(it.Key(), value, live) {
				break
			}
		}
		return nil
	})
}

// Sweep deletes the records that have expired, and returns their number.
func (p *Pebble) Sweep(ctx context.Context) (int, error) {
	const chunk = 1000 // keeps writers waiting for a few milliseconds at most
	var from []byte
	for total := 0; ; {
		var expired [][]byte
		err := p.iterate(ctx, &pebble.IterOptions{LowerBound: from}, false, func(key, _ []byte, live bool) bool {
			if !live {
				expired = append(expired, bytes.Clone(key))
			}
			return len(expired) < chunk
		})
		if err == nil {
			err = p.deleteExpired(expired)
		}
		total += len(expired)
		if err != nil || len(expired) < chunk {
			return total, err
		}
		from = expired[chunk-1]
	}
}

func (p *Pebble) deleteExpired(keys [][]byte) error {
	p.exclusive.Lock()
	defer p.exclusive.Unlock()
	return p.withSession(func(s *session) error {
		return s.commit(Lazy, func(batch *pebble.Batch) error {
			for _, key := range keys {
				// The record may have been written again since the scan saw it.
				if _, err := s.get(key); !errors.Is(err, ErrNotFound) {
					continue
				}
				if err := batch.Delete(key, nil); err != nil {
					return err
				}
			}
			return nil
		})
	})
}
