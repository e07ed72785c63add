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

const (
	// leastRoom is the free space with which a failed disk is tried again. With less
	// it would soon fail anew, having taken the last room from its other users.
	leastRoom = 16 << 20
	probeSize = 1 << 20
	// The disk is looked at every firstPause, and less often if it looked well but was not.
	firstPause, longestPause = 2 * time.Second, time.Minute
)

// unwritable is a failure of the disk.
type unwritable struct{ cause error }

func (u unwritable) Error() string { return "the store cannot be written: " + u.cause.Error() }
func (u unwritable) Unwrap() error { return u.cause }

func isDiskFault(err error) bool {
	return slices.ContainsFunc([]error{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG, syscall.EROFS, syscall.EIO},
		func(fault error) bool { return errors.Is(err, fault) })
}

// Failure returns why the store takes no writes at present, or nil.
func (p *Pebble) Failure() error {
	return p.use(func(s *session) error { return s.refusal })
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
	if isDiskFault(err) || errors.Is(err, fs.ErrPermission) && p.exists() {
		return unwritable{err}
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

// openRefusing opens what is on the disk for reading. If the disk failed before
// there was a store, that is nothing.
func (p *Pebble) openRefusing(refusal error) (*session, error) {
	s, err := openSession(p.disk, p.dir, refusal, p.now, p.log)
	if err != nil && p.current.Load() == nil && !p.exists() {
		s, err = openSession(vfs.NewMem(), "", nil, p.now, p.log)
		if err == nil {
			s.refusal = refusal
		}
	}
	return s, err
}

// degrade replaces a session whose fuse has blown. It must not even be read, as it
// shows writes that never reached the disk.
func (p *Pebble) degrade(spoilt *session) {
	p.replacing.Lock()
	defer p.replacing.Unlock()
	if p.current.Load() != spoilt {
		return
	}
	refusal := unwritable{spoilt.fuse.settled()}
	s, err := p.openRefusing(refusal)
	if err != nil {
		s = &session{fuse: newFuse(p.disk), refusal: fmt.Errorf("%w, nor read: %w", refusal, err)}
	}
	p.replace(s)
}

// replace does not wait for the old session, which a slow scan may be using.
func (p *Pebble) replace(s *session) {
	if old := p.current.Swap(s); old != nil {
		p.retiring.Go(func() { _ = old.close() }) // it has nothing more to write
	}
}

// keepWritable mends the store each time that the disk fails, until ctx ends.
func (p *Pebble) keepWritable(ctx context.Context) {
	for pause := firstPause; ; {
		if s := p.current.Load(); s.refusal == nil {
			select {
			case <-s.fuse.blown:
				p.degrade(s)
			case <-ctx.Done():
				return
			}
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
		if p.probe() != nil {
			continue
		}
		if err := p.mend(); err != nil {
			p.log.Warn("the disk takes writes, but the store does not open", "error", err)
			pause = min(2*pause, longestPause)
		} else {
			pause = firstPause
		}
	}
}

// probe tries the disk at less cost than an opening, which leaves files if it fails.
func (p *Pebble) probe() error {
	if err := p.prepareDir(); err != nil {
		return err
	}
	if usage, err := p.disk.GetDiskUsage(p.dir); err == nil && usage.TotalBytes > 0 && usage.AvailBytes < min(leastRoom, usage.TotalBytes/8) {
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

func (p *Pebble) mend() error {
	s, err := p.openWritable()
	if err != nil {
		return err
	}
	p.exclusive.Lock()
	defer p.exclusive.Unlock()
	for _, c := range p.owed {
		if _, err := s.claim(c); err != nil {
			return errors.Join(err, s.close())
		}
	}
	clear(p.owed)
	p.replacing.Lock()
	defer p.replacing.Unlock()
	p.replace(s)
	return nil
}

// owe keeps a claim in memory until the disk takes it.
func (p *Pebble) owe(c Change) []byte {
	if _, ok := p.owed[c.Key]; !ok {
		p.owed[c.Key] = c
	}
	return p.owed[c.Key].Value
}
