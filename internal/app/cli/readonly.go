package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"fedigate/internal/app/wire"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/config"
	"fedigate/internal/store"
	"fedigate/internal/store/control"
	"fedigate/internal/store/openstore"
)

// readOnlyGate is the gate's state as a command sees it. It can look things up as the gate would, but changes nothing.
type readOnlyGate struct {
	*wire.Base
	draft  *config.Draft
	reader control.Reader
}

func (a *app) openReadOnly(ctx context.Context) (*readOnlyGate, error) {
	readOnly := &readOnlyGate{draft: config.Read(a.configPath)}
	settings, err := readOnly.draft.Settings()
	if err != nil {
		return nil, err
	}
	readOnly.reader, err = openstore.ForReading(ctx, settings.StoreLocation(), a.now)
	if err != nil {
		fmt.Fprintf(a.err, "warning: going on without the gate's records: %v\n", err)
		readOnly.reader, err = store.Memory(a.now)
		if err != nil {
			return nil, err
		}
	}
	readOnly.Base, err = wire.OpenReadOnly(ctx, settings, readOnly.reader, a.now)
	if err != nil {
		readOnly.reader.Close()
		return nil, err
	}
	return readOnly, nil
}

func (g *readOnlyGate) env(offline bool) config.Env {
	env := g.Facts.Env()
	if offline {
		env.Lists.Fetch, env.Lists.Fediseer = nil, nil
	}
	return env
}

func (g *readOnlyGate) compile(ctx context.Context, offline bool) (*config.Config, error) {
	return g.draft.Compile(ctx, g.env(offline))
}

// detectBackend finds the backend's driver, so that actions are checked against it. It returns nil if there is none.
func (a *app) detectBackend(ctx context.Context, readOnly *readOnlyGate) *drivers.Server {
	if readOnly.Facts.Backend == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	server, err := readOnly.Facts.Backend.Server(ctx)
	if err != nil {
		fmt.Fprintf(a.err, "warning: actions may not be checked in full: %v\n", err)
		return nil
	}
	return server
}

func (g *readOnlyGate) close() {
	g.Close()
	g.reader.Close()
}

// openStore is for commands that only read records.
func (a *app) openStore(ctx context.Context) (control.Reader, error) {
	settings, err := config.Read(a.configPath).Locations()
	if err != nil {
		return nil, err
	}
	return openstore.ForReading(ctx, settings.StoreLocation(), a.now)
}

// readStore opens the store for as long as read runs. Print only after it has returned, or a pager would keep
// the store locked.
func (a *app) readStore(ctx context.Context, read func(store.Reader) error) error {
	reader, err := a.openStore(ctx)
	if err != nil {
		return err
	}
	return errors.Join(read(reader), reader.Close())
}
