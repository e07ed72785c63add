package daemon

import (
	"context"
	"errors"
	"hash/maphash"
	"slices"

	"fedigate/internal/base/domain"
	"fedigate/internal/store"
)

const (
	// These bound the bytes of keys and values in the two buckets that senders can fill.
	maxActorBytes   = 1 << 30   // 900,000 actors of the usual size
	maxContactBytes = 512 << 20 // 4 million first contacts

	// Sites are counted in this many groups, so that memory does not grow with their number.
	siteGroups  = 1 << 16
	deleteBatch = 1000
)

// enforceQuotas trims the stored actors and first contacts to their bounds.
func enforceQuotas(ctx context.Context, s store.Store) error {
	err := trim(ctx, s, store.Actors, maxActorBytes)
	if store.Leads(s) { // each gate has its own actors
		err = errors.Join(err, trim(ctx, s, store.Known, maxContactBytes))
	}
	return err
}

// trim deletes records until a bucket is within limit bytes. It deletes from the registrable domains that
// have the most, so a flood only pushes out its own records. The bucket's keys must be URLs or hosts.
func trim(ctx context.Context, s store.Store, bucket store.Bucket, limit int64) error {
	seed, used := maphash.MakeSeed(), make([]int64, siteGroups)
	usedBy := func(key string) *int64 {
		if host := domain.Of(key); host != "" {
			key = host
		}
		return &used[maphash.String(seed, domain.Registrable(key))%siteGroups]
	}
	var total int64
	err := s.Scan(ctx, store.Range{Bucket: bucket}, func(key string, value []byte) bool {
		size := int64(len(key) + len(value))
		*usedBy(key) += size
		total += size
		return true
	})
	if total <= limit {
		return err
	}
	share := fairShare(used, limit)
	for from, more := "", true; more && err == nil; {
		var surplus []store.Change
		err = s.Scan(ctx, store.Range{Bucket: bucket, From: from}, func(key string, value []byte) bool {
			if bytes := usedBy(key); *bytes > share {
				*bytes -= int64(len(key) + len(value))
				surplus, from = append(surplus, store.Change{Bucket: bucket, Key: key}), key
			}
			return len(surplus) < deleteBatch
		})
		more = len(surplus) == deleteBatch
		if err == nil && len(surplus) > 0 {
			err = s.Write(ctx, store.Lazy, surplus...)
		}
	}
	return err
}

// fairShare returns the most bytes that any one group may keep, so that all together fit into limit.
func fairShare(used []int64, limit int64) (share int64) {
	for i, bytes := range slices.Sorted(slices.Values(used)) {
		share = limit / int64(len(used)-i)
		if bytes > share {
			break
		}
		limit -= bytes
	}
	return share
}
