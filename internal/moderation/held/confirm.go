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

// checkable returns the posts whose presence would show that the server has processed a parcel.
// It returns none if the backend cannot tell: its account does not see private posts, and a post
// says nothing of its edit or its boost.
func (a *attempt) checkable(p parcel) []*inspect.Event {
	if !a.plan.hasBackend || a.plan.server == nil || !isPost(a.e.Kind) {
		return nil
	}
	posts, _ := publicPosts(p) // a refusal comes with none
	return posts
}

// soonHas reports whether the posts appear on the server within a few seconds.
func (a *attempt) soonHas(ctx context.Context, posts []*inspect.Event) bool {
	posts = slices.Clone(posts)
	for pause := firstPause; pause <= lastPause && len(posts) > 0 && ctx.Err() == nil; pause *= 2 {
		time.Sleep(pause)
		for len(posts) > 0 && a.serverHas(ctx, posts[0]) {
			posts = posts[1:]
		}
	}
	return len(posts) == 0
}

// serverHas reports whether the server is known to have a post. It makes it fetch nothing.
func (a *attempt) serverHas(ctx context.Context, post *inspect.Event) bool {
	return a.lookUp(ctx, post) == nil
}

func (a *attempt) lookUp(ctx context.Context, post *inspect.Event) error {
	authorID := post.Author
	if post.ID == a.e.Item.Item { // a delivery can name several authors of one post
		authorID = a.e.Author
	}
	author, err := a.src.Backend.FindAccount(ctx, a.plan.server, authorID, false)
	if err == nil {
		_, err = a.plan.server.Item(ctx, author, post.ID)
	}
	return err
}

// arrived reports whether the server has an Item whose earlier release was not confirmed.
func (a *attempt) arrived(ctx context.Context) bool {
	copies, _ := deliveries(&a.e.Item, a.parcels)
	if len(copies) == 0 || slices.ContainsFunc(a.parcels, func(p parcel) bool { return p.Edit }) {
		return false
	}
	posts := a.checkable(copies[0])
	if len(posts) == 0 || slices.ContainsFunc(posts, func(post *inspect.Event) bool { return !a.serverHas(ctx, post) }) {
		return false
	}
	a.note("the server has it from an earlier release")
	return true
}

// confirmReplay finds out what the server's 2xx for a replay was worth. It returns a refusal if
// the server should show the post by now, and does not.
func (a *attempt) confirmReplay(ctx context.Context, p parcel) error {
	posts := a.checkable(p)
	switch {
	case a.plan.inbox.processesFirst:
	case len(posts) == 0:
		// The server got it in time, so it fares as it would have without the gate. That counts as
		// released, but it is no reason to delete the only copy.
		a.e.Readable = true
		a.note("the server may answer before it processes a delivery, and the gate cannot check this one, so it stays readable")
	case a.soonHas(ctx, posts):
		a.note("the server has it")
	case errors.Is(a.lookUp(ctx, posts[0]), backend.ErrBlocked):
		a.e.Readable = true
		a.note("its author blocks the gate's account, so the gate cannot check that it arrived, and it stays readable")
	default:
		a.e.Sent, a.e.Doubt = nil, true // its queue may only be slow
		return refusef("the server does not show it, though it may yet: release it again to check")
	}
	return nil
}
