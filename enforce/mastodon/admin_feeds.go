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
	// accountPages, of accountPage each, bound a list of accounts that is read whole.
	accountPages, accountPage = 25, 200
	// namelessPages bound the search through a server's accounts for one id.
	namelessPages = 5
	// Mastodon's limits on the replies below a status, with a token and without.
	mostReplies, mostPublicReplies = 4096, 60
	probeEvery                     = 5 * time.Minute
)

// after reads the page that follows a key, or the newest without one. It takes min_id:
// since_id would give the newest page, however many lie between.
func after[T any](ctx context.Context, c *client, path string, query url.Values, limit int, key string, of func(T) lead) (haul, error) {
	query.Set("limit", strconv.Itoa(limit))
	if key != "" {
		query.Set("min_id", key)
	}
	var page []T
	err := c.get(ctx, path, query, &page)
	return haul{leads: leads(page, of), full: len(page) >= limit}, err
}

func (a admin) reportsAfter(ctx context.Context, key string, open url.Values) (haul, error) {
	return after(ctx, a.client, adminReports, open, reportPage, key, func(r adminReport) lead { return a.reportLead(r.plain()) })
}

func (a admin) signupLead(account adminAccount) lead {
	return lead{key: account.ID, read: func(ctx context.Context) ([]backend.Entry, error) { return a.signupEntries(ctx, account.member()) }}
}

// accounts reads a list of accounts whole.
func (a admin) accounts(ctx context.Context, query url.Values, of func(adminAccount) lead) (h haul, err error) {
	query.Set("limit", strconv.Itoa(accountPage))
	for range accountPages {
		var page []adminAccount
		header, err := a.send(ctx, api.Request{Method: http.MethodGet, Path: adminAccounts, Query: query, Into: &page})
		h.leads = append(h.leads, leads(page, of)...)
		next := nextPage(header)
		if err != nil || next == "" || len(page) < accountPage { // GoToSocial links to an empty last page
			return h, err
		}
		query.Set("max_id", next)
	}
	h.gap = fmt.Sprintf("the list has more than %d accounts", accountPages*accountPage)
	return h, nil
}

func (a admin) applications(ctx context.Context) (haul, error) {
	return a.accounts(ctx, url.Values{"origin": {"local"}, "status": {"pending"}}, a.signupLead)
}

func (m mastodon) poll(ctx context.Context, feed backend.Op, from *position) (haul, error) {
	switch feed {
	case backend.Signups:
		return after(ctx, m.client, adminAccounts, url.Values{"origin": {"local"}}, accountPage, from.After, m.signupLead)
	case backend.Reports:
		return m.reportsAfter(ctx, from.After, url.Values{})
	default:
		return after(ctx, m.client, publicTimeline, url.Values{}, statusPage, from.After, m.statusLead)
	}
}

// thread asks without the token below another server's status. With it, Mastodon 4.5
// would fetch all the replies that it lacks, the dropped ones too (ContextsController).
func (m mastodon) thread(ctx context.Context, root backend.Item) (_ []status, gap string, err error) {
	var all conversation
	r, most := contextOf(root, &all), mostReplies
	if domain.Of(root.URL) == m.Domain {
		_, err = m.send(ctx, r)
	} else {
		most = mostPublicReplies
		if _, err = m.API.Do(ctx, r); api.HasStatus(err, http.StatusUnauthorized) {
			return nil, "this server shows replies only to its users, and would then fetch more of them", nil
		}
	}
	if len(all.Descendants) >= most {
		gap = fmt.Sprintf("Mastodon lists only the first %d replies", most)
	}
	return all.Descendants, gap, err
}

// nameless looks through the newest accounts of the actor's server.
func (m mastodon) nameless(ctx context.Context, who backend.Who) (found profile, err error) {
	query := url.Values{"by_domain": {who.Host}, "limit": {strconv.Itoa(accountPage)}}
	err = walk(ctx, m.client, adminAccounts, query, namelessPages, func(a adminAccount) bool {
		if m.is(a.Account, who) {
			found = a.Account
		}
		return found.ID == ""
	})
	if err == nil && found.ID == "" || errors.Is(err, errTooLong) {
		err = backend.ErrUnknown
	}
	return found, ifNoSuch(err)
}

func (g goToSocial) poll(ctx context.Context, feed backend.Op, from *position) (haul, error) {
	switch feed {
	case backend.Signups: // the list is in the order of names, and their ids are random
		return g.accounts(ctx, url.Values{"origin": {"local"}}, func(a adminAccount) lead {
			l := g.signupLead(a)
			l.key = fmt.Sprintf("%015d-%026s", a.Created.UnixMilli(), a.ID)
			return l
		})
	case backend.Reports:
		return g.reportsAfter(ctx, from.After, url.Values{"resolved": {"false"}})
	default:
		return g.pollTimeline(ctx, from)
	}
}

// timelineAfter marks the statuses that are dated ahead, as their ids follow their dates.
func (g goToSocial) timelineAfter(ctx context.Context, key string) (haul, error) {
	return after(ctx, g.client, publicTimeline, url.Values{}, statusPage, key, func(s status) lead {
		l := g.statusLead(s)
		l.early = s.Created.After(g.Now())
		return l
	})
}

// pollTimeline now and then checks that an idle timeline is no stuck one. GoToSocial gives
// up on a page after some 250 statuses that it does not show, such as replies, and then
// answers as it does at the end (loadStatusTimeline).
func (g goToSocial) pollTimeline(ctx context.Context, from *position) (haul, error) {
	h, err := g.timelineAfter(ctx, from.After)
	now := g.Now()
	if err != nil || h.full || slices.ContainsFunc(h.leads, from.isNew) || from.After == "" {
		from.Probed = now.Unix()
		return h, err
	}
	if now.Sub(time.Unix(from.Probed, 0)) < probeEvery {
		return h, nil
	}
	from.Probed = now.Unix()
	newest, err := g.timelineAfter(ctx, "")
	if err != nil || !slices.ContainsFunc(newest.leads, from.isNew) {
		return h, err
	}
	last := from.After
	if len(h.leads) > 0 {
		last = slices.MaxFunc(h.leads, byKey).key
	}
	h, err = g.timelineAfter(ctx, last)
	if len(h.leads) == 0 {
		h.leads = newest.leads
		if newest.full {
			h.gap = "GoToSocial cannot page past a long run of posts that it does not list"
		}
	}
	h.final = true // an overlap would put the next poll before the same run
	return h, err
}

func (g goToSocial) thread(ctx context.Context, root backend.Item) ([]status, string, error) {
	if domain.Of(root.URL) != g.Domain { // GetTargetStatusBy
		return nil, "to list the replies to another server's post, GoToSocial would fetch them, the dropped ones too", nil
	}
	var all conversation
	_, err := g.send(ctx, contextOf(root, &all))
	return all.Descendants, "", err
}

// nameless has nothing to add on a server whose search finds an actor by its id.
func (*client) nameless(context.Context, backend.Who) (profile, error) {
	return profile{}, backend.ErrUnknown
}
