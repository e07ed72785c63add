package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// FormatKey is the key in Meta under which an embedded store keeps its FormatVersion.
	FormatKey  = "format"
	expirySize = 8 // each value starts with its expiry in Unix milliseconds, or 0
)

// A session is one opening of the database. The store opens a new session when the disk fails,
// and another when the disk works again.
type session struct {
	now   func() time.Time
	guard *diskGuard
	// writeErr is why the session refuses writes, or nil.
	writeErr error

	// users is held for reading by every operation: Pebble panics once closed.
	users sync.RWMutex
	// db is nil once closed, and if the disk cannot even be read.
	db *pebble.DB
}

// openSession opens dir on disk, for reading only if writeErr is set.
func openSession(disk vfs.FS, dir string, writeErr error, now func() time.Time, log *slog.Logger) (*session, error) {
	s := &session{now: now, guard: newDiskGuard(disk), writeErr: writeErr}
	logger := pebbleLog{log, s.guard}
	opts := &pebble.Options{
		FS:       s.guard,
		Logger:   logger,
		ReadOnly: writeErr != nil,
		// Two memtables count against the cache. At their default size they would leave none of 8 MiB.
		CacheSize: 12 << 20, MemTableSize: 2 << 20,
		// Pinned, so that a newer Pebble does not upgrade the files unasked.
		FormatMajorVersion: pebble.FormatTableFormatV6,
		// No writer may wait for a compaction, as none finishes once the disk has failed.
		L0StopWritesThreshold: 1000,
		// Only the read that finds damaged data fails. By default the process would end.
		EventListener: &pebble.EventListener{DataCorruption: func(info pebble.DataCorruptionInfo) { logger.Errorf("%s", info) }},
	}
	// Most reads ask for an id that was never dropped.
	opts.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	var err error
	s.db, err = pebble.Open(dir, opts)
	if err != nil {
		err = fmt.Errorf("open the store in %s: %w", dir, err)
	} else {
		err = s.checkFormat(dir)
	}
	if cause := s.guard.failure(); cause != nil {
		err = unwritableError{cause}
	}
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

// checkFormat refuses a store of a newer format, and marks a new store with this build's format.
func (s *session) checkFormat(dir string) error {
	raw, err := s.claim(Change{Bucket: Meta, Key: FormatKey, Value: []byte(strconv.Itoa(FormatVersion))})
	if err != nil && !errors.Is(err, s.writeErr) {
		return err
	}
	version, err := strconv.Atoi(string(raw))
	if err != nil {
		return fmt.Errorf("%s: the store's format version %q is not a number", dir, raw)
	}
	if version > FormatVersion {
		return fmt.Errorf("%s: the store has format %d and this fedigate reads up to %d: upgrade fedigate", dir, version, FormatVersion)
	}
	return nil
}

// close waits for the operations under way.
func (s *session) close() error {
	s.users.Lock()
	defer s.users.Unlock()
	if s.db == nil {
		return nil
	}
	err := s.db.Close()
	s.db = nil
	return err
}

// fullKey returns a record's key in Pebble: the bucket, a zero byte, and the key.
func fullKey(bucket Bucket, key string) []byte {
	k := make([]byte, 0, len(bucket)+1+len(key))
	return append(append(append(k, bucket...), 0), key...)
}

// unexpiredValue returns the value inside a stored record, unless it has expired.
func (s *session) unexpiredValue(stored []byte) ([]byte, bool) {
	if len(stored) < expirySize {
		return nil, false
	}
	at := int64(binary.BigEndian.Uint64(stored))
	if at != 0 && at <= s.now().UnixMilli() {
		return nil, false
	}
	return stored[expirySize:], true
}

func (s *session) get(key []byte) ([]byte, error) {
	stored, closer, err := s.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, ErrNotFound
	}
	if err != nil {
		return nil, err
	}
	defer closer.Close()
	value, ok := s.unexpiredValue(stored)
	if !ok {
		return nil, ErrNotFound
	}
	return bytes.Clone(value), nil
}

// commit writes what fill adds to a batch.
func (s *session) commit(d Durability, fill func(*pebble.Batch) error) error {
	if s.writeErr != nil {
		return s.writeErr
	}
	batch := s.db.NewBatch()
	defer batch.Close()
	if err := fill(batch); err != nil {
		return err
	}
	err := batch.Commit(&pebble.WriteOptions{Sync: d == Durable})
	if cause := s.guard.failure(); cause != nil {
		return unwritableError{cause}
	}
	return err
}

func (s *session) write(d Durability, changes ...Change) error {
	return s.commit(d, func(batch *pebble.Batch) error {
		for _, c := range changes {
			if err := addToBatch(batch, c); err != nil {
				return err
			}
		}
		return nil
	})
}

func addToBatch(batch *pebble.Batch, c Change) error {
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

func (s *session) claim(c Change) ([]byte, error) {
	if value, err := s.get(fullKey(c.Bucket, c.Key)); !errors.Is(err, ErrNotFound) {
		return value, err
	}
	return c.Value, s.write(Durable, c)
}

type pebbleLog struct {
	log   *slog.Logger
	guard *diskGuard
}

func (l pebbleLog) Infof(format string, args ...any) {
	l.log.Debug("store", "detail", fmt.Sprintf(format, args...))
}

func (l pebbleLog) Errorf(format string, args ...any) {
	if l.guard.failure() == nil { // after a failure of the disk, the cause is known and is reported once
		l.log.Error("store", "detail", fmt.Sprintf(format, args...))
	}
}

// Fatalf must not return: Pebble calls it when its own state makes no sense. The
// status is that of a crash, after which systemd starts the gate again.
func (l pebbleLog) Fatalf(format string, args ...any) {
	l.log.Error("the store cannot go on", "detail", fmt.Sprintf(format, args...))
	os.Exit(2)
}
