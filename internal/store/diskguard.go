package store

import (
	"errors"
	"io"
	"io/fs"
	"strings"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// compaction is how Pebble labels the tables that it merges others into.
const compaction vfs.DiskWriteCategory = "pebble-compaction"

// A fuse lies between Pebble and the disk. Pebble ends the process if its log or
// manifest cannot be written, and waits for ever if a flush cannot. So the first
// change that fails blows the fuse, and from then on no change reaches the disk,
// which is left as by a power cut. Pebble is told that all is well for as long as it
// takes to close it. Whoever writes has to ask the fuse instead.
type fuse struct {
	vfs.FS
	// spare takes the files that are made once it has blown.
	spare *vfs.MemFS

	changing sync.RWMutex
	once     sync.Once
	blown    chan struct{}
	cause    error
}

func newFuse(disk vfs.FS) *fuse {
	return &fuse{FS: disk, spare: vfs.NewMem(), blown: make(chan struct{})}
}

// failure returns what blew the fuse, or nil.
func (f *fuse) failure() error {
	select {
	case <-f.blown:
		return f.cause
	default:
		return nil
	}
}

func (f *fuse) blow(cause error) {
	f.once.Do(func() {
		f.cause = cause
		close(f.blown)
	})
}

// change makes a change on the disk, and reports whether it did.
func (f *fuse) change(do func() error) bool {
	f.changing.RLock()
	defer f.changing.RUnlock()
	if f.failure() != nil {
		return false
	}
	err := do()
	if err != nil {
		f.blow(err)
	}
	return err == nil
}

// settled waits for the changes that began before it blew, and returns why it did.
func (f *fuse) settled() error {
	f.changing.Lock()
	defer f.changing.Unlock()
	return f.failure()
}

func (f *fuse) create(name string, category vfs.DiskWriteCategory, onDisk func() (vfs.File, error)) (vfs.File, error) {
	var file vfs.File
	if f.change(func() (err error) { file, err = onDisk(); return err }) {
		return &fusedFile{File: file, fuse: f, readBack: strings.HasSuffix(name, ".sst")}, nil
	}
	if category == compaction { // it could fill the memory, and nothing waits for it
		time.Sleep(50 * time.Millisecond) // Pebble tries again at once
		return nil, f.failure()
	}
	return f.spare.Create(f.PathBase(name), category)
}

func (f *fuse) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.create(name, category, func() (vfs.File, error) { return f.FS.Create(name, category) })
}

func (f *fuse) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.create(name, category, func() (vfs.File, error) { return f.FS.ReuseForWrite(old, name, category) })
}

func (f *fuse) Open(name string, opts ...vfs.OpenOption) (vfs.File, error) {
	if file, err := f.spare.Open(f.PathBase(name)); err == nil {
		return file, nil
	}
	return f.FS.Open(name, opts...)
}

func (f *fuse) Stat(name string) (vfs.FileInfo, error) {
	if info, err := f.spare.Stat(f.PathBase(name)); err == nil {
		return info, nil
	}
	return f.FS.Stat(name)
}

func (f *fuse) OpenDir(name string) (vfs.File, error) {
	dir, err := f.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return &fusedFile{File: dir, fuse: f}, nil
}

func (f *fuse) Remove(name string) error {
	f.change(func() error {
		if err := f.FS.Remove(name); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
	return nil
}

func (f *fuse) MkdirAll(dir string, perm fs.FileMode) error {
	f.change(func() error { return f.FS.MkdirAll(dir, perm) })
	return nil
}

func (f *fuse) Rename(old, name string) error {
	f.change(func() error { return f.FS.Rename(old, name) })
	return nil
}

// Lock leaves the lock to the store, which holds it from one opening to the next.
func (f *fuse) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

type fusedFile struct {
	vfs.File
	fuse *fuse
	// readBack is set for a table. Pebble has to hear that it is not whole, and then
	// makes another.
	readBack bool
}

func (f *fusedFile) change(do func() error) error {
	if !f.fuse.change(do) && f.readBack {
		return f.fuse.failure()
	}
	return nil
}

func (f *fusedFile) Write(p []byte) (int, error) {
	if err := f.change(func() error { _, err := f.File.Write(p); return err }); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (f *fusedFile) Sync() error     { return f.change(f.File.Sync) }
func (f *fusedFile) SyncData() error { return f.change(f.File.SyncData) }

func (f *fusedFile) SyncTo(length int64) (full bool, err error) {
	err = f.change(func() (err error) { full, err = f.File.SyncTo(length); return err })
	return full, err
}

// Preallocate is only a hint, which some file systems do not take.
func (f *fusedFile) Preallocate(offset, length int64) error {
	f.fuse.change(func() error { _ = f.File.Preallocate(offset, length); return nil })
	return nil
}

func (f *fusedFile) Close() error {
	if err := f.File.Close(); err != nil { // NFS may report a failed write only now
		return f.change(func() error { return err })
	}
	return nil
}
