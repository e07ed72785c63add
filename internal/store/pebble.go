package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// FormatVersion is the newest layout of records that this build can read.
const FormatVersion = 1

// ErrLocked is returned when another process has the store open.
var ErrLocked = errors.New("the store is in use by another fedigate process")

var errClosed = errors.New("the store is closed")

const (
	formatKey  = "format"
	expirySize = 8 // each value starts with its expiry in Unix milliseconds, or 0
)

// Pebble is the embedded Store.
type Pebble struct {
	now func() time.Time
	// open is held for reading by every operation: Pebble panics once closed.
	open sync.RWMutex
	db   *pebble.DB
	// exclusive is held by read-then-write operations, and shared by plain writes.
	exclusive sync.RWMutex
}

// Open opens the store in dir, creating it if need be.
func Open(dir string, now func() time.Time, log *slog.Logger) (*Pebble, error) {
	// The store holds the gate's private key.
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	return open(dir, &pebble.Options{Logger: pebbleLog{log}}, now)
}

// OpenReadOnly opens an existing store without writing to it, so that a command
// run as root leaves no file that the service could not use.
func OpenReadOnly(dir string, now func() time.Time) (*Pebble, error) {
	return open(dir, &pebble.Options{Logger: pebbleLog{slog.New(slog.DiscardHandler)}, ReadOnly: true}, now)
}

// Memory returns an empty store that never touches the disk.
func Memory(now func() time.Time) (*Pebble, error) {
	return open("", &pebble.Options{Logger: pebbleLog{slog.New(slog.DiscardHandler)}, FS: vfs.NewMem()}, now)
}

func open(dir string, opts *pebble.Options, now func() time.Time) (*Pebble, error) {
	// Pinned, so that a newer Pebble does not upgrade files behind our back.
	opts.FormatMajorVersion = pebble.FormatTableFormatV6
	opts.CacheSize = 8 << 20
	// Most reads ask for an id that was never dropped.
	opts.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	db, err := pebble.Open(dir, opts)
	if errors.Is(err, syscall.EAGAIN) {
		return nil, fmt.Errorf("%s: %w", dir, ErrLocked)
	}
	if err != nil {
		return nil, fmt.Errorf("open the store in %s: %w", dir, err)
	}
	p := &Pebble{db: db, now: now}
	if err := p.checkFormat(); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", dir, err), p.Close())
	}
	return p, nil
}

func (p *Pebble) checkFormat() error {
	raw, err := p.Claim(context.Background(), Change{Bucket: Meta, Key: formatKey, Value: []byte(strconv.Itoa(FormatVersion))})
	if err != nil {
		return err
	}
	version, err := strconv.Atoi(string(raw))
	if err != nil {
		return fmt.Errorf("the store's format version %q is not a number", raw)
	}
	if version > FormatVersion {
		return fmt.Errorf("the store has format %d and this fedigate reads up to %d: upgrade fedigate", version, FormatVersion)
	}
	return nil
}

// Close flushes the store. Later calls on it return an error.
func (p *Pebble) Close() error {
	p.open.Lock()
	defer p.open.Unlock()
	if p.db == nil {
		return nil
	}
	err := p.db.Close()
	p.db = nil
	return err
}

func (p *Pebble) use(op func() error) error {
	p.open.RLock()
	defer p.open.RUnlock()
	if p.db == nil {
		return errClosed
	}
	return op()
}

func fullKey(bucket Bucket, key string) []byte {
	k := make([]byte, 0, len(bucket)+1+len(key))
	return append(append(append(k, bucket...), 0), key...)
}

// live returns the value inside a stored record, unless it has expired.
func (p *Pebble) live(stored []byte) ([]byte, bool) {
	if len(stored) < expirySize {
		return nil, false
	}
	if at := int64(binary.BigEndian.Uint64(stored)); at != 0 && at <= p.now().UnixMilli() {
		return nil, false
	}
	return stored[expirySize:], true
}

func (p *Pebble) get(key []byte) ([]byte, error) {
	stored, closer, err := p.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, ErrNotFound
	}
	if err != nil {
		return nil, err
	}
	defer closer.Close()
	value, ok := p.live(stored)
	if !ok {
		return nil, ErrNotFound
	}
	return bytes.Clone(value), nil
}

func (p *Pebble) write(d Durability, changes ...Change) error {
	batch := p.db.NewBatch()
	defer batch.Close()
	for _, c := range changes {
		if err := stage(batch, c); err != nil {
			return err
		}
	}
	return batch.Commit(&pebble.WriteOptions{Sync: d == Durable})
}

func stage(batch *pebble.Batch, c Change) error {
	key := fullKey(c.Bucket, c.Key)
	if c.Value == nil {
		return batch.Delete(key, nil)
	}
	stored := make([]byte, expirySize, expirySize+len(c.Value))
	if !c.Expires.IsZero() {
		binary.BigEndian.PutUint64(stored, uint64(c.Expires.UnixMilli()))
	}
	return batch.Set(key, append(stored, c.Value...), nil)
}

// Get implements Store.
func (p *Pebble) Get(_ context.Context, bucket Bucket, key string) (value []byte, err error) {
	err = p.use(func() error {
		value, err = p.get(fullKey(bucket, key))
		return err
	})
	return value, err
}

// Write implements Store.
func (p *Pebble) Write(_ context.Context, d Durability, changes ...Change) error {
	p.exclusive.RLock()
	defer p.exclusive.RUnlock()
	return p.use(func() error { return p.write(d, changes...) })
}

// Claim implements Store.
func (p *Pebble) Claim(_ context.Context, c Change) (value []byte, err error) {
	p.exclusive.Lock()
	defer p.exclusive.Unlock()
	err = p.use(func() error {
		if value, err = p.get(fullKey(c.Bucket, c.Key)); !errors.Is(err, ErrNotFound) {
			return err
		}
		value = c.Value
		return p.write(Durable, c)
	})
	return value, err
}

// Scan implements Store.
func (p *Pebble) Scan(ctx context.Context, r Range, visit func(key string, value []byte) bool) error {
	bounds := &pebble.IterOptions{LowerBound: fullKey(r.Bucket, r.From), UpperBound: fullKey(r.Bucket, r.To)}
	if r.To == "" {
		bounds.UpperBound[len(r.Bucket)] = 1
	} else if r.To <= r.From {
		return nil
	}
	return p.iterate(ctx, bounds, r.Reverse, func(key, stored []byte) bool {
		value, ok := p.live(stored)
		return !ok || visit(string(key[len(r.Bucket)+1:]), value)
	})
}

func (p *Pebble) iterate(ctx context.Context, bounds *pebble.IterOptions, reverse bool, visit func(key, stored []byte) bool) error {
	return p.use(func() error {
		it, err := p.db.NewIter(bounds)
		if err != nil {
			return err
		}
		first, next := it.First, it.Next
		if reverse {
			first, next = it.Last, it.Prev
		}
		for ok := first(); ok && ctx.Err() == nil && visit(it.Key(), it.Value()); {
			ok = next()
		}
		return errors.Join(it.Close(), ctx.Err())
	})
}

// Sweep deletes the records that have expired, and returns their number.
func (p *Pebble) Sweep(ctx context.Context) (int, error) {
	const chunk = 1000 // keeps writers waiting for a few milliseconds at most
	var from []byte
	for total := 0; ; {
		var expired [][]byte
		err := p.iterate(ctx, &pebble.IterOptions{LowerBound: from}, false, func(key, stored []byte) bool {
			if _, ok := p.live(stored); !ok {
				expired = append(expired, bytes.Clone(key))
			}
			return len(expired) < chunk
		})
		if err == nil {
			err = p.deleteExpired(expired)
		}
		if total += len(expired); err != nil || len(expired) < chunk {
			return total, err
		}
		from = expired[chunk-1]
	}
}

func (p *Pebble) deleteExpired(keys [][]byte) error {
	p.exclusive.Lock()
	defer p.exclusive.Unlock()
	return p.use(func() error {
		for _, key := range keys {
			// The record may have been written again since the scan saw it.
			if _, err := p.get(key); !errors.Is(err, ErrNotFound) {
				continue
			}
			if err := p.db.Delete(key, pebble.NoSync); err != nil {
				return err
			}
		}
		return nil
	})
}

type pebbleLog struct{ log *slog.Logger }

func (l pebbleLog) Infof(format string, args ...any) {
	l.log.Debug("store", "detail", fmt.Sprintf(format, args...))
}

func (l pebbleLog) Errorf(format string, args ...any) {
	l.log.Error("store", "detail", fmt.Sprintf(format, args...))
}

// Fatalf must not return: Pebble calls it when it cannot go on safely.
func (l pebbleLog) Fatalf(format string, args ...any) {
	l.Errorf(format, args...)
	os.Exit(1)
}
