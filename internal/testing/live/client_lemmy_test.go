package live

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync"

	"fedigate/internal/web/api"
)

// lemmyClient is a user of Lemmy 0.19, or with v4 set, of Lemmy 1.0.
type lemmyClient struct {
	api *api.Client
	v4  bool
	// resolved keeps what each ActivityPub id was found to be, because 1.0 counts a look-up as a search.
	resolved sync.Map
}

func newLemmyClient(version string, c *api.Client) client {
	return &lemmyClient{api: c, v4: !strings.HasPrefix(version, "0.")}
}

// lemmyForm is the body of a request.
type lemmyForm map[string]any

// lemmyRow is a person, a community, a post, a comment or a private message.
type lemmyRow struct {
	ID      int    `json:"id"`
	APID    string `json:"ap_id"`
	ActorID string `json:"actor_id"`
	Content string `json:"content"`
}

type lemmyView struct {
	Person    lemmyRow `json:"person"`
	Community lemmyRow `json:"community"`
	Post      lemmyRow `json:"post"`
	Comment   lemmyRow `json:"comment"`
	Message   lemmyRow `json:"private_message"`
}

// item returns the path of a post or a comment, and a form that names it.
func (v lemmyView) item() (string, lemmyForm) {
	if v.Comment.ID != 0 {
		return "/comment", lemmyForm{"comment_id": v.Comment.ID}
	}
	return "/post", lemmyForm{"post_id": v.Post.ID}
}

func (c *lemmyClient) byVersion(v3, v4 string) string {
	if c.v4 {
		return v4
	}
	return v3
}

func (c *lemmyClient) get(ctx context.Context, path string, query url.Values, into any) error {
	_, err := c.api.Do(ctx, api.Request{Method: http.MethodGet, Path: c.byVersion("/api/v3", "/api/v4") + path, Query: query, Into: into})
	return err
}

// send submits a form, and returns the ActivityPub id of the object in the answer.
func (c *lemmyClient) send(ctx context.Context, method, path string, f lemmyForm) (string, error) {
	var a struct {
		Community lemmyView `json:"community_view"`
		Post      lemmyView `json:"post_view"`
		Comment   lemmyView `json:"comment_view"`
		Message   lemmyView `json:"private_message_view"`
	}
	_, err := c.api.Do(ctx, api.Request{Method: method, Path: c.byVersion("/api/v3", "/api/v4") + path, Body: f, Into: &a})
	return cmp.Or(a.Message.Message.APID, a.Comment.Comment.APID, a.Post.Post.APID,
		a.Community.Community.APID, a.Community.Community.ActorID), err
}

func (c *lemmyClient) resolve(ctx context.Context, id string) (lemmyView, error) {
	if known, ok := c.resolved.Load(id); ok {
		v, _ := known.(lemmyView)
		return v, nil
	}
	var v lemmyView
	var v3 struct{ Person, Community, Post, Comment lemmyView }
	into := any(&v3)
	if c.v4 {
		into = &v
	}
	if err := c.get(ctx, "/resolve_object", url.Values{"q": {id}}, into); err != nil {
		return v, fmt.Errorf("look up %s: %w", id, err)
	}
	v = cmp.Or(v, v3.Comment, v3.Post, v3.Community, v3.Person)
	c.resolved.Store(id, v)
	return v, nil
}

func (c *lemmyClient) ActorID(ctx context.Context) (string, error) {
	type myUser struct {
		View lemmyView `json:"local_user_view"`
	}
	var a struct {
		myUser
		V3 myUser `json:"my_user"`
	}
	err := c.get(ctx, c.byVersion("/site", "/account"), nil, &a)
	id := cmp.Or(a.View.Person.APID, a.V3.View.Person.ActorID)
	if err == nil && id == "" {
		err = fmt.Errorf("%s does not know the token", c.byVersion("Lemmy 0.19", "Lemmy 1.0"))
	}
	return id, err
}

// SetBio is not offered, because Lemmy tells no other server of a changed profile.
func (c *lemmyClient) SetBio(context.Context, string) error { return errNotOffered }

func (c *lemmyClient) Boost(context.Context, string, bool) error { return errNotOffered }

func (c *lemmyClient) CreateCommunity(ctx context.Context, name string) (string, error) {
	return c.send(ctx, http.MethodPost, "/community", lemmyForm{"name": name, "title": name})
}

func (c *lemmyClient) Follow(ctx context.Context, actorID string, on bool) error {
	v, err := c.resolve(ctx, actorID)
	if err != nil {
		return err
	} else if v.Community.ID == 0 {
		return errNotOffered
	}
	// Following again would make the follow pending until the next Accept.
	var now struct {
		View struct {
			Subscribed string `json:"subscribed"`
			Actions    struct {
				State string `json:"follow_state"`
			} `json:"community_actions"`
		} `json:"community_view"`
	}
	if err := c.get(ctx, "/community", url.Values{"id": {fmt.Sprint(v.Community.ID)}}, &now); err != nil {
		return err
	}
	follows := now.View.Subscribed == "Subscribed" || now.View.Actions.State == "accepted"
	if follows && on {
		return nil
	}
	_, err = c.send(ctx, http.MethodPost, "/community/follow", lemmyForm{"community_id": v.Community.ID, "follow": on})
	return err
}

func (c *lemmyClient) Write(ctx context.Context, d draft) (string, error) {
	target := cmp.Or(d.ReplyTo, d.Community)
	if d.Private {
		target = d.To.ID
	}
	v, err := c.resolve(ctx, target)
	switch {
	case err != nil:
		return "", err
	case d.Private:
		return c.send(ctx, http.MethodPost, "/private_message", lemmyForm{"recipient_id": v.Person.ID, "content": d.Text})
	case d.ReplyTo == "":
		return c.send(ctx, http.MethodPost, "/post", lemmyForm{"community_id": v.Community.ID, "name": d.Text, "body": d.Text})
	}
	f := lemmyForm{"post_id": v.Post.ID, "content": d.Text}
	if v.Comment.ID != 0 {
		f["parent_id"] = v.Comment.ID
	}
	return c.send(ctx, http.MethodPost, "/comment", f)
}

// change sends a form about a post or a comment.
func (c *lemmyClient) change(ctx context.Context, id, method, suffix string, more lemmyForm) error {
	v, err := c.resolve(ctx, id)
	if err != nil {
		return err
	}
	path, f := v.item()
	maps.Copy(f, more)
	_, err = c.send(ctx, method, path+suffix, f)
	return err
}

func (c *lemmyClient) Edit(ctx context.Context, id string, d draft) error {
	if d.ReplyTo != "" {
		return c.change(ctx, id, http.MethodPut, "", lemmyForm{"content": d.Text})
	}
	return c.change(ctx, id, http.MethodPut, "", lemmyForm{"name": d.Text, "body": d.Text})
}

func (c *lemmyClient) Delete(ctx context.Context, id string) error {
	return c.change(ctx, id, c.byVersion(http.MethodPost, http.MethodDelete), c.byVersion("/delete", ""), lemmyForm{"deleted": true})
}

func (c *lemmyClient) Vote(ctx context.Context, id string, on bool) error {
	f := lemmyForm{"score": 0}
	if on {
		f = lemmyForm{"score": 1, "is_upvote": true} // each version ignores the other's word
	}
	return c.change(ctx, id, http.MethodPost, "/like", f)
}

func (c *lemmyClient) Report(ctx context.Context, id, reason string) error {
	return c.change(ctx, id, http.MethodPost, "/report", lemmyForm{"reason": reason})
}

func (c *lemmyClient) Inbox(ctx context.Context) (texts []string, err error) {
	var a struct {
		Messages []lemmyView                `json:"private_messages"`
		Items    []struct{ Data lemmyView } `json:"items"`
	}
	err = c.get(ctx, c.byVersion("/private_message/list", "/account/notification/list"), url.Values{"limit": {"50"}}, &a)
	for _, item := range a.Items {
		a.Messages = append(a.Messages, item.Data)
	}
	for _, m := range a.Messages {
		texts = append(texts, cmp.Or(m.Message.Content, m.Comment.Content))
	}
	return texts, err
}
