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
	// akkomaPage is the most that Akkoma returns. Asked for more, it still counts its
	// offsets by the size asked for, and so skips the rest (Pleroma.Pagination).
	akkomaPage = 40
	// pollPages are read in one poll, and backlogPages bound how far back it goes.
	pollPages, backlogPages = 5, 500
)

// numbered asks for a page, counted from 1, of one of the admin API's lists.
func numbered(number int, query url.Values) url.Values {
	query.Set("page", strconv.Itoa(number))
	query.Set("page_size", strconv.Itoa(akkomaPage))
	return query
}

// statuses reads the admin API's lists, which have every visibility.
func (a *akkoma) statuses(ctx context.Context, q backend.Query, page string) (found []status, next string, err error) {
	number, _ := strconv.Atoi(page)
	number = max(number, 1)
	query := numbered(number, url.Values{"godmode": {"true"}})
	if q.Author.ID != "" {
		var list struct{ Activities []status }
		err = a.get(ctx, at(akkomaAdmin+"/users/%s/statuses", q.Author.ID), query, &list)
		found = list.Activities
	} else {
		query.Set("local_only", strconv.FormatBool(q.Local))
		err = a.get(ctx, akkomaAdmin+"/statuses", query, &found)
	}
	if len(found) >= akkomaPage {
		next = strconv.Itoa(number + 1)
	}
	return found, next, err
}

func (a *akkoma) status(ctx context.Context, id string) (s status, err error) {
	err = a.get(ctx, at(akkomaAdmin+"/statuses/%s", id), nil, &s)
	return s, err
}

// thread picks out what stands below the root. Akkoma returns the whole conversation,
// and calls all that it stored after the root its descendants.
func (a *akkoma) thread(ctx context.Context, root backend.Item) (below []status, _ string, err error) {
	var all conversation
	_, err = a.send(ctx, contextOf(root, &all))
	replies := map[string][]status{}
	for _, s := range slices.Concat(all.Ancestors, all.Descendants) {
		replies[s.Parent] = append(replies[s.Parent], s)
	}
	for next := []string{root.ID}; len(next) > 0; next = next[1:] {
		for _, s := range replies[next[0]] {
			below, next = append(below, s), append(next, s.ID)
		}
		delete(replies, next[0])
	}
	return below, "", err
}

// page returns one page of a feed, newest first.
func (a *akkoma) page(ctx context.Context, feed backend.Op, number int) ([]lead, error) {
	switch feed {
	case backend.Signups:
		return a.users(ctx, "local", number)
	case backend.Reports:
		reports, err := a.reportPage(ctx, number)
		return leads(reports, a.reportLead), err
	default:
		statuses, _, err := a.statuses(ctx, backend.Query{}, strconv.Itoa(number))
		return leads(statuses, a.statusLead), err
	}
}

// poll reads downwards, as these lists have only page numbers: what arrives meanwhile
// then repeats an entry, and hides none. A long backlog is first followed to its start,
// and then returned from there upwards.
func (a *akkoma) poll(ctx context.Context, feed backend.Op, from *position) (h haul, err error) {
	reached := func(l lead) bool { return l.key != "" && compareIDs(l.key, from.After) <= 0 }
	for i := range pollPages {
		number := from.Skip + i + 1
		page, err := a.page(ctx, feed, number)
		if err != nil {
			return haul{}, err
		}
		h.leads = append(h.leads, slices.DeleteFunc(slices.Clone(page), func(l lead) bool { return l.key == "" })...)
		if from.After != "" && len(page) >= akkomaPage && !slices.ContainsFunc(page, reached) {
			if number < backlogPages {
				continue
			}
			h.gap, h.final = fmt.Sprintf("more than %d entries came since the last look", backlogPages*akkomaPage), true
		}
		h.more, from.Skip = from.Skip > 0, max(from.Skip-(pollPages-1), 0)
		return h, nil
	}
	from.Skip += pollPages
	return haul{more: true}, nil
}

func (a *akkoma) users(ctx context.Context, filters string, number int) ([]lead, error) {
	var list struct{ Users []akkomaUser }
	err := a.get(ctx, akkomaAdmin+"/users", numbered(number, url.Values{"filters": {filters}}), &list)
	return leads(list.Users, func(u akkomaUser) lead {
		return lead{key: u.ID, read: func(ctx context.Context) ([]backend.Entry, error) {
			p := profile{ID: u.ID, Acct: u.Nickname, URL: u.URL} // the list has no bio
			err := a.get(ctx, at("/api/v1/accounts/%s", u.ID), nil, &p)
			if err != nil && !missing(err) {
				return nil, err
			}
			return a.signupEntries(ctx, member{p, u.standing()})
		}}
	}), err
}

func (a *akkoma) applications(ctx context.Context) (h haul, err error) {
	for number := 1; number <= accountPages; number++ {
		page, err := a.users(ctx, "local,need_approval", number)
		h.leads = append(h.leads, page...)
		if err != nil || len(page) < akkomaPage {
			return h, err
		}
	}
	h.gap = fmt.Sprintf("more than %d applications are waiting", accountPages*akkomaPage)
	return h, nil
}
