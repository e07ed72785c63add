package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// This file keeps the store usable while the disk is full or read-only. The store switches to a
// read-only session, probes the disk from time to time, and reopens for writing once that works.

const (
	// minFreeBytes is the free space that a failed disk needs before it is used again. With less,
	// the store would soon fail again, after taking the last space from the disk's other users.
	minFreeBytes = 16 << 20
	probeSize    = 1 << 20
	// The disk is probed every firstPause. The pause doubles each time that the probe succeeds
	// but the store does not open.
	firstPause   = 2 * time.Second
	longestPause = time.Minute
)

// unwritableError is a failure of the disk.
type unwritableError struct{ cause error }

func (u unwritableError) Error() string { return "the store cannot be written: " + u.cause.Error() }
func (u unwritableError) Unwrap() error { return u.cause }

func isDiskFault(err error) bool {
	return slices.ContainsFunc([]error{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG, syscall.EROFS, syscall.EIO},
		func(fault error) bool { return errors.Is(err, fault) })
}

// Failure returns why the store refuses writes at present, or nil.
func (p *Pebble) Failure() error {
	return p.withSession(func(s *session) error { return s.writeErr })
}

func (p *Pebble) takeLock() (err error) {
	if p.lock == nil {
		p.lock, err = p.disk.Lock(p.disk.PathJoin(p.dir, "LOCK"))
	}
	if errors.Is(err, syscall.EAGAIN) {
		return fmt.Errorf("%s: %w", p.dir, ErrLocked)
	}
	return err
}

func (p *Pebble) prepareDir() error {
	// The store holds the gate's private key.
	err := p.disk.MkdirAll(p.dir, 0o700)
	if err == nil {
		err = p.takeLock()
	}
	// Where there has never been a store, a lack of permission is a mistake in the setup.
	lostPermission := errors.Is(err, fs.ErrPermission) && p.exists()
	if isDiskFault(err) || lostPermission {
		return unwritableError{err}
	}
	return err
}

func (p *Pebble) exists() bool {
	found, err := pebble.Peek(p.dir, p.disk)
	return err == nil && found.Exists
}

func (p *Pebble) openWritable() (*session, error) {
	if err := p.prepareDir(); err != nil {
		return nil, err
	}
	return openSession(p.disk, p.dir, nil, p.now, p.log)
}

// openAfterFailure opens the store for reading only. If the disk failed before
// there was a store, it opens an empty one in memory.
func (p *Pebble) openAfterFailure(writeErr error) (*session, error) {
	s, err := openSession(p.disk, p.dir, writeErr, p.now, p.log)
	if err != nil && p.current.Load() == nil && !p.exists() {
		s, err = openSession(vfs.NewMem(), "", nil, p.now, p.log)
		if err == nil {
			s.writeErr = writeErr
		}
	}
	return s, err
}

// switchToReadOnly replaces a session whose disk has failed. That session must not even be
// read, as it shows writes that never reached the disk.
func (p *Pebble) switchToReadOnly(failed *session) {
	p.replacing.Lock()
	defer p.replacing.Unlock()
	if p.current.Load() != failed {
		return
	}
	writeErr := unwritableError{failed.guard.waitForChanges()}
	s, err := p.openAfterFailure(writeErr)
	if err != nil {
		s = &session{guard: newDiskGuard(p.disk), writeErr: fmt.Errorf("%w, nor read: %w", writeErr, err)}
	}
	p.replace(s)
}

// replace makes s the current session. It closes the old one in the background, since a slow
// scan may still be using it.
func (p *Pebble) replace(s *session) {
	if old := p.current.Swap(s); old != nil {
		p.closing.Go(func() { _ = old.close() }) // it has nothing more to write
	}
}

// keepWritable waits for the disk to fail, and then reopens the store for writing as soon as
// it can. It does so again and again until ctx ends.
func (p *Pebble) keepWritable(ctx context.Context) {
	for pause := firstPause; ; {
		if s := p.current.Load(); s.writeErr == nil {
			select {
			case <-s.guard.failed:
				p.switchToReadOnly(s)
			case <-ctx.Done():
				return
			}
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
		if p.probeDisk() != nil {
			continue
		}
		if err := p.reopenWritable(); err != nil {
			p.log.Warn("the disk takes writes, but the store does not open", "error", err)
			pause = min(2*pause, longestPause)
		} else {
			pause = firstPause
		}
	}
}

// probeDisk checks that the disk takes writes. That is cheaper than opening the store, which
// also leaves files behind when it fails.
func (p *Pebble) probeDisk() error {
	if err := p.prepareDir(); err != nil {
		return err
	}
	usage, err := p.disk.GetDiskUsage(p.dir)
	usageKnown := err == nil && usage.TotalBytes > 0
	if usageKnown && usage.AvailBytes < min(minFreeBytes, usage.TotalBytes/8) {
		return syscall.ENOSPC
	}
	name := p.disk.PathJoin(p.dir, "probe")
	file, err := p.disk.Create(name, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = file.Write(make([]byte, probeSize))
	return errors.Join(err, file.Sync(), file.Close(), p.disk.Remove(name))
}

// reopenWritable opens a session for writing, stores the pending claims in it, and makes it current.
func (p *Pebble) reopenWritable() error {
	s, err := p.openWritable()
	if err != nil {
		return err
	}
	p.exclusive.Lock()
	defer p.exclusive.Unlock()
	for _, c := range p.pendingClaims {
		if _, err := s.claim(c); err != nil {
			return errors.Join(err, s.close())
		}
	}
	clear(p.pendingClaims)
	p.replacing.Lock()
	defer p.replacing.Unlock()
	p.replace(s)
	return nil
}

// claimInMemory keeps a claim until the disk works again, and returns the value of the first
// claim on that key.
func (p *Pebble) claimInMemory(c Change) []byte {
	if _, ok := p.pendingClaims[c.Key]; !ok {
		p.pendingClaims[c.Key] = c
	}
	return p.pendingClaims[c.Key].Value
}
