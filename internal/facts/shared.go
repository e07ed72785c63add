package facts

import (
	"context"
	"errors"
	"time"

	"fedigate/internal/facts/behaviour"
	"fedigate/internal/match/campaign"
	"fedigate/internal/match/history"
	"fedigate/internal/store"
)

// share makes history and campaigns count what all gates see, and follows the profile changes that other
// gates announce.
func (s *Sources) share(ctx context.Context, shared store.Shared) (err error) {
	s.history = history.NewShared(behaviour.Exchange{Store: shared})
	s.campaigns, err = behaviour.SharedCampaigns(ctx, shared, s.opts.Now)
	if err != nil {
		return err
	}
	return shared.Follow(ctx, store.Range{Bucket: store.Profiles}, func(changes ...store.Change) {
		for _, c := range changes {
			if c.Value != nil {
				s.Actors.Changed(context.Background(), c.Key)
			}
		}
	})
}

// ProfileChanged has every gate fetch an actor's profile anew.
func (s *Sources) ProfileChanged(ctx context.Context, actorID string) {
	const maxIDBytes = 2048
	s.Actors.Changed(ctx, actorID)
	if _, shared := s.opts.Store.(store.Shared); shared && len(actorID) <= maxIDBytes {
		notice := store.Change{Bucket: store.Profiles, Key: actorID, Value: []byte{}, Expires: s.opts.Now().Add(time.Minute)}
		_ = s.opts.Store.Write(ctx, store.Eventual, notice) // an Eventual write cannot fail
	}
}

// CatchUp reads the items that other gates have seen for campaigns, so that no delivery has to wait for
// that.
func (s *Sources) CatchUp() {
	if shared, ok := s.campaigns.(*campaign.Shared); ok {
		err := shared.CatchUp()
		if err != nil && !errors.Is(err, store.ErrAway) && !errors.Is(err, store.ErrNearlyFull) { // the daemon reports these two
			s.opts.Log.Error("cannot hear of other gates' campaigns", "error", err)
		}
	}
}
