package api

import (
	"context"
	"math"
	"net/http"
	"strconv"
	"sync"
	"time"

	"fedigate/internal/base/span"
)

const (
	// rereadAfter is how soon a change of the server's limits is noticed.
	rereadAfter = 10 * time.Minute
	// answerTime is how much of a context's time must be left after a wait, for the request itself.
	answerTime = 2 * time.Second
	// readTimeout limits a call of Limits.Read. readRetry is the pause after one that failed.
	readTimeout, readRetry = 10 * time.Second, time.Minute
)

// pacer keeps all of a Client's requests inside the server's rate limits.
type pacer struct {
	limits Limits
	now    func() time.Time

	mu     sync.Mutex
	meters []*meter
	// nextRead is when Limits.Read may be called again.
	nextRead time.Time
}

// readingKey marks the context of Limits.Read, whose requests never wait.
type readingKey struct{}

// Paced returns a copy of c that keeps to a server's rate limits. A request waits for its turn if that
// comes soon. Otherwise it is not sent, and fails as Throttled or RouteThrottled.
func (c *Client) Paced(limits Limits) *Client {
	paced := *c
	paced.pacer = &pacer{limits: limits, now: c.Now}
	for _, l := range limits.Defaults {
		paced.pacer.meters = append(paced.pacer.meters, newMeter(l))
	}
	return &paced
}

// HasRoom reports whether r could be sent now as Background work. It is for requests
// that can be left for later.
func (c *Client) HasRoom(ctx context.Context, r Request) bool {
	p := c.pacer
	if p == nil {
		return true
	}
	free := func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		_, wait := p.tightest(r, Background)
		return wait == 0
	}
	return free() || p.reread(ctx) && free()
}

// tightest returns the limit that makes r wait longest, if any does.
func (p *pacer) tightest(r Request, priority Priority) (tightest *meter, longest time.Duration) {
	for _, m := range p.meters {
		if !m.counts(r) {
			continue
		}
		if wait := m.wait(p.now(), priority, 1); wait > longest {
			tightest, longest = m, wait
		}
	}
	return tightest, longest
}

// maxWait is how long a request waits for a limit before it fails. A step often takes several
// requests, so failing early wastes the earlier ones. But waiting for a narrow limit delays the
// caller's other work, which that limit does not count.
func maxWait(priority Priority, general bool) time.Duration {
	switch {
	case general && priority == Background:
		return math.MaxInt64
	case general, priority == Background:
		return 45 * time.Second // less than a command waits for the running gate
	case priority == Normal:
		return 2 * time.Second
	}
	return 0
}

// admit returns nil once r may be sent. It never waits beyond ctx.
func (p *pacer) admit(ctx context.Context, r Request) *Failure {
	for waited := time.Duration(0); ; {
		wait, general, failure := p.take(ctx, r)
		if failure == nil {
			return nil
		}
		if p.reread(ctx) {
			continue
		}
		waited += wait
		deadline, bounded := ctx.Deadline()
		tooLong := waited > maxWait(PriorityOf(ctx), general)
		pastDeadline := bounded && time.Until(deadline) < wait+answerTime
		if tooLong || pastDeadline {
			return failure
		}
		select {
		case <-ctx.Done():
			return failure
		case <-time.After(wait):
		}
	}
}

// take counts r if there is room. Otherwise it returns the wait, whether that is for the
// general limit, and the failure for a caller that does not wait.
func (p *pacer) take(ctx context.Context, r Request) (wait time.Duration, general bool, failure *Failure) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now, priority := p.now(), PriorityOf(ctx)
	m, wait := p.tightest(r, priority)
	if m == nil || ctx.Value(readingKey{}) != nil {
		for _, m := range p.meters {
			if m.counts(r) {
				m.count(now, priority)
			}
		}
		return 0, false, nil
	}

	// A step that is tried again needs room for all of its requests.
	after := wait
	if m.Gap == 0 {
		after = m.wait(now, priority, 1+min(m.Max/20, 5))
	}

	failure = &Failure{RetryAfter: after, unsent: true}
	failure.Detail = "not sent, as the server's rate limit for " + m.Name + " leaves no room for " +
		span.Format(after.Truncate(time.Second)+time.Second)
	m.markAsCause(failure)
	return wait, m.isGeneral(), failure
}

// markAsCause records in f that this limit stopped the request.
func (m *meter) markAsCause(f *Failure) {
	f.Kind, f.Limit = RouteThrottled, m.Name
	if m.isGeneral() {
		f.Kind = Throttled
	}
}

// reread asks the server for its limits, unless that was done recently. It reports whether it asked.
func (p *pacer) reread(ctx context.Context) bool {
	p.mu.Lock()
	due := p.limits.Read != nil && ctx.Err() == nil && !p.now().Before(p.nextRead)
	if due {
		p.nextRead = p.now().Add(readRetry)
	}

	p.mu.Unlock()
	if !due {
		return false
	}

	ctx, cancel := context.WithTimeout(context.WithValue(ctx, readingKey{}, true), readTimeout)
	defer cancel()
	quotas, err := p.limits.Read(ctx)
	if err != nil { // the limits stay as they were
		return true
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	p.nextRead = p.now().Add(rereadAfter)
	for _, m := range p.meters {
		q, known := quotas[m.Name]
		if !known {
			continue
		}
		if q.Gap < m.Gap {
			m.resume = m.resume.Add(q.Gap - m.Gap)
		}
		m.setQuota(q)
	}
	return true
}

// limitHeaders is what the X-RateLimit headers say.
type limitHeaders struct {
	limit, remaining int
	reset            time.Duration
}

func readLimitHeaders(h http.Header, now time.Time) (r limitHeaders, ok bool) {
	limit, limitErr := strconv.ParseInt(h.Get("X-RateLimit-Limit"), 10, 32)
	remaining, remainingErr := strconv.ParseInt(h.Get("X-RateLimit-Remaining"), 10, 32)
	if limitErr != nil || remainingErr != nil || limit <= 0 {
		return r, false
	}
	reset, _ := readWait(h.Get("X-RateLimit-Reset"), now)
	return limitHeaders{limit: int(limit), remaining: int(min(max(remaining, 0), limit)), reset: reset}, true
}

// recordAnswer updates the meters from an answer. failure is nil if the request succeeded.
//
// A server does not say which limit it reports or enforces, so the narrowest is assumed. If it was
// really the general limit, the next request of another kind finds that out.
func (p *pacer) recordAnswer(r Request, h http.Header, failure *Failure) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.now()
	said, reported := readLimitHeaders(h, now)
	var narrowest, described *meter
	for _, m := range p.meters {
		if !m.counts(r) {
			continue
		}
		narrowest = m
		m.pause(now, m.Gap) // the server may have counted it just now
		if failure == nil {
			m.backoff = 0
		}
		if !m.InHeaders {
			continue
		}
		described = m
		if reported || failure == nil {
			m.off = !reported && !m.everRefused
		}
		if reported && said.remaining > m.Max { // Mastodon reports the limit that has least left
			m.setQuota(Quota{Max: said.limit, Per: m.Per})
		}
	}

	if reported && described != nil {
		described.applyHeaders(now, said)
	}
	if failure == nil {
		return
	}

	hasRefusalCode := failure.Code != "" && failure.Code == p.limits.RefusalCode
	if failure.Kind != Throttled && !hasRefusalCode {
		return
	}

	failure.Kind = Throttled
	if narrowest != nil {
		failure.RetryAfter = narrowest.recordRefusal(now, failure.RetryAfter)
		narrowest.markAsCause(failure)
	}
}
