package live

import (
	"cmp"
	"context"
	"fmt"
	"html"
	"net/http"
	"net/url"
	"strings"

	"fedigate/internal/web/api"
)

// mastodonClient speaks the Mastodon client API, which GoToSocial, Akkoma and Pleroma have too.
// Its token needs the scopes read and write, and its account must accept followers without asking.
type mastodonClient struct{ api *api.Client }

type mastodonStatus struct{ ID, URI, Content string }

func (c mastodonClient) get(ctx context.Context, path string, query url.Values, into any) error {
	_, err := c.api.Do(ctx, api.Request{Method: http.MethodGet, Path: path, Query: query, Into: into})
	return err
}

func (c mastodonClient) send(ctx context.Context, method, path string, body, into any) error {
	_, err := c.api.Do(ctx, api.Request{Method: method, Path: path, Body: body, Into: into})
	return err
}

// mastodonFound is an account or a status, by this server's own ids.
type mastodonFound struct {
	ID string
	// Account is the author of a status.
	Account struct{ ID string }
}

// resolve looks up an ActivityPub id among the "accounts" or the "statuses".
func (c mastodonClient) resolve(ctx context.Context, kind, id string) (mastodonFound, error) {
	var results map[string][]mastodonFound
	err := c.get(ctx, "/api/v2/search", url.Values{"q": {id}, "type": {kind}, "resolve": {"true"}}, &results)
	if err != nil {
		return mastodonFound{}, err
	}
	if len(results[kind]) == 0 {
		return mastodonFound{}, fmt.Errorf("a search does not find %s", id)
	}
	return results[kind][0], nil
}

// toggle calls a route such as "follow" on an account or a status, or its opposite, "unfollow".
func (c mastodonClient) toggle(ctx context.Context, kind, id, verb string, on bool) error {
	target, err := c.resolve(ctx, kind, id)
	if err != nil {
		return err
	}
	if !on {
		verb = "un" + verb
	}
	return c.send(ctx, http.MethodPost, "/api/v1/"+kind+"/"+target.ID+"/"+verb, struct{}{}, nil)
}

func (c mastodonClient) ActorID(ctx context.Context) (string, error) {
	var me struct {
		URI, URL string
		Pleroma  struct {
			ActorID string `json:"ap_id"`
		}
	}
	err := c.get(ctx, "/api/v1/accounts/verify_credentials", nil, &me)
	// GoToSocial, and Mastodon before 4.2, give only the address of the profile's page.
	return cmp.Or(me.URI, me.Pleroma.ActorID, strings.Replace(me.URL, "/@", "/users/", 1)), err
}

func (c mastodonClient) SetBio(ctx context.Context, text string) error {
	return c.send(ctx, http.MethodPatch, "/api/v1/accounts/update_credentials", map[string]string{"note": text}, nil)
}

func (mastodonClient) CreateCommunity(context.Context, string) (string, error) {
	return "", errNotOffered
}

func (c mastodonClient) Follow(ctx context.Context, actorID string, on bool) error {
	return c.toggle(ctx, "accounts", actorID, "follow", on)
}

type mastodonDraft struct {
	Status     string `json:"status"`
	Visibility string `json:"visibility,omitempty"`
	Parent     string `json:"in_reply_to_id,omitempty"`
	// Language is required for an edit on GoToSocial.
	Language string `json:"language"`
}

func newMastodonDraft(d draft) mastodonDraft {
	if d.To.Handle != "" {
		d.Text = "@" + d.To.Handle + " " + d.Text
	}
	return mastodonDraft{Status: d.Text, Language: "en"}
}

func (c mastodonClient) Write(ctx context.Context, d draft) (string, error) {
	body := newMastodonDraft(d)
	body.Visibility = "public"
	if d.Private {
		body.Visibility = "direct"
	}
	if d.ReplyTo != "" {
		parent, err := c.resolve(ctx, "statuses", d.ReplyTo)
		if err != nil {
			return "", err
		}
		body.Parent = parent.ID
	}
	var made mastodonStatus
	err := c.send(ctx, http.MethodPost, "/api/v1/statuses", body, &made)
	return made.URI, err
}

func (c mastodonClient) Edit(ctx context.Context, id string, d draft) error {
	status, err := c.resolve(ctx, "statuses", id)
	if err != nil {
		return err
	}
	return c.send(ctx, http.MethodPut, "/api/v1/statuses/"+status.ID, newMastodonDraft(d), nil)
}

func (c mastodonClient) Delete(ctx context.Context, id string) error {
	status, err := c.resolve(ctx, "statuses", id)
	if err != nil {
		return err
	}
	return c.send(ctx, http.MethodDelete, "/api/v1/statuses/"+status.ID, nil, nil)
}

func (c mastodonClient) Vote(ctx context.Context, id string, on bool) error {
	return c.toggle(ctx, "statuses", id, "favourite", on)
}

func (c mastodonClient) Boost(ctx context.Context, id string, on bool) error {
	return c.toggle(ctx, "statuses", id, "reblog", on)
}

func (c mastodonClient) Report(ctx context.Context, id, reason string) error {
	status, err := c.resolve(ctx, "statuses", id)
	if err != nil {
		return err
	}
	return c.send(ctx, http.MethodPost, "/api/v1/reports", struct {
		Account  string   `json:"account_id"`
		Statuses []string `json:"status_ids"`
		Comment  string   `json:"comment"`
		Forward  bool     `json:"forward"`
	}{status.Account.ID, []string{status.ID}, reason, true}, nil)
}

// Inbox returns HTML. Its links have their whole address only in their tags.
func (c mastodonClient) Inbox(ctx context.Context) (texts []string, err error) {
	var mentions []struct{ Status mastodonStatus }
	err = c.get(ctx, "/api/v1/notifications", url.Values{"types[]": {"mention"}, "limit": {"30"}}, &mentions)
	for _, mention := range mentions {
		texts = append(texts, html.UnescapeString(mention.Status.Content))
	}
	return texts, err
}
