package held

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// deliver sends the Item, and then its edits. An error means that it stays held.
func (a *attempt) deliver(ctx context.Context) error {
	copies, edits := deliveries(&a.e.Item, a.parcels)
	if len(copies) == 0 {
		return errors.New("its content is gone")
	}
	latest, err := a.deliverFirst(ctx, copies)
	if err == nil && a.e.Fetched {
		err = a.tellMentioned(ctx)
	}
	if err != nil || latest {
		return err
	}
	for _, p := range edits {
		if err := a.deliverEdit(ctx, p); err != nil {
			return err
		}
	}
	return nil
}

// deliverFirst tries each way in turn. Latest is set if the one that worked brings the latest version.
func (a *attempt) deliverFirst(ctx context.Context, copies []parcel) (latest bool, err error) {
	if a.e.Fetched {
		a.note("the server has fetched it from its origin")
		return false, nil
	}
	if a.e.writing() {
		return true, a.message(ctx)
	}
	unreplayed := a.replayAny(ctx, copies)
	if unreplayed == nil {
		unreplayed = a.confirmReplay(ctx, copies[0])
	}
	if !isRefusal(unreplayed) {
		return false, unreplayed
	}
	mayHave := a.e.Doubt // the server then answers a fetch with the version that it has
	unfetched := a.fetch(ctx, copies[0])
	if !isRefusal(unfetched) {
		return !mayHave, unfetched
	}
	unforwarded := a.forward(ctx, copies[0])
	if !isRefusal(unforwarded) {
		return false, unforwarded
	}
	refused := fmt.Errorf("it cannot be delivered: %w; %w; %w", unreplayed, unfetched, unforwarded)
	if len(a.plan.addressees(a.parcels, isMessage)) == 0 {
		return false, refused
	}
	if err = a.message(ctx); isRefusal(err) {
		return false, fmt.Errorf("it cannot be delivered: %w; %w", unreplayed, err)
	}
	return true, err
}

func (a *attempt) deliverEdit(ctx context.Context, p parcel) error {
	err := a.replayAny(ctx, []parcel{p})
	switch {
	case err == nil:
		return a.confirmReplay(ctx, p)
	case !isRefusal(err):
		return fmt.Errorf("an edit is still to be delivered: %w", err)
	case a.forward(ctx, p) != nil:
		a.unconfirmed = true
		a.note("an edit was not delivered, so the server shows an earlier version: %v", err)
	}
	return nil
}

// replayAny replays copies of one delivery, and returns nil if the server took any:
// Lemmy refuses the second copy that a community sends of each post.
func (a *attempt) replayAny(ctx context.Context, copies []parcel) (refused error) {
	taken := false
	for _, p := range copies {
		if slices.Contains(a.e.Sent, p.Key) {
			taken = true
			continue
		}
		err := a.replay(ctx, p)
		switch {
		case err == nil:
			a.e.Sent, taken = append(a.e.Sent, p.Key), true
		case !isRefusal(err):
			return err
		case refused == nil:
			refused = err
		}
	}
	if taken {
		return nil
	}
	return refused
}
