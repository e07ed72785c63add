package mod

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/base/suggest"
	"fedigate/internal/match/action"
	"fedigate/internal/moderation/watch"
	"fedigate/internal/record/ledger"
)

// findItem looks a post, a comment or a community up on the backend.
// The error wraps backend.ErrUnknown if there is none.
func (j *job) findItem(ctx context.Context, url string) (*backend.Entry, error) {
	server, err := j.server(ctx)
	if err != nil {
		return nil, err
	}
	if domain.Of(url) == "" {
		return nil, fmt.Errorf("%q is not a URL: %w", url, backend.ErrUnknown)
	}
	entry, err := server.Find(ctx, url)
	if errors.Is(err, backend.ErrUnknown) {
		err = fmt.Errorf("no post, comment or community at %q: %w", url, err)
		// By an address on another server, Misskey finds only public notes, and Lemmy nothing that is removed.
		if !j.cfg.Server.Owns(domain.Of(url)) {
			err = fmt.Errorf("%w; if it is old, unlisted or removed, give its address on your own server", err)
		}
	}
	return &entry, err
}

// itemAction returns an action with its backend call filled in, so that the item is not looked up again.
func (j *job) itemAction(name action.Name, e *backend.Entry) *ledger.Entry {
	entry := &ledger.Entry{Request: j.request(name), Subject: watch.ActionSubject(e)}
	entry.Call = backend.Call{Op: entry.Ops()[0], Item: e.Item}
	if !e.Item.Group {
		entry.Call.Account = e.Author.Account
	}
	return entry
}

func (j *job) actOnItem(ctx context.Context, name action.Name) error {
	e, err := j.findItem(ctx, j.Target)
	switch {
	case errors.Is(err, backend.ErrUnknown) && name == action.Restore:
		return j.restoreFromLedger(ctx, err)
	case err != nil:
		return err
	case e.Item.Group && name != action.Restore && name != action.Purge:
		return fmt.Errorf("cannot %s a community", name)
	}
	return j.submitOrUndo(ctx, j.itemAction(name, e))
}

// restoreFromLedger undoes the gate's own removal of an item that the backend does not find,
// because Lemmy does not resolve a removed item. It returns notFound if there is no such removal.
func (j *job) restoreFromLedger(ctx context.Context, notFound error) error {
	removals, err := Select(ctx, j.Sources.Store, func(e *ledger.Entry) bool {
		return e.Name == action.Remove && e.Item == j.Target && e.Open()
	})
	if err != nil {
		return err
	}
	if len(removals) == 0 {
		return notFound
	}
	return j.undo(ctx, IDs(removals))
}

// remove removes an item, gives its author a strike, and sends the message of the [reason].
func (j *job) remove(ctx context.Context) error {
	key := j.Options[optReason]
	reason, isKnown := j.cfg.Reasons[key]
	if key != "" && !isKnown {
		hint := suggest.Hint(key, slices.Sorted(maps.Keys(j.cfg.Reasons)))
		return fmt.Errorf("the configuration has no [reason.%s]%s", key, hint)
	}
	item, err := j.findItem(ctx, j.Target)
	if err != nil {
		return err
	}

	// Only a repeat of this command is refused. If a rule or the server's own moderators
	// have removed the item, the strike and the message are still added.
	removal := j.itemAction(action.Remove, item)
	mark, err := j.Sources.Marks.At(ctx, removal.Place())
	if err != nil {
		return err
	}
	if item.Removed && mark != nil && mark.Rule == ledger.ByHand {
		return fmt.Errorf("action %s has removed it already", mark.Entry)
	}
	if item.Kind == inspect.KindCommunity {
		return j.submit(ctx, removal)
	}

	isExempt, err := j.isExemptFromStrikes(ctx, removal.Subject)
	if err != nil {
		return err
	}
	// The strike and the message wait for the removal: nobody is blamed for an item that stays up.
	newStrikes := 0
	if !isExempt && !j.has(optNoStrike) {
		strike := ledger.Entry{Request: j.request(action.Strike), Subject: removal.Subject}
		removal.FollowUps = append(removal.FollowUps, strike.Request)
		earlier, err := j.Sources.Marks.At(ctx, strike.Place())
		if err != nil {
			return err
		}
		if earlier == nil || !earlier.InForce(j.Sources.Now()) {
			newStrikes = 1
		}
	}
	if reason.Message != "" {
		removal.FollowUps = append(removal.FollowUps, action.Request{Name: action.Message, Text: reason.Message})
	}

	// The strikes are counted first, because the worker may add the new one at any moment after submit.
	summary, err := j.describeStrikes(ctx, item.Author.Account, newStrikes)
	if err != nil {
		return err
	}
	if isExempt && !j.has(optNoStrike) {
		summary += " Staff and the protected get none."
	}
	if err := j.submit(ctx, removal); err != nil {
		return err
	}
	j.Summary, j.SummaryAssumesSuccess = summary, newStrikes > 0
	return nil
}

// isExemptFromStrikes reports whether an author is staff, or is or may be in enforce.protect.
func (j *job) isExemptFromStrikes(ctx context.Context, s ledger.Subject) (bool, error) {
	isStaff, _, _, err := j.Sources.Backend.Account(ctx, s.Author)
	if err != nil {
		return false, err
	}
	protect := &j.cfg.Enforce.Protect
	listed, lookupErr := protect.Accounts.Find(ctx, j.Sources.Identities, identity.Query{ActorID: s.Author, Thorough: true})
	// If the author's handle cannot be looked up, the item is removed without a strike.
	mayBeListed := listed != "" || lookupErr != nil
	return isStaff || protect.Covers(s.Author, s.Host) || mayBeListed, nil
}

// purge erases the item at the Order's target, or else the account there.
func (j *job) purge(ctx context.Context) error {
	e, err := j.findItem(ctx, j.Target)
	if errors.Is(err, backend.ErrUnknown) {
		return j.actOnAccount(ctx, action.Purge)
	}
	if err != nil {
		return err
	}
	return j.submit(ctx, j.itemAction(action.Purge, e))
}
