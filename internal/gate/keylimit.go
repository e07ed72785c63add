package gate

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/lookup"
	"fedigate/internal/base/memo"
	"fedigate/internal/facts/actors"
)

// One sender may name deadKeysAtOnce keys under one domain that cannot be had, and
// then one in every deadKeyEvery.
const deadKeysAtOnce, deadKeyEvery = 100, time.Second

var errDeadKeys = fmt.Errorf("%w: this sender has named too many keys that cannot be had", lookup.ErrBusy)

// deadKeys rations the fetches that made-up keyIds cause. It counts for each sender,
// so that a forger cannot use up the ration of the server whose name it takes.
type deadKeys struct {
	// refilled is when every ration has something left again, in Unix milliseconds.
	// It spares honest deliveries the look-up.
	refilled atomic.Int64

	mu sync.Mutex
	// whole holds when each ration will be whole again.
	whole memo.Map[time.Time]
	// counted keeps a server with one broken key from paying for each delivery.
	counted memo.Map[bool]
}

func newDeadKeys() *deadKeys {
	return &deadKeys{whole: memo.New[time.Time](10_000), counted: memo.New[bool](1 << 20)}
}

// verify is Actors.Verify within the sender's ration.
func (d *deadKeys) verify(ctx context.Context, src *Deps, sender netip.Addr, keyID, actor string, check func(crypto.PublicKey) bool) (actors.Signer, error) {
	if d.spent(src.Now(), sender, keyID, actor) {
		signer, err := src.Actors.VerifyCached(ctx, keyID, check)
		if errors.Is(err, actors.ErrUnavailable) {
			return signer, errDeadKeys
		}
		if err == nil {
			return signer, nil
		} // else the key may have been replaced, and that fetch has a throttle of its own
	}
	signer, err := src.Actors.Verify(ctx, keyID, actor, check)
	if errors.Is(err, actors.ErrUnavailable) && !errors.Is(err, lookup.ErrLate) {
		d.add(src.Now(), sender, keyID, actor)
	}
	return signer, err
}

// rations names those that a delivery draws on. Its actor is fetched too, when its
// keyId leads nowhere.
func rations(sender netip.Addr, keyID, actor string) []string {
	ration := func(url string) string { return networkOf(sender).String() + " " + domain.Registrable(domain.Of(url)) }
	byKey, byActor := ration(keyID), ration(actor)
	if byKey != byActor {
		return []string{byKey, byActor}
	}
	return []string{ration(keyID)}
}

func refilledAt(whole time.Time) time.Time { return whole.Add(-(deadKeysAtOnce - 1) * deadKeyEvery) }

// spent reports whether a delivery has to do without a fetch.
func (d *deadKeys) spent(now time.Time, sender netip.Addr, keyID, actor string) bool {
	if now.UnixMilli() > d.refilled.Load() {
		return false
	}
	for _, ration := range rations(sender, keyID, actor) {
		whole, ok := d.whole.Get(ration)
		if ok && now.Before(refilledAt(whole)) {
			return true
		}
	}
	return false
}

// add counts a key that could not be had.
func (d *deadKeys) add(now time.Time, sender netip.Addr, keyID, actor string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	named := keyID + " " + actor
	if _, ok := d.counted.Get(named); ok {
		return
	}
	d.counted.Set(named, true, 100+len(named))
	for _, ration := range rations(sender, keyID, actor) {
		whole, _ := d.whole.Get(ration)
		if whole.Before(now) {
			whole = now
		}
		whole = whole.Add(deadKeyEvery)
		d.whole.Set(ration, whole, 1)
		d.refilled.Store(max(d.refilled.Load(), refilledAt(whole).UnixMilli()))
	}
}
