package conformance

import (
	"net/http"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

// maxWait limits the wait for one step. Lemmy counts posts over ten minutes.
const maxWait = 11 * time.Minute

// withRetries repeats a step that hit a rate limit or a conflict with unfinished work, as the gate's
// outbox would.
func (s suite) withRetries(step func() error) error {
	for waited := time.Duration(0); ; {
		err := step()
		f := api.AsFailure(err)
		if f == nil || f.Kind != api.Throttled && f.Kind != api.RouteThrottled && f.Status != http.StatusConflict {
			return err
		}
		pause := max(f.RetryAfter, 2*time.Second, waited/4)
		waited += pause
		if waited > maxWait {
			return err
		}
		s.Logf("waiting %s: %v", pause, err)
		s.Wait(pause)
	}
}

func (s suite) do(by backend.Backend, c backend.Call) (r backend.Receipt, err error) {
	err = s.withRetries(func() error {
		r, err = by.Do(s.Context(), c)
		return err
	})
	return r, err
}

func (s suite) undo(by backend.Backend, c backend.Call, r backend.Receipt) error {
	return s.withRetries(func() error { return by.Undo(s.Context(), c, r) })
}
