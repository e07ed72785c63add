package held

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/facts/objects"
	"fedigate/internal/web/api"
)

// refusal says why one method of release does not work. After a refusal the next method is tried, whereas any
// other error ends the attempt.
type refusal string

func (r refusal) Error() string { return string(r) }

func refusef(format string, args ...any) error { return refusal(fmt.Sprintf(format, args...)) }

func isRefusal(err error) bool {
	_, ok := errors.AsType[refusal](err)
	return ok
}

// replay sends a delivery as it came.
func (a *attempt) replay(ctx context.Context, d delivery) error {
	if err := a.plan.checkReplay(d); err != nil {
		return err
	}
	status, err := a.post(ctx, d.Request, nil)
	if err == nil {
		a.note("replayed as it came, and the server answered %d", status)
	}
	return err
}

// forward sends a delivery's body under the gate's own key.
func (a *attempt) forward(ctx context.Context, d delivery) error {
	if err := a.plan.checkForward(d); err != nil {
		return err
	}
	r := &Request{
		Method: http.MethodPost, Target: "/inbox", Host: a.config().Server.Domain, Body: d.Request.Body,
		Header: http.Header{"Content-Type": {"application/activity+json"}},
	}
	status, err := a.post(ctx, r, a.src.GateActor.SignBody)
	if err != nil {
		return err
	}
	posts := a.checkablePosts(d)
	if len(posts) > 0 && a.awaitPosts(ctx, posts) {
		a.note("forwarded under the gate's key, and the server has it")
		return nil
	}
	a.isUnconfirmed = true
	a.note("forwarded under the gate's key; the server answered %d, "+
		"which it does before it checks the author's proof, so look whether it is there", status)
	return nil
}

// fetch has the server download a delivery's posts from their own servers.
func (a *attempt) fetch(ctx context.Context, d delivery) error {
	posts, err := a.plan.postsToFetch(d)
	if err != nil {
		return err
	}
	if a.plan.server == nil {
		return a.detectErr
	}
	for _, ev := range posts {
		if err := a.checkUnchanged(ctx, ev); err != nil {
			return err
		}
	}
	a.entry.Fetching = true
	if err := a.checkpoint(ctx); err != nil {
		return err
	}
	for _, ev := range posts {
		item := backend.Item{URL: ev.ID, Comment: ev.Kind == inspect.KindComment}
		_, err := a.plan.server.Do(ctx, backend.Call{Op: backend.Fetch, Item: item, Text: "Released"})
		if err != nil && !errors.Is(err, backend.ErrAlready) {
			f := api.AsFailure(err)
			if f != nil && f.MayHaveWorked() {
				a.entry.MayHaveArrived = true
			}
			return refusef("the server could not fetch it: %v", err)
		}
	}
	a.note("the server has fetched it from its origin")
	a.entry.Fetched = true
	return a.checkpoint(ctx)
}

// checkUnchanged returns an error if a post on its own server has content that was not in the queue.
// Otherwise a fetch would bring in words that no moderator has seen.
func (a *attempt) checkUnchanged(ctx context.Context, ev *inspect.Event) error {
	now := a.src.Now().UTC()
	current, err := a.src.Objects.Original(ctx, ev, strconv.FormatInt(now.UnixNano(), 10))
	switch {
	case errors.Is(err, objects.ErrDiffers):
		return refusef("it is not fetched, as %v", err)
	case err != nil && a.entry.Asked && a.entry.Warned: // our server may be allowed to read what the gate is not
		a.note("it could not be compared with what was held")
		return nil
	case err != nil:
		a.entry.Warned = a.entry.Warned || a.entry.Asked
		return refusef("the gate cannot see whether it has changed on its own server, so look there, "+
			"and release it once more to have it fetched unchecked (%v)", err)
	}

	seen := map[string]bool{"": true}
	for _, d := range a.deliveries {
		for i := range d.Events {
			for _, part := range contentParts(&d.Events[i]) {
				seen[part] = true
			}
		}
	}
	if !slices.ContainsFunc(contentParts(current), func(part string) bool { return !seen[part] }) {
		return nil
	}
	current.Edited = true
	a.newVersion = &delivery{Key: contentDigest(current), Time: now, Edit: true, Events: []inspect.Event{*current}}
	return errors.New("it has changed on its own server since it was held: read it again, and release it once more if it is fine")
}
