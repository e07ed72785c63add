package mod

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/match/action"
	"fedigate/internal/record/ledger"
)

// findAccount looks the Order's target up on the backend. If the backend does not know a remote
// account, it asks the account's own server, and the Account then has only a URL.
func (j *job) findAccount(ctx context.Context) (backend.Account, error) {
	name := strings.TrimPrefix(j.Target, "@")
	if j.Sources.Backend != nil {
		server, err := j.server(ctx)
		if err != nil {
			return backend.Account{}, err
		}
		person, err := server.Person(ctx, name)
		if !errors.Is(err, backend.ErrUnknown) {
			return person.Account, err
		}
	}

	_, handleHost, hasHost := strings.Cut(name, "@")
	host := cmp.Or(domain.Of(name), domain.Normal(handleHost))
	isLocal := j.cfg.Server.Owns(host) || host == "" && !hasHost
	if isLocal {
		if _, err := j.server(ctx); err != nil {
			return backend.Account{}, err
		}
		return backend.Account{}, fmt.Errorf("your server has no account %q", j.Target)
	}
	id, err := j.Enforcer.ActorID(ctx, j.Target)
	return backend.Account{URL: id}, err
}

func accountSubject(a backend.Account) ledger.Subject {
	return ledger.Subject{Kind: inspect.KindProfile, Author: a.URL, Host: domain.Of(a.URL)}
}

// findCommunity returns the id of the community that the option "community" names.
func (j *job) findCommunity(ctx context.Context) (string, error) {
	given := j.Options[optCommunity]
	if domain.Of(given) == "" { // "news" or "!news@host", as in Lemmy's and PieFed's addresses
		given = "https://" + j.cfg.Server.Domain + "/c/" + strings.TrimPrefix(given, "!")
	}
	e, err := j.findItem(ctx, given)
	if err != nil {
		return "", err
	}
	if !e.Item.Group {
		return "", fmt.Errorf("%q is no community", given)
	}
	return e.Item.URL, nil
}

func (j *job) actOnAccount(ctx context.Context, name action.Name) error {
	account, err := j.findAccount(ctx)
	if err != nil {
		return err
	}
	if account.ID == "" && name == action.Purge { // the server would have to fetch the account first
		return fmt.Errorf("your server has no post, comment, community or account at %q", j.Target)
	}
	if name == action.Ban {
		if err := j.Enforcer.NoticeUnban(ctx, account.URL, j.Sources.Now()); err != nil {
			return err
		}
	}

	entry := &ledger.Entry{Request: j.request(name), Subject: accountSubject(account)}
	entry.Wide = name == action.Purge
	if j.has(optCommunity) {
		entry.Community, err = j.findCommunity(ctx)
		if err != nil {
			return err
		}
	}
	if name == action.Unban && !account.Banned { // so only the gate can have a ban to lift
		_, err := j.undoOwnAction(ctx, action.Ban, entry)
		if err != nil || len(j.Actions) > 0 {
			return err
		}
	}
	return j.submitOrUndo(ctx, entry)
}

// records shows, adds to or clears an account's strikes or notes.
func (j *job) records(ctx context.Context, name action.Name) error {
	account, err := j.findAccount(ctx)
	if err != nil {
		return err
	}
	entries, err := Select(ctx, j.Sources.Store, func(e *ledger.Entry) bool {
		isListed := e.Open() || e.State == ledger.Expired && !j.has(optClear)
		return e.Name == name && e.Author == account.URL && isListed
	})
	if err != nil {
		return err
	}

	switch {
	case j.has(optAdd):
		text := j.Options[optAdd]
		if name == action.Strike {
			text = j.reasonText(optAdd)
		}
		err = j.submit(ctx, &ledger.Entry{Request: action.Request{Name: name, Text: text}, Subject: accountSubject(account)})
	case j.has(optClear):
		err = j.undo(ctx, IDs(entries))
	default:
		j.Records = IDs(entries)
		slices.Reverse(j.Records)
	}
	if err != nil {
		return err
	}

	if name == action.Strike {
		j.Summary, err = j.describeStrikes(ctx, account, 0)
		return err
	}
	if len(j.Records)+len(j.Actions) == 0 {
		j.Summary = "There are no notes on " + cmp.Or(account.Handle, account.URL) + "."
	}
	return nil
}

// describeStrikes sums up an account's strikes, with some more that are about to be given.
func (j *job) describeStrikes(ctx context.Context, a backend.Account, more int) (string, error) {
	active, expired, err := j.Sources.Marks.Strikes(ctx, a.URL)
	return fmt.Sprintf("Strikes of %s: %d active, %d expired.", cmp.Or(a.Handle, a.URL), active+more, expired), err
}
