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
	// FormatKey is where in Meta an embedded store has its FormatVersion.
	FormatKey  = "format"
	expirySize = 8 // each value starts with its expiry in Unix milliseconds, or 0
)

// A session is one opening of the database.
type session struct {
	now  func() time.Time
	fuse *fuse
	// refusal is why it takes no writes, or nil.
	refusal error

	// users is held for reading by every operation: Pebble panics once closed.
	users sync.RWMutex
	// db is nil once closed, and if the disk cannot even be read.
	db *pebble.DB
	// present is nil in a session that only reads, which seldom lasts.
	present *presence
}

// openSession opens dir on disk, for reading only if there is a refusal.
func openSession(disk vfs.FS, dir string, refusal error, now func() time.Time, log *slog.Logger) (*session, error) {
	s := &session{now: now, fuse: newFuse(disk), refusal: refusal}
	logger := pebbleLog{log, s.fuse}
	opts := &pebble.Options{
		FS: s.fuse, Logger: logger, ReadOnly: refusal != nil,
		// Two memtables count against the cache. At their default size they would leave none of 8 MiB.
		CacheSize: 12 << 20, MemTableSize: 2 << 20,
		// Pinned, so that a newer Pebble does not upgrade files behind our back.
		FormatMajorVersion: pebble.FormatTableFormatV6,
		// No writer may wait for a compaction, as none ends once the fuse has blown.
		L0StopWritesThreshold: 1000,
		// The read that met the damage fails. By default the process would end.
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
	if cause := s.fuse.failure(); cause != nil {
		err = unwritable{cause}
	}
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	if refusal == nil {
		s.present = readPresence(s.db)
	}
	return s, nil
}

func (s *session) checkFormat(dir string) error {
	raw, err := s.claim(Change{Bucket: Meta, Key: FormatKey, Value: []byte(strconv.Itoa(FormatVersion))})
	if err != nil && !errors.Is(err, s.refusal) {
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

func fullKey(bucket Bucket, key string) []byte {
	k := make([]byte, 0, len(bucket)+1+len(key))
	return append(append(append(k, bucket...), 0), key...)
}

// live returns the value inside a stored record, unless it has expired.
func (s *session) live(stored []byte) ([]byte, bool) {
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
	value, ok := s.live(stored)
	if !ok {
		return nil, ErrNotFound
	}
	return bytes.Clone(value), nil
}

// commit writes what fill adds to a batch.
func (s *session) commit(d Durability, fill func(*pebble.Batch) error) error {
	if s.refusal != nil {
		return s.refusal
	}
	batch := s.db.NewBatch()
	defer batch.Close()
	if err := fill(batch); err != nil {
		return err
	}
	err := batch.Commit(&pebble.WriteOptions{Sync: d == Durable})
	if cause := s.fuse.failure(); cause != nil {
		return unwritable{cause}
	}
	return err
}

func (s *session) write(d Durability, changes ...Change) error {
	return s.commit(d, func(batch *pebble.Batch) error {
		for _, c := range changes {
			s.present.add(c.Bucket, c.Key)
			if err := stage(batch, c); err != nil {
				return err
			}
		}
		return nil
	})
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

func (s *session) claim(c Change) ([]byte, error) {
	if value, err := s.get(fullKey(c.Bucket, c.Key)); !errors.Is(err, ErrNotFound) {
		return value, err
	}
	return c.Value, s.write(Durable, c)
}

type pebbleLog struct {
	log  *slog.Logger
	fuse *fuse
}

func (l pebbleLog) Infof(format string, args ...any) {
	l.log.Debug("store", "detail", fmt.Sprintf(format, args...))
}

func (l pebbleLog) Errorf(format string, args ...any) {
	if l.fuse.failure() == nil { // else the cause is known, and reported once
		l.log.Error("store", "detail", fmt.Sprintf(format, args...))
	}
}

// Fatalf must not return: Pebble calls it when its own state makes no sense. The
// status is that of a crash, after which systemd starts the gate again.
func (l pebbleLog) Fatalf(format string, args ...any) {
	l.log.Error("the store cannot go on", "detail", fmt.Sprintf(format, args...))
	os.Exit(2)
}
