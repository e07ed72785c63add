package mod

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/match/action"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
)

// Concerns reports whether an action is about the account or the server that a moderator has named.
func Concerns(e *ledger.Entry, who identity.Selector) bool {
	if who.Matches(e.Author, e.Label) {
		return true
	}
	if e.Host != "" && domain.Normal(who.Text) == e.Host {
		return true
	}
	// The backend's handle of a local user has no host.
	handle := e.Call.Account.Handle
	return handle != "" && strings.EqualFold(strings.TrimLeft(who.Text, "@!"), handle)
}

// IDs returns the ids of entries.
func IDs(entries []*ledger.Entry) []string {
	ids := make([]string, len(entries))
	for i, e := range entries {
		ids[i] = e.ID
	}
	return ids
}

// CheckIDs checks the form of ids that a person has typed, and puts them in lower case.
func CheckIDs(ids []string) error {
	for i, id := range ids {
		decision, _, _ := strings.Cut(id, "-")
		if !journal.IsID(decision) {
			return fmt.Errorf("no decision or action has the id %q; `fedigate log` and `fedigate actions` list them", id)
		}
		ids[i] = strings.ToLower(id)
	}
	return nil
}

// CheckOnRecord is CheckIDs, and also returns an error unless each id is a decision's or an action's.
func CheckOnRecord(ctx context.Context, s store.Reader, ids []string) error {
	if err := CheckIDs(ids); err != nil {
		return err
	}
	for _, id := range ids {
		family, err := ledger.Family(ctx, s, id)
		if err == nil && len(family) == 0 {
			_, err = s.Get(ctx, store.Decisions, id)
		}
		if errors.Is(err, store.ErrNotFound) {
			return fmt.Errorf("no decision or action has the id %s; it may be older than enforce.undo_for", id)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Select returns the actions that are wanted, newest first.
func Select(ctx context.Context, s store.Reader, isWanted func(*ledger.Entry) bool) (entries []*ledger.Entry, err error) {
	err = ledger.Each(ctx, s, func(e *ledger.Entry) bool {
		if isWanted(e) {
			entries = append(entries, e)
		}
		return true
	})
	return entries, err
}

// bansToLift returns the ids of the actions to undo so that an actor or a server is unbanned:
// the bans, and the removals of the same decisions.
func bansToLift(ctx context.Context, s store.Reader, who identity.Selector) ([]string, error) {
	entries, err := Select(ctx, s, func(e *ledger.Entry) bool { return Concerns(e, who) })
	if err != nil {
		return nil, err
	}

	isBan := isAccountBan
	if domain.Normal(who.Text) != "" {
		isBan = isServerBan
	}
	var bans []*ledger.Entry
	decisions := map[string]bool{}
	for _, e := range entries {
		// A ban that a longer one replaced may have removed items too.
		if isBan(e) && (e.Open() || e.Replaced) {
			bans = append(bans, e)
			decisions[e.Decision] = true
		}
	}
	if !slices.ContainsFunc(bans, (*ledger.Entry).Open) {
		return nil, fmt.Errorf("the gate has no ban on %q; `fedigate mod unban` lifts one that was given on the server", who.Text)
	}

	var ids []string
	for _, e := range entries {
		if slices.Contains(bans, e) || e.Name == action.Remove && decisions[e.Decision] {
			ids = append(ids, e.ID)
		}
	}
	return ids, nil
}

func isServerBan(e *ledger.Entry) bool { return e.Target() == action.Host && e.Penalty() }

func isAccountBan(e *ledger.Entry) bool {
	silencesAuthor := e.Name == action.Silence && e.Target() == action.Author
	return e.Name == action.Ban || e.Name == action.CommunityBan || silencesAuthor
}
