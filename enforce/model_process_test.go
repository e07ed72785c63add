package enforce_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"

	"fedigate/internal/store"
)

var errCrashed = errors.New("the gate has crashed")

// process is the outside world as one run of the gate sees it: the store and the backend.
// It can crash at any write or request. After that, nothing that the gate does has an effect.
type process struct {
	store.Store
	backend http.Handler
	// onLostAnswer is called when the server has made a change, and the gate gets a 504.
	onLostAnswer func()

	mu sync.Mutex
	// crashIn counts down the points at which a crash can happen. Zero means that none is planned.
	crashIn int
	crashed bool
	// rollback reverses the Lazy writes to the outbox since the last Durable write, which a crash may lose.
	rollback []store.Change
	// refusals is how many of the next requests get a 503 from a proxy. lostAnswers is how many of
	// the next changes are made by the server, but are answered with a 504.
	refusals, lostAnswers int
}

func (p *process) with(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

func (p *process) hasCrashed() (crashed bool) {
	p.with(func() { crashed = p.crashed })
	return crashed
}

// crashesHere is a point at which a crash can happen. The caller holds the lock.
func (p *process) crashesHere() bool {
	p.crashed = p.crashed || p.crashIn == 1
	p.crashIn = max(0, p.crashIn-1)
	return p.crashed
}

func (p *process) Write(ctx context.Context, d store.Durability, changes ...store.Change) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.crashed || len(changes) > 0 && p.crashesHere() {
		return errCrashed
	}
	if d == store.Durable {
		p.rollback = nil
	}
	for _, c := range changes {
		if d != store.Durable && c.Bucket == store.Outbox {
			c.Value, _ = p.Get(ctx, c.Bucket, c.Key) // A job that did not exist is rolled back by deleting it.
			p.rollback = slices.Insert(p.rollback, 0, c)
		}
	}
	return p.Store.Write(ctx, d, changes...)
}

func (p *process) RoundTrip(r *http.Request) (*http.Response, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	isChange := r.Method != http.MethodGet
	if p.crashed || isChange && p.crashesHere() {
		return nil, errCrashed
	}
	if p.refusals > 0 {
		p.refusals--
		return proxyError(http.StatusServiceUnavailable), nil
	}

	answer := httptest.NewRecorder()
	p.backend.ServeHTTP(answer, r)

	if isChange && p.crashesHere() { // The server has made the change, and the gate will never know.
		return nil, errCrashed
	}
	if isChange && p.lostAnswers > 0 {
		p.lostAnswers--
		p.onLostAnswer()
		return proxyError(http.StatusGatewayTimeout), nil
	}
	return answer.Result(), nil
}

func proxyError(status int) *http.Response {
	answer := httptest.NewRecorder()
	http.Error(answer, http.StatusText(status), status)
	return answer.Result()
}
