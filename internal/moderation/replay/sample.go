// Package replay keeps a sample of recent public deliveries (sample.go), and tries a draft of the
// rules on that sample (replay.go). The sample holds Events, so it includes the objects that were
// fetched for a delivery.
package replay

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/internal/store"
	"fedigate/policy"
)

const (
	// A delivery beyond these limits is left out, so that the sample's size has a bound.
	maxEntryBytes, maxEvents = 64 << 10, 16
	batchSize                = 200
)

// Delivery is one entry of the sample. Its JSON form is stored.
type Delivery struct {
	Time   time.Time       `json:"time"`
	Events []inspect.Event `json:"events"`
	// Verdict and Rules say what the rules decided at the time.
	Verdict policy.Verdict `json:"verdict"`
	Rules   []string       `json:"rules,omitempty"`
	// Answered is the verdict that was carried out. Entries of older releases lack it.
	Answered policy.Verdict `json:"answered,omitempty"`
}

// WasForwarded reports whether the delivery went on to the server.
func (d *Delivery) WasForwarded() bool { return cmp.Or(d.Answered, d.Verdict) == policy.Forward }

// Sampler adds to the sample. Its zero value is ready, and safe for concurrent use.
type Sampler struct{ added atomic.Int64 }

// IsPublic reports whether an Event may be sampled. It may if anyone can read it on its own server.
func IsPublic(ev *inspect.Event) bool {
	switch ev.Kind {
	case inspect.KindProfile, inspect.KindCommunity:
		return true
	case inspect.KindPost, inspect.KindComment, inspect.KindBoost:
		return ev.Content.Visibility == inspect.Public || ev.Content.Visibility == inspect.Unlisted
	default:
		return false
	}
}

// Add keeps d if all of its Events are public. It reports whether it is time to call Trim.
func (p *Sampler) Add(ctx context.Context, s store.Store, limits config.Replay, d Delivery) (due bool, err error) {
	isPrivate := func(ev inspect.Event) bool { return !IsPublic(&ev) }
	if len(d.Events) == 0 || len(d.Events) > maxEvents || slices.ContainsFunc(d.Events, isPrivate) {
		return false, nil
	}
	value, err := json.Marshal(d)
	if err != nil || len(value) > maxEntryBytes {
		return false, nil //nolint:nilerr // JSON has no form for a sender's date in the year 10000
	}
	key := fmt.Sprintf("%016x%04x", d.Time.UnixNano(), rand.N(1<<16)) //nolint:gosec // it only keeps two gates apart
	change := store.Change{Bucket: store.Sample, Key: key, Value: value, Expires: d.Time.Add(limits.MaxAge)}
	if err := s.Write(ctx, store.Eventual, change); err != nil {
		return false, err
	}
	// Each trim reads the whole sample, so it may grow by a tenth between two.
	return p.added.Add(1)%int64(limits.Sample/10+1) == 0, nil
}

// oldestKey returns the key of the oldest entry within limits.
func oldestKey(ctx context.Context, s store.Reader, limits config.Replay, now time.Time) (string, error) {
	if limits.Sample == 0 {
		return "\xff", nil // after every key
	}
	oldest, seen := fmt.Sprintf("%016x", now.Add(-limits.MaxAge).UnixNano()), 0
	err := s.Scan(ctx, store.Range{Bucket: store.Sample, From: oldest, Reverse: true}, func(key string, _ []byte) bool {
		seen++
		if seen == limits.Sample {
			oldest = key
		}
		return seen < limits.Sample
	})
	return oldest, err
}

// Trim deletes the entries that are beyond limits. If sampling is turned off, it deletes them all.
func Trim(ctx context.Context, s store.Store, limits config.Replay, now time.Time) error {
	before, err := oldestKey(ctx, s, limits, now)
	for from := ""; err == nil; {
		var old []store.Change
		err = s.Scan(ctx, store.Range{Bucket: store.Sample, From: from, To: before}, func(key string, _ []byte) bool {
			old = append(old, store.Change{Bucket: store.Sample, Key: key})
			return len(old) < batchSize
		})
		if err != nil || len(old) == 0 {
			break
		}
		from = old[len(old)-1].Key // or each scan would step over all that was deleted before
		err = s.Write(ctx, store.Lazy, old...)
	}
	return err
}

// eachDelivery visits the sample as it is now, oldest first. visit may use the store.
func eachDelivery(ctx context.Context, s store.Reader, limits config.Replay, now time.Time, visit func(*Delivery) bool) error {
	from, err := oldestKey(ctx, s, limits, now)
	for err == nil {
		var page []Delivery
		keys := store.Range{Bucket: store.Sample, From: from, To: fmt.Sprintf("%016x", now.UnixNano()+1)}
		err = s.Scan(ctx, keys, func(key string, value []byte) bool {
			var d Delivery
			if json.Unmarshal(value, &d) == nil && len(d.Events) > 0 {
				page = append(page, d)
			}
			from = key + "\x00"
			return len(page) < batchSize
		})
		for i := range page {
			if !visit(&page[i]) {
				return err
			}
		}
		if len(page) < batchSize {
			break
		}
	}
	return err
}

// EachNewest visits the sample, newest first, until visit returns false. size is the entry's stored size
// in bytes. visit must not use the store.
func EachNewest(ctx context.Context, s store.Reader, limits config.Replay, now time.Time, visit func(d *Delivery, size int) bool) error {
	seen := 0
	newestFirst := store.Range{Bucket: store.Sample, From: fmt.Sprintf("%016x", now.Add(-limits.MaxAge).UnixNano()), Reverse: true}
	return s.Scan(ctx, newestFirst, func(_ string, value []byte) bool {
		seen++
		var d Delivery
		if json.Unmarshal(value, &d) == nil && !visit(&d, len(value)) {
			return false
		}
		return seen < limits.Sample
	})
}
