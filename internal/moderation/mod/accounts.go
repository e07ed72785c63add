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

// account finds the Order's target on the server, or else on its own.
func (j *job) account(ctx context.Context) (backend.Account, error) {
	name := strings.TrimPrefix(j.Target, "@")
	if j.Sources.Backend != nil {
		server, err := j.server(ctx)
		if err != nil {
			return backend.Account{}, err
		}
		if p, err := server.Person(ctx, name); !errors.Is(err, backend.ErrUnknown) {
			return p.Account, err
		}
	}
	_, host, remote := strings.Cut(name, "@")
	host = cmp.Or(domain.Of(name), domain.Normal(host))
	if j.cfg.Server.Owns(host) || host == "" && !remote {
		if _, err := j.server(ctx); err != nil {
			return backend.Account{}, err
		}
		return backend.Account{}, fmt.Errorf("your server has no account %q", j.Target)
	}
	id, err := j.Enforcer.ActorID(ctx, j.Target)
	return backend.Account{URL: id}, err
}

func aboutAccount(a backend.Account) ledger.Subject {
	return ledger.Subject{Kind: inspect.KindProfile, Author: a.URL, Host: domain.Of(a.URL)}
}

// community returns the id of the community that an option names.
func (j *job) community(ctx context.Context) (string, error) {
	given := j.Options[optCommunity]
	if domain.Of(given) == "" { // "news" or "!news@host", as in Lemmy's and PieFed's addresses
		given = "https://" + j.cfg.Server.Domain + "/c/" + strings.TrimPrefix(given, "!")
	}
	e, err := j.find(ctx, given)
	if err != nil {
		return "", err
	}
	if !e.Item.Group {
		return "", fmt.Errorf("%q is no community", given)
	}
	return e.Item.URL, nil
}

func (j *job) onUser(ctx context.Context, name action.Name) error {
	account, err := j.account(ctx)
	if err != nil {
		return err
	}
	if account.ID == "" && name == action.Purge { // it would have to fetch it first
		return fmt.Errorf("your server has no post, comment, community or account at %q", j.Target)
	}
	if name == action.Ban {
		if err := j.Enforcer.NoticeUnban(ctx, account.URL, j.Sources.Now()); err != nil {
			return err
		}
	}
	entry := &ledger.Entry{Request: j.request(name), Subject: aboutAccount(account)}
	entry.Wide = name == action.Purge
	if j.has(optCommunity) {
		entry.Community, err = j.community(ctx)
		if err != nil {
			return err
		}
	}
	if name == action.Unban && !account.Banned { // so only the gate can have a ban to lift
		_, err := j.takeBack(ctx, action.Ban, entry)
		if err != nil || len(j.Actions) > 0 {
			return err
		}
	}
	return j.give(ctx, entry)
}

func (j *job) onHost(ctx context.Context, name action.Name) error {
	host := cmp.Or(domain.Of(j.Target), domain.Normal(j.Target))
	if !strings.Contains(host, ".") {
		return fmt.Errorf("%q is not the name of a server", j.Target)
	}
	if name == action.DisallowHost && j.Sources.Backend != nil && !j.Confirmed {
		server, err := j.server(ctx)
		if err != nil {
			return err
		}
		if server.Can[backend.AllowHost].UndoFinal {
			j.Question = fmt.Sprintf("If %q leaves its allowlist, %s deletes that server's accounts for good. Really disallow it?", host, server.Name)
			return nil
		}
	}
	entry := &ledger.Entry{Request: j.request(name), Subject: ledger.Subject{Kind: inspect.KindInstance, Host: host}}
	err := j.give(ctx, entry)
	if entry.GateOnly && j.Sources.Backend != nil { // the server's allowlist stays as it is: leaving it can delete accounts
		return err
	}
	// Each of the two ends the other.
	opposite := map[action.Name]action.Name{action.AllowHost: action.Defederate, action.Defederate: action.AllowHost}[name]
	if err == nil && opposite != "" && j.Question == "" {
		_, err = j.takeBack(ctx, opposite, entry)
	}
	return err
}

// records shows, adds to or clears an account's strikes or notes.
func (j *job) records(ctx context.Context, name action.Name) error {
	account, err := j.account(ctx)
	if err != nil {
		return err
	}
	entries, err := Select(ctx, j.Sources.Store, func(e *ledger.Entry) bool {
		return e.Name == name && e.Author == account.URL && (e.Open() || e.State == ledger.Expired && !j.has(optClear))
	})
	switch {
	case err != nil:
	case j.has("add") && name == action.Note:
		err = j.order(ctx, &ledger.Entry{Request: action.Request{Name: name, Text: j.Options["add"]}, Subject: aboutAccount(account)})
	case j.has("add"):
		err = j.order(ctx, &ledger.Entry{Request: action.Request{Name: name, Text: j.reason("add")}, Subject: aboutAccount(account)})
	case j.has(optClear):
		err = j.undo(ctx, IDs(entries)...)
	default:
		j.Records = IDs(entries)
		slices.Reverse(j.Records)
	}
	if err == nil && name == action.Strike {
		return j.sumStrikes(ctx, account)
	}
	if len(j.Records)+len(j.Actions) == 0 {
		j.Summary = "There are no notes on " + cmp.Or(account.Handle, account.URL) + "."
	}
	return err
}

func (j *job) sumStrikes(ctx context.Context, a backend.Account) error {
	active, expired, err := j.Sources.Marks.Strikes(ctx, a.URL)
	j.Summary = fmt.Sprintf("Strikes of %s: %d active, %d expired.", cmp.Or(a.Handle, a.URL), active, expired)
	return err
}
