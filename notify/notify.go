// Package notify alerts the moderators. An alert passes these stages:
//
//  1. a hit is written with its decision, before the sender is answered;
//  2. one lane folds it into a wave for each destination that takes its rule;
//  3. each destination's own lane writes down what its wave has to tell, and sends it.
//
// A destination that is dead therefore delays nothing else, and owes one record a
// rule however many hits there are.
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
	toldPrefix    = "told/"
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
	// They are apart so that each hit wakes one lane only.
	folding, sending *outbox.Outbox

	// mu makes each change of a wave atomic with the read that led to it.
	mu    store.Mutex
	watch watcher
}

// destination is one room, address or hook, with its table's settings.
type destination struct {
	*channels.Table
	channel alert.Channel
	// Both are unique. id is a digest of where it leads and what it may quote, so that
	// no destination inherits what is stored for another.
	name, id string

	// turn keeps a word of a failing store from overlapping the lane's own sends.
	turn sync.Mutex
	// failing is when its sends began to fail, or nil.
	failing atomic.Pointer[time.Time]
}

func (d *destination) lane() string { return lanePrefix + d.id }

func (d *destination) edits() bool {
	_, ok := d.channel.(alert.Editor)
	return ok && d.Digest == 0
}

func (d *destination) send(ctx context.Context, m alert.Message) (string, error) {
	d.turn.Lock()
	defer d.turn.Unlock()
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
		folding: outbox.New(sources.Store, sources.Now, sources.Log), sending: outbox.New(sources.Store, sources.Now, sources.Log),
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
		n.sending.Handle(d.lane(), 1, func(ctx context.Context, job outbox.Job) *outbox.Retry { return n.tend(ctx, d, job.Ref) })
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
	all.Go(func() { n.keepWatch(ctx) })
	store.Lead(ctx, n.src.Store, n.lead)
	all.Wait()
}

func (n *notifier) lead(ctx context.Context) {
	err := errors.Join(n.prune(ctx), n.recall(ctx))
	if err != nil && ctx.Err() == nil {
		n.src.Troubles.StoreFailed(err)
	}
	var all sync.WaitGroup
	for _, t := range n.tables {
		if l, ok := t.Setup.(alert.Listener); ok {
			all.Go(func() { l.Listen(ctx, roomDesk{n, t}) })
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
