package lemmy

import (
	"math"
	"net/http"
	"strconv"
	"time"

	"fedigate/internal/testing/doubles"
)

// raisedLimit is the value that admins commonly set to disable a limit.
const raisedLimit = 999_999

// quota is a row of local_site_rate_limit.
type quota struct {
	name         string
	max, seconds int
}

// quota returns Lemmy's setting for a bucket. The defaults are those of its migrations.
func (s *Server) quota(b Bucket) quota {
	q := [...]quota{
		General: {"message", 180, 60}, Comments: {"comment", 6, 600}, Search: {"search", 60, 600},
		Logins: {"register", 10, 3600}, Posts: {"post", 6, 600},
	}[b]
	if !s.w.DefaultLimits {
		q.max = raisedLimit
	}
	return q
}

// rateLimits is the local_site_rate_limit of GET /site.
func (s *Server) rateLimits() object {
	all := object{"local_site_id": 1}
	for _, b := range []Bucket{General, Comments, Search, Logins, Posts} {
		if q := s.quota(b); s.dialect == v1 {
			all[q.name+"_max_requests"], all[q.name+"_interval_seconds"] = q.max, q.seconds
		} else {
			all[q.name], all[q.name+"_per_second"] = q.max, q.seconds
		}
	}
	return all
}

// limiter is the state of the server's rate limits, for the one address that calls it.
type limiter struct {
	buckets map[Bucket]*tokens
	windows map[string]*doubles.Window
}

// tokens is a bucket of Lemmy before 1.0, which counts in whole seconds and whole tokens.
type tokens struct{ left, checked int64 }

// overLimit counts a request, and returns the refusal if it is one too many.
func (s *Server) overLimit(h http.Header, name string, b Bucket) (refusal answer, over bool) {
	switch s.dialect {
	case v1:
		refusal, over = answer{http.StatusTooManyRequests, ""}, s.overWindows(h, b)
	case piefed:
		over = s.overRouteLimit(name)
		refusal = s.throttle(h)
	default:
		refusal, over = s.refuse("rate_limit_error"), s.overBucket(b)
	}
	if over {
		s.w.Refused = append(s.w.Refused, name)
	}
	return refusal, over
}

// overBucket follows crates/utils/src/rate_limit/rate_limiter.rs. Each request that passes also loses
// the fraction of a token that had built up.
func (s *Server) overBucket(b Bucket) bool {
	q, now := s.quota(b), s.w.Now().Unix()
	t := s.limiter.buckets[b]
	if t == nil {
		t = &tokens{int64(q.max), now}
		s.limiter.buckets[b] = t
	}
	left := min(t.left+(now-t.checked)*int64(q.max)/int64(q.seconds), int64(q.max))
	if left > 0 {
		*t = tokens{left - 1, now}
	}
	return left <= 0
}

// overWindows follows Lemmy 1.0, where the general limit wraps the whole API. So it
// counts every request, and its headers replace those of a route's own limit.
func (s *Server) overWindows(h http.Header, b Bucket) bool {
	for _, bucket := range []Bucket{General, b} {
		q, now := s.quota(bucket), s.w.Now()
		w := s.window(q.name, q.max, time.Duration(q.seconds)*time.Second)
		left := w.Take(now)
		reset := strconv.Itoa(int(math.Ceil(w.End.Sub(now).Seconds())))
		if bucket == General {
			h.Set("X-RateLimit-Limit", strconv.Itoa(q.max))
			h.Set("X-RateLimit-Remaining", strconv.Itoa(max(left, 0)))
			h.Set("X-RateLimit-Reset", reset)
		}
		if left < 0 {
			h.Set("Retry-After", reset)
		}
		if left < 0 || b == General {
			return left < 0
		}
	}
	return false
}

// overRouteLimit follows PieFed's app/api/alpha/routes.py, which has separate limits on a few routes.
func (s *Server) overRouteLimit(name string) bool {
	q, limited := map[string]quota{
		"GET /site": {max: 20, seconds: 60}, "POST /user/login": {max: 20, seconds: 3600},
		"POST /post": {
			max:     3,
			seconds: 60,
		}, "POST /comment": {max: 3, seconds: 60}, "POST /private_message": {max: 3, seconds: 60},
	}[name]
	return limited && s.w.DefaultLimits && s.window(name, q.max, time.Duration(q.seconds)*time.Second).Take(s.w.Now()) < 0
}

func (s *Server) window(name string, limit int, per time.Duration) *doubles.Window {
	if s.limiter.windows[name] == nil {
		s.limiter.windows[name] = &doubles.Window{Per: per}
	}
	s.limiter.windows[name].Max = limit
	return s.limiter.windows[name]
}
