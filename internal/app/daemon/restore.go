package daemon

import (
	"context"
	"errors"
	"io"
	"net/http"

	"fedigate/internal/config"
	"fedigate/internal/store/backup"
)

// serveBackups adds `backup` and `restore` to the control socket.
func (d *Daemon) serveBackups(mux *http.ServeMux, s *config.Settings) {
	site := backup.Site{DataDir: s.Server.DataDir, Domain: s.Server.Domain, Now: d.now}
	site.ServeBackups(mux, d.store, d.log)
	site.ServeRestores(mux, d.restores, func(ctx context.Context) error {
		_, err := config.Read(d.path).Compile(ctx, d.base.Facts.Env())
		return err
	})
}

// Restore stops d, and returns a gate that runs on the staged store, or failing
// that, on the old one. A new gate is needed, as much of the store is held in memory.
func (d *Daemon) Restore(ctx context.Context, staged backup.Staged, logTo io.Writer) (*Daemon, error) {
	d.log.Info("restarting with a restored store")
	if err := d.Close(); err != nil {
		d.log.Warn("the gate did not stop cleanly", "error", err)
	}
	err := staged.Adopt(ctx)
	if err == nil {
		next, startErr := Start(ctx, d.path, logTo, d.now)
		if startErr == nil {
			return next, nil
		}
		err = errors.Join(startErr, staged.Revert())
	}
	d.log.Error("the restore failed; going back to the former store", "error", err)
	return Start(ctx, d.path, logTo, d.now)
}
