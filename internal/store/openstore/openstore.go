// Package openstore opens the store that the settings name, and copies between the two kinds:
// the embedded store in the data folder, and the shared store in Redis. ForGate, ForCommand and
// ForReading are the three ways to open one.
package openstore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"fedigate/internal/store"
	"fedigate/internal/store/control"
	"fedigate/internal/store/replica"
)

// Store is a whole store, of either kind.
type Store interface {
	store.Store
	store.Exporter
	// Failure returns why the store refuses writes at present, or nil.
	Failure() error
	// Sweep deletes what has expired.
	Sweep(ctx context.Context) (int, error)
	Close() error
}

// Location says where a gate's store is.
type Location struct {
	DataDir string
	// Shared is set if the store is in Redis. Redis is zero if its address is a secret that cannot be read here.
	Shared bool
	Redis  replica.Address
	Prefix string
}

func quiet() *slog.Logger { return slog.New(slog.DiscardHandler) }

// dial returns the shared store of the settings, without contacting it.
func dial(s Location, now func() time.Time) (*replica.Redis, error) {
	if s.Redis.String() == "" {
		return nil, errors.New("store.redis cannot be read here, and no gate is running to ask; `fedigate check` says why")
	}
	return replica.Dial(s.Redis, s.Prefix, now), nil
}

// mirrorDir is where a gate with a shared store keeps its mirror and its own caches.
func mirrorDir(s Location) string { return filepath.Join(s.DataDir, "replica") }

// ForGate opens the store for `serve`.
func ForGate(ctx context.Context, s Location, now func() time.Time, log *slog.Logger) (Store, error) {
	dir := control.StoreDir(s.DataDir)
	if s.Shared {
		if exists(dir) && !exists(mirrorDir(s)) {
			log.Warn("this folder's own store is no longer used; unless it was copied, "+
				"stop all gates and run `fedigate store copy --to redis --replace`", "store", dir)
		}
		dir = mirrorDir(s)
	}
	local, err := store.WhenUnlocked(ctx, func() (*store.Pebble, error) { return store.Open(dir, now, log) })
	if err != nil {
		return nil, fmt.Errorf("server.data_dir: %w", err)
	}
	if !s.Shared {
		return local, nil
	}
	return openReplicaOn(ctx, s, local, now, log)
}

func openReplicaOn(ctx context.Context, s Location, local *store.Pebble, now func() time.Time, log *slog.Logger) (Store, error) {
	redis, err := dial(s, now)
	if err != nil {
		return nil, errors.Join(err, local.Close())
	}
	shared, err := replica.Open(ctx, redis, local, log)
	if err != nil {
		return nil, fmt.Errorf("store.redis: %w", err)
	}
	return shared, nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// ForCommand opens the store for writing, in place of a gate that is not running here.
func ForCommand(ctx context.Context, s Location, now func() time.Time) (Store, error) {
	if !s.Shared {
		return openEmbedded(s, now)
	}
	local, err := store.Memory(now)
	if err != nil {
		return nil, err
	}
	shared, err := openReplicaOn(ctx, s, local, now, quiet())
	if err == nil && shared.Failure() != nil {
		return nil, errors.Join(shared.Failure(), shared.Close())
	}
	return shared, err
}

// CreateIfSafe makes an empty store if there is none, so that blocks and lessons can be prepared before
// the gate's first start. It does so only inside the configuration's folder, and only for that file's
// owner. Elsewhere the gate may run as another user, who could not use the store.
func CreateIfSafe(s Location, configPath string, now func() time.Time) error {
	dir := control.StoreDir(s.DataDir)
	if _, err := os.Stat(dir); s.Shared || !errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	config, err := os.Stat(configPath)
	if err != nil {
		return err
	}
	relative, err := filepath.Rel(filepath.Dir(configPath), s.DataDir)
	isBesideConfig := err == nil && filepath.IsLocal(relative)
	if !isBesideConfig || !isOurs(config) {
		return nil
	}
	created, err := store.Open(dir, now, quiet())
	if err != nil {
		return err
	}
	return created.Close()
}

// isOurs reports whether a file belongs to the user that this process runs as.
func isOurs(file fs.FileInfo) bool {
	stat, ok := file.Sys().(*syscall.Stat_t)
	return !ok || int(stat.Uid) == os.Geteuid()
}

// openEmbedded opens the store in the data folder, unless that would leave files that the gate cannot use.
func openEmbedded(s Location, now func() time.Time) (Store, error) {
	dir := control.StoreDir(s.DataDir)
	info, err := os.Stat(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s does not exist: start the gate first", dir)
	}
	if err != nil {
		return nil, err
	}
	if !isOurs(info) {
		return nil, fmt.Errorf("%s belongs to another user, who could not use the files that this would write: "+
			"start the gate first, or run this as that user", dir)
	}
	local, err := store.Open(dir, now, quiet())
	if err != nil {
		return nil, err
	}
	return local, nil
}

// ForReading reaches the store through the running gate, or else opens it.
func ForReading(ctx context.Context, s Location, now func() time.Time) (control.Reader, error) {
	if !s.Shared {
		return control.Open(ctx, s.DataDir, now)
	}
	if gate := control.Dial(ctx, s.DataDir); gate != nil {
		return gate, nil
	}
	redis, err := Connect(ctx, s, now)
	if err != nil {
		return nil, err
	}
	return redis, nil
}

// Connect returns the shared store, or an error if Redis does not answer.
func Connect(ctx context.Context, s Location, now func() time.Time) (*replica.Redis, error) {
	redis, err := dial(s, now)
	if err != nil {
		return nil, err
	}
	if _, err := redis.Check(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("store.redis: %w", err), redis.Close())
	}
	return redis, nil
}
