package enforce

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/match/action"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/web/api"
	"fedigate/policy"
)

func (e *enforcer) CleanUp(ctx context.Context, c ledger.CleanUp) (ledger.CleanUpResult, error) {
	ctx = api.WithPriority(ctx, api.Urgent)
	if !e.mayAct() {
		return ledger.CleanUpResult{}, errors.New(`the gate acts on nothing while server.mode is "observe"`)
	}
	result, err := e.planCleanUp(ctx, c)
	if err != nil || len(result.Planned) == 0 {
		return result, err
	}
	if !c.Confirmed {
		// While the server is away the bans hold at the gate, so only a Question matters here.
		result.Final, _ = errors.AsType[*ledger.Question](e.askFirst(ctx, result.Planned))
		return result, nil
	}

	record := journal.Record{Verdict: policy.Forward, Cause: journal.ByModerator, Reason: c.Reason + ", by " + c.By, Proven: true}
	for _, entry := range result.Planned {
		if !slices.Contains(record.Actions, string(entry.Name)) {
			record.Actions = append(record.Actions, string(entry.Name))
		}
	}
	changes, err := journal.New(e.src.Store, e.src.Now).Stage(ctx, &record, e.config().Log.Retention)
	if err != nil {
		return result, err
	}

	err = e.update(ctx, func(tx *txn) {
		tx.Add(changes...)
		for i, planned := range result.Planned {
			entry := *planned
			entry.ID, entry.Decision = fmt.Sprint(record.ID, "-", i+1), record.ID
			tx.admit(tx.track(&entry))
		}
		result.Decision, result.Actions = record.ID, tx.changed()
	})
	e.outbox.Resume()
	if err != nil {
		return ledger.CleanUpResult{}, err
	}
	return result, nil
}

// planCleanUp leaves out the actions on exempt authors, and those that were taken before.
func (e *enforcer) planCleanUp(ctx context.Context, c ledger.CleanUp) (ledger.CleanUpResult, error) {
	var result ledger.CleanUpResult
	// bans has a stand-in for the ban of each author. Its Note says why the author is exempt.
	bans := map[string]*ledger.Entry{}
	planned := map[ledger.Place]bool{}
	for _, entry := range c.Entries {
		if max(len(entry.Item), len(entry.Author), len(entry.Community)) > maxID || !appliesToSubject(entry) {
			continue
		}

		// The moderator has not looked at each post, so whoever is exempt from a ban keeps their posts too.
		ban := bans[entry.Author]
		if ban == nil {
			ban = &ledger.Entry{Request: action.Request{Name: action.Ban}, Subject: entry.Subject}
			ban.Note = e.whyRefused(ctx, ban)
			bans[entry.Author] = ban
			if ban.Note != "" {
				result.Exempt = append(result.Exempt, entry.Author+": "+strings.TrimSuffix(ban.Note, "."))
			}
		}
		if ban.Note != "" {
			continue
		}

		entry.Rule, entry.By, entry.Time, entry.Confirmed = ledger.ByHand, c.By, e.src.Now().UTC(), c.Confirmed
		entry.Stored, entry.Vetted = true, ban.Vetted
		entry.Label = e.src.Identities.Offline().Label(ctx, entry.Author)
		earlier, err := e.src.Marks.At(ctx, entry.Place())
		if err != nil {
			return result, err
		}
		restored, err := e.src.Marks.At(ctx, ledger.Restored(entry.Item))
		if err != nil {
			return result, err
		}
		if restored == nil && !planned[entry.Place()] && !isRepeat(entry, earlier, e.src.Now()) {
			planned[entry.Place()] = true
			result.Planned = append(result.Planned, entry)
		}
	}
	slices.SortStableFunc(result.Planned, func(a, b *ledger.Entry) int { return a.Spec().Order - b.Spec().Order })
	return result, nil
}
