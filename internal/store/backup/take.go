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
	"time"

	"fedigate/internal/store"
	"fedigate/internal/store/control"
)

// Site is the gate whose store is saved or restored.
type Site struct {
	DataDir, Domain string
	Now             func() time.Time
	// Shared opens the store in Redis. It is nil if the store is the one in DataDir.
	Shared func(context.Context) (Source, error)
}

// Source is a store that has been opened for a backup.
type Source interface {
	store.Exporter
	Close() error
}

// ServeBackups lets Take ask the running gate, through its control socket.
func (s Site) ServeBackups(mux *http.ServeMux, from store.Exporter, log *slog.Logger) {
	mux.HandleFunc("GET /backup", func(w http.ResponseWriter, r *http.Request) {
		// a large backup takes long; if this fails, the usual deadline applies
		_ = http.NewResponseController(w).SetWriteDeadline(time.Time{})
		if err := Write(r.Context(), w, from, s.Domain, s.Now()); err != nil {
			log.Error("a backup failed", "error", err)
		}
	})
}

// Take writes a backup to w, whether or not the gate runs, and verifies it on the way.
func (s Site) Take(ctx context.Context, w io.Writer) (Summary, error) {
	stream, err := store.WhenUnlocked(ctx, func() (io.ReadCloser, error) {
		stream, err := control.Ask(ctx, s.DataDir, http.MethodGet, "/backup", nil)
		if errors.Is(err, control.ErrNotRunning) {
			return s.readStopped(ctx)
		}
		return stream, err
	})
	if err != nil {
		return Summary{}, err
	}
	defer stream.Close()
	out := &errorKeepingWriter{Writer: w}
	summary, err := Verify(io.TeeReader(stream, out))
	if out.err != nil {
		return summary, out.err
	}
	if err != nil {
		return summary, fmt.Errorf("the store could not be read to its end (if the gate is running, its log says why): %w", err)
	}
	return summary, nil
}

// errorKeepingWriter remembers a failed write, so that a full disk is not reported as a damaged backup.
type errorKeepingWriter struct {
	io.Writer
	err error
}

func (w *errorKeepingWriter) Write(p []byte) (n int, err error) {
	n, err = w.Writer.Write(p)
	if err != nil {
		w.err = err
	}
	return n, err
}

func (s Site) open(ctx context.Context) (Source, error) {
	if s.Shared != nil {
		return s.Shared(ctx)
	}
	dir := control.StoreDir(s.DataDir)
	if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no store in %s yet", s.DataDir)
	}
	return store.OpenReadOnly(dir, s.Now)
}

// readStopped returns a backup that it makes from the store of a gate that is not running.
func (s Site) readStopped(ctx context.Context) (io.ReadCloser, error) {
	from, err := s.open(ctx)
	if err != nil {
		return nil, err
	}
	r, w := io.Pipe()
	go func() { w.CloseWithError(errors.Join(Write(ctx, w, from, s.Domain, s.Now()), from.Close())) }()
	return r, nil
}

// Save writes a backup to a file that only its owner can read. The file appears
// whole or not at all.
func (s Site) Save(ctx context.Context, path string, replace bool) (Summary, error) {
	info, err := os.Lstat(path)
	exists := err == nil
	if exists && !info.Mode().IsRegular() {
		return Summary{}, fmt.Errorf(`%s is not a regular file; name a file, or "-" for standard output`, path)
	}
	if exists && !replace {
		return Summary{}, fmt.Errorf("%s exists; name another file, or add --force to replace it", path)
	}
	dir := filepath.Dir(path)
	file, err := os.CreateTemp(dir, ".fedigate-backup-*")
	if err != nil {
		return Summary{}, fmt.Errorf("cannot write in %s: %w", dir, errors.Unwrap(err))
	}
	defer os.Remove(file.Name())
	summary, err := s.Take(ctx, file)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return summary, err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return summary, err
	}
	return summary, syncDir(dir)
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
