package mod

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/base/suggest"
	"fedigate/internal/match/action"
	"fedigate/internal/moderation/watch"
	"fedigate/internal/record/ledger"
)

// maxMop bounds one mop. What is left takes another.
const maxMop = 2000

func (j *job) find(ctx context.Context, url string) (*backend.Entry, error) {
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
		// By its address at home, Misskey finds only a public note, and Lemmy nothing that is removed.
		if !j.cfg.Server.Owns(domain.Of(url)) {
			err = fmt.Errorf("%w; if it is old, unlisted or removed, give its address on your own server", err)
		}
	}
	return &entry, err
}

// itemAction returns an action with its call, so that nothing is looked up again.
func (j *job) itemAction(name action.Name, e *backend.Entry) *ledger.Entry {
	entry := &ledger.Entry{Request: j.request(name), Subject: watch.About(e)}
	entry.Call = backend.Call{Op: entry.Ops()[0], Item: e.Item}
	if !e.Item.Group {
		entry.Call.Account = e.Author.Account
	}
	return entry
}

func (j *job) onItem(ctx context.Context, name action.Name) error {
	e, err := j.find(ctx, j.Target)
	switch {
	case errors.Is(err, backend.ErrUnknown) && name == action.Restore:
		return j.restoreUnseen(ctx, err)
	case err != nil:
		return err
	case e.Item.Group && name != action.Restore && name != action.Purge:
		return fmt.Errorf("cannot %s a community", name)
	}
	return j.give(ctx, j.itemAction(name, e))
}

// restoreUnseen falls back on the gate's own record, as Lemmy does not resolve what is removed.
func (j *job) restoreUnseen(ctx context.Context, unseen error) error {
	removals, err := Select(ctx, j.Sources.Store, func(e *ledger.Entry) bool { return e.Name == action.Remove && e.Item == j.Target && e.Open() })
	if err != nil {
		return err
	}
	if len(removals) == 0 {
		return unseen
	}
	return j.undo(ctx, IDs(removals)...)
}

func (j *job) remove(ctx context.Context) error {
	key := j.Options[optReason]
	reason, known := j.cfg.Reasons[key]
	if key != "" && !known {
		return fmt.Errorf("the configuration has no [reason.%s]%s", key, suggest.Hint(key, slices.Sorted(maps.Keys(j.cfg.Reasons))))
	}
	e, err := j.find(ctx, j.Target)
	if err != nil {
		return err
	}
	entries := []*ledger.Entry{j.itemAction(action.Remove, e)}
	// After anyone else's removal, it still adds the strike and the explanation.
	if mark, err := j.Sources.Marks.At(ctx, entries[0].Place()); err != nil {
		return err
	} else if e.Removed && mark != nil && mark.Rule == ledger.ByHand {
		return fmt.Errorf("action %s has removed it already", mark.Entry)
	}
	if e.Kind == inspect.KindCommunity {
		return j.order(ctx, entries...)
	}
	about := entries[0].Subject
	staff, _, _, err := j.Sources.Backend.Account(ctx, about.Author)
	if err != nil {
		return err
	}
	// While the handle cannot be had, the item is removed without a strike.
	protect := &j.cfg.Enforce.Protect
	listed, doubt := protect.Accounts.Find(ctx, j.Sources.Identities, identity.Query{ActorID: about.Author, Thorough: true})
	spared := staff || protect.Covers(about.Author, about.Host) || listed != "" || doubt != nil
	if !spared && !j.has("no-strike") {
		entries = append(entries, &ledger.Entry{Request: j.request(action.Strike), Subject: about})
	}
	if reason.Message != "" {
		entries = append(entries, &ledger.Entry{Request: action.Request{Name: action.Message, Text: reason.Message}, Subject: about})
	}
	if err := j.order(ctx, entries...); err != nil || j.Question != "" {
		return err
	}
	err = j.sumStrikes(ctx, e.Author.Account)
	if spared && !j.has("no-strike") {
		j.Summary += " Staff and the protected get none."
	}
	return err
}

func (j *job) purge(ctx context.Context) error {
	e, err := j.find(ctx, j.Target)
	if errors.Is(err, backend.ErrUnknown) {
		return j.onUser(ctx, action.Purge)
	}
	if err != nil {
		return err
	}
	return j.order(ctx, j.itemAction(action.Purge, e))
}

func (j *job) mop(ctx context.Context) error {
	root, err := j.find(ctx, j.Target)
	if err != nil {
		return err
	}
	if root.Item.Group {
		return errors.New("cannot mop a community: name a post or a comment")
	}
	name := action.Remove
	if j.has("lock") {
		name = action.Lock
		if root.Kind == inspect.KindPost { // which locks all of its comments
			return j.order(ctx, j.itemAction(name, root))
		}
	}
	server, err := j.server(ctx)
	if err != nil {
		return err
	}
	thread, whole, err := threadOf(ctx, server, root)
	if err != nil {
		return err
	}
	var entries []*ledger.Entry
	for i := range thread {
		e := &thread[i]
		if !e.Removed && (name != action.Lock || !e.Locked) && (!e.Distinguished || !j.has("skip-distinguished")) {
			entries = append(entries, j.itemAction(name, e))
		}
	}
	j.Summary = fmt.Sprintf("%d of %d comments.", min(len(entries), maxMop), len(thread))
	if !whole || len(entries) > maxMop {
		j.Summary += " There are more: run it again."
	}
	if len(entries) == 0 {
		return nil
	}
	return j.order(ctx, entries[:min(len(entries), maxMop)]...)
}

// threadOf lists a comment with all below it, or all of a post's comments, each once.
func threadOf(ctx context.Context, server *drivers.Server, root *backend.Entry) (thread []backend.Entry, whole bool, err error) {
	const maxPages = 200
	seen := map[backend.Item]bool{root.Item: true}
	if root.Kind != inspect.KindPost {
		thread = append(thread, *root)
	}
	batch := backend.Batch{More: true}
	for page := 0; batch.More && batch.Gap == "" && page < maxPages; page++ {
		batch, err = server.List(ctx, backend.Query{Thread: root.Item}, batch.Cursor)
		if err != nil {
			return nil, false, err
		}
		for _, e := range batch.Entries {
			if !seen[e.Item] {
				thread, seen[e.Item] = append(thread, e), true
			}
		}
	}
	return thread, !batch.More && batch.Gap == "", nil
}
