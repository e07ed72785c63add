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

// compaction is Pebble's label for a table that it writes by merging other tables.
const compaction vfs.DiskWriteCategory = "pebble-compaction"

// A diskGuard is a file system between Pebble and the disk, which hides failed writes from Pebble.
//
// Pebble ends the process if its log or manifest cannot be written, and waits for ever if a
// flush cannot. So after the first change that fails, the guard lets no change reach the disk,
// which is left as a power cut would leave it. Pebble is told that all is well, until the store
// has closed it. Code that writes must therefore call failure to learn whether its write counted.
type diskGuard struct {
	vfs.FS
	// memoryFiles holds the files that Pebble creates after the failure.
	memoryFiles *vfs.MemFS

	// changing is held for reading during each change on the disk.
	changing sync.RWMutex
	// failed is closed at the first failure, after cause has been set.
	once   sync.Once
	failed chan struct{}
	cause  error
}

func newDiskGuard(disk vfs.FS) *diskGuard {
	return &diskGuard{FS: disk, memoryFiles: vfs.NewMem(), failed: make(chan struct{})}
}

// failure returns the error of the first change that failed, or nil.
func (f *diskGuard) failure() error {
	select {
	case <-f.failed:
		return f.cause
	default:
		return nil
	}
}

func (f *diskGuard) fail(cause error) {
	f.once.Do(func() {
		f.cause = cause
		close(f.failed)
	})
}

// change runs do unless the disk has failed before, and reports whether do succeeded.
func (f *diskGuard) change(do func() error) bool {
	f.changing.RLock()
	defer f.changing.RUnlock()
	if f.failure() != nil {
		return false
	}
	err := do()
	if err != nil {
		f.fail(err)
	}
	return err == nil
}

// waitForChanges waits for the changes that began before the failure, and returns the failure.
func (f *diskGuard) waitForChanges() error {
	f.changing.Lock()
	defer f.changing.Unlock()
	return f.failure()
}

// create makes a file with onDisk, or in memory once the disk has failed.
func (f *diskGuard) create(name string, category vfs.DiskWriteCategory, onDisk func() (vfs.File, error)) (vfs.File, error) {
	var file vfs.File
	created := f.change(func() (err error) {
		file, err = onDisk()
		return err
	})
	if created {
		return &guardedFile{File: file, guard: f, isTable: strings.HasSuffix(name, ".sst")}, nil
	}
	// A compaction could fill the memory. It may fail, since nothing waits for it.
	if category == compaction {
		time.Sleep(50 * time.Millisecond) // Pebble would try again at once
		return nil, f.failure()
	}
	return f.memoryFiles.Create(f.PathBase(name), category)
}

func (f *diskGuard) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.create(name, category, func() (vfs.File, error) { return f.FS.Create(name, category) })
}

func (f *diskGuard) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.create(name, category, func() (vfs.File, error) { return f.FS.ReuseForWrite(old, name, category) })
}

func (f *diskGuard) Open(name string, opts ...vfs.OpenOption) (vfs.File, error) {
	if file, err := f.memoryFiles.Open(f.PathBase(name)); err == nil {
		return file, nil
	}
	return f.FS.Open(name, opts...)
}

func (f *diskGuard) Stat(name string) (vfs.FileInfo, error) {
	if info, err := f.memoryFiles.Stat(f.PathBase(name)); err == nil {
		return info, nil
	}
	return f.FS.Stat(name)
}

func (f *diskGuard) OpenDir(name string) (vfs.File, error) {
	dir, err := f.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return &guardedFile{File: dir, guard: f}, nil
}

func (f *diskGuard) Remove(name string) error {
	f.change(func() error {
		if err := f.FS.Remove(name); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
	return nil
}

func (f *diskGuard) MkdirAll(dir string, perm fs.FileMode) error {
	f.change(func() error { return f.FS.MkdirAll(dir, perm) })
	return nil
}

func (f *diskGuard) Rename(old, name string) error {
	f.change(func() error { return f.FS.Rename(old, name) })
	return nil
}

// Lock does nothing. The store takes the lock itself, and keeps it from one session to the next.
func (f *diskGuard) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

// guardedFile makes its writes through a diskGuard.
type guardedFile struct {
	vfs.File
	guard *diskGuard
	// isTable is set for a table, which Pebble reads back later. So Pebble must be told if
	// a write to it failed, and then makes another table.
	isTable bool
}

func (f *guardedFile) change(do func() error) error {
	if !f.guard.change(do) && f.isTable {
		return f.guard.failure()
	}
	return nil
}

func (f *guardedFile) Write(p []byte) (int, error) {
	err := f.change(func() error {
		_, err := f.File.Write(p)
		return err
	})
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

func (f *guardedFile) Sync() error     { return f.change(f.File.Sync) }
func (f *guardedFile) SyncData() error { return f.change(f.File.SyncData) }

func (f *guardedFile) SyncTo(length int64) (full bool, err error) {
	err = f.change(func() (err error) {
		full, err = f.File.SyncTo(length)
		return err
	})
	return full, err
}

// Preallocate ignores errors. It is only a hint, which some file systems do not support.
func (f *guardedFile) Preallocate(offset, length int64) error {
	f.guard.change(func() error {
		_ = f.File.Preallocate(offset, length)
		return nil
	})
	return nil
}

func (f *guardedFile) Close() error {
	if err := f.File.Close(); err != nil { // NFS may report a failed write only now
		return f.change(func() error { return err })
	}
	return nil
}
