package wire

import (
	"context"
	"sync/atomic"

	"fedigate/enforce"
	"fedigate/internal/app/console"
	"fedigate/internal/config"
	"fedigate/internal/facts/deps"
	"fedigate/internal/facts/lessons"
	"fedigate/internal/gate"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/moderation/scan"
	"fedigate/internal/moderation/watch"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/ledger"
	"fedigate/notify"
)

// Parts holds everything that judges and acts. Nothing in it runs by itself: the daemon calls Run on
// the Enforcer, the review queue, the Notifier and the Watcher, and a command calls Drain instead.
type Parts struct {
	*Base
	Enforcer ledger.Enforcer
	Held     *held.Queue
	Notifier alert.Notifier
	Gate     *gate.Gate
	Watcher  *watch.Watcher
	Scanner  scan.Scanner
	Commands mod.Dispatcher

	config atomic.Pointer[config.Config]
}

// Build returns the Parts, with cfg in force. Close them before the Base.
func (b *Base) Build(ctx context.Context, cfg *config.Config) (*Parts, error) {
	p := &Parts{Base: b}
	p.config.Store(cfg)

	var err error
	p.Enforcer, err = enforce.New(ctx, b.enforcerDeps(), p.Config, b.Metrics)
	if err != nil {
		return nil, err
	}
	p.Held, err = held.New(ctx, b.heldDeps(), p.Config, b.Metrics, p.Enforcer.Apply)
	if err != nil {
		return nil, err
	}
	p.Commands = mod.Dispatcher{Sources: b.modDeps(), Enforcer: p.Enforcer, Review: p.Held.Apply, Config: p.Config}
	p.Notifier, err = notify.New(b.notifierDeps(), p.Config, b.Metrics, p.Commands.Do)
	if err != nil {
		return nil, err
	}

	p.Gate = gate.New(p.gateDeps())
	p.Watcher = watch.New(b.watchDeps(), p.Gate)
	p.Scanner = scan.Scanner{Store: b.Store, Now: b.Now, Backend: b.Facts.Backend, Gate: p.Gate}
	return p, nil
}

// Config returns the configuration in force.
func (p *Parts) Config() *config.Config { return p.config.Load() }

// SetConfig puts cfg in force for all parts. A delivery under way finishes by the old configuration.
func (p *Parts) SetConfig(cfg *config.Config) { p.config.Store(cfg) }

// Close ends the work that goes on after deliveries were answered. It leaves the Base open.
func (p *Parts) Close() { p.Gate.Close() }

// NewConsole returns the web console. Close it before the Base.
func (p *Parts) NewConsole(configPath string) *console.Console {
	return console.New(console.Deps{
		Store:           p.Store,
		Now:             p.Now,
		Log:             p.Log,
		Config:          p.Config,
		Problems:        p.Problems,
		Stats:           p.Stats,
		Blocks:          p.Facts.Blocks,
		Marks:           p.Facts.Marks,
		Backend:         p.Facts.Backend,
		Upstream:        p.Facts.Upstream,
		Actors:          p.Facts.Actors,
		Identities:      p.Facts.Identities,
		Instances:       p.Facts.Instances,
		Objects:         p.Facts.Objects,
		Pictures:        p.Facts.Pictures,
		Contacts:        p.Facts.Contacts,
		Lessons:         p.Facts.Lessons,
		Replay:          p.ReplayDeps(),
		RunOrder:        p.Commands.Do,
		Scan:            p.Scanner.Next,
		FailingChannels: p.Notifier.Failing,
	}, configPath)
}

func (p *Parts) gateDeps() gate.Deps {
	return gate.Deps{
		JudgeDeps:     p.JudgeDeps(),
		Store:         p.Store,
		CurrentConfig: p.Config,
		Metrics:       p.Metrics,
		Problems:      p.Problems,
		Stats:         p.Stats,
		GateActor:     p.Facts.GateActor,
		Actors:        p.Facts.Actors,
		Instances:     p.Facts.Instances,
		Contacts:      p.Facts.Contacts,
		Ties:          p.Facts.Ties,
		Facts:         p.Facts,
		HonestPosts:   &lessons.Sampler{Book: p.Facts.Lessons, Contacts: p.Facts.Contacts, Origin: p.Facts.Objects},
		Enforcer:      p.Enforcer,
		Held:          p.Held,
		Notifier:      p.Notifier,
	}
}

func (b *Base) enforcerDeps() deps.Enforcer {
	return deps.Enforcer{
		Store:      b.Store,
		Now:        b.Now,
		Log:        b.Log,
		Problems:   b.Problems,
		Marks:      b.Facts.Marks,
		Backend:    b.Facts.Backend,
		Fediseer:   b.Facts.Fediseer,
		Actors:     b.Facts.Actors,
		Identities: b.Facts.Identities,
		Objects:    b.Facts.Objects,
		Facts:      b.Facts.All,
	}
}

func (b *Base) heldDeps() held.Deps {
	return held.Deps{
		Store:      b.Store,
		Now:        b.Now,
		Log:        b.Log,
		Problems:   b.Problems,
		Marks:      b.Facts.Marks,
		Backend:    b.Facts.Backend,
		Upstream:   b.Facts.Upstream,
		GateActor:  b.Facts.GateActor,
		Identities: b.Facts.Identities,
		Objects:    b.Facts.Objects,
		Lessons:    b.Facts.Lessons,
	}
}

func (b *Base) notifierDeps() deps.Notifier {
	return deps.Notifier{
		Store:      b.Store,
		Now:        b.Now,
		Log:        b.Log,
		Problems:   b.Problems,
		Identities: b.Facts.Identities,
		Upstream:   b.Facts.Upstream,
		Channels:   b.ChannelEnv(),
	}
}

func (b *Base) watchDeps() watch.Deps {
	return watch.Deps{Store: b.Store, Now: b.Now, Log: b.Log, Problems: b.Problems, Backend: b.Facts.Backend}
}

func (b *Base) modDeps() mod.Deps {
	return mod.Deps{
		Blocks:     b.Facts.Blocks,
		Facts:      b.Facts,
		Store:      b.Store,
		Now:        b.Now,
		Marks:      b.Facts.Marks,
		Backend:    b.Facts.Backend,
		Identities: b.Facts.Identities,
		Objects:    b.Facts.Objects,
		Contacts:   b.Facts.Contacts,
		Log:        b.Log,
		Fetch:      b.Facts.Fetch,
		Lessons:    b.Facts.Lessons,
	}
}
