// Package doctor does the work of `fedigate doctor`: it checks an installation, whether or not the
// gate is running. It changes nothing on any server, and sends no alert.
//
// Start at Examine. The function checks lists the checks, each of which is a method of checker.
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
	"fedigate/internal/record/blockstore"
	"fedigate/internal/store"
	"fedigate/internal/store/control"
	"fedigate/internal/store/openstore"
	"fedigate/internal/web/api"
)

// checkTimeout bounds each check, and also checker.prepare.
const checkTimeout = 20 * time.Second

// Status is the result of a check.
type Status string

// The values of Status. Only Failed makes the command fail.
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
	// Fix tells the admin what to do. It is set for Warning and Failed.
	Fix string `json:"mend,omitempty"`
}

func newFinding(s Status, format string, args ...any) Finding {
	return Finding{Status: s, Detail: fmt.Sprintf(format, args...)}
}

func (f Finding) withFix(format string, args ...any) Finding {
	f.Fix = fmt.Sprintf(format, args...)
	return f
}

// one returns the result of a check that has a single finding.
func one(f Finding) []Finding { return []Finding{f} }

// requirement is what must be available for a check to run. Without it the check is skipped.
type requirement uint8

const (
	needsAddresses   requirement = iota // the settings that hold addresses and paths
	needsSettings                       // all settings except rules and lists, with their secrets
	needsPolicy                         // the whole configuration
	needsRunningGate                    // a running gate
)

type check struct {
	name     string
	requires requirement
	run      func(*checker, context.Context) []Finding
}

// checks returns all checks, in the order in which their problems should be fixed.
func checks() []check {
	return []check{
		{"config", needsAddresses, (*checker).checkConfig},
		{"data", needsAddresses, (*checker).checkData},
		{"redis", needsSettings, (*checker).checkRedis},
		{"upstream", needsAddresses, (*checker).checkUpstream},
		{"gate", needsAddresses, (*checker).checkGate},
		{"inbox", needsRunningGate, (*checker).checkInbox},
		{"writes", needsRunningGate, (*checker).checkWrites},
		{"actor", needsRunningGate, (*checker).checkActor},
		{"traffic", needsRunningGate, (*checker).checkTraffic},
		{"clock", needsAddresses, (*checker).checkClock},
		{"backend", needsSettings, (*checker).checkBackend},
		{"alerts", needsSettings, (*checker).checkAlerts},
		{"lists", needsPolicy, (*checker).checkLists},
	}
}

// checker holds what the checks share. They run concurrently, so they only read it.
type checker struct {
	now func() time.Time
	// Backend is nil without a [backend] table.
	Backend *drivers.Connection
	// Service is the gate's own actor.
	Service *gateactor.Actor
	// pauses lists the rules that moderators have paused.
	pauses []blockstore.Pause
	// channels holds what is needed to open the alert channels.
	channels alert.Env

	path     string
	settings *config.Settings
	// hasValidSettings is true if all settings are valid, even if a rule is not.
	hasValidSettings bool
	// compiled is nil if there is a configErr, and status if there is a statusErr.
	compiled                       *config.Config
	status                         *probe.Status
	configErr, statusErr, storeErr error

	// direct reaches the upstream without the gate. public reaches it as other servers do.
	direct, public *api.Client
	upstreamInfo   func() upstreamInfo
}

// Examine runs every check on the installation whose configuration is at path.
func Examine(ctx context.Context, path string, now func() time.Time) ([]Finding, error) {
	draft := config.Read(path)
	s, err := draft.Locations()
	if err != nil {
		return withCheckName("config", one(configFailure(err))), nil
	}

	c := &checker{path: path, settings: s}
	reader, err := openstore.ForReading(ctx, s.StoreLocation(), now)
	if err != nil {
		if !s.Store.Shared { // checkRedis reports on a shared store
			c.storeErr = err
		}
		reader, err = store.Memory(now)
		if err != nil {
			return nil, err
		}
	}
	defer reader.Close()
	base, err := wire.OpenReadOnly(ctx, s, reader, now)
	if err != nil {
		return withCheckName("data", one(storeFailure(err))), nil
	}
	defer base.Close()
	c.prepare(ctx, draft, base)

	results := make([][]Finding, len(checks()))
	var all sync.WaitGroup
	for i, chk := range checks() {
		all.Go(func() { results[i] = withCheckName(chk.name, c.run(ctx, chk)) })
	}
	all.Wait()
	return slices.Concat(results...), ctx.Err()
}

func (c *checker) prepare(ctx context.Context, draft *config.Draft, base *wire.Base) {
	c.now = base.Now
	c.Backend = base.Facts.Backend
	c.Service = base.Facts.GateActor
	c.pauses = base.Facts.Blocks.Pauses()
	c.channels = base.ChannelEnv()

	s := c.settings.Server
	c.direct = api.OwnServer(s.Upstream, s.Domain, base.Facts.Configured, c.now)
	c.public = api.New("https://"+s.Domain, base.Facts.Configured, c.now)
	c.upstreamInfo = sync.OnceValue(func() upstreamInfo { return c.identifyUpstream(ctx) })

	limited, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	c.status, c.statusErr = probe.Ask(limited, s.DataDir)
	_, c.configErr = draft.Settings()
	if c.configErr != nil {
		return
	}

	c.hasValidSettings = true
	if c.Backend != nil {
		_, _ = c.Backend.Server(limited) // lets Compile check the rules against the backend; checkBackend reports a failure
	}
	c.compiled, c.configErr = draft.Compile(ctx, base.Facts.Env())
}

func (c *checker) run(ctx context.Context, chk check) (findings []Finding) {
	switch {
	case chk.name == "writes" && !c.settings.Intercept.Enabled:
		return nil
	case chk.requires == needsSettings && !c.hasValidSettings, chk.requires == needsPolicy && c.compiled == nil:
		return one(newFinding(Skipped, "the configuration has mistakes"))
	case chk.requires == needsRunningGate && errors.Is(c.statusErr, control.ErrNotRunning):
		return one(newFinding(Skipped, "the gate is not running"))
	case chk.requires == needsRunningGate && c.statusErr != nil:
		return one(newFinding(Skipped, "the gate cannot be asked"))
	}

	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	// A check reads other servers' answers. If it panics, the other checks still have something to say.
	if bug := panics.Catch(func() { findings = chk.run(c, ctx) }); bug != nil {
		return one(newFinding(Failed, "this check met a bug in fedigate: %s", bug.Value).withFix("Please report it."))
	}
	return findings
}

func withCheckName(check string, findings []Finding) []Finding {
	for i := range findings {
		findings[i].Check = check
	}
	return findings
}
