package notify

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/record/outbox"
	"fedigate/internal/store"
)

const (
	foldBatch = 500
	// copiesWithin is how long a second copy of an item makes no second alert.
	copiesWithin = span.Day
)

// batch is one atomic change of the waves. It is made under the notifier's lock.
type batch struct {
	*notifier
	store.Tx
	now   time.Time
	waves map[string]*wave
	// seen has an entry for each item that was folded in this batch. The value says whether a proven
	// copy was among them.
	seen map[string]bool
}

func (n *notifier) newBatch() *batch {
	return &batch{notifier: n, now: n.src.Now(), waves: map[string]*wave{}, seen: map[string]bool{}}
}

// fold adds the oldest stored hits to their waves, and deletes them and their jobs. Any job starts it;
// the job's own hit may be left for the next batch.
func (n *notifier) fold(ctx context.Context, job outbox.Job) *outbox.Retry {
	ctx, unlock, err := n.mu.Lock(ctx, n.src.Store)
	if err != nil {
		return n.storeFailed(ctx, err)
	}
	defer unlock()
	b := n.newBatch()
	var hits []hit
	err = n.src.Store.Scan(ctx, store.WithPrefix(store.Alerts, hitPrefix), func(key string, value []byte) bool {
		b.Add(erase(key))
		var h hit
		if json.Unmarshal(value, &h) == nil {
			hits = append(hits, h)
			b.Add(store.Change{Bucket: store.Outbox, Key: h.job().Change().Key})
		}
		return len(hits) < foldBatch
	})
	for i := 0; i < len(hits) && err == nil; i++ {
		err = b.add(ctx, hits[i])
	}
	if err == nil { // if a crash loses this write, the hits are still there
		err = b.commit(ctx)
	}
	if err != nil {
		return n.storeFailed(ctx, err)
	}
	if len(hits) == foldBatch && hits[foldBatch-1].key() < job.Ref {
		return &outbox.Retry{}
	}
	return nil
}

func (n *notifier) storeFailed(ctx context.Context, err error) *outbox.Retry {
	if ctx.Err() == nil {
		n.metrics.StoreErrors.Inc()
		n.src.Problems.StoreFailed(err)
	}
	return &outbox.Retry{Lane: true}
}

// add adds a hit to the wave of each destination that takes it. A further copy of an item is not
// counted again, but a proven copy replaces an unproven one.
func (b *batch) add(ctx context.Context, h hit) error {
	proven, again := b.seen[h.Same]
	if !again {
		var err error
		proven, err = store.GetJSON[bool](ctx, b.src.Store, store.Alerts, seenPrefix+h.Same)
		again = err == nil
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
	}
	if again && (proven || !h.Proven) {
		return nil
	}
	b.seen[h.Same] = h.Proven
	b.Add(record(seenPrefix+h.Same, h.Proven, b.now.Add(copiesWithin)))
	for _, d := range b.dests {
		if !d.takes(&h) {
			continue
		}
		w, err := b.wave(ctx, d, d.waveOf(&h))
		if err != nil {
			return err
		}
		if again {
			w.upgrade(h.shownTo(d))
			continue
		}
		if w.hasEnded(d, b.now) {
			*w = wave{}
		}
		w.add(d, h.shownTo(d), b.now)
	}
	return nil
}

// wave makes a wave part of the batch. If there is none, it queues an empty one.
func (b *batch) wave(ctx context.Context, d *destination, key string) (*wave, error) {
	if w := b.waves[key]; w != nil {
		return w, nil
	}
	w, err := store.GetJSON[*wave](ctx, b.src.Store, store.Alerts, key)
	if errors.Is(err, store.ErrNotFound) {
		w, err = &wave{}, nil
		// The step makes the job's key differ from that of a wave that has just ended.
		b.Add(outbox.Job{Lane: d.lane(), Step: b.now.UTC().Format(time.RFC3339Nano), Ref: key, Due: b.now}.Change())
	}
	b.waves[key] = w
	return w, err
}

func (b *batch) commit(ctx context.Context) error {
	for key, w := range b.waves {
		b.Add(record(key, w, time.Time{}))
	}
	b.AfterCommit(b.sending.Wake)
	return b.Commit(ctx, b.src.Store)
}

// prune deletes the unsent alerts of destinations that are no longer configured.
func (n *notifier) prune(ctx context.Context) error {
	lanes := map[string]bool{}
	for _, d := range n.dests {
		lanes[d.lane()] = true
	}
	var changes []store.Change
	err := n.src.Store.Scan(ctx, store.WithPrefix(store.Outbox, lanePrefix), func(key string, value []byte) bool {
		var job outbox.Job
		lane, _, _ := strings.Cut(key, "/")
		if !lanes[lane] && json.Unmarshal(value, &job) == nil {
			changes = append(changes, store.Change{Bucket: store.Outbox, Key: key}, erase(job.Ref))
		}
		return true
	})
	if err != nil || len(changes) == 0 {
		return err
	}
	n.src.Log.Warn("dropping the open alerts of channels that were removed or changed", "alerts", len(changes)/2)
	return n.src.Store.Write(ctx, store.Lazy, changes...)
}
