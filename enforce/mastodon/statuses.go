package mastodon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"fedigate/internal/backend"
	"fedigate/internal/base/clip"
	"fedigate/internal/web/api"
)

const (
	statusPage = 40
	// itemPages bounds the search for one status, which is nearly always a new one.
	itemPages = 5
)

// ownStatuses passes on an account's own statuses, newest first.
func (c *client) ownStatuses(ctx context.Context, author backend.Account, pages int, more func(backend.Item) bool) error {
	query := url.Values{"limit": {strconv.Itoa(statusPage)}, "exclude_reblogs": {"true"}}
	err := walk(ctx, c, at("/api/v1/accounts/%s/statuses", author.ID), query, pages, func(s status) bool {
		return s.Reblog != nil || more(s.item())
	})
	if errors.Is(err, errTooLong) {
		return nil
	}
	return ifMissing(err, backend.ErrUnknown)
}

// Item does not search: a search by URL downloads the status that the gate dropped.
func (c *client) Item(ctx context.Context, author backend.Account, url string) (found backend.Item, err error) {
	listed := false
	err = c.ownStatuses(ctx, author, itemPages, func(i backend.Item) bool {
		listed = true
		if i.URL == url {
			found = i
		}
		return found.ID == ""
	})
	if err != nil || found.ID != "" {
		return found, err
	}
	switch {
	case c.listsPrivate:
		s, err := c.scan(ctx, backend.Query{Author: author}, url)
		return s.item(), ifMissing(err, backend.ErrUnknown)
	case listed:
		return found, backend.ErrUnknown
	}
	return found, cmp.Or(c.checkNotBlocked(ctx, author.ID), backend.ErrUnknown)
}

// checkNotBlocked returns backend.ErrBlocked if an account blocks the gate's. Mastodon and GoToSocial
// then list none of its statuses, and take a message to it that never arrives. Akkoma does not tell.
func (c *client) checkNotBlocked(ctx context.Context, accountID string) error {
	var relationships []struct {
		Blocked bool `json:"blocked_by"`
	}
	// Without an answer the caller goes on as it would without a block: older tokens lack the scope.
	err := c.get(ctx, "/api/v1/accounts/relationships", url.Values{"id[]": {accountID}}, &relationships)
	if passing(err) {
		return err
	}
	if len(relationships) > 0 && relationships[0].Blocked {
		return backend.ErrBlocked
	}
	return nil
}

func (c *client) Items(ctx context.Context, author backend.Account) (items []backend.Item, err error) {
	err = c.ownStatuses(ctx, author, backend.MaxItems/statusPage, func(i backend.Item) bool {
		items = append(items, i)
		return len(items) < backend.MaxItems
	})
	return items, err
}

type newStatus struct {
	Status          string   `json:"status"`
	Visibility      string   `json:"visibility"`
	Parent          string   `json:"in_reply_to_id,omitempty"`
	ContentType     string   `json:"content_type,omitempty"`
	AllowedMentions []string `json:"allowed_mentions,omitempty"`
	To              []string `json:"to,omitempty"`
	Warning         string   `json:"spoiler_text,omitempty"`
	LocalOnly       bool     `json:"local_only,omitempty"`
}

// publish posts a Reply, a Message or a Post.
func (c *client) publish(ctx context.Context, call backend.Call) (backend.Receipt, error) {
	s, err := c.compose(ctx, call)
	if err != nil {
		return backend.Receipt{}, err
	}
	var made status
	r := api.Request{Method: http.MethodPost, Path: "/api/v1/statuses", Body: s, Into: &made}
	if call.Key != "" {
		r.Header = http.Header{"Idempotency-Key": {call.Key}}
	}
	if _, err := c.send(ctx, r); err != nil {
		return backend.Receipt{}, ifMissing(err, backend.ErrUnknown)
	}
	return backend.Receipt{IDs: []string{made.ID}}, nil
}

// A count on a Unicode class would be spelt out, into megabytes.
var mentionable = regexp.MustCompile(`^[\pL\pM\pN_.-]+(@[\pL\pM\pN.:-]+)?$`)

const maxHandle = 360

func (c *client) compose(ctx context.Context, call backend.Call) (newStatus, error) {
	if call.Op == backend.Post {
		return c.composePost(call)
	}
	to, err := c.named(ctx, call.Account)
	switch {
	case err != nil:
		return newStatus{}, err
	case to.banned: // the server would drop the mention, and post to nobody
		return newStatus{}, fmt.Errorf("a suspended account cannot be written to: %w", backend.ErrUnknown)
	case len(to.handle) > maxHandle || !mentionable.MatchString(to.handle):
		return newStatus{}, refused(string(call.Op), fmt.Sprintf("%q cannot be mentioned", clip.Start(to.handle, 100)))
	}
	if err := c.checkNotBlocked(ctx, call.Account.ID); err != nil {
		return newStatus{}, err
	}
	s := newStatus{Status: statusText(to.handle, call.Text, c.statusLength), Visibility: "direct"}
	c.server.address(&s, to.account(call.Account.ID, call.Account.URL))
	if call.Op == backend.Reply {
		var parent status
		err := c.get(ctx, at("/api/v1/statuses/%s", call.Item.ID), nil, &parent)
		if err != nil && !missing(err) {
			return newStatus{}, err
		}
		// A reply does not show the world what was said to a few.
		s.Parent = call.Item.ID
		if parent.Visibility == "public" || parent.Visibility == "unlisted" {
			s.Visibility = "unlisted"
		}
	}
	return s, nil
}

func (c *client) retract(ctx context.Context, r backend.Receipt) error {
	if len(r.IDs) == 0 {
		return refused("delete a status", "its id was not recorded")
	}
	return ifMissing(c.write(ctx, http.MethodDelete, at("/api/v1/statuses/%s", r.IDs[0]), nil, nil), backend.ErrAlready)
}

// statusText mentions the handle and nobody else, in at most limit characters.
func statusText(handle, text string, limit int) string {
	// Mastodon counts every link as 23 characters, and one can be as short as 11.
	const linkSurcharge, leastRoom = 12, 100
	mention := "@" + handle + " "
	room := limit - utf8.RuneCountInString(mention)
	text = cut(defuse(text), room)
	return mention + cut(text, max(room-linkSurcharge*strings.Count(text, "://"), leastRoom))
}

var atSigns = regexp.MustCompile(`(?:^|\s)https?://[\w.:-]+/@|@`)

// defuse puts an invisible word joiner after each @, so that quoted spam notifies
// nobody. It spares links to profiles and posts, which no server takes for mentions.
func defuse(text string) string {
	return atSigns.ReplaceAllStringFunc(text, func(match string) string {
		if match == "@" {
			return "@\u2060"
		}
		return match
	})
}

// cut returns at most n characters of text, the last an ellipsis if some are lost.
func cut(text string, n int) string {
	if utf8.RuneCountInString(text) <= n {
		return text
	}
	return string([]rune(text)[:n-1]) + "…"
}
