package actors

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"fedigate/internal/base/lookup"
	"fedigate/internal/base/memo"
	"fedigate/internal/store"
	"fedigate/internal/web/fetch"
)

const (
	knownBytes   = 12 << 20
	renewedBytes = 4 << 20
	maxLoads     = 2048
	loadTimeout  = 25 * time.Second
	// storeTimeout leaves most of a delivery's budget for the fetch when the store hangs.
	storeTimeout = 300 * time.Millisecond

	// A record is fetched again after renewAfter, and is deleted after keepFor if that keeps failing.
	renewAfter = 24 * time.Hour
	keepFor    = 30 * 24 * time.Hour
	// minRenewInterval is the least time between two renewals of one document.
	minRenewInterval = time.Minute

	// How long a failure is remembered.
	goneFor      = 24 * time.Hour
	permanentFor = 5 * time.Minute
	temporaryFor = 10 * time.Second
)

var errLongURL = fmt.Errorf("URL is over %d bytes", maxURL)

func newCache(now func() time.Time, maxBytes uint64) *lookup.Cache[*record] {
	return lookup.New(lookup.Options[*record]{
		Now: now, MaxBytes: maxBytes, Size: (*record).size, MaxLoads: maxLoads, Timeout: loadTimeout,
	})
}

func (d *Directory) isStale(r *record) bool { return d.opts.Now().Sub(r.Fetched) > renewAfter }

// timeToLive returns how much longer a record may be kept.
func (d *Directory) timeToLive(r *record) time.Duration {
	return r.Fetched.Add(keepFor).Sub(d.opts.Now())
}

// get looks in memory, then in the store, then on the network.
func (d *Directory) get(ctx context.Context, url string) (*record, error) {
	if len(url) > maxURL {
		return nil, errLongURL
	}
	return d.known.Get(ctx, url, func(ctx context.Context) (*record, time.Duration, error) {
		if r, ok := d.stored(ctx, url); ok {
			return r, d.timeToLive(r), nil
		}
		r, err := d.fetch(ctx, url)
		if err != nil {
			return nil, failureTTL(err), err
		}
		return r, keepFor, nil
	})
}

// cached looks in memory and in the store, and makes no request.
func (d *Directory) cached(ctx context.Context, url string) (*record, error) {
	if r, ok := d.known.Peek(url); ok {
		return r, nil
	}
	if r, ok := d.stored(ctx, url); ok {
		return r, nil
	}
	return nil, errNotCached
}

// renew fetches a document again. If that was done recently, it returns the same result as then. A failure
// leaves the cached record alone, so that a bad signature cannot cost us a good key.
func (d *Directory) renew(ctx context.Context, url string) (*record, error) {
	return d.renewed.Get(ctx, url, func(ctx context.Context) (*record, time.Duration, error) {
		r, err := d.fetch(ctx, url)
		if err != nil {
			return nil, max(minRenewInterval, failureTTL(err)), err
		}
		d.known.Put(url, r, keepFor)
		return r, minRenewInterval, nil
	})
}

func (d *Directory) renewLater(url string) {
	_, _ = d.renew(canceledContext(), url) // the load outlives its caller
}

// canceledContext returns a context that is already canceled. A cache that is asked with it starts the load, and does
// not wait.
func canceledContext() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

// fetch downloads and parses a document, and stores its record.
func (d *Directory) fetch(ctx context.Context, url string) (*record, error) {
	url = strings.Clone(url) // a cached error must not keep the whole delivery in memory
	serial := d.fetches.Add(1)
	doc, err := d.opts.Fetch.Object(ctx, url)
	code := fetch.Status(err)
	if code == http.StatusNotFound || code == http.StatusGone {
		return nil, fmt.Errorf("%w: %w", ErrGone, err)
	}
	if err != nil {
		return nil, err
	}
	r, err := parseDocument(url, doc)
	if err != nil {
		return nil, err
	}
	r.Fetched, r.fetchNumber = d.opts.Now(), serial
	d.put(ctx, url, r, r.Fetched)
	return r, nil
}

// failureTTL returns how long a failed fetch is cached.
func failureTTL(err error) time.Duration {
	switch {
	case errors.Is(err, fetch.ErrBusy): // the server was not asked
		return 0
	case fetch.Status(err) == http.StatusGone:
		return goneFor
	case fetch.IsPermanent(err), errors.Is(err, errNotActor):
		return permanentFor
	}
	if status, ok := errors.AsType[*fetch.StatusError](err); ok {
		return min(max(status.RetryAfter, temporaryFor), permanentFor)
	}
	return temporaryFor
}

// stored reads a record from the store. A failure of the store counts as not found.
func (d *Directory) stored(ctx context.Context, url string) (*record, bool) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), storeTimeout)
	defer cancel()
	r, err := store.GetJSON[record](ctx, d.opts.Store, store.Actors, url)
	if err == nil {
		err = r.prepare()
	}
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		d.opts.Log.Warn("cannot read a stored actor", "error", err)
	}
	return &r, err == nil
}

// put stores a record or an answer.
func (d *Directory) put(ctx context.Context, key string, value any, fetched time.Time) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), storeTimeout)
	defer cancel()
	change := store.Change{Bucket: store.Actors, Key: key, Expires: fetched.Add(keepFor)}
	if err := store.PutJSON(ctx, d.opts.Store, store.Lazy, change, value); err != nil {
		d.opts.Log.Warn("cannot store an actor", "error", err)
	}
}

// Usage returns how full the cache is.
func (d *Directory) Usage() memo.Usage { return d.known.Usage() }
