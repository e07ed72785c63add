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

// Judging a hostile body takes up to a hundred times its size in memory. So the few
// deliveries that are large, or that have very many JSON values, are called costly, and take turns.
const (
	// A body within both of these limits is not costly.
	maxCheapBytes  = 16 << 10
	maxCheapValues = 1000
	// valueCost is how many bytes of text take as much memory as one JSON value.
	valueCost = 8
	// costlyShare bounds the cost that one sender may have judged at once.
	costlyShare = 1 << 20
	// costlyShares is how many such shares all senders have together.
	costlyShares = 3
)

// A delivery with many items gets 503 if judging it runs far past its budget. Look-ups end
// with the budget, so the extra time has gone into matching patterns.
const (
	// itemsAlwaysJudged is how many items of a delivery are judged however long that takes.
	itemsAlwaysJudged = 4
	maxOvertime       = 3 * time.Second
)

var errOvertime = errors.New("its items take too long to judge")

// isOverdue reports whether the gate should give up before judging the delivery's next item.
func (r *Result) isOverdue(ctx context.Context) bool {
	deadline, hasDeadline := ctx.Deadline()
	return len(r.Findings) >= itemsAlwaysJudged && hasDeadline && time.Since(deadline) > maxOvertime
}

// costOf returns how much of a share a body takes. For nearly all bodies that is 0.
func costOf(body []byte) int {
	values := bytes.Count(body, []byte(",")) + bytes.Count(body, []byte("[")) // an estimate that needs no parsing
	if len(body) <= maxCheapBytes && values <= maxCheapValues {
		return 0
	}
	return min(len(body)+valueCost*values, costlyShare)
}

// networkOf returns what counts as one sender: an IPv4 address, or an IPv6 /64, in which a sender can pick any address.
func networkOf(sender netip.Addr) netip.Prefix {
	network, _ := sender.Prefix(min(sender.BitLen(), 64))
	return network
}

// turns makes costly deliveries wait for memory. Senders are spread over queues by a hash.
// So a flood from one sender waits behind itself, and holds up only the few others in its queue.
type turns struct {
	seed   maphash.Seed
	queues [64]*semaphore.Weighted
	all    *semaphore.Weighted
}

func newTurns() *turns {
	t := &turns{seed: maphash.MakeSeed(), all: semaphore.NewWeighted(costlyShares * costlyShare)}
	for i := range t.queues {
		t.queues[i] = semaphore.NewWeighted(costlyShare)
	}
	return t
}

// take waits for a turn, and returns the function that ends it. It returns nil if no turn came in time.
func (t *turns) take(ctx context.Context, timeout time.Duration, sender netip.Addr, cost int) (end func()) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	queue := t.queues[maphash.Comparable(t.seed, networkOf(sender))%uint64(len(t.queues))]
	weight := int64(cost)
	if queue.Acquire(ctx, weight) != nil {
		return nil
	}
	if t.all.Acquire(ctx, weight) != nil {
		queue.Release(weight)
		return nil
	}
	return func() {
		t.all.Release(weight)
		queue.Release(weight)
	}
}
