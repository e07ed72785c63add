package mastodon

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/web/api"
)

const publicTimeline = "/api/v1/timelines/public"

// urlSearch says which statuses a search by URL finds without fetching anything.
type urlSearch uint8

const (
	// findsNone is Mastodon, which treats a URL as plain words unless it may fetch it.
	findsNone urlSearch = iota
	// findsOwn is Akkoma, which fetches any remote URL whatever "resolve" says (maybe_fetch).
	findsOwn
	// findsAll is GoToSocial.
	findsAll
)

func (c *client) List(ctx context.Context, q backend.Query, page string) (b backend.Batch, err error) {
	var statuses []status
	switch {
	case q.Thread.ID != "":
		statuses, b.Gap, err = c.server.thread(ctx, q.Thread)
	case q.Author.ID != "", q.Feed == backend.Posts:
		statuses, b.Cursor, err = c.server.statuses(ctx, q, page)
		slices.SortStableFunc(statuses, func(a, b status) int { return compareIDs(b.ID, a.ID) })
	default:
		err = backend.ErrUnsupported
	}
	if err == nil && q.Author.ID != "" && page == "" && len(statuses) == 0 {
		err = c.checkNotBlocked(ctx, q.Author.ID)
		if errors.Is(err, backend.ErrBlocked) {
			return backend.Batch{Gap: err.Error()}, nil
		}
	}

	if err != nil {
		return backend.Batch{}, ifMissing(err, backend.ErrUnknown)
	}
	b.More = b.Cursor != ""
	b.Entries, err = c.toEntries(ctx, statuses...)
	return b, err
}

// statuses pages by the Link header, because GoToSocial's pages can be short, or even empty, before
// the end.
func (a admin) statuses(ctx context.Context, q backend.Query, page string) (found []status, next string, err error) {
	r := api.Request{
		Method: http.MethodGet,
		Path:   publicTimeline,
		Query:  url.Values{"limit": {strconv.Itoa(statusPageSize)}},
		Into:   &found,
	}
	if q.Author.ID != "" {
		r.Path = pathWithID("/api/v1/accounts/%s/statuses", q.Author.ID)
		r.Query.Set("exclude_reblogs", "true")
	} else if q.Local {
		r.Query.Set("local", "true")
	}

	if page != "" {
		r.Query.Set("max_id", page)
	}
	header, err := a.send(ctx, r)
	next = nextPage(header)
	if next == page {
		next = ""
	}
	return found, next, err
}

func (a admin) status(ctx context.Context, id string) (s status, err error) {
	err = a.get(ctx, pathWithID("/api/v1/statuses/%s", id), nil, &s)
	return s, err
}

type conversation struct{ Ancestors, Descendants []status }

func contextOf(root backend.Item, into *conversation) api.Request {
	return api.Request{Method: http.MethodGet, Path: pathWithID("/api/v1/statuses/%s/context", root.ID), Into: into}
}

func (c *client) Find(ctx context.Context, link string) (backend.Entry, error) {
	u, err := url.Parse(link)
	if err != nil || domain.Of(link) == "" {
		return backend.Entry{}, backend.ErrUnknown
	}

	type finder func(context.Context, *url.URL, string) (status, error)
	for _, find := range []finder{c.findByAddress, c.findBySearch, c.findByAuthor, c.findInFeed} {
		s, err := find(ctx, u, link)
		if errors.Is(unknownIfInvalid(err), backend.ErrUnknown) {
			continue
		}
		if err != nil {
			return backend.Entry{}, err
		}
		entries, err := c.toEntries(ctx, s)
		if err != nil {
			return backend.Entry{}, err
		}
		return entries[0], nil
	}
	return backend.Entry{}, backend.ErrUnknown
}

var (
	plainID = regexp.MustCompile(`^[0-9A-Za-z]{1,40}$`)
	// statusFolder is what comes before a status's id in the address of its page.
	statusFolder = regexp.MustCompile(`/(@[^/]+|statuses|notice|posts)/$`)
)

// findByAddress reads the status id from an address on this server. It skips GoToSocial, which has
// pages only for its own statuses, and would fetch a remote one and its thread again if asked by id.
func (c *client) findByAddress(ctx context.Context, u *url.URL, link string) (status, error) {
	folder, id := path.Split(strings.TrimSuffix(u.Path, "/"))
	if c.urlSearch == findsAll || domain.Of(link) != c.Domain || !plainID.MatchString(id) {
		return status{}, backend.ErrUnknown
	}
	s, err := c.server.status(ctx, id)
	if err == nil && !s.isAt(link) && (!s.isOriginal() || !statusFolder.MatchString(folder)) {
		err = backend.ErrUnknown
	}
	return s, err
}

// findBySearch searches for the URL, where that fetches nothing.
func (c *client) findBySearch(ctx context.Context, _ *url.URL, link string) (status, error) {
	if c.urlSearch == findsNone || c.urlSearch == findsOwn && domain.Of(link) != c.Domain {
		return status{}, backend.ErrUnknown
	}
	return c.searchStatus(ctx, link, url.Values{})
}

func (c *client) searchStatus(ctx context.Context, link string, query url.Values) (status, error) {
	query.Set("q", link)
	query.Set("type", "statuses")
	var found struct{ Statuses []status }
	if err := c.get(ctx, "/api/v2/search", query, &found); err != nil {
		return status{}, err
	}
	return statusAt(found.Statuses, link)
}

func statusAt(statuses []status, link string) (status, error) {
	if i := slices.IndexFunc(statuses, func(s status) bool { return s.isAt(link) }); i >= 0 {
		return statuses[i], nil
	}
	return status{}, backend.ErrUnknown
}

var authorURLPattern = regexp.MustCompile(`^(https?://[^/]+/(?:@|users/|ap/users/)[^/]+)/.`)

// findByAuthor looks through the newest statuses of the account that the address names.
func (c *client) findByAuthor(ctx context.Context, _ *url.URL, link string) (status, error) {
	match := authorURLPattern.FindStringSubmatch(link)
	if match == nil || c.urlSearch == findsAll || domain.Of(link) == c.Domain {
		return status{}, backend.ErrUnknown
	}
	author, err := c.locate(ctx, match[1])
	if err != nil {
		return status{}, err
	}
	return c.findInList(ctx, backend.Query{Author: backend.Account{ID: author.ID}}, link)
}

// findInFeed is for an address that does not name its author, as on Lemmy and Misskey.
func (c *client) findInFeed(ctx context.Context, _ *url.URL, link string) (status, error) {
	if c.urlSearch == findsAll {
		return status{}, backend.ErrUnknown
	}
	return c.findInList(ctx, backend.Query{Feed: backend.Posts, Local: domain.Of(link) == c.Domain}, link)
}

// findInList looks for a status on the first pages of what q selects.
func (c *client) findInList(ctx context.Context, q backend.Query, link string) (status, error) {
	page := ""
	for range maxItemPages {
		statuses, next, err := c.server.statuses(ctx, q, page)
		if err != nil {
			return status{}, err
		}
		s, err := statusAt(statuses, link)
		if err == nil || next == "" {
			return s, err
		}
		page = next
	}
	return status{}, backend.ErrUnknown
}

// fetchItem makes the server download a status. That works only for statuses that the gate's account
// may read, so not for followers-only ones.
func (c *client) fetchItem(ctx context.Context, link string) error {
	if domain.Of(link) == "" {
		return backend.ErrUnknown
	}
	_, err := c.searchStatus(ctx, link, url.Values{"resolve": {"true"}})
	return unknownIfInvalid(err)
}
