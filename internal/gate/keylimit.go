package gate

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/lookup"
	"fedigate/internal/base/memo"
	"fedigate/internal/facts/actors"
)

// One sender may name missingKeyBurst keys under one domain that cannot be fetched. After
// that it may name one more in every missingKeyInterval.
const (
	missingKeyBurst    = 100
	missingKeyInterval = time.Second
)

var errTooManyMissingKeys = fmt.Errorf("%w: this sender has named too many keys that cannot be had", lookup.ErrBusy)

// keyLimiter limits the fetches that made-up key ids cause. It has one token bucket for each
// sender and domain, so a forger cannot use up the tokens of the server that it pretends to be.
type keyLimiter struct {
	// lastEmptyUntil is the time after which no bucket is empty, in Unix milliseconds.
	// It saves honest deliveries from looking at their buckets.
	lastEmptyUntil atomic.Int64

	mu sync.Mutex
	// fullAt holds when each bucket will be full again.
	fullAt memo.Map[time.Time]
	// counted holds the keys that have cost a token, so that a server with one broken key pays only once.
	counted memo.Map[bool]
}

func newKeyLimiter() *keyLimiter {
	return &keyLimiter{fullAt: memo.New[time.Time](10_000), counted: memo.New[bool](1 << 20)}
}

// verifyWithinLimit is Actors.Verify, but it fetches no unknown key for a sender that is over its limit.
func (g *Gate) verifyWithinLimit(
	ctx context.Context, sender netip.Addr, keyID, actor string, check func(crypto.PublicKey) bool,
) (actors.Signer, error) {
	if g.keyLimiter.isOverLimit(g.Now(), sender, keyID, actor) {
		signer, err := g.Actors.VerifyCached(ctx, keyID, check)
		if err == nil {
			return signer, nil
		}
		if errors.Is(err, actors.ErrUnavailable) {
			return signer, errTooManyMissingKeys
		}
		// The cached key does not fit, so it may have been replaced. Fetching it again has a limit of its own.
	}

	signer, err := g.Actors.Verify(ctx, keyID, actor, check)
	if errors.Is(err, actors.ErrUnavailable) && !errors.Is(err, lookup.ErrLate) {
		g.keyLimiter.countMissing(g.Now(), sender, keyID, actor)
	}
	return signer, err
}

// bucketsOf names the buckets that a delivery takes its tokens from. The actor's domain
// counts as well as the key's, because the actor is fetched when the key id leads nowhere.
func bucketsOf(sender netip.Addr, keyID, actor string) []string {
	bucketOf := func(url string) string {
		return networkOf(sender).String() + " " + domain.Registrable(domain.Of(url))
	}
	return slices.Compact([]string{bucketOf(keyID), bucketOf(actor)})
}

// emptyUntil returns when a bucket that will be full at fullAt gets its first token back.
func emptyUntil(fullAt time.Time) time.Time {
	return fullAt.Add(-(missingKeyBurst - 1) * missingKeyInterval)
}

// isOverLimit reports whether a delivery has to do without a fetch of its key.
func (l *keyLimiter) isOverLimit(now time.Time, sender netip.Addr, keyID, actor string) bool {
	if now.UnixMilli() > l.lastEmptyUntil.Load() {
		return false
	}
	for _, bucket := range bucketsOf(sender, keyID, actor) {
		fullAt, found := l.fullAt.Get(bucket)
		if found && now.Before(emptyUntil(fullAt)) {
			return true
		}
	}
	return false
}

// countMissing takes a token for a key that could not be fetched.
func (l *keyLimiter) countMissing(now time.Time, sender netip.Addr, keyID, actor string) {
	l.mu.Lock()
	defer l.mu.Unlock()

	name := keyID + " " + actor
	if _, isCounted := l.counted.Get(name); isCounted {
		return
	}
	l.counted.Set(name, true, 100+len(name))

	for _, bucket := range bucketsOf(sender, keyID, actor) {
		fullAt, _ := l.fullAt.Get(bucket)
		if fullAt.Before(now) {
			fullAt = now
		}
		fullAt = fullAt.Add(missingKeyInterval)
		l.fullAt.Set(bucket, fullAt, 1)
		l.lastEmptyUntil.Store(max(l.lastEmptyUntil.Load(), emptyUntil(fullAt).UnixMilli()))
	}
}
