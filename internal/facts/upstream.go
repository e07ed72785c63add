package facts

import (
	"log/slog"
	"net/http"
	"time"

	"fedigate/internal/backend/drivers"
	"fedigate/internal/config"
)

// ConnectUpstream returns a connection that can tell what software the gate's own server
// runs. It needs no credentials, and no [backend].
func ConnectUpstream(s *config.Settings, transport http.RoundTripper, now func() time.Time) *drivers.Connection {
	o := drivers.Options{
		Settings: drivers.Settings{URL: s.Server.Upstream}, Domain: s.Server.Domain,
		Transport: transport, Now: now, Log: slog.New(slog.DiscardHandler),
	}
	if b := s.Backend; b != nil && b.URL != "" {
		o.Settings = drivers.Settings{URL: b.URL, Software: b.Software, Version: b.Version}
	}
	return drivers.Connect(o)
}
