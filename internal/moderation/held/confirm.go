package held

import (
	"context"
	"errors"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
)

// The pauses between looks for a post double from the first to the last, and add up to 8 seconds.
const firstPause, lastPause = 250 * time.Millisecond, 4 * time.Second

// checkablePosts returns the posts whose presence would show that the server has processed a delivery. It
// returns none if the backend cannot tell: the gate's account does not see private posts, and the presence of
// a post says nothing about an edit or a boost of it.
func (a *attempt) checkablePosts(d delivery) []*inspect.Event {
	if !a.plan.hasBackend || a.plan.server == nil || !isPost(a.entry.Kind) {
		return nil
	}
	posts, _ := publicPosts(d) // after a refusal there are no posts
	return posts
}

// awaitPosts reports whether the posts appear on the server within a few seconds.
func (a *attempt) awaitPosts(ctx context.Context, posts []*inspect.Event) bool {
	posts = slices.Clone(posts)
	for pause := firstPause; pause <= lastPause && len(posts) > 0 && ctx.Err() == nil; pause *= 2 {
		time.Sleep(pause)
		for len(posts) > 0 && a.serverHas(ctx, posts[0]) {
			posts = posts[1:]
		}
	}
	return len(posts) == 0
}

// serverHas reports whether the server is known to have a post. It does not make the server fetch anything.
func (a *attempt) serverHas(ctx context.Context, post *inspect.Event) bool {
	return a.lookUp(ctx, post) == nil
}

func (a *attempt) lookUp(ctx context.Context, post *inspect.Event) error {
	authorID := post.Author
	if post.ID == a.entry.Item.Item { // a delivery can name several authors of one post
		authorID = a.entry.Author
	}
	author, err := a.src.Backend.FindAccount(ctx, a.plan.server, authorID, false)
	if err == nil {
		_, err = a.plan.server.Item(ctx, author, post.ID)
	}
	return err
}

// hasArrived reports whether the server has an Item whose earlier release was not confirmed.
func (a *attempt) hasArrived(ctx context.Context) bool {
	copies, _ := splitDeliveries(&a.entry.Item, a.deliveries)
	hasEdit := slices.ContainsFunc(a.deliveries, func(d delivery) bool { return d.Edit })
	if len(copies) == 0 || hasEdit {
		return false
	}
	posts := a.checkablePosts(copies[0])
	isMissing := func(post *inspect.Event) bool { return !a.serverHas(ctx, post) }
	if len(posts) == 0 || slices.ContainsFunc(posts, isMissing) {
		return false
	}
	a.note("the server has it from an earlier release")
	return true
}

// confirmReplay checks whether a replay that got 2xx has really arrived. It returns a refusal if the server
// should show the post by now, and does not.
func (a *attempt) confirmReplay(ctx context.Context, d delivery) error {
	posts := a.checkablePosts(d)
	switch {
	case a.plan.inbox.ProcessesFirst: // its answer is proof enough
	case len(posts) == 0:
		// The server got the delivery while its signature was valid, and treats it as it would have
		// without the gate. That counts as released, but is no reason to delete the only copy.
		a.entry.KeepContent = true
		a.note("the server may answer before it processes a delivery, and the gate cannot check this one, so it stays readable")
	case a.awaitPosts(ctx, posts):
		a.note("the server has it")
	case errors.Is(a.lookUp(ctx, posts[0]), backend.ErrBlocked):
		a.entry.KeepContent = true
		a.note("its author blocks the gate's account, so the gate cannot check that it arrived, and it stays readable")
	default:
		a.entry.Sent, a.entry.MayHaveArrived = nil, true // the server's queue may only be slow
		return refusef("the server does not show it, though it may yet: release it again to check")
	}
	return nil
}
