package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"syscall"

	"fedigate/internal/config"
	"fedigate/internal/control"
	"fedigate/internal/store"
)

// ownStore opens the store for writing, in place of a gate that is not running.
func (a *app) ownStore(settings *config.Settings) (*store.Pebble, error) {
	dir := control.StoreDir(settings.Server.DataDir)
	info, err := os.Stat(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s does not exist: start the gate first", dir)
	} else if err != nil {
		return nil, err
	}
	if stat, ok := info.Sys().(*syscall.Stat_t); ok && int(stat.Uid) != os.Geteuid() {
		return nil, fmt.Errorf("%s belongs to another user, who could not use the files that this would write: start the gate first, or run this as that user", dir)
	}
	return store.Open(dir, a.now, slog.New(slog.DiscardHandler))
}
