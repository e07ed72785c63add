// Package instances remembers what remote servers say about themselves.
//
// Only the first question about a server waits for it. From then on the facts come
// from memory or the store, and are refreshed in the background.
package instances

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/lookup"
	"fedigate/internal/base/memo"
	"fedigate/internal/base/span"
	"fedigate/internal/store"
	"fedigate/internal/web/fetch"
	"fedigate/nodeinfo"
)

const (
	// maxAge is when facts that cannot be confirmed become unknown, so that a server
	// is not judged for ever by what it once ran.
	maxAge = 30 * span.Day
	// refreshFor is how long Refresh keeps a server current after a rule last asked about it.
	refreshFor = 7 * span.Day

	memoryBytes     = 16 << 20
	failureBytes    = 4 << 20
	maxChecks       = 256
	checkTimeout    = 30 * time.Second
	maxChangedCalls = 64

	refreshBatch   = 200
	refreshWorkers = 4
)

// Options sets up a Directory. Fetch and Store are required.
type Options struct {
	Fetch *fetch.Client
	Store store.Store
	Now   func() time.Time
	Log   *slog.Logger
	// Changed, if set, is called in a goroutine of its own when a server's facts are
	// first learned, and when any but the number of users change. It may call Info.
	Changed func(host string, info *nodeinfo.Info)
}

// Directory fetches and caches servers' facts. It is safe for concurrent use.
type Directory struct {
	opts  Options
	known *lookup.Cache[entry]
	// checks runs one check of a server at a time, and remembers only failures.
	checks     *lookup.Cache[entry]
	subdomains *subdomainLimiter

	// changedCalls and changedSlots count and bound the running calls of Options.Changed.
	changedCalls sync.WaitGroup
	changedSlots chan struct{}
}

// New returns a Directory. Close it before its store.
func New(opts Options) *Directory {
	if opts.Now == nil {
		opts.Now = time.Now
	}
	opts.Log = cmp.Or(opts.Log, slog.New(slog.DiscardHandler))
	return &Directory{
		opts:  opts,
		known: lookup.New(lookup.Options[entry]{Now: opts.Now, MaxBytes: memoryBytes, Size: entry.size}),
		checks: lookup.New(lookup.Options[entry]{
			Now: opts.Now, MaxBytes: failureBytes, Size: entry.size, MaxLoads: maxChecks, Timeout: checkTimeout,
		}),
		subdomains:   newSubdomainLimiter(opts.Now),
		changedSlots: make(chan struct{}, maxChangedCalls),
	}
}

// Close ends the checks under way, and waits for calls of Changed to return.
func (d *Directory) Close() {
	d.checks.Close()
	d.changedCalls.Wait()
	d.known.Close()
	d.subdomains.fullAt.Close()
}

// Usage returns how full the cache is.
func (d *Directory) Usage() memo.Usage { return d.known.Usage() }

// Info returns the facts of a server, which nobody may change. An error means that
// they are unknown. If ctx ends first, the look-up finishes in the background.
func (d *Directory) Info(ctx context.Context, host string) (*nodeinfo.Info, error) {
	name := domain.Normal(host)
	if name == "" {
		return nil, fmt.Errorf("%.80q is not a host name", host)
	}
	e, ok := d.known.Peek(name)
	if !ok {
		e, ok = d.stored(ctx, name)
		if ok {
			d.remember(name, e)
		}
	}
	if !ok {
		e, err := d.checks.Get(ctx, name, d.checker(name, true))
		return e.info, err
	}
	now := d.opts.Now()
	if !now.Before(e.Due) || now.Sub(e.Asked) >= span.Day {
		ended, cancel := context.WithCancel(ctx)
		cancel()
		_, _ = d.checks.Get(ended, name, d.checker(name, true)) // starts the check, and does not wait
	}
	return e.info, nil
}

// Refresh rechecks some of the stored servers that are due and were asked about
// lately. A server that fails is no error.
func (d *Directory) Refresh(ctx context.Context) error {
	due := make(chan string, refreshBatch)
	now := d.opts.Now()
	err := d.opts.Store.Scan(ctx, store.Range{Bucket: store.Instances}, func(host string, value []byte) bool {
		var s schedule
		if json.Unmarshal(value, &s) == nil && !now.Before(s.Due) && now.Sub(s.Asked) < refreshFor {
			due <- host
		}
		return len(due) < refreshBatch
	})
	if err != nil {
		return fmt.Errorf("find the servers that are due: %w", err)
	}
	close(due)
	var workers sync.WaitGroup
	for range refreshWorkers {
		workers.Go(func() {
			for host := range due {
				if ctx.Err() == nil {
					_, _ = d.checks.Get(ctx, host, d.checker(host, false)) // the check logs its own failure
				}
			}
		})
	}
	workers.Wait()
	return ctx.Err()
}

func (d *Directory) stored(ctx context.Context, host string) (entry, bool) {
	r, err := store.GetJSON[record](ctx, d.opts.Store, store.Instances, host)
	if err != nil && !errors.Is(err, store.ErrNotFound) && ctx.Err() == nil {
		d.opts.Log.Warn("cannot read a server's facts", "host", host, "error", err)
	}
	return r.entry(), err == nil
}

func (d *Directory) remember(host string, e entry) {
	d.known.Put(host, e, e.Confirmed.Add(maxAge).Sub(d.opts.Now()))
}

func (d *Directory) save(ctx context.Context, host string, e entry) {
	// A check that timed out must still be able to record its failure.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	change := store.Change{Bucket: store.Instances, Key: host, Expires: e.Confirmed.Add(maxAge)}
	if err := store.PutJSON(ctx, d.opts.Store, store.Lazy, change, e.record()); err != nil {
		d.opts.Log.Warn("cannot store a server's facts", "host", host, "error", err)
	}
	d.remember(host, e)
}
