package store

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// failingDisk takes a number of changes, and fails all after them.
type failingDisk struct {
	vfs.FS
	memory *vfs.MemFS
	left   atomic.Int64
	// only, if set, limits the count and the failures to the files with that in their names.
	only string
	// dead makes reads fail too.
	dead atomic.Bool
}

const plenty = 1 << 40

func newFailingDisk(changes int64, only string) *failingDisk {
	d := &failingDisk{memory: vfs.NewCrashableMem(), only: only}
	d.left.Store(changes)
	d.FS = errorfs.Wrap(d.memory, errorfs.InjectorFunc(func(op errorfs.Op) error {
		switch {
		case d.dead.Load():
			return syscall.EIO
		case op.Kind.ReadOrWrite() == errorfs.OpIsWrite && strings.Contains(op.Path, d.only) && d.left.Add(-1) < 0:
			return syscall.ENOSPC
		}
		return nil
	}))
	return d
}

func openTestStore(t *testing.T, disk vfs.FS) *Pebble {
	t.Helper()
	p, err := openOn(disk, "store", time.Now, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := p.Close(); err != nil {
			t.Error(err)
		}
	})
	return p
}

// fill writes from several goroutines until the store refuses, and returns the keys it took.
func fill(t *testing.T, p *Pebble, size int) (taken []string) {
	var mu sync.Mutex
	var writers sync.WaitGroup
	for writer := range uint8(4) {
		writers.Go(func() {
			random, value := rand.NewChaCha8([32]byte{writer}), make([]byte, size)
			for range 5000 {
				_, _ = random.Read(value)
				key := fmt.Sprint(random.Uint64())
				if err := p.Write(t.Context(), Durable, Change{Bucket: Decisions, Key: key, Value: value}); err != nil {
					if !errors.Is(err, syscall.ENOSPC) || !strings.Contains(err.Error(), "the store cannot be written") {
						t.Errorf("a write gives %v", err)
					}
					return
				}
				mu.Lock()
				taken = append(taken, key)
				mu.Unlock()
			}
			t.Error("the disk never failed")
		})
	}
	writers.Wait()
	return taken
}

func expectKeys(t *testing.T, when string, p *Pebble, keys []string) {
	t.Helper()
	for _, key := range keys {
		if _, err := p.Get(t.Context(), Decisions, key); err != nil {
			t.Fatalf("%s, one of %d records that were taken gives: %v", when, len(keys), err)
		}
	}
}

func failAndRecover(t *testing.T, disk *failingDisk, size int) {
	p := openTestStore(t, disk)
	p.stopRecovery()
	taken := fill(t, p, size)
	expectKeys(t, "while the disk fails", p, taken)
	expectKeys(t, "after a power cut", openTestStore(t, disk.memory.CrashClone(vfs.CrashCloneCfg{})), taken)

	disk.left.Store(plenty)
	err := errors.Join(p.probeDisk(), p.reopenWritable(), p.Failure(),
		p.Write(t.Context(), Durable, Change{Bucket: Decisions, Key: "new", Value: []byte{}}))
	if err != nil {
		t.Fatal(err)
	}
	expectKeys(t, "after the recovery", p, append(taken, "new"))
}

func TestTheDiskMayFailAtAnyStepOfAnOpening(t *testing.T) {
	for changes := range int64(70) {
		t.Run(fmt.Sprint("after ", changes), func(t *testing.T) { failAndRecover(t, newFailingDisk(changes, ""), 10) })
	}
}

func TestTheDiskMayFailInAnyKindOfFile(t *testing.T) {
	for _, c := range []struct {
		only    string
		changes []int64
	}{{".log", []int64{40, 41, 42, 300}}, {".sst", []int64{0, 1, 5, 400, 2500}}, {"MANIFEST", []int64{9, 10, 11, 12}}} {
		for _, changes := range c.changes {
			t.Run(fmt.Sprint(c.only, " after ", changes), func(t *testing.T) { failAndRecover(t, newFailingDisk(changes, c.only), 32<<10) })
		}
	}
}

// A delivery that comes again must not be taken for a copy of one on record.
func TestARefusedWriteCannotBeRead(t *testing.T) {
	disk := newFailingDisk(plenty, "")
	p := openTestStore(t, disk)
	disk.left.Store(0)
	err := p.Write(t.Context(), Durable, Change{Bucket: Recorded, Key: "k", Value: []byte("v")})
	if !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("the write gives %v", err)
	}
	if _, err := p.Get(t.Context(), Recorded, "k"); !errors.Is(err, ErrNotFound) {
		t.Errorf("the read gives %v", err)
	}
	if _, err := p.Claim(t.Context(), Change{Bucket: Channels, Key: "k", Value: []byte("v")}); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("a claim gives %v", err)
	}
}

func TestASlowScanHoldsUpNobodyWhenTheDiskFails(t *testing.T) {
	disk := newFailingDisk(plenty, "")
	p := openTestStore(t, disk)
	visited := false
	err := p.Scan(t.Context(), Range{Bucket: Meta}, func(string, []byte) bool {
		disk.left.Store(0)
		fill(t, p, 10)
		_, err := p.Get(t.Context(), Meta, FormatKey)
		visited = err == nil
		return false
	})
	if err != nil || !visited {
		t.Errorf("%v, %t", err, visited)
	}
}

func TestADiskThatCannotBeReadGivesErrors(t *testing.T) {
	disk := newFailingDisk(plenty, "")
	p := openTestStore(t, disk)
	p.stopRecovery()
	disk.dead.Store(true)
	writeErr := p.Write(t.Context(), Durable, Change{Bucket: Known, Key: "k", Value: []byte("v")})
	_, err := p.Get(t.Context(), Meta, FormatKey)
	if !errors.Is(writeErr, syscall.EIO) || err == nil || !strings.Contains(err.Error(), "nor read") {
		t.Errorf("the write gives %v, and the read %v", writeErr, err)
	}
	disk.dead.Store(false)
	if err := errors.Join(p.reopenWritable(), p.Failure()); err != nil {
		t.Error(err)
	}
}

func TestTheGatesIdentityOutlastsAFirstStartOnAFullDisk(t *testing.T) {
	disk := newFailingDisk(0, "")
	p := openTestStore(t, disk)
	p.stopRecovery()
	for _, offered := range []string{"first", "second"} {
		value, err := p.Claim(t.Context(), Change{Bucket: Meta, Key: "key", Value: []byte(offered)})
		if err != nil || string(value) != "first" {
			t.Errorf("%q, %v", value, err)
		}
	}
	disk.left.Store(plenty)
	if err := errors.Join(p.reopenWritable(), p.Close()); err != nil {
		t.Fatal(err)
	}
	value, err := openTestStore(t, disk).Get(t.Context(), Meta, "key")
	if err != nil || !bytes.Equal(value, []byte("first")) {
		t.Errorf("%q, %v", value, err)
	}
}
