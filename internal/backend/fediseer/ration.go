package fediseer

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"fedigate/internal/web/api"
)

const window = time.Minute

// ration allows limit requests in any minute, and share of them for one key. A
// token bucket would allow twice as many in its first minute.
type ration struct {
	now          func() time.Time
	what         string
	limit, share int

	mu     sync.Mutex
	spent  []spending
	resume time.Time
}

type spending struct {
	key   string
	until time.Time
}

// take counts a request, or says how long it has to wait.
func (r *ration) take(request, key string) *api.Failure {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.now()
	r.spent = slices.DeleteFunc(r.spent, func(s spending) bool { return !s.until.After(now) })
	same := slices.DeleteFunc(slices.Clone(r.spent), func(s spending) bool { return s.key != key })
	wait := func(until time.Time, why string) *api.Failure {
		return &api.Failure{Trouble: api.Throttled, Request: request, Detail: "not sent, as " + why, RetryAfter: until.Sub(now)}
	}
	switch {
	case now.Before(r.resume):
		return wait(r.resume, "Fediseer asked for a pause")
	case len(r.spent) >= r.limit:
		return wait(r.spent[0].until, fmt.Sprintf("the limit is %d %s a minute", r.limit, r.what))
	case len(same) >= r.share:
		return wait(same[0].until, fmt.Sprintf("the limit is %d %s a minute under %s", r.share, r.what, key))
	}
	r.spent = append(r.spent, spending{key, now.Add(window)})
	return nil
}

// heed pauses if f asks for it: replicas and moderators draw on the same limits.
func (r *ration) heed(f *api.Failure) {
	if f != nil && f.Trouble == api.Throttled {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.resume = r.now().Add(f.RetryAfter)
	}
}
