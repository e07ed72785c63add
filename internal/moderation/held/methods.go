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

// refusal says why one way of releasing does not work, so that the next may be tried.
type refusal string

func (r refusal) Error() string { return string(r) }

func refusef(format string, args ...any) error { return refusal(fmt.Sprintf(format, args...)) }

func isRefusal(err error) bool {
	_, ok := errors.AsType[refusal](err)
	return ok
}

// replay sends a parcel as it came.
func (a *attempt) replay(ctx context.Context, p parcel) error {
	if err := a.plan.canReplay(p); err != nil {
		return err
	}
	status, err := a.post(ctx, p.Request, nil)
	if err == nil {
		a.note("replayed as it came, and the server answered %d", status)
	}
	return err
}

// forward sends a parcel's body under the gate's own key.
func (a *attempt) forward(ctx context.Context, p parcel) error {
	if err := a.plan.canForward(p); err != nil {
		return err
	}
	r := &Request{
		Method: http.MethodPost, Target: "/inbox", Host: a.config().Server.Domain, Body: p.Request.Body,
		Header: http.Header{"Content-Type": {"application/activity+json"}},
	}
	status, err := a.post(ctx, r, a.src.Service.SignBody)
	if err != nil {
		return err
	}
	posts := a.checkable(p)
	if len(posts) > 0 && a.soonHas(ctx, posts) {
		a.note("forwarded under the gate's key, and the server has it")
		return nil
	}
	a.unconfirmed = true
	a.note("forwarded under the gate's key; the server answered %d, which it does before it checks the author's proof, so look whether it is there", status)
	return nil
}

// fetch has the server download a parcel's posts from their own servers.
func (a *attempt) fetch(ctx context.Context, p parcel) error {
	posts, err := a.plan.fetchable(p)
	if err != nil {
		return err
	}
	if a.plan.server == nil {
		return a.undetected
	}
	for _, ev := range posts {
		if err := a.unchanged(ctx, ev); err != nil {
			return err
		}
	}
	a.e.Fetching = true
	if err := a.checkpoint(ctx); err != nil {
		return err
	}
	for _, ev := range posts {
		_, err := a.plan.server.Do(ctx, backend.Call{Op: backend.Fetch, Item: backend.Item{URL: ev.ID, Comment: ev.Kind == inspect.KindComment}, Text: "Released"})
		if err != nil && !errors.Is(err, backend.ErrAlready) {
			f := api.AsFailure(err)
			if f != nil && f.MayHaveWorked() {
				a.e.Doubt = true
			}
			return refusef("the server could not fetch it: %v", err)
		}
	}
	a.note("the server has fetched it from its origin")
	a.e.Fetched = true
	return a.checkpoint(ctx)
}

// unchanged keeps a release from bringing in other words than those that were held.
func (a *attempt) unchanged(ctx context.Context, ev *inspect.Event) error {
	now := a.src.Now().UTC()
	current, err := a.src.Objects.Original(ctx, ev, strconv.FormatInt(now.UnixNano(), 10))
	switch {
	case errors.Is(err, objects.ErrDiffers):
		return refusef("it is not fetched, as %v", err)
	case err != nil && a.e.Asked && a.e.Warned: // the server may be shown what the gate is not
		a.note("it could not be compared with what was held")
		return nil
	case err != nil:
		a.e.Warned = a.e.Warned || a.e.Asked
		return refusef("the gate cannot see whether it has changed on its own server, so look there, and release it once more to have it fetched unchecked (%v)", err)
	}
	seen := map[string]bool{"": true}
	for _, p := range a.parcels {
		for i := range p.Events {
			for _, part := range substance(&p.Events[i]) {
				seen[part] = true
			}
		}
	}
	if !slices.ContainsFunc(substance(current), func(part string) bool { return !seen[part] }) {
		return nil
	}
	current.Edited = true
	a.changed = &parcel{Key: gist(current), Time: now, Edit: true, Events: []inspect.Event{*current}}
	return errors.New("it has changed on its own server since it was held: read it again, and release it once more if it is fine")
}
