package misskey

import (
	"slices"
	"time"
)

// rateLimitFactor is the policy of the bot's role. At 0 no limit applies.
func (s *server) rateLimitFactor() int {
	if s.w.DefaultLimits {
		return 1
	}
	return 0
}

// throttle counts a call, and returns how long the caller has to wait if it is refused. The gap
// between calls is a limit of its own, and is checked first (server/api/RateLimiterService.ts).
func (s *server) throttle(c caller, e endpoint) time.Duration {
	if e.max == 0 || s.rateLimitFactor() == 0 {
		return 0
	}
	if e.gap > 0 {
		if wait := s.count(caller{c.me, c.endpoint + ":min"}, 1, e.gap); wait > 0 {
			return wait
		}
	}
	return s.count(c, e.max, e.period)
}

// count records a call even if it refuses it, so a caller that keeps trying never gets through.
func (s *server) count(c caller, limit int, period time.Duration) time.Duration {
	now := s.w.Now()
	calls := append(slices.DeleteFunc(s.calls[c], func(t time.Time) bool { return now.Sub(t) >= period }), now)
	s.calls[c] = calls
	if len(calls) <= limit {
		return 0
	}
	return calls[len(calls)-limit].Add(period).Sub(now)
}
