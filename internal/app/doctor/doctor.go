// Package doctor examines an installation, with the gate running or not. It changes
// nothing on any server, and sends no alert.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"fedigate/internal/app/wire"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/panics"
	"fedigate/internal/config"
	"fedigate/internal/facts/gateactor"
	"fedigate/internal/gate/probe"
	"fedigate/internal/record/alert"
	"fedigate/internal/store"
	"fedigate/internal/store/control"
	"fedigate/internal/store/openstore"
	"fedigate/internal/web/api"
)

// patience bounds each check, and the preparations.
const patience = 20 * time.Second

// Status is how a check came out.
type Status string

// Every Status. Only Failed fails the command.
const (
	OK      Status = "ok"
	Warning Status = "warning"
	Failed  Status = "failed"
	Skipped Status = "skipped"
)

// Finding is one result of a check. Its JSON form is kept compatible.
type Finding struct {
	Check  string `json:"check"`
	Status Status `json:"status"`
	Detail string `json:"detail"`
	// Mend is set for each Warning and each failure.
	Mend string `json:"mend,omitempty"`
}

func found(s Status, format string, args ...any) Finding {
	return Finding{Status: s, Detail: fmt.Sprintf(format, args...)}
}

func (f Finding) mend(format string, args ...any) Finding {
	f.Mend = fmt.Sprintf(format, args...)
	return f
}

func one(f Finding) []Finding { return []Finding{f} }

// need is what a check cannot do without.
type need uint8

const (
	places   need = iota // the tables that say where things are
	settings             // all tables but rules and lists, with their secrets
	policy               // the whole configuration
	running              // the gate
)

type check struct {
	name string
	need need
	run  func(*exam, context.Context) []Finding
}

// checks is in the order in which faults are best mended.
func checks() []check {
	return []check{
		{"config", places, (*exam).config},
		{"data", places, (*exam).data},
		{"redis", settings, (*exam).redis},
		{"upstream", places, (*exam).upstream},
		{"gate", places, (*exam).gate},
		{"inbox", running, (*exam).inbox},
		{"actor", running, (*exam).actor},
		{"traffic", running, (*exam).traffic},
		{"clock", places, (*exam).clock},
		{"backend", settings, (*exam).backend},
		{"alerts", settings, (*exam).alerts},
		{"lists", policy, (*exam).lists},
	}
}

// exam is what the checks share. They run at once, so they change none of it.
type exam struct {
	Now func() time.Time
	// Backend is nil without a [backend] table.
	Backend *drivers.Connection
	// Service is the gate's own actor.
	Service *gateactor.Actor
	// channels is what the alert channels are opened with.
	channels alert.Env

	path     string
	settings *config.Settings
	// settled is set if all of the settings are right.
	settled bool
	// compiled is nil if there is a configErr, and status if there is a statusErr.
	compiled                       *config.Config
	status                         *probe.Status
	configErr, statusErr, storeErr error

	// behind reaches the server past the gate; public reaches it as other servers do.
	behind, public *api.Client
	server         func() server
}

// Examine runs every check on the installation whose configuration is at path.
func Examine(ctx context.Context, path string, now func() time.Time) ([]Finding, error) {
	draft := config.Read(path)
	s, err := draft.Places()
	if err != nil {
		return named("config", one(brokenConfig(err))), nil
	}
	e := &exam{path: path, settings: s}
	reader, err := openstore.ForReading(ctx, s.StoreLocation(), now)
	if err != nil {
		if !s.Store.Shared { // which has a check of its own
			e.storeErr = err
		}
		reader, err = store.Memory(now)
		if err != nil {
			return nil, err
		}
	}
	defer reader.Close()
	base, err := wire.OpenReadOnly(ctx, s, reader, now)
	if err != nil {
		return named("data", one(brokenStore(err))), nil
	}
	defer base.Close()
	e.prepare(ctx, draft, base)

	results := make([][]Finding, len(checks()))
	var all sync.WaitGroup
	for i, c := range checks() {
		all.Go(func() { results[i] = named(c.name, e.run(ctx, c)) })
	}
	all.Wait()
	return slices.Concat(results...), ctx.Err()
}

func (e *exam) prepare(ctx context.Context, draft *config.Draft, base *wire.Base) {
	e.Now = base.Now
	e.Backend = base.Facts.Backend
	e.Service = base.Facts.Service
	e.channels = base.ChannelEnv()

	s := e.settings.Server
	e.behind = api.OwnServer(s.Upstream, s.Domain, base.Facts.Configured, e.Now)
	e.public = api.New("https://"+s.Domain, base.Facts.Configured, e.Now)
	e.server = sync.OnceValue(func() server { return e.askServer(ctx) })

	limited, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	e.status, e.statusErr = probe.Ask(limited, s.DataDir)
	_, e.configErr = draft.Settings()
	if e.configErr != nil {
		return
	}
	e.settled = true
	if e.Backend != nil {
		_, _ = e.Backend.Server(limited) // so that rules are checked against it; its own check reports a failure
	}
	e.compiled, e.configErr = draft.Compile(ctx, base.Facts.Env())
}

func (e *exam) run(ctx context.Context, c check) (findings []Finding) {
	switch {
	case c.need == settings && !e.settled, c.need == policy && e.compiled == nil:
		return one(found(Skipped, "the configuration has mistakes"))
	case c.need == running && errors.Is(e.statusErr, control.ErrNotRunning):
		return one(found(Skipped, "the gate is not running"))
	case c.need == running && e.statusErr != nil:
		return one(found(Skipped, "the gate cannot be asked"))
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	// A check reads other servers' answers. If it panics, the other checks still have something to say.
	if bug := panics.Catch(func() { findings = c.run(e, ctx) }); bug != nil {
		return one(found(Failed, "this check met a bug in fedigate: %s", bug.Value).mend("Please report it."))
	}
	return findings
}

func named(check string, findings []Finding) []Finding {
	for i := range findings {
		findings[i].Check = check
	}
	return findings
}
