// Package relay passes what the campaign tracker observes between gates, through their store.
package relay

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"sync"
	"time"

	"fedigate/internal/campaign"
	"fedigate/internal/store"
)

// most bounds what one delivery catches up on.
const most = 256

// Relay implements campaign.Relay.
type Relay struct {
	store store.Shared

	mu       sync.Mutex
	position string
}

// Open returns the tracker that the gates on a store share.
func Open(ctx context.Context, s store.Shared, now func() time.Time) (*campaign.Shared, error) {
	seed := make([]byte, 8)
	_, _ = rand.Read(seed) // never fails
	seed, err := s.Claim(ctx, store.Change{Bucket: store.Meta, Key: "campaign-seed", Value: seed})
	if err != nil {
		return nil, err
	} else if len(seed) != 8 {
		return nil, errors.New("the stored seed for campaigns is damaged")
	}
	return campaign.NewShared(now, binary.BigEndian.Uint64(seed), &Relay{store: s}), nil
}

// Swap implements campaign.Relay. Without an item it reads to the end.
func (r *Relay) Swap(item []byte, expires time.Time, hear func([]byte)) error {
	for {
		r.mu.Lock()
		ask := store.Append{After: r.position, Most: most, Value: item, Expires: expires, Depth: campaign.Capacity}
		r.mu.Unlock()
		tails, err := r.store.Exchange(context.Background(), store.Campaigns, []store.Append{ask})
		if err != nil {
			return err
		}
		r.mu.Lock()
		for _, v := range tails[0].Values {
			if v.Position > r.position {
				hear(v.Value)
			}
		}
		r.position = max(r.position, tails[0].Position)
		r.mu.Unlock()
		if item != nil || tails[0].Position == ask.After {
			return nil
		}
	}
}
