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
	statusPageSize = 40
	// maxItemPages limits the search for one status, which is nearly always a new one.
	maxItemPages = 5
)

// eachStatusBy visits an account's own statuses, newest first, without its boosts.
func (c *client) eachStatusBy(ctx context.Context, author backend.Account, pages int, visit func(backend.Item) bool) error {
	query := url.Values{"limit": {strconv.Itoa(statusPageSize)}, "exclude_reblogs": {"true"}}
	err := walk(ctx, c, pathWithID("/api/v1/accounts/%s/statuses", author.ID), query, pages, func(s status) bool {
		return s.Reblog != nil || visit(s.item())
	})
	if errors.Is(err, errTooLong) {
		return nil
	}
	return ifMissing(err, backend.ErrUnknown)
}

// Item looks through the author's statuses. It does not search by URL, because that would download a
// status that the gate dropped.
func (c *client) Item(ctx context.Context, author backend.Account, url string) (found backend.Item, err error) {
	listed := false
	err = c.eachStatusBy(ctx, author, maxItemPages, func(i backend.Item) bool {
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
		s, err := c.findInList(ctx, backend.Query{Author: author}, url)
		return s.item(), ifMissing(err, backend.ErrUnknown)
	case listed:
		return found, backend.ErrUnknown
	}
	return found, cmp.Or(c.checkNotBlocked(ctx, author.ID), backend.ErrUnknown)
}

// checkNotBlocked returns backend.ErrBlocked if an account blocks the gate's account. Mastodon and
// GoToSocial then list none of its statuses, and accept a message to it that never arrives. Akkoma
// does not show such blocks.
func (c *client) checkNotBlocked(ctx context.Context, accountID string) error {
	var relationships []struct {
		Blocked bool `json:"blocked_by"`
	}
	// If the request is refused, assume that there is no block, because older tokens lack the scope.
	err := c.get(ctx, "/api/v1/accounts/relationships", url.Values{"id[]": {accountID}}, &relationships)
	if isTransient(err) {
		return err
	}
	if len(relationships) > 0 && relationships[0].Blocked {
		return backend.ErrBlocked
	}
	return nil
}

func (c *client) Items(ctx context.Context, author backend.Account) (items []backend.Item, err error) {
	err = c.eachStatusBy(ctx, author, backend.MaxItems/statusPageSize, func(i backend.Item) bool {
		items = append(items, i)
		return len(items) < backend.MaxItems
	})
	return items, err
}

// newStatus is the body of POST /api/v1/statuses.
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

// mentionable matches a handle. The length is checked separately, because a repeat count on a Unicode
// class compiles into megabytes.
var mentionable = regexp.MustCompile(`^[\pL\pM\pN_.-]+(@[\pL\pM\pN.:-]+)?$`)

const maxHandle = 360

// compose builds the status for a Reply, a Message or a Post.
func (c *client) compose(ctx context.Context, call backend.Call) (newStatus, error) {
	if call.Op == backend.Post {
		return c.composePost(call)
	}

	to, err := c.stateWithHandle(ctx, call.Account)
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
	s := newStatus{Status: statusText(to.handle, call.Text, c.maxStatusLength), Visibility: "direct"}
	c.server.addressTo(&s, to.account(call.Account.ID, call.Account.URL))
	if call.Op == backend.Reply {
		var parent status
		err := c.get(ctx, pathWithID("/api/v1/statuses/%s", call.Item.ID), nil, &parent)
		if err != nil && !isMissing(err) {
			return newStatus{}, err
		}
		// The reply stays direct unless its parent is public or unlisted, so that it reveals nothing
		// private.
		s.Parent = call.Item.ID
		if parent.Visibility == "public" || parent.Visibility == "unlisted" {
			s.Visibility = "unlisted"
		}
	}
	return s, nil
}

func (c *client) deleteOwnStatus(ctx context.Context, r backend.Receipt) error {
	if len(r.IDs) == 0 {
		return refused("delete a status", "its id was not recorded")
	}
	return ifMissing(c.write(ctx, http.MethodDelete, pathWithID("/api/v1/statuses/%s", r.IDs[0]), nil, nil),
		backend.ErrAlready)
}

// statusText returns a text of at most limit characters that mentions the handle and nobody else.
func statusText(handle, text string, limit int) string {
	// Mastodon counts every link as 23 characters, and one can be as short as 11.
	const extraPerLink, minRoom = 12, 100
	mention := "@" + handle + " "
	room := limit - utf8.RuneCountInString(mention)
	text = truncate(disableMentions(text), room)
	return mention + truncate(text, max(room-extraPerLink*strings.Count(text, "://"), minRoom))
}

var atSigns = regexp.MustCompile(`(?:^|\s)https?://[\w.:-]+/@|@`)

// disableMentions puts an invisible word joiner after each @, so that quoted spam notifies nobody. It
// leaves links to profiles and posts alone, because no server reads those as mentions.
func disableMentions(text string) string {
	return atSigns.ReplaceAllStringFunc(text, func(match string) string {
		if match == "@" {
			return "@\u2060"
		}
		return match
	})
}

// truncate returns at most n characters of text. If it removes any, the last is an ellipsis.
func truncate(text string, n int) string {
	if utf8.RuneCountInString(text) <= n {
		return text
	}
	return string([]rune(text)[:n-1]) + "…"
}
