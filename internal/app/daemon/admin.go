package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"fedigate/internal/config"
	"fedigate/internal/moderation/watch"
	"fedigate/internal/store/control"
	"fedigate/proxy"
)

// serveControl serves the socket through which commands reach the gate.
func (d *Daemon) serveControl(s *config.Settings) error {
	l, err := d.listenControl(s.Server.DataDir)
	if err != nil {
		return err
	}
	mux := control.Handler(d.store)
	serveOrders(mux, d.parts.Commands.Do)
	ReloadCall.Serve(mux, func(ctx context.Context, _ struct{}) (Reloaded, error) { return d.reload(ctx) })
	Logins.Serve(mux, d.Admit)
	Scan.Serve(mux, d.parts.Scanner.Next)
	d.serveBackups(mux, s)
	d.witness.Serve(mux, d.status)
	d.serveHTTP(l, mux)
	return nil
}

// serveAdmin serves /metrics, /healthz, the webhook of the backend, and the console.
func (d *Daemon) serveAdmin(s *config.Settings) error {
	if s.Admin.Listen == "" {
		return nil
	}
	l, err := proxy.Listen(s.Admin.Listen)
	if err != nil && s.Admin.IsExplicit {
		return fmt.Errorf("admin.listen: %w", err)
	}
	if err != nil { // such as a second gate on one machine
		d.log.Warn("running without /healthz, /metrics and the console; set admin.listen to a free address", "error", err)
		return nil
	}
	d.adminAddr = l.Addr()
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", d.base.Metrics.Handler())
	// /healthz does not check the upstream, because restarting the gate would not fix that.
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") })
	mux.Handle("POST "+watch.WebhookPath, d.parts.Watcher)
	mux.Handle("/", d.console())
	d.serveHTTP(l, mux)
	return nil
}

func (d *Daemon) serveHTTP(l net.Listener, h http.Handler) {
	server := &http.Server{
		Handler: d.containing(h), ReadHeaderTimeout: 10 * time.Second, WriteTimeout: 10 * time.Minute, IdleTimeout: 2 * time.Minute,
		ErrorLog: slog.NewLogLogger(d.log.Handler(), slog.LevelDebug),
	}
	d.serve(func() error {
		if err := server.Serve(l); !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	})
	d.closers = append(d.closers, server.Close)
}
