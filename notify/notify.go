// Package notify alerts the moderators. A hit is one rule's match in one decision. A wave is the hits
// of one rule that come close together; they share messages, so that a flood of spam does not become a
// flood of alerts. An alert goes through these stages:
//
//  1. The hit is stored with its decision, before the sender is answered (hit.go).
//  2. A worker folds it into a wave for each destination that takes its rule (fold.go).
//  3. Each destination's own worker stores the wave's next message, and sends it (send.go).
//
// So a destination that is down delays no other, and its backlog is one record for each rule, however
// many hits there are. The gate's own problems are alerted in problems.go, and moderators' commands
// from chat rooms start in commands.go.
package notify

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"fedigate/internal/config"
	"fedigate/internal/config/channels"
	"fedigate/internal/facts/deps"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/metrics"
	"fedigate/internal/record/outbox"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
)

// The lanes of the outbox, and the prefixes of the keys in store.Alerts. All are stored.
const (
	foldLane   = "fold"
	lanePrefix = "alert-"

	hitPrefix     = "hit/"
	seenPrefix    = "seen/"
	wavePrefix    = "wave/"
	receiptPrefix = "receipt/"
	alertedPrefix = "told/"
)

// sendTimeout bounds one try of one message.
const sendTimeout = time.Minute

// notifier implements alert.Notifier.
type notifier struct {
	src      deps.Notifier
	config   func() *config.Config
	metrics  *metrics.Metrics
	runOrder mod.Runner
	tables   []*channels.Table
	dests    []*destination
	// These are two outboxes, so that a new hit wakes only the worker that folds it.
	folding, sending *outbox.Outbox

	// mu makes each change of a wave atomic with the read that led to it.
	mu    store.Mutex
	watch watcher
}

// destination is one room, address or hook, with its table's settings.
type destination struct {
	*channels.Table
	channel alert.Channel
	// name and id are both unique. id is a hash of the address and of what may be quoted there, so
	// that a changed destination does not get messages that were stored for the old one.
	name, id string

	// sendMu keeps an alert that bypasses a failing store from overlapping the worker's own sends.
	sendMu sync.Mutex
	// failing is when its sends began to fail, or nil.
	failing atomic.Pointer[time.Time]
}

func (d *destination) lane() string { return lanePrefix + d.id }

func (d *destination) canEdit() bool {
	_, ok := d.channel.(alert.Editor)
	return ok && d.Digest == 0 // A digest is always a new message.
}

func (d *destination) send(ctx context.Context, m alert.Message) (string, error) {
	d.sendMu.Lock()
	defer d.sendMu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	return d.channel.Send(ctx, m)
}

// digest returns 24 hex digits that stand for parts.
func digest(parts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return hex.EncodeToString(sum[:12])
}

// New opens the channels of the configuration in force, and contacts nobody. runOrder
// carries out the commands that moderators give in a room.
func New(sources deps.Notifier, current func() *config.Config, m *metrics.Metrics, runOrder mod.Runner) (alert.Notifier, error) {
	n := &notifier{
		src: sources, config: current, metrics: m, runOrder: runOrder, tables: current().Notify,
		folding: outbox.New(
			sources.Store, sources.Now, sources.Log,
		), sending: outbox.New(sources.Store, sources.Now, sources.Log),
		watch: watcher{unstored: map[string]time.Time{}, lasting: map[string]problem.Report{}},
	}
	n.mu.Name = "alerts"
	if len(n.tables) == 0 {
		n.tables = []*channels.Table{channels.Fallback()}
	}
	n.folding.Handle(foldLane, 1, n.fold)
	o := newOpener(sources.Channels)
	for _, t := range n.tables {
		dests, err := o.open(t)
		if err != nil {
			return nil, fmt.Errorf("[[notify]] %s: %w", cmp.Or(t.Name, t.Type), err)
		}
		n.dests = append(n.dests, dests...)
	}
	for _, d := range n.dests {
		n.sending.Handle(d.lane(), 1, func(ctx context.Context, job outbox.Job) *outbox.Retry {
			return n.runWave(ctx, d, job.Ref)
		})
	}
	return n, nil
}

// opener opens tables, and keeps their destinations' names and ids apart.
type opener struct {
	env        alert.Env
	names, ids map[string]int
}

func newOpener(env alert.Env) opener {
	return opener{env: env, names: map[string]int{}, ids: map[string]int{}}
}

func (o opener) open(t *channels.Table) ([]*destination, error) {
	opened, err := t.Setup.Open(o.env)
	var dests []*destination
	for _, d := range opened {
		name := cmp.Or(t.Name, d.Name)
		if t.Name != "" && len(opened) > 1 {
			name += ": " + d.Name
		}
		o.names[name]++
		if o.names[name] > 1 {
			name += fmt.Sprintf(" (%d)", o.names[name])
		}
		id := digest(t.Name, d.Name, d.Address, fmt.Sprint(t.Quoting(false), " ", t.Quoting(true)))
		o.ids[id]++
		dests = append(dests, &destination{Table: t, channel: d.Channel, name: name, id: digest(id, fmt.Sprint(o.ids[id]))})
	}
	return dests, err
}

func (n *notifier) Run(ctx context.Context) {
	var all sync.WaitGroup
	all.Go(func() { n.folding.Run(ctx) })
	all.Go(func() { n.sending.Run(ctx) })
	all.Go(func() { n.watchProblems(ctx) })
	store.Lead(ctx, n.src.Store, n.lead)
	all.Wait()
}

// lead does the work that only one of several gates may do: cleaning up after a start, and listening
// for commands.
func (n *notifier) lead(ctx context.Context) {
	err := errors.Join(n.prune(ctx), n.raiseOpenBreaker(ctx))
	if err != nil && ctx.Err() == nil {
		n.src.Problems.StoreFailed(err)
	}
	var all sync.WaitGroup
	for _, t := range n.tables {
		if l, ok := t.Setup.(alert.Listener); ok {
			all.Go(func() { l.Listen(ctx, roomCommands{n, t}) })
		}
	}
	all.Wait()
}

func (n *notifier) Wake() { n.folding.Wake() }

func (n *notifier) Failing() map[string]time.Time {
	all := map[string]time.Time{}
	for _, d := range n.dests {
		all[d.name] = time.Time{}
		if since := d.failing.Load(); since != nil {
			all[d.name] = *since
		}
	}
	return all
}
