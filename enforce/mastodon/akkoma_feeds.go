package mastodon

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strconv"

	"fedigate/internal/backend"
)

const (
	// akkomaPageSize is the largest page that Akkoma returns. If asked for more, it still computes its
	// offsets from the requested size, and so skips rows (Pleroma.Pagination).
	akkomaPageSize = 40
	// pollPages is how many pages one poll reads.
	pollPages = 5
	// maxBacklogPages limits how far back a backlog is followed.
	maxBacklogPages = 500
)

// withPage adds a page number, counted from 1, to the query for one of the admin API's lists.
func withPage(number int, query url.Values) url.Values {
	query.Set("page", strconv.Itoa(number))
	query.Set("page_size", strconv.Itoa(akkomaPageSize))
	return query
}

// statuses reads the admin API's lists, which include statuses of every visibility.
func (a *akkoma) statuses(ctx context.Context, q backend.Query, page string) (found []status, next string, err error) {
	number, _ := strconv.Atoi(page)
	number = max(number, 1)
	query := withPage(number, url.Values{"godmode": {"true"}})
	if q.Author.ID != "" {
		var list struct{ Activities []status }
		err = a.get(ctx, pathWithID(akkomaAdmin+"/users/%s/statuses", q.Author.ID), query, &list)
		found = list.Activities
	} else {
		query.Set("local_only", strconv.FormatBool(q.Local))
		err = a.get(ctx, akkomaAdmin+"/statuses", query, &found)
	}

	if len(found) >= akkomaPageSize {
		next = strconv.Itoa(number + 1)
	}
	return found, next, err
}

func (a *akkoma) status(ctx context.Context, id string) (s status, err error) {
	err = a.get(ctx, pathWithID(akkomaAdmin+"/statuses/%s", id), nil, &s)
	return s, err
}

// thread returns the replies below root. Akkoma returns the whole conversation, and calls everything
// that it stored after the root a descendant, so the tree is rebuilt here.
func (a *akkoma) thread(ctx context.Context, root backend.Item) (below []status, _ string, err error) {
	var all conversation
	_, err = a.send(ctx, contextOf(root, &all))
	replies := map[string][]status{}
	for _, s := range slices.Concat(all.Ancestors, all.Descendants) {
		replies[s.Parent] = append(replies[s.Parent], s)
	}
	for next := []string{root.ID}; len(next) > 0; next = next[1:] {
		for _, s := range replies[next[0]] {
			below = append(below, s)
			next = append(next, s.ID)
		}
		delete(replies, next[0])
	}
	return below, "", err
}

// page returns one page of a feed, newest first.
func (a *akkoma) page(ctx context.Context, feed backend.Op, number int) ([]feedRow, error) {
	switch feed {
	case backend.Signups:
		return a.users(ctx, "local", number)
	case backend.Reports:
		reports, err := a.reportPage(ctx, number)
		return toRows(reports, a.reportRow), err
	default:
		statuses, _, err := a.statuses(ctx, backend.Query{}, strconv.Itoa(number))
		return toRows(statuses, a.statusRow), err
	}
}

// poll reads from the newest page downwards. These lists have only page numbers, and in this direction
// a new row can repeat an entry but cannot hide one. A long backlog is first followed to its start,
// and then returned from there upwards.
func (a *akkoma) poll(ctx context.Context, feed backend.Op, from *position) (batch feedPage, err error) {
	reached := func(row feedRow) bool { return row.key != "" && compareIDs(row.key, from.After) <= 0 }
	for i := range pollPages {
		number := from.Skip + i + 1
		page, err := a.page(ctx, feed, number)
		if err != nil {
			return feedPage{}, err
		}
		batch.rows = append(batch.rows,
			slices.DeleteFunc(slices.Clone(page), func(row feedRow) bool { return row.key == "" })...)
		if from.After != "" && len(page) >= akkomaPageSize && !slices.ContainsFunc(page, reached) {
			if number < maxBacklogPages {
				continue
			}
			batch.gap = fmt.Sprintf("more than %d entries came since the last look", maxBacklogPages*akkomaPageSize)
			batch.noOverlap = true
		}
		batch.more = from.Skip > 0
		from.Skip = max(from.Skip-(pollPages-1), 0)
		return batch, nil
	}

	from.Skip += pollPages
	return feedPage{more: true}, nil
}

func (a *akkoma) users(ctx context.Context, filters string, number int) ([]feedRow, error) {
	var list struct{ Users []akkomaUser }
	err := a.get(ctx, akkomaAdmin+"/users", withPage(number, url.Values{"filters": {filters}}), &list)
	return toRows(list.Users, func(u akkomaUser) feedRow {
		return feedRow{key: u.ID, read: func(ctx context.Context) ([]backend.Entry, error) {
			p := profile{ID: u.ID, Acct: u.Nickname, URL: u.URL} // the list has no bio
			err := a.get(ctx, pathWithID("/api/v1/accounts/%s", u.ID), nil, &p)
			if err != nil && !isMissing(err) {
				return nil, err
			}
			return a.signupEntries(ctx, member{p, u.accountState()})
		}}
	}), err
}

func (a *akkoma) applications(ctx context.Context) (batch feedPage, err error) {
	for number := 1; number <= maxAccountPages; number++ {
		page, err := a.users(ctx, "local,need_approval", number)
		batch.rows = append(batch.rows, page...)
		if err != nil || len(page) < akkomaPageSize {
			return batch, err
		}
	}
	batch.gap = fmt.Sprintf("more than %d applications are waiting", maxAccountPages*akkomaPageSize)
	return batch, nil
}
