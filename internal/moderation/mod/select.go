package mod

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/base/span"
	"fedigate/internal/match/action"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
)

// Concerns reports whether an action is about the account or the server that a moderator has named.
func Concerns(e *ledger.Entry, who identity.Selector) bool {
	onServer := e.Call.Account.Handle // which for a local user has no host
	return who.Matches(e.Author, e.Label) || e.Host != "" && domain.Normal(who.Text) == e.Host ||
		onServer != "" && strings.EqualFold(strings.TrimLeft(who.Text, "@!"), onServer)
}

// IDs returns the ids of entries.
func IDs(entries []*ledger.Entry) []string {
	ids := make([]string, len(entries))
	for i, e := range entries {
		ids[i] = e.ID
	}
	return ids
}

// CheckIDs checks the form of ids, and puts them in lower case.
func CheckIDs(ids []string) error {
	for i, id := range ids {
		if decision, _, _ := strings.Cut(id, "-"); !journal.IsID(decision) {
			return fmt.Errorf("no decision or action has the id %q; `fedigate log` and `fedigate actions` list them", id)
		}
		ids[i] = strings.ToLower(id)
	}
	return nil
}

// OnRecord returns an error unless each id is a decision's or an action's.
func OnRecord(ctx context.Context, s store.Reader, ids []string) error {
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
func Select(ctx context.Context, s store.Reader, wanted func(*ledger.Entry) bool) (entries []*ledger.Entry, err error) {
	err = ledger.Each(ctx, s, func(e *ledger.Entry) bool {
		if wanted(e) {
			entries = append(entries, e)
		}
		return true
	})
	return entries, err
}

// Bans returns the ids of the actions to undo so that an actor or a server is unbanned.
func Bans(ctx context.Context, s store.Reader, who identity.Selector) ([]string, error) {
	entries, err := Select(ctx, s, func(e *ledger.Entry) bool { return Concerns(e, who) })
	if err != nil {
		return nil, err
	}
	bans := slices.DeleteFunc(slices.Clone(entries), func(e *ledger.Entry) bool { return !isBan(e, domain.Normal(who.Text) != "") })
	if !slices.ContainsFunc(bans, (*ledger.Entry).Open) {
		return nil, fmt.Errorf("the gate has no ban on %q; `fedigate mod unban` lifts one that was given on the server", who.Text)
	}
	// A ban that a longer one replaced may have removed items too.
	return IDs(slices.DeleteFunc(entries, func(e *ledger.Entry) bool {
		return !slices.ContainsFunc(bans, func(ban *ledger.Entry) bool {
			inForce := ban.Open() || ban.Replaced
			return inForce && (e == ban || e.Name == action.Remove && e.Decision == ban.Decision)
		})
	})), nil
}

func isBan(e *ledger.Entry, ofServer bool) bool {
	if ofServer {
		return e.Target() == action.Host && e.Penalty()
	}
	return e.Spec().RestrictsAccount && e.Target() == action.Author
}

// Term reads how long a ban lasts. "permanent" is zero.
func Term(text string) (time.Duration, error) {
	if text == "permanent" {
		return 0, nil
	}
	s, err := span.Parse(text)
	if err != nil || s.Duration() < time.Second || s.Duration() > action.LongestTerm {
		return 0, fmt.Errorf(`%q is not a duration from 1s to 10y, such as 7d, or "permanent"`, text)
	}
	return s.Duration(), nil
}

// Await returns an action once it has been tried or patience has ended, and calls
// work meanwhile.
func Await(ctx, patience context.Context, s store.Reader, id string, work func(context.Context)) (*ledger.Entry, error) {
	entry, err := ledger.Get(ctx, s, id)
	for ; err == nil && entry.Busy() && entry.Note == "" && patience.Err() == nil; entry, err = ledger.Get(ctx, s, id) {
		work(patience)
		time.Sleep(20 * time.Millisecond)
	}
	return entry, err
}
