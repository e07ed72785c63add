package api

import (
	"slices"
	"time"

	"golang.org/x/time/rate"
)

// meter tracks the use of one Limit. It keeps the times of recent requests, because a
// token bucket would let twice the limit into one of the server's fixed windows.
type meter struct {
	Limit
	// sent holds the requests of the last period, oldest first.
	sent []time.Time
	// left is how many requests the server last said remain until reset, minus those sent since. Until
	// reset it is used instead of sent, because it also covers other users of the limit.
	left  int
	reset time.Time
	// off is set while the server omits the headers for this limit, which means that it is disabled.
	// That is not trusted if the server has ever refused a request, because a proxy may strip the
	// headers.
	off, everRefused bool
	// Nothing is sent before resume. Only Urgent requests are sent before resumeAll.
	resume, resumeAll time.Time
	// backoff grows with each refusal in a row.
	backoff time.Duration
	// spread evens out Background requests. It is nil if there is no Max.
	spread *rate.Limiter
}

func newMeter(l Limit) *meter {
	m := &meter{Limit: l}
	m.Quota = Quota{}
	m.setQuota(l.Quota)
	return m
}

func (m *meter) setQuota(q Quota) {
	if q.Max <= 0 || q.Per <= 0 {
		q.Max, q.Per = 0, 0
	}
	if q == m.Quota {
		return
	}
	m.Quota, m.spread = q, nil
	// Background requests get half of the rate and a burst of a sixth. Together that is two thirds, so
	// the last third stays reserved for Urgent requests.
	if q.Max > 0 {
		m.spread = rate.NewLimiter(rate.Limit(float64(q.Max)/2/q.Per.Seconds()), max(q.Max/6, 1))
	}
}

// window is a little longer than the period, because the server counts a request later than we do.
func (m *meter) window() time.Duration { return m.Per + m.Per/100 }

// wait returns how long it is until there is room for n requests.
func (m *meter) wait(now time.Time, p Priority, n int) time.Duration {
	wait, reserve := max(m.resume.Sub(now), 0), 0
	if p != Urgent {
		wait, reserve = max(wait, m.resumeAll.Sub(now)), m.Max/3
	}
	if m.off || m.Max == 0 {
		return wait
	}

	m.expire(now)
	if now.Before(m.reset) {
		// The server has said how many requests are left.
		if m.left-n < reserve {
			wait = max(wait, m.reset.Sub(now))
		}
	} else {
		// Wait until enough of our own requests have left the window.
		excess := min(len(m.sent)+n+reserve-m.Max, len(m.sent))
		if excess > 0 {
			wait = max(wait, m.sent[excess-1].Add(m.window()).Sub(now))
		}
	}

	missingTokens := float64(n) - m.spread.TokensAt(now)
	if p == Background && missingTokens > 0 {
		seconds := missingTokens / float64(m.spread.Limit())
		wait = max(wait, time.Duration(seconds*float64(time.Second))+time.Millisecond)
	}
	return wait
}

// expire forgets the requests that the server no longer counts.
func (m *meter) expire(now time.Time) {
	from := now.Add(-m.window())
	if !now.Before(m.reset) && m.reset.After(from) {
		from = m.reset.Add(-resetMargin)
	}
	first := slices.IndexFunc(m.sent, from.Before)
	if first < 0 {
		first = len(m.sent)
	}
	m.sent = m.sent[first:]
}

// count records a request that is about to be sent.
func (m *meter) count(now time.Time, p Priority) {
	m.pause(now, m.Gap)
	if m.off || m.Max == 0 {
		return
	}
	m.expire(now)
	m.sent = append(m.sent, now)
	m.left--
	if p == Background {
		m.spread.AllowN(now, 1)
	}
}

func (m *meter) pause(now time.Time, d time.Duration) {
	until := now.Add(d)
	if d > 0 && until.After(m.resume) {
		m.resume = until
	}
}

// resetMargin covers a reset time that the server has rounded down, as GoToSocial does.
const resetMargin = time.Second

// applyHeaders replaces our own count with the state that the server reports.
func (m *meter) applyHeaders(now time.Time, r limitHeaders) {
	m.off = false
	m.setQuota(Quota{Max: r.limit, Per: m.Per, Gap: m.Gap})
	if r.reset <= 0 { // the server's clock is behind ours
		return
	}
	reset := now.Add(min(r.reset, m.Per) + resetMargin)
	samePeriod := now.Before(m.reset.Add(-2*resetMargin)) && reset.Sub(m.reset).Abs() <= resetMargin
	if samePeriod {
		r.remaining = min(r.remaining, m.left) // answers arrive out of order
	}
	m.left, m.reset = r.remaining, reset
}

// recordRefusal pauses requests for as long as the server asked. If it named no time, the pause
// doubles with each refusal in a row. It returns the pause.
func (m *meter) recordRefusal(now time.Time, asked time.Duration) time.Duration {
	m.off, m.everRefused = false, true
	if asked > 0 {
		m.pause(now, min(asked, max(m.window(), time.Minute)))
		return asked
	}
	perRequest := m.Per / time.Duration(max(m.Max, 1))
	m.backoff = max(2*m.backoff, perRequest)
	m.backoff = max(min(m.backoff, m.Per), time.Second)
	m.pause(now, m.backoff)
	m.resumeAll = now.Add(m.Per / 3) // the time in which the reserve fills again
	return m.backoff
}
