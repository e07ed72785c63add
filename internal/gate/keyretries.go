package gate

import (
	"sync"
	"time"

	"fedigate/internal/base/memo"
)

const (
	// maxKeyRetries is how many deliveries get 503 because one key cannot be fetched.
	maxKeyRetries = 5
	// keyRetriesForgottenAfter is how long a key must go without a failure for its count to start again.
	keyRetriesForgottenAfter = 6 * time.Hour
)

// keyRetries bounds the 503s for one key. Lemmy repeats a delivery for ever, and sends nothing else meanwhile.
type keyRetries struct {
	now  func() time.Time
	mu   sync.Mutex
	keys memo.Map[keyFailures]
}

type keyFailures struct {
	count int
	last  time.Time
}

func newKeyRetries(now func() time.Time) *keyRetries {
	return &keyRetries{now: now, keys: memo.New[keyFailures](10_000)}
}

// allow counts a failure to fetch a key, and reports whether the sender may be asked to try again.
func (r *keyRetries) allow(keyID string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()

	now := r.now()
	earlier, _ := r.keys.Get(keyID)
	if now.Sub(earlier.last) > keyRetriesForgottenAfter {
		earlier.count = 0
	}
	r.keys.Set(keyID, keyFailures{count: earlier.count + 1, last: now}, 1)
	return earlier.count < maxKeyRetries
}
