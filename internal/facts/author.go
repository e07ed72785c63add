package facts

import (
	"context"
	"fmt"
	"time"

	"fedigate/internal/base/buildinfo"
	"fedigate/internal/base/identity"
	"fedigate/internal/config"
	"fedigate/internal/facts/actors"
	"fedigate/internal/store"
	"fedigate/internal/web/fetch"
)

// SelectAuthor is Identities.Select for a command that only reads the store, and has no Sources.
func SelectAuthor(ctx context.Context, settings *config.Settings, s store.Reader, now func() time.Time, text string) identity.Selector {
	client := fetch.New(fetch.Options{Routes: settings.Fetch.Routes, Proxy: settings.Fetch.Proxy, Now: now, UserAgent: userAgent(settings)})
	defer client.Close()
	directory := actors.New(actors.Options{Fetch: client, Store: store.ReadOnly(s), Now: now})
	defer directory.Close()
	return actors.Identities{Directory: directory, Hosts: settings.Server.Hosts}.Select(ctx, text)
}

func userAgent(settings *config.Settings) string {
	return fmt.Sprintf("fedigate/%s (+https://%s/)", buildinfo.Version(), settings.Server.Domain)
}
