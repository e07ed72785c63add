package enforce

import (
	"context"
	"errors"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/match/action"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/policy"
)

// clockSlack allows for the server's clock, which is not the gate's and may count in whole seconds.
const clockSlack = 2 * time.Second

func (e *enforcer) Restored(ctx context.Context, item ledger.Subject, by string, at time.Time) error {
	cfg := e.config()
	record := journal.Record{
		Verdict: policy.Forward, Cause: journal.ByModerator, Reason: "restored on the server", Kind: item.Kind, Item: item.Item,
		Author: item.Author, Host: item.Host, Community: item.Community, Proven: true,
	}
	if by != "" {
		record.Reason += " by " + by
	}
	changes, err := journal.New(e.src.Store, e.src.Now).Stage(ctx, &record, cfg.Log.Retention)
	if err != nil {
		return err
	}
	item.Decision = record.ID
	return e.update(ctx, func(tx *txn) {
		told := &ledger.Entry{
			ID: record.ID + "-1", Time: tx.now.UTC(), Subject: item,
			Request: action.Request{Name: action.Message, Rule: ledger.ByHand, Text: cfg.Restored.Message},
		}
		if by != "" {
			tx.Add(changes...)
			tx.undoRemovalAndStrike(item, by, at)
			tx.setMark(ledger.Restored(item.Item), told, time.Time{})
		}
		if told.Text == "" || !e.mayAct() || !isPost(item.Kind) || tx.mark(ledger.RestoreNotice(item.Author)) != nil {
			return
		}
		if by == "" {
			tx.Add(changes...)
		}
		tx.enact(tx.track(told))
		tx.setMark(ledger.RestoreNotice(item.Author), told, tx.now.Add(cfg.Restored.OnceIn))
	})
}

// undoRemovalAndStrike undoes an item's removal and its strike, because the item was restored at the
// given time. A removal or strike from after that time stays.
func (tx *txn) undoRemovalAndStrike(item ledger.Subject, by string, at time.Time) {
	for _, name := range []action.Name{action.Remove, action.Strike} {
		like := ledger.Entry{Request: action.Request{Name: name}, Subject: item}
		mark := tx.mark(like.Place())
		if mark == nil {
			continue
		}
		for i, entry := range tx.family(mark.Entry) {
			if i == 0 && entry.Since.After(at.Add(clockSlack)) {
				break
			}
			if entry.Name == action.Remove { // nothing is left to ask of the server
				entry.Applied, entry.Detail = false, ""
			}
			tx.undo(entry, by+", on the server")
		}
	}
}

func (e *enforcer) NoticeUnban(ctx context.Context, actorID string, at time.Time) error {
	mark, banned := e.src.Marks.Banned(actorID)
	if !banned || e.src.Backend == nil || !e.config().Server.Owns(domain.Of(actorID)) {
		return nil
	}
	ban, err := ledger.Get(ctx, e.src.Store, mark.Entry)
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	if err != nil || ban.State != ledger.Done || ban.Call.Op == "" || at.Before(ban.Since.Add(-clockSlack)) {
		return err
	}
	server, err := e.server(ctx)
	if err != nil {
		return err
	}
	if p, err := server.Person(ctx, actorID); errors.Is(err, backend.ErrUnknown) { // some bans delete the account
		return nil
	} else if err != nil || p.Banned {
		return err
	}
	e.src.Backend.Forget(actorID)
	return e.update(ctx, func(tx *txn) {
		ban := tx.get(mark.Entry)
		if ban != nil && ban.State == ledger.Done {
			ban.Applied, ban.Detail = false, ""
			tx.undo(ban, "a moderator, on the server")
		}
	})
}
