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
	// Bytes of keys and values.
	actorBytes = 1 << 30   // 900,000 actors of the usual size
	knownBytes = 512 << 20 // 4 million first contacts

	// Sites are counted in this many groups, so that memory does not grow with their number.
	groups = 1 << 16
	batch  = 1000
)

// enforceQuotas brings each of those buckets within its bound.
func enforceQuotas(ctx context.Context, s store.Store) error {
	err := trim(ctx, s, store.Actors, actorBytes)
	if store.Leads(s) { // each gate has its own actors
		err = errors.Join(err, trim(ctx, s, store.Known, knownBytes))
	}
	return err
}

// trim takes from the registrable domains that hold the most, so a flood evicts
// itself. The bucket's keys are URLs or hosts.
func trim(ctx context.Context, s store.Store, bucket store.Bucket, limit int64) error {
	seed, held := maphash.MakeSeed(), make([]int64, groups)
	heldBy := func(key string) *int64 {
		if host := domain.Of(key); host != "" {
			key = host
		}
		return &held[maphash.String(seed, domain.Registrable(key))%groups]
	}
	var total int64
	err := s.Scan(ctx, store.Range{Bucket: bucket}, func(key string, value []byte) bool {
		size := int64(len(key) + len(value))
		*heldBy(key) += size
		total += size
		return true
	})
	if total <= limit {
		return err
	}
	share := fairShare(held, limit)
	for from, more := "", true; more && err == nil; {
		var surplus []store.Change
		err = s.Scan(ctx, store.Range{Bucket: bucket, From: from}, func(key string, value []byte) bool {
			if bytes := heldBy(key); *bytes > share {
				*bytes -= int64(len(key) + len(value))
				surplus, from = append(surplus, store.Change{Bucket: bucket, Key: key}), key
			}
			return len(surplus) < batch
		})
		more = len(surplus) == batch
		if err == nil && len(surplus) > 0 {
			err = s.Write(ctx, store.Lazy, surplus...)
		}
	}
	return err
}

// fairShare returns the most that each may keep if all are to fit.
func fairShare(held []int64, limit int64) (share int64) {
	for i, bytes := range slices.Sorted(slices.Values(held)) {
		share = limit / int64(len(held)-i)
		if bytes > share {
			break
		}
		limit -= bytes
	}
	return share
}
