package fediseer

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"fedigate/internal/web/api"
)

const window = time.Minute

// limiter allows limit requests in any minute, and at most perKey of them for one key. It is not a
// token bucket, because that would allow twice as many in the first minute.
type limiter struct {
	now           func() time.Time
	what          string
	limit, perKey int

	mu     sync.Mutex
	sent   []sentRequest
	resume time.Time
}

// sentRequest counts against the limit until a given time.
type sentRequest struct {
	key   string
	until time.Time
}

// take counts a request, or says how long it has to wait.
func (r *limiter) take(request, key string) *api.Failure {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.now()
	r.sent = slices.DeleteFunc(r.sent, func(s sentRequest) bool { return !s.until.After(now) })
	same := slices.DeleteFunc(slices.Clone(r.sent), func(s sentRequest) bool { return s.key != key })
	wait := func(until time.Time, why string) *api.Failure {
		return &api.Failure{
			Kind:       api.Throttled,
			Request:    request,
			Detail:     "not sent, as " + why,
			RetryAfter: until.Sub(now),
		}
	}

	switch {
	case now.Before(r.resume):
		return wait(r.resume, "Fediseer asked for a pause")
	case len(r.sent) >= r.limit:
		return wait(r.sent[0].until, fmt.Sprintf("the limit is %d %s a minute", r.limit, r.what))
	case len(same) >= r.perKey:
		return wait(same[0].until, fmt.Sprintf("the limit is %d %s a minute under %s", r.perKey, r.what, key))
	}

	r.sent = append(r.sent, sentRequest{key, now.Add(window)})
	return nil
}

// pauseIfThrottled stops requests for as long as Fediseer asked. That can happen within our limit,
// because replicas and moderators use the same allowance.
func (r *limiter) pauseIfThrottled(f *api.Failure) {
	if f != nil && f.Kind == api.Throttled {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.resume = r.now().Add(f.RetryAfter)
	}
}
