package mastodon

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/web/api"
)

const (
	adminAccounts = "/api/v2/admin/accounts"
	// A list of accounts is read whole up to maxAccountPages pages of accountPageSize.
	maxAccountPages = 25
	accountPageSize = 200
	// maxIDSearchPages limits the search through a server's accounts for one actor id.
	maxIDSearchPages = 5
	// These are Mastodon's limits on the replies below a status, with a token and without.
	maxReplies       = 4096
	maxPublicReplies = 60
	// probeEvery is how often an idle timeline of GoToSocial is checked for being stuck.
	probeEvery = 5 * time.Minute
)

// pageAfter reads the page that follows a key, or the newest page if key is empty. It uses min_id,
// because since_id would return the newest page and skip everything in between.
func pageAfter[T any](
	ctx context.Context, c *client, path string, query url.Values, limit int, key string, toRow func(T) feedRow,
) (feedPage, error) {
	query.Set("limit", strconv.Itoa(limit))
	if key != "" {
		query.Set("min_id", key)
	}
	var page []T
	err := c.get(ctx, path, query, &page)
	return feedPage{rows: toRows(page, toRow), full: len(page) >= limit}, err
}

func (a admin) reportsAfter(ctx context.Context, key string, open url.Values) (feedPage, error) {
	return pageAfter(ctx, a.client, adminReports, open, reportPageSize, key, func(r adminReport) feedRow {
		return a.reportRow(r.toReport())
	})
}

func (a admin) signupRow(account adminAccount) feedRow {
	return feedRow{
		key:  account.ID,
		read: func(ctx context.Context) ([]backend.Entry, error) { return a.signupEntries(ctx, account.member()) },
	}
}

// accounts reads a whole list of accounts.
func (a admin) accounts(
	ctx context.Context, query url.Values, toRow func(adminAccount) feedRow,
) (batch feedPage, err error) {
	query.Set("limit", strconv.Itoa(accountPageSize))
	for range maxAccountPages {
		var page []adminAccount
		header, err := a.send(ctx, api.Request{Method: http.MethodGet, Path: adminAccounts, Query: query, Into: &page})
		batch.rows = append(batch.rows, toRows(page, toRow)...)
		next := nextPage(header)
		if err != nil || next == "" || len(page) < accountPageSize { // GoToSocial links to an empty last page
			return batch, err
		}
		query.Set("max_id", next)
	}

	batch.gap = fmt.Sprintf("the list has more than %d accounts", maxAccountPages*accountPageSize)
	return batch, nil
}

func (a admin) applications(ctx context.Context) (feedPage, error) {
	return a.accounts(ctx, url.Values{"origin": {"local"}, "status": {"pending"}}, a.signupRow)
}

func (m mastodon) poll(ctx context.Context, feed backend.Op, from *position) (feedPage, error) {
	switch feed {
	case backend.Signups:
		return pageAfter(ctx, m.client, adminAccounts, url.Values{"origin": {"local"}}, accountPageSize, from.After,
			m.signupRow)
	case backend.Reports:
		return m.reportsAfter(ctx, from.After, url.Values{})
	default:
		return pageAfter(ctx, m.client, publicTimeline, url.Values{}, statusPageSize, from.After, m.statusRow)
	}
}

// thread lists the replies below a status. For a remote status it sends no token, because with one
// Mastodon 4.5 would fetch all missing replies, including dropped ones (ContextsController).
func (m mastodon) thread(ctx context.Context, root backend.Item) (_ []status, gap string, err error) {
	var all conversation
	r, limit := contextOf(root, &all), maxReplies
	if domain.Of(root.URL) == m.Domain {
		_, err = m.send(ctx, r)
	} else {
		limit = maxPublicReplies
		_, err = m.API.Do(ctx, r)
		if api.HasStatus(err, http.StatusUnauthorized) {
			return nil, "this server shows replies only to its users, and would then fetch more of them", nil
		}
	}

	if len(all.Descendants) >= limit {
		gap = fmt.Sprintf("Mastodon lists only the first %d replies", limit)
	}
	return all.Descendants, gap, err
}

// findByID looks through the newest accounts of the actor's server.
func (m mastodon) findByID(ctx context.Context, who backend.Who) (found profile, err error) {
	query := url.Values{"by_domain": {who.Host}, "limit": {strconv.Itoa(accountPageSize)}}
	err = walk(ctx, m.client, adminAccounts, query, maxIDSearchPages, func(a adminAccount) bool {
		if m.isActor(a.Account, who) {
			found = a.Account
		}
		return found.ID == ""
	})
	if err == nil && found.ID == "" || errors.Is(err, errTooLong) {
		err = backend.ErrUnknown
	}
	return found, unknownIfInvalid(err)
}

func (g goToSocial) poll(ctx context.Context, feed backend.Op, from *position) (feedPage, error) {
	switch feed {
	// The list is sorted by name and the ids are random, so the key starts with the time of creation.
	case backend.Signups:
		return g.accounts(ctx, url.Values{"origin": {"local"}}, func(a adminAccount) feedRow {
			row := g.signupRow(a)
			row.key = fmt.Sprintf("%015d-%026s", a.Created.UnixMilli(), a.ID)
			return row
		})
	case backend.Reports:
		return g.reportsAfter(ctx, from.After, url.Values{"resolved": {"false"}})
	default:
		return g.pollTimeline(ctx, from)
	}
}

// timelineAfter reads a page of the timeline. It marks statuses with a future date, because GoToSocial
// makes a status's id from its date.
func (g goToSocial) timelineAfter(ctx context.Context, key string) (feedPage, error) {
	return pageAfter(ctx, g.client, publicTimeline, url.Values{}, statusPageSize, key, func(s status) feedRow {
		row := g.statusRow(s)
		row.isFuture = s.Created.After(g.Now())
		return row
	})
}

// pollTimeline reads the timeline, and from time to time checks that an idle one is not stuck.
// GoToSocial gives up on a page after about 250 statuses that it does not show, such as replies. It
// then answers as if the timeline had ended (loadStatusTimeline).
func (g goToSocial) pollTimeline(ctx context.Context, from *position) (feedPage, error) {
	batch, err := g.timelineAfter(ctx, from.After)
	now := g.Now()
	if err != nil || batch.full || slices.ContainsFunc(batch.rows, from.isNew) || from.After == "" {
		from.Probed = now.Unix()
		return batch, err
	}
	if now.Sub(time.Unix(from.Probed, 0)) < probeEvery {
		return batch, nil
	}

	from.Probed = now.Unix()
	newest, err := g.timelineAfter(ctx, "")
	if err != nil || !slices.ContainsFunc(newest.rows, from.isNew) {
		return batch, err
	}

	last := from.After
	if len(batch.rows) > 0 {
		last = slices.MaxFunc(batch.rows, byKey).key
	}

	batch, err = g.timelineAfter(ctx, last)
	if len(batch.rows) == 0 {
		batch.rows = newest.rows
		if newest.full {
			batch.gap = "GoToSocial cannot page past a long run of posts that it does not list"
		}
	}

	// With an overlap, the next poll would get stuck at the same place.
	batch.noOverlap = true
	return batch, err
}

func (g goToSocial) thread(ctx context.Context, root backend.Item) ([]status, string, error) {
	if domain.Of(root.URL) != g.Domain { // see GetTargetStatusBy in GoToSocial
		return nil, "to list the replies to another server's post, GoToSocial would fetch them, the dropped ones too", nil
	}
	var all conversation
	_, err := g.send(ctx, contextOf(root, &all))
	return all.Descendants, "", err
}

// findByID is not needed on a server whose search finds an actor by its id.
func (*client) findByID(context.Context, backend.Who) (profile, error) {
	return profile{}, backend.ErrUnknown
}
