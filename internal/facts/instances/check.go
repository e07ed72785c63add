package instances

import (
	"context"
	"errors"
	"hash/crc32"
	"time"

	"fedigate/internal/base/lookup"
	"fedigate/internal/base/panics"
	"fedigate/internal/base/rawjson"
	"fedigate/internal/base/span"
	"fedigate/internal/web/fetch"
	"fedigate/nodeinfo"
)

const (
	// maxAnswer leaves room for Lemmy 0.19, whose site holds all of its emoji.
	maxAnswer = 2 << 20

	// firstRetry is the pause after a failed check of a known server. It doubles with each further failure.
	firstRetry = 15 * time.Minute
	// How long a server with no facts is left alone after a failure.
	afterOutage  = 5 * time.Minute
	afterRefusal = time.Hour
	afterBusy    = 10 * time.Second
)

// checker returns the load that brings the facts of host up to date. asked is true if a rule wants the
// facts, and false for Refresh.
func (d *Directory) checker(host string, asked bool) lookup.Loader[entry] {
	return func(ctx context.Context) (entry, time.Duration, error) {
		e, known := d.latest(ctx, host)
		now := d.opts.Now()
		if asked {
			e.Asked = now
		}
		if known && now.Before(e.Due) {
			d.save(ctx, host, e)
			return e, 0, nil
		}
		if !known && !d.subdomains.take(host) {
			return entry{}, 0, errTooManySubdomains
		}
		info, complete, err := d.fetchInfo(ctx, host)
		if err == nil {
			return d.update(ctx, host, e, info, complete), 0, nil
		}
		d.opts.Log.Debug("no NodeInfo", "host", host, "error", err)
		if !known || errors.Is(ctx.Err(), context.Canceled) {
			return entry{}, pauseAfter(err), err
		}
		e.fail(now)
		d.save(ctx, host, e)
		return e, 0, nil
	}
}

// latest returns the newer of the entries in memory and in the store, where another gate may have put newer
// facts.
func (d *Directory) latest(ctx context.Context, host string) (entry, bool) {
	held, inMemory := d.known.Peek(host)
	e, ok := d.stored(ctx, host)
	if ok && !e.Due.Before(held.Due) {
		return e, true
	}
	return held, inMemory
}

// fetchInfo fetches a server's facts. complete says whether the last request was answered, which is the one to
// the software's own API.
func (d *Directory) fetchInfo(ctx context.Context, host string) (info *nodeinfo.Info, complete bool, err error) {
	info, err = nodeinfo.Lookup(ctx, func(ctx context.Context, url string, postJSON []byte) ([]byte, error) {
		// NodeInfo that is a static file comes with any content type.
		res, err := d.opts.Fetch.Do(ctx, fetch.Request{URL: url, Want: fetch.Any, MaxBytes: maxAnswer, PostJSON: postJSON})
		complete = err == nil && rawjson.IsValid(res.Body)
		return res.Body, err
	}, host)
	return info, complete, err
}

func pauseAfter(err error) time.Duration {
	switch {
	case errors.Is(err, fetch.ErrBusy):
		return afterBusy
	case fetch.IsPermanent(err):
		return afterRefusal
	default:
		return afterOutage
	}
}

// fail counts a failed check, and sets the time of the next one.
func (s *schedule) fail(now time.Time) {
	const doublings = 7 // past a day
	s.Due = now.Add(min(firstRetry<<min(s.Failures, doublings), span.Day))
	s.Failures++
}

// update stores fresh facts in place of those in e, and calls Options.Changed if they differ. If the fresh
// facts are incomplete, the old ones fill the gaps.
func (d *Directory) update(ctx context.Context, host string, e entry, info *nodeinfo.Info, complete bool) entry {
	now, old := d.opts.Now(), e.info
	canFillGaps := old != nil && old.Software == info.Software && now.Sub(e.Complete) < maxAge
	if canFillGaps && (!complete || lostFlag(old, info)) {
		fillGaps(old, info)
		complete = false
	}
	e.info, e.Confirmed = info, now
	if complete {
		// Spread the next checks, so that servers which were first seen together are not always checked together.
		early := time.Duration(crc32.ChecksumIEEE([]byte(host))%120) * time.Minute
		e.Complete = now
		e.Due = now.Add(span.Day - early)
		e.Failures = 0
	} else {
		e.fail(now)
	}

	// If too many calls of Changed are running, this one is left to the next check.
	hasChanged := d.opts.Changed != nil && (old == nil || e.Untold || !isSameInfo(old, info))
	e.Untold = hasChanged && !d.reserveChangedSlot()
	if e.Untold {
		e.Due = now.Add(firstRetry)
	}
	d.save(ctx, host, e)
	if hasChanged && !e.Untold {
		d.changedCalls.Go(func() { d.callChanged(host, info) })
	}
	return e
}

// reserveChangedSlot takes a slot for a call of Changed, if one is free. callChanged gives it back.
func (d *Directory) reserveChangedSlot() bool {
	select {
	case d.changedSlots <- struct{}{}:
		return true
	default:
		return false
	}
}

func (d *Directory) callChanged(host string, info *nodeinfo.Info) {
	defer func() { <-d.changedSlots }()
	// Rules run here on remote input, in a goroutine of their own.
	_ = panics.Contain(d.opts.Log, "judging a server failed", func() { d.opts.Changed(host, info) }, "host", host)
}
