package enforce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/match/action"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/policy"
)

// ban carries out a moderator's own ban. It needs no proof and ignores the breaker, but staff and
// protected accounts are still exempt.
func (e *enforcer) ban(ctx context.Context, c ledger.Command) ([]string, error) {
	if len(c.IDs) != 1 {
		return nil, errors.New("name one decision or actor to ban")
	}
	if !e.mayAct() {
		return nil, errors.New(`the gate bans nobody while server.mode is "observe"`)
	}
	record, changes, err := e.decisionForBan(ctx, c)
	if err != nil {
		return nil, err
	}
	entry := &ledger.Entry{
		Time: e.src.Now().UTC(), By: c.By, Confirmed: c.Confirmed,
		Request: action.Request{
			Name: action.Ban, Rule: ledger.ByHand, Text: "Banned by a moderator", Duration: c.Term,
			GateOnly: c.GateOnly,
		},
		Subject: ledger.Subject{
			Decision: record.ID, Kind: record.Kind, Item: record.Item, Author: record.Author, Host: record.Host,
			Stopped: true,
		},
	}
	entry.Label = record.Label
	why := "ban this server's own users with `fedigate mod ban`"
	if !e.config().Server.Owns(entry.Host) {
		why = e.whyRefused(ctx, entry)
	}
	if why != "" {
		return nil, fmt.Errorf("%q is not banned: %s", entry.Author, why)
	}
	// While the server is away the ban holds at the gate. If it then proves final, it stays there.
	if q, ok := errors.AsType[*ledger.Question](e.askFirst(ctx, []*ledger.Entry{entry})); ok {
		return nil, q
	}
	err = e.update(ctx, func(tx *txn) {
		for n := 1; entry.ID == "" || tx.get(entry.ID) != nil; n++ {
			entry.ID = fmt.Sprint(record.ID, "-m", n)
		}
		if mark := tx.coveringMark(entry); mark != nil {
			tx.Fail(fmt.Errorf("%q is banned already, by action %s", entry.Author, mark.Entry))
			return
		}
		tx.Add(changes...)
		tx.enact(tx.track(entry))
	})
	if err != nil {
		return nil, err
	}
	e.outbox.Resume()
	return []string{entry.ID}, nil
}

// defederate carries out a moderator's own block of a server.
func (e *enforcer) defederate(ctx context.Context, c ledger.Command) ([]string, error) {
	if len(c.IDs) != 1 {
		return nil, errors.New("name one server to block")
	}
	host := cmp.Or(domain.Of(c.IDs[0]), domain.Normal(c.IDs[0]))
	if !strings.Contains(host, ".") {
		return nil, fmt.Errorf("%q is not the name of a server", c.IDs[0])
	}
	return e.Order(ctx, c.By, string(c.Verb), []*ledger.Entry{{
		Request: action.Request{Name: action.Defederate, Text: "By a moderator", Duration: c.Term, GateOnly: c.GateOnly},
		Subject: ledger.Subject{Kind: inspect.KindInstance, Host: host}, Confirmed: c.Confirmed,
	}})
}

// decisionForBan returns the decision that a ban belongs to. If the command names an actor, that is a
// new decision, and the changes store it.
func (e *enforcer) decisionForBan(ctx context.Context, c ledger.Command) (journal.Record, []store.Change, error) {
	log, name := journal.New(e.src.Store, e.src.Now), c.IDs[0]
	if journal.IsID(name) {
		record, err := log.Get(ctx, name)
		if errors.Is(err, store.ErrNotFound) {
			err = fmt.Errorf("no decision has the id %s; it may be older than log.retention", name)
		} else if err == nil && (record.Author == "" || strings.HasSuffix(record.Author, "…")) {
			err = fmt.Errorf("decision %s names no author to ban", name)
		}
		return record, nil, err
	}
	actor, err := e.ActorID(ctx, name)
	if err != nil {
		return journal.Record{}, nil, err
	}
	record := journal.Record{
		Verdict: policy.Forward, Cause: journal.ByModerator, Reason: "banned by " + c.By,
		Author: actor, Host: domain.Of(actor), Proven: true,
	}
	record.Label = e.src.Identities.Label(ctx, actor)
	changes, err := log.Stage(ctx, &record, e.config().Log.Retention)
	return record, changes, err
}
