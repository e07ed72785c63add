package mod

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"fedigate/internal/moderation/held"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
)

// apply gives a command about actions to the enforcer, in the moderator's name.
func (j *job) apply(ctx context.Context, c ledger.Command) error {
	c.By, c.Confirmed = j.By, j.Confirmed
	changed, err := j.Enforcer.Apply(ctx, c)
	j.Actions = append(j.Actions, changed...)
	return err
}

func (j *job) undo(ctx context.Context, ids []string) error {
	return j.apply(ctx, ledger.Command{Verb: ledger.Undo, IDs: ids})
}

// changeActions undoes, approves or retries the decisions and actions that the Order names.
func (j *job) changeActions(ctx context.Context, verb ledger.Verb) error {
	err := j.apply(ctx, ledger.Command{Verb: verb, IDs: j.IDs, Pardons: j.Pardons})
	if err == nil && verb == ledger.Undo {
		j.learnFromUndo(ctx)
	}
	return err
}

// quickBan bans an author or a server without looking the target up on the backend first.
func (j *job) quickBan(ctx context.Context, verb ledger.Verb) error {
	duration, _ := j.duration() // Check has found it valid
	return j.apply(ctx, ledger.Command{Verb: verb, IDs: []string{j.Target}, Term: duration, GateOnly: j.has(OptGateOnly)})
}

// liftBans undoes the gate's bans on an actor or a server, and the removals that came with them.
func (j *job) liftBans(ctx context.Context) error {
	who := j.Target
	if journal.IsID(who) {
		record, err := journal.New(store.ReadOnly(j.Sources.Store), j.Sources.Now).Get(ctx, who)
		if errors.Is(err, store.ErrNotFound) {
			return fmt.Errorf("no decision has the id %.40q; it may be older than log.retention", who)
		}
		if err != nil {
			return err
		}
		who = cmp.Or(record.Author, record.Host)
	}
	ids, err := bansToLift(ctx, j.Sources.Store, j.Sources.Identities.Select(ctx, who))
	if err != nil {
		return err
	}
	return j.undo(ctx, ids)
}

// review releases or discards held items, or ends the trust in authors.
func (j *job) review(ctx context.Context, verb held.Verb) (err error) {
	j.Items, err = j.Review(ctx, j.queueCommand(verb))
	return err
}

func (o *Order) queueCommand(verb held.Verb) held.Command {
	return held.Command{
		Verb: verb, IDs: o.IDs, Filter: o.Filter, Trust: o.has(OptTrust), Seen: o.Seen, Skimmed: o.Skimmed, By: o.By,
	}
}
