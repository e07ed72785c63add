package gate

import (
	"bytes"
	"context"
	"errors"
	"hash/maphash"
	"net/netip"
	"time"

	"golang.org/x/sync/semaphore"
)

// Judging a hostile body takes up to a hundred times its size in memory, so the few
// deliveries that are large, or dense with values, take turns.
const (
	cheapBytes, cheapValues = 16 << 10, 1000
	valueCost               = 8 // bytes of text that take as much memory as one value
	// One sender may have costlyShare bytes of them judged at once, and all three times that.
	costlyShare  = 1 << 20
	costlyShares = 3

	// A batch of over freeItems gets 503 once it is overtime past its budget. Look-ups
	// end with the budget, so that time has gone into patterns.
	freeItems = 4
	overtime  = 3 * time.Second
)

var errOvertime = errors.New("its items take too long to judge")

// costOf returns how much of a share a body takes, which for nearly all is nothing.
func costOf(body []byte) int {
	values := bytes.Count(body, []byte(",")) + bytes.Count(body, []byte("["))
	if len(body) <= cheapBytes && values <= cheapValues {
		return 0
	}
	return min(len(body)+valueCost*values, costlyShare)
}

// networkOf takes an IPv6 sender for its /64, in which it can pick any address.
func networkOf(sender netip.Addr) netip.Prefix {
	network, _ := sender.Prefix(min(sender.BitLen(), 64))
	return network
}

// turns admits costly deliveries. A flood from one sender waits behind itself, and
// holds up only the few others that share its queue.
type turns struct {
	seed    maphash.Seed
	senders [64]*semaphore.Weighted
	all     *semaphore.Weighted
}

func newTurns() *turns {
	t := &turns{seed: maphash.MakeSeed(), all: semaphore.NewWeighted(costlyShares * costlyShare)}
	for i := range t.senders {
		t.senders[i] = semaphore.NewWeighted(costlyShare)
	}
	return t
}

// take waits for a turn, and returns the way to end it, or nil if none came in time.
func (t *turns) take(ctx context.Context, wait time.Duration, sender netip.Addr, cost int) (end func()) {
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	own, n := t.senders[maphash.Comparable(t.seed, networkOf(sender))%uint64(len(t.senders))], int64(cost)
	if own.Acquire(ctx, n) != nil {
		return nil
	}
	if t.all.Acquire(ctx, n) != nil {
		own.Release(n)
		return nil
	}
	return func() { t.all.Release(n); own.Release(n) }
}

func (r *Result) overdue(ctx context.Context) bool {
	deadline, bounded := ctx.Deadline()
	return len(r.Findings) >= freeItems && bounded && time.Since(deadline) > overtime
}
