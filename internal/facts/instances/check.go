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

	firstRetry = 15 * time.Minute
	// How long a server with no facts is left alone after a failure.
	afterOutage  = 5 * time.Minute
	afterRefusal = time.Hour
	afterBusy    = 10 * time.Second
)

// checker returns the load that brings host up to date. asked says that a rule
// wants the facts, rather than Refresh.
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
		if !known && !d.ration.take(host) {
			return entry{}, 0, errFlood
		}
		info, complete, err := d.ask(ctx, host)
		if err == nil {
			return d.learn(ctx, host, e, info, complete), 0, nil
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

// latest looks in the store too, where another replica may have put newer facts.
func (d *Directory) latest(ctx context.Context, host string) (entry, bool) {
	held, inMemory := d.known.Peek(host)
	e, ok := d.stored(ctx, host)
	if ok && !e.Due.Before(held.Due) {
		return e, true
	}
	return held, inMemory
}

// ask reports too whether the last request, which is the one to the software's
// own API, was answered.
func (d *Directory) ask(ctx context.Context, host string) (info *nodeinfo.Info, complete bool, err error) {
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
	case fetch.Permanent(err):
		return afterRefusal
	default:
		return afterOutage
	}
}

func (s *schedule) fail(now time.Time) {
	const doublings = 7 // past a day
	s.Due = now.Add(min(firstRetry<<min(s.Failures, doublings), span.Day))
	s.Failures++
}

// learn stores fresh facts over those in e, if it has any.
func (d *Directory) learn(ctx context.Context, host string, e entry, info *nodeinfo.Info, complete bool) entry {
	now, old := d.opts.Now(), e.info
	if old != nil && old.Software == info.Software && now.Sub(e.Complete) < maxAge && (!complete || lostFlag(old, info)) {
		carryOver(old, info)
		complete = false
	}
	e.info, e.Confirmed = info, now
	if complete {
		// Servers first met together are not rechecked together for ever.
		early := time.Duration(crc32.ChecksumIEEE([]byte(host))%120) * time.Minute
		e.Complete, e.Due, e.Failures = now, now.Add(span.Day-early), 0
	} else {
		e.fail(now)
	}
	news := d.opts.Changed != nil && (old == nil || e.Untold || !same(old, info))
	e.Untold = news && !d.reserve()
	if e.Untold {
		e.Due = now.Add(firstRetry)
	}
	d.save(ctx, host, e)
	if news && !e.Untold {
		d.telling.Go(func() { d.tell(host, info) })
	}
	return e
}

// reserve takes a slot for a call of Changed, which tell gives back.
func (d *Directory) reserve() bool {
	select {
	case d.tellingSlot <- struct{}{}:
		return true
	default:
		return false
	}
}

func (d *Directory) tell(host string, info *nodeinfo.Info) {
	defer func() { <-d.tellingSlot }()
	// Rules run here on remote input, in a goroutine of their own.
	_ = panics.Contain(d.opts.Log, "judging a server failed", func() { d.opts.Changed(host, info) }, "host", host)
}
