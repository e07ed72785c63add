package mod

import (
	"context"
	"errors"
	"fmt"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/match/action"
	"fedigate/internal/record/ledger"
)

// These bound one mop. The moderator runs it again for the rest.
const (
	maxMopComments = 2000
	maxMopPages    = 200
)

// mop removes or locks a comment with all replies below it, or all comments of a post.
func (j *job) mop(ctx context.Context) error {
	root, err := j.findItem(ctx, j.Target)
	if err != nil {
		return err
	}
	if root.Item.Group {
		return errors.New("cannot mop a community: name a post or a comment")
	}
	name := action.Remove
	if j.has(optLock) {
		name = action.Lock
	}
	if name == action.Lock && root.Kind == inspect.KindPost { // locking a post locks all of its comments
		return j.submit(ctx, j.itemAction(name, root))
	}

	server, err := j.server(ctx)
	if err != nil {
		return err
	}
	thread, isComplete, err := listThread(ctx, server, root)
	if err != nil {
		return err
	}
	var entries []*ledger.Entry
	for i := range thread {
		comment := &thread[i]
		isDone := comment.Removed || name == action.Lock && comment.Locked
		isSkipped := comment.Distinguished && j.has(optSkipDistinguished)
		if !isDone && !isSkipped {
			entries = append(entries, j.itemAction(name, comment))
		}
	}
	if len(entries) > maxMopComments {
		entries, isComplete = entries[:maxMopComments], false
	}

	j.Summary = fmt.Sprintf("%d of %d comments.", len(entries), len(thread))
	if !isComplete {
		j.Summary += " There are more: run it again."
	}
	if len(entries) == 0 {
		return nil
	}
	return j.submit(ctx, entries...)
}

// listThread lists a comment with all replies below it, or all comments of a post, each once.
func listThread(ctx context.Context, server *drivers.Server, root *backend.Entry) (thread []backend.Entry, isComplete bool, err error) {
	seen := map[backend.Item]bool{root.Item: true}
	if root.Kind != inspect.KindPost {
		thread = append(thread, *root)
	}
	batch := backend.Batch{More: true}
	for page := 0; batch.More && batch.Gap == "" && page < maxMopPages; page++ {
		batch, err = server.List(ctx, backend.Query{Thread: root.Item}, batch.Cursor)
		if err != nil {
			return nil, false, err
		}
		for _, e := range batch.Entries {
			if !seen[e.Item] {
				seen[e.Item] = true
				thread = append(thread, e)
			}
		}
	}
	return thread, !batch.More && batch.Gap == "", nil
}
