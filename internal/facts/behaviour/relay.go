package behaviour

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"sync"
	"time"

	"fedigate/internal/match/campaign"
	"fedigate/internal/store"
)

// maxCatchUp bounds what one delivery catches up on.
const maxCatchUp = 256

// relay implements campaign.Relay.
type relay struct {
	store store.Shared

	mu       sync.Mutex
	position string
}

// SharedCampaigns returns the tracker that the gates on a store share.
func SharedCampaigns(ctx context.Context, s store.Shared, now func() time.Time) (*campaign.Shared, error) {
	seed := make([]byte, 8)
	_, _ = rand.Read(seed) // never fails
	seed, err := s.Claim(ctx, store.Change{Bucket: store.Meta, Key: "campaign-seed", Value: seed})
	if err != nil {
		return nil, err
	}
	if len(seed) != 8 {
		return nil, errors.New("the stored seed for campaigns is damaged")
	}
	return campaign.NewShared(now, binary.BigEndian.Uint64(seed), &relay{store: s}), nil
}

// Swap implements campaign.Relay. Without an item it reads to the end.
func (r *relay) Swap(item []byte, expires time.Time, hear func([]byte)) error {
	for {
		r.mu.Lock()
		ask := store.Append{After: r.position, Limit: maxCatchUp, Value: item, Expires: expires, Depth: campaign.Capacity}
		r.mu.Unlock()
		tails, err := r.store.Exchange(context.Background(), store.Campaigns, []store.Append{ask})
		if err != nil {
			return err
		}
		r.deliverNew(tails[0], hear)
		if item != nil || tails[0].Position == ask.After {
			return nil
		}
	}
}

func (r *relay) deliverNew(tail store.Tail, hear func([]byte)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, v := range tail.Values {
		if v.Position > r.position {
			r.position = v.Position // first, so that an item on which hear panics does not come again
			hear(v.Value)
		}
	}
	r.position = max(r.position, tail.Position)
}
