package live

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"fedigate/internal/web/api"
)

// piefedClient is a user of PieFed.
type piefedClient struct{ api *api.Client }

// piefedForm is the body of a request.
type piefedForm map[string]any

// piefedRow is a person, a community, a post, a comment or a private message.
type piefedRow struct {
	ID      int    `json:"id"`
	APID    string `json:"ap_id"`
	ActorID string `json:"actor_id"`
	Content string `json:"content"`
}

type piefedView struct {
	Person     piefedRow `json:"person"`
	Community  piefedRow `json:"community"`
	Post       piefedRow `json:"post"`
	Comment    piefedRow `json:"comment"`
	Message    piefedRow `json:"private_message"`
	Subscribed string    `json:"subscribed"`
}

// item returns the path of a post or a comment, and a form that names it.
func (v piefedView) item() (string, piefedForm) {
	if v.Comment.ID != 0 {
		return "/comment", piefedForm{"comment_id": v.Comment.ID}
	}
	return "/post", piefedForm{"post_id": v.Post.ID}
}

// do waits when it is throttled, because PieFed takes only three posts a minute from one address.
func (c piefedClient) do(ctx context.Context, r api.Request) error {
	r.Path = "/api/alpha" + r.Path
	deadline := time.Now().Add(waitTimeout)
	for {
		_, err := c.api.Do(ctx, r)
		if !api.HasStatus(err, http.StatusTooManyRequests) || time.Now().After(deadline) {
			return err
		}
		time.Sleep(5 * time.Second)
	}
}

func (c piefedClient) get(ctx context.Context, path string, query url.Values, into any) error {
	return c.do(ctx, api.Request{Method: http.MethodGet, Path: path, Query: query, Into: into})
}

// send submits a form, and returns the ActivityPub id of the object in the answer.
func (c piefedClient) send(ctx context.Context, method, path string, f piefedForm) (string, error) {
	var a struct {
		Community piefedView `json:"community_view"`
		Post      piefedView `json:"post_view"`
		Comment   piefedView `json:"comment_view"`
		Message   piefedView `json:"private_message_view"`
	}
	err := c.do(ctx, api.Request{Method: method, Path: path, Body: f, Into: &a})
	return cmp.Or(a.Message.Message.APID, a.Comment.Comment.APID, a.Post.Post.APID, a.Community.Community.ActorID), err
}

func (c piefedClient) resolve(ctx context.Context, id string) (piefedView, error) {
	var a struct{ Person, Community, Post, Comment piefedView }
	if err := c.get(ctx, "/resolve_object", url.Values{"q": {id}}, &a); err != nil {
		return piefedView{}, fmt.Errorf("look up %s: %w", id, err)
	}
	return cmp.Or(a.Comment, a.Post, a.Community, a.Person), nil
}

// onItem sends a form about a post or a comment to a route below that kind's path.
func (c piefedClient) onItem(ctx context.Context, id, route, key string, value any) error {
	v, err := c.resolve(ctx, id)
	if err != nil {
		return err
	}
	path, f := v.item()
	f[key] = value
	_, err = c.send(ctx, http.MethodPost, path+route, f)
	return err
}

func (c piefedClient) ActorID(ctx context.Context) (string, error) {
	var me struct {
		View piefedView `json:"local_user_view"`
	}
	err := c.get(ctx, "/user/me", nil, &me)
	return me.View.Person.ActorID, err
}

// SetBio is not offered, because PieFed tells no other server of a changed profile.
func (piefedClient) SetBio(context.Context, string) error { return errNotOffered }

func (piefedClient) Boost(context.Context, string, bool) error { return errNotOffered }

func (c piefedClient) CreateCommunity(ctx context.Context, name string) (string, error) {
	return c.send(ctx, http.MethodPost, "/community", piefedForm{"name": name, "title": name})
}

func (c piefedClient) Follow(ctx context.Context, actorID string, on bool) error {
	v, err := c.resolve(ctx, actorID)
	switch {
	case err != nil:
		return err
	case v.Community.ID == 0:
		return errNotOffered
	case (v.Subscribed == "Subscribed") == on:
		return nil
	}
	_, err = c.send(ctx, http.MethodPost, "/community/follow", piefedForm{"community_id": v.Community.ID, "follow": on})
	return err
}

func (c piefedClient) Write(ctx context.Context, d draft) (string, error) {
	target := cmp.Or(d.ReplyTo, d.Community)
	if d.Private {
		target = d.To.ID
	}
	v, err := c.resolve(ctx, target)
	switch {
	case err != nil:
		return "", err
	case d.Private:
		return c.send(ctx, http.MethodPost, "/private_message", piefedForm{"recipient_id": v.Person.ID, "content": d.Text})
	case d.ReplyTo == "":
		return c.send(ctx, http.MethodPost, "/post", piefedForm{"community_id": v.Community.ID, "title": d.Text, "body": d.Text})
	}
	f := piefedForm{"post_id": v.Post.ID, "body": d.Text}
	if v.Comment.ID != 0 {
		f["parent_id"] = v.Comment.ID
	}
	return c.send(ctx, http.MethodPost, "/comment", f)
}

func (c piefedClient) Edit(ctx context.Context, id string, d draft) error {
	v, err := c.resolve(ctx, id)
	if err != nil {
		return err
	}
	path, f := v.item()
	f["body"] = d.Text
	if v.Comment.ID == 0 {
		f["title"] = d.Text
	}
	_, err = c.send(ctx, http.MethodPut, path, f)
	return err
}

func (c piefedClient) Delete(ctx context.Context, id string) error {
	return c.onItem(ctx, id, "/delete", "deleted", true)
}

func (c piefedClient) Vote(ctx context.Context, id string, on bool) error {
	score := 0
	if on {
		score = 1
	}
	return c.onItem(ctx, id, "/like", "score", score)
}

func (c piefedClient) Report(ctx context.Context, id, reason string) error {
	return c.onItem(ctx, id, "/report", "reason", reason)
}

func (c piefedClient) Inbox(ctx context.Context) (texts []string, err error) {
	var a struct {
		Messages []piefedView `json:"private_messages"`
	}
	err = c.get(ctx, "/private_message/list", url.Values{"limit": {"50"}}, &a)
	for _, v := range a.Messages {
		texts = append(texts, v.Message.Content)
	}
	return texts, err
}
