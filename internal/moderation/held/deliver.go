package held

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// deliver sends the Item, and then its edits. An error means that it stays held.
func (a *attempt) deliver(ctx context.Context) error {
	copies, edits := splitDeliveries(&a.entry.Item, a.deliveries)
	if len(copies) == 0 {
		return errors.New("its content is gone")
	}
	isLatest, err := a.deliverFirst(ctx, copies)
	if err == nil && a.entry.Fetched {
		err = a.notifyMentioned(ctx)
	}
	if err != nil || isLatest {
		return err
	}
	for _, d := range edits {
		if err := a.deliverEdit(ctx, d); err != nil {
			return err
		}
	}
	return nil
}

// deliverFirst tries each method in turn. isLatest is set if the one that worked has brought the
// latest version, so that no edit has to follow.
func (a *attempt) deliverFirst(ctx context.Context, copies []delivery) (isLatest bool, err error) {
	if a.entry.Fetched {
		a.note("the server has fetched it from its origin")
		return false, nil
	}
	if a.entry.onlyMessagesLeft() {
		return true, a.sendAsMessage(ctx)
	}

	replayErr := a.replayAny(ctx, copies)
	if replayErr == nil {
		replayErr = a.confirmReplay(ctx, copies[0])
	}
	if !isRefusal(replayErr) {
		return false, replayErr
	}

	// A server that has the post already answers a fetch with the version that it has.
	mayHaveOldVersion := a.entry.MayHaveArrived
	fetchErr := a.fetch(ctx, copies[0])
	if !isRefusal(fetchErr) {
		return !mayHaveOldVersion, fetchErr
	}

	forwardErr := a.forward(ctx, copies[0])
	if !isRefusal(forwardErr) {
		return false, forwardErr
	}

	if len(a.plan.localRecipients(a.deliveries, isMessage)) == 0 {
		return false, fmt.Errorf("it cannot be delivered: %w; %w; %w", replayErr, fetchErr, forwardErr)
	}
	err = a.sendAsMessage(ctx)
	if isRefusal(err) {
		return false, fmt.Errorf("it cannot be delivered: %w; %w", replayErr, err)
	}
	return true, err
}

// deliverEdit replays or forwards one edit. If neither works, the release still counts, as Unconfirmed.
func (a *attempt) deliverEdit(ctx context.Context, edit delivery) error {
	replayErr := a.replayAny(ctx, []delivery{edit})
	if replayErr == nil {
		return a.confirmReplay(ctx, edit)
	}
	if !isRefusal(replayErr) {
		return fmt.Errorf("an edit is still to be delivered: %w", replayErr)
	}
	if a.forward(ctx, edit) != nil {
		a.isUnconfirmed = true
		a.note("an edit was not delivered, so the server shows an earlier version: %v", replayErr)
	}
	return nil
}

// replayAny replays the copies of one delivery, and returns nil if the server took any of them. One is enough,
// because Lemmy refuses the second copy that a community sends of each post.
func (a *attempt) replayAny(ctx context.Context, copies []delivery) (refused error) {
	taken := false
	for _, d := range copies {
		if slices.Contains(a.entry.Sent, d.Key) {
			taken = true
			continue
		}
		err := a.replay(ctx, d)
		switch {
		case err == nil:
			a.entry.Sent = append(a.entry.Sent, d.Key)
			taken = true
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
