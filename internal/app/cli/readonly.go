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

// readOnlyGate is the gate's state as a command sees it. It can look things up as the gate would, but changes
// nothing.
type readOnlyGate struct {
	*wire.Base
	draft  *config.Draft
	reader control.Reader
}

func (a *app) openReadOnly(ctx context.Context) (*readOnlyGate, error) {
	t := &readOnlyGate{draft: config.Read(a.configPath)}
	settings, err := t.draft.Settings()
	if err != nil {
		return nil, err
	}
	t.reader, err = openstore.ForReading(ctx, settings.StoreLocation(), a.now)
	if err != nil {
		fmt.Fprintf(a.err, "warning: going on without the gate's records: %v\n", err)
		t.reader, err = store.Memory(a.now)
		if err != nil {
			return nil, err
		}
	}
	t.Base, err = wire.OpenReadOnly(ctx, settings, t.reader, a.now)
	if err != nil {
		t.reader.Close()
		return nil, err
	}
	return t, nil
}

func (t *readOnlyGate) env(offline bool) config.Env {
	env := t.Facts.Env()
	if offline {
		env.Lists.Fetch, env.Lists.Fediseer = nil, nil
	}
	return env
}

func (t *readOnlyGate) compile(ctx context.Context, offline bool) (*config.Config, error) {
	return t.draft.Compile(ctx, t.env(offline))
}

// detectBackend finds the backend's driver, so that actions are checked against it. It returns nil if there is none.
func (a *app) detectBackend(ctx context.Context, t *readOnlyGate) *drivers.Server {
	if t.Facts.Backend == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	server, err := t.Facts.Backend.Server(ctx)
	if err != nil {
		fmt.Fprintf(a.err, "warning: actions may not be checked in full: %v\n", err)
		return nil
	}
	return server
}

func (t *readOnlyGate) close() {
	t.Close()
	t.reader.Close()
}

// openStore is for commands that only read records.
func (a *app) openStore(ctx context.Context) (control.Reader, error) {
	settings, err := config.Read(a.configPath).Places()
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
