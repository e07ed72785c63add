package held

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
)

const (
	// The queue's limits, divided by these, are the limits of one share. A domain's share is large, because the
	// host of a big Lemmy community carries the posts of many servers.
	domainShareDivisor, unverifiedShareDivisor = 2, 10
	// unverifiedShare names the share of all carriers whose key could not be had.
	unverifiedShare = "unverified senders"
	// localSharePrefix begins the name of a local user's share, which is as small. Unknown users have one together.
	localSharePrefix = "local user "

	// The keys of the problems that the admin is told of.
	fullKey    = "hold full"
	crowdedKey = "hold crowded"
	expiredKey = "hold expired"
)

// shareOf names the share of the queue that an Event counts against. Shares keep one sender from filling the
// queue. A post that was read from the server has none.
func shareOf(ev *inspect.Event) string {
	switch {
	case ev.Stored:
		return ""
	case isUnsent(ev):
		return localSharePrefix + ev.Author
	case !ev.Carrier.Verified:
		return unverifiedShare
	}
	return domain.Registrable(ev.Carrier.Host)
}

// shareLimit returns the most that a share may hold.
func (tx *Txn) shareLimit(share string) Totals {
	divisor := domainShareDivisor
	if share == unverifiedShare || strings.HasPrefix(share, localSharePrefix) {
		divisor = unverifiedShareDivisor
	}
	return Totals{Items: max(tx.cfg.Hold.MaxItems/divisor, 1), Bytes: tx.cfg.Hold.MaxSize / divisor}
}

// shareUsage returns what a share holds.
func (tx *Txn) shareUsage(share string) Totals {
	t, ok := tx.shares[share]
	if !ok {
		var err error
		t, err = store.GetJSON[Totals](tx.ctx, tx.src.Store, store.Held, sharePrefix+share)
		if !errors.Is(err, store.ErrNotFound) {
			tx.Fail(err)
		}
	}
	return t
}

// addUsage adds to what the queue and an Item's share hold.
func (tx *Txn) addUsage(e *entry, items, bytes int) {
	tx.totals.Items += items
	tx.totals.Bytes += bytes
	if e.Share != "" {
		t := tx.shareUsage(e.Share)
		tx.shares[e.Share] = Totals{Items: t.Items + items, Bytes: t.Bytes + bytes}
	}
}

// checkLimits decides whether there is room for an Arrival to become an Item. The Arrival must be encoded.
func (tx *Txn) checkLimits(a *Arrival) Admission {
	for _, ev := range a.Held {
		if !a.bindsEveryone(ev) && len(openRefs(tx.readRefs(refName(ev)))) >= maxRefs {
			return tx.turnAway(a, fmt.Sprintf("%d unproven items have its id", maxRefs))
		}
	}
	if slices.ContainsFunc(a.Awaits, func(id string) bool { return len(tx.get(id).Followers) >= maxFollowers }) {
		return tx.turnAway(a, fmt.Sprintf("%d replies wait for the same post", maxFollowers))
	}
	limits := tx.cfg.Hold
	if len(a.encoded) > limits.MaxSize {
		return tx.turnAway(a, "it is larger than hold.max_size")
	}
	if tx.totals.Items >= limits.MaxItems || tx.totals.Bytes+len(a.encoded) > limits.MaxSize {
		tx.src.Problems.Raise(problem.Report{
			Key: fullKey, Severity: alert.Critical, Title: "The review queue is full", Flaps: true,
			Detail: fmt.Sprintf("items: %d of %d; KB: %d of %d",
				tx.totals.Items, limits.MaxItems, tx.totals.Bytes>>10, limits.MaxSize>>10),
			Fix: fmt.Sprintf("In place of hold, the verdict is now %s. "+
				"Release or discard some (fedigate held list), or raise hold.max_items and hold.max_size.", limits.WhenFull),
		})
		return Full
	}
	if share := shareOf(a.Subject); share != "" {
		used, limit := tx.shareUsage(share), tx.shareLimit(share)
		if used.Items >= limit.Items || used.Bytes+len(a.encoded) > limit.Bytes {
			return tx.turnAway(a, fmt.Sprintf("its share is used up, with %d items and %d KB", used.Items, used.Bytes>>10))
		}
	}
	return Kept
}

// turnAway tells the admin why an Arrival is not kept, and returns Crowded.
func (tx *Txn) turnAway(a *Arrival, why string) Admission {
	tx.src.Problems.Raise(problem.Report{
		Key: crowdedKey, Severity: alert.Warning, Title: "The review queue turns a sender away", Flaps: true,
		Detail: fmt.Sprintf("a delivery from %.255q was not kept: %s", shareOf(a.Subject), why),
		Fix: "Such deliveries are stopped without review. " +
			"Release or discard some (fedigate held list), or raise hold.max_items and hold.max_size.",
	})
	return OverShare
}

// mayGrow reports whether an Item may take a new size. A share may grow to one and a half times its
// limit, and the queue to twice its limit. A full queue must still take edits, or a post would be
// released in a version that its author no longer wants.
func (tx *Txn) mayGrow(e *entry, size int) bool {
	growth := size - e.Size
	fitsShare := e.Share == "" || (tx.shareUsage(e.Share).Bytes+growth)/3 <= tx.shareLimit(e.Share).Bytes/2
	fitsQueue := (tx.totals.Bytes+growth)/2 <= tx.cfg.Hold.MaxSize
	return size <= maxItemBytes && fitsShare && fitsQueue
}
