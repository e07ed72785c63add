package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"fedigate/internal/store"
	"fedigate/internal/store/control"
)

const (
	stagedPrefix, formerPrefix = "store.new-", "store.old-"
	// restartTimeout is long enough for a gate to finish its requests, stop, and start again.
	restartTimeout = 2 * time.Minute
)

// Restored says what Restore did.
type Restored struct {
	Summary
	// FormerStore is the folder that holds the former store, if there was one.
	FormerStore string
	// Restarted is set if a running gate took the store over.
	Restarted bool
}

// Restore builds a store from a backup beside the present one, and only then swaps
// the two. It deletes nothing, and leaves a store that exists alone unless told to replace it.
func (s Site) Restore(ctx context.Context, r io.Reader, replace bool) (Restored, error) {
	var summary Summary
	done, err := s.Replace(ctx, replace, "--force", func(into *store.Pebble) (err error) {
		summary, err = load(ctx, r, into)
		if err == nil && summary.Domain != s.Domain {
			err = fmt.Errorf("the backup is of %.100q, and this gate guards %q: "+
				"its queued actions would be carried out on the wrong server", summary.Domain, s.Domain)
		}
		return err
	})
	done.Summary = summary
	return done, err
}

// Replace is like Restore, but fill writes the new store's records. flag is the command-line flag
// that sets replace, for the error message.
func (s Site) Replace(ctx context.Context, replace bool, flag string, fill func(*store.Pebble) error) (done Restored, err error) {
	_, err = os.Lstat(control.StoreDir(s.DataDir))
	exists := err == nil
	if exists && !replace {
		return done, fmt.Errorf("%s has a store already; add %s to set it aside", s.DataDir, flag)
	}
	if err := os.MkdirAll(s.DataDir, 0o700); err != nil {
		return done, err
	}
	dir, err := os.MkdirTemp(s.DataDir, stagedPrefix+s.Now().UTC().Format("20060102-150405-"))
	if err != nil {
		return done, err
	}
	staged := Staged{s, filepath.Base(dir)}
	defer staged.discard()
	if err = staged.fill(fill); err != nil {
		return done, err
	}
	if exists {
		done.FormerStore = staged.formerStoreDir()
	}
	_, err = store.WhenUnlocked(ctx, func() (_ struct{}, err error) {
		if err = staged.handOver(ctx); errors.Is(err, control.ErrNotRunning) {
			return struct{}{}, staged.swap()
		}
		done.Restarted = true
		return struct{}{}, err
	})
	return done, err
}

// Staged is a restored store that waits beside the one in use.
type Staged struct {
	site Site
	name string
}

func (s Staged) dir() string { return filepath.Join(s.site.DataDir, s.name) }

func (s Staged) formerStoreDir() string {
	return filepath.Join(s.site.DataDir, formerPrefix+strings.TrimPrefix(s.name, stagedPrefix))
}

// discard deletes the staged store if it is still there. It renames the folder first, so that
// a gate can never take over a store that is half deleted.
func (s Staged) discard() {
	if unused := s.dir() + ".unused"; os.Rename(s.dir(), unused) == nil {
		_ = os.RemoveAll(unused) // a folder that is left over does no harm
	}
}

func (s Staged) fill(with func(*store.Pebble) error) error {
	into, err := store.Open(s.dir(), s.site.Now, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	if err = errors.Join(with(into), into.Close()); err != nil {
		return err
	}
	return s.chownToFolderOwner()
}

// chownToFolderOwner makes what root has written usable by the owner of the data folder.
func (s Staged) chownToFolderOwner() error {
	info, err := os.Stat(s.site.DataDir)
	if err != nil || os.Geteuid() != 0 {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t)
	root, err := os.OpenRoot(s.site.DataDir)
	if err != nil {
		return err
	}
	defer root.Close()
	return fs.WalkDir(root.FS(), s.name, func(path string, _ fs.DirEntry, err error) error {
		return errors.Join(err, root.Lchown(path, int(owner.Uid), int(owner.Gid)))
	})
}

// Adopt puts the store in place, once no process has the present one open.
func (s Staged) Adopt(ctx context.Context) error {
	_, err := store.WhenUnlocked(ctx, func() (struct{}, error) { return struct{}{}, s.swap() })
	return err
}

func (s Staged) swap() error {
	inUse := control.StoreDir(s.site.DataDir)
	if _, err := os.Lstat(inUse); errors.Is(err, fs.ErrNotExist) {
		return errors.Join(os.Rename(s.dir(), inUse), syncDir(s.site.DataDir))
	}
	// The old store is opened only to take its lock. Other errors are ignored, since a store that
	// is too damaged to open is a reason to restore.
	old, err := store.OpenReadOnly(inUse, s.site.Now)
	if errors.Is(err, store.ErrLocked) {
		return err
	}
	if err == nil {
		defer old.Close()
	}
	return s.rotate(s.formerStoreDir(), s.dir())
}

// Revert undoes Adopt.
func (s Staged) Revert() error { return s.rotate(s.dir(), s.formerStoreDir()) }

// rotate moves the store in use to the folder out, and puts the folder in in its place.
func (s Staged) rotate(out, in string) error {
	inUse := control.StoreDir(s.site.DataDir)
	if err := os.Rename(inUse, out); err != nil {
		return err
	}
	if err := os.Rename(in, inUse); err != nil {
		return errors.Join(err, os.Rename(out, inUse))
	}
	return syncDir(s.site.DataDir)
}

// ServeRestores lets Restore hand a store to the running gate, through its control
// socket. If ready returns nil, the store is sent on restores. The gate must then stop,
// Adopt the store, and start again.
func (s Site) ServeRestores(mux *http.ServeMux, restores chan<- Staged, ready func(context.Context) error) {
	mux.HandleFunc("POST /restore/{name}", func(w http.ResponseWriter, r *http.Request) {
		name := r.PathValue("name")
		if !strings.HasPrefix(name, stagedPrefix) || filepath.Base(name) != name {
			http.Error(w, "no restored store has that name", http.StatusBadRequest)
			return
		}
		if err := ready(r.Context()); err != nil {
			const refusal = "the gate could not start again with the configuration on disk, so nothing was restored:\n"
			http.Error(w, refusal+err.Error(), http.StatusConflict)
			return
		}
		// The answer begins now, and is cut off when the gate stops.
		_ = http.NewResponseController(w).Flush()
		select {
		case restores <- Staged{s, name}:
			<-r.Context().Done()
		case <-r.Context().Done():
		}
	})
}

// handOver asks the running gate to adopt the store, and returns once the gate has started again.
func (s Staged) handOver(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, restartTimeout)
	defer cancel()
	stopping, err := control.Ask(ctx, s.site.DataDir, http.MethodPost, "/restore/"+s.name, nil)
	if err != nil {
		return err
	}
	_, _ = io.Copy(io.Discard, stopping) // this returns, with an error, when the gate stops
	stopping.Close()
	for !s.site.isGateRunning(ctx) {
		select {
		case <-time.After(50 * time.Millisecond):
		case <-ctx.Done():
			return fmt.Errorf("the gate has not come back; see its log. If %s exists, that is the former store", s.formerStoreDir())
		}
	}
	if _, err := os.Lstat(s.dir()); err == nil {
		return errors.New("the gate could not start with the restored store, and has gone back to its own; see its log")
	}
	return nil
}

func (s Site) isGateRunning(ctx context.Context) bool {
	answer, err := control.Ask(ctx, s.DataDir, http.MethodGet, "/store/"+string(store.Meta)+"?to=%00", nil)
	return err == nil && answer.Close() == nil
}
