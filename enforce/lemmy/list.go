package lemmy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"

	"fedigate/internal/backend"
	"fedigate/internal/base/clip"
)

func (s *server) List(ctx context.Context, q backend.Query, page string) (b backend.Batch, err error) {
	ids, err := parseIDs([]string{q.Author.ID, q.Thread.ID})
	if err != nil {
		return b, err
	}

	var views []view
	author, root := ids[0], ids[1]
	switch {
	case author != 0 && s.dialect == v1:
		views, b.Cursor, err = readPage[view](ctx, s, s.itemList(author), page)
	case author != 0:
		views, b.Cursor, err = s.authorPage(ctx, author, page)
	case root != 0 && !q.Thread.Group:
		views, b.Cursor, err = s.threadPage(ctx, q.Thread, page)
	case slices.Contains([]backend.Op{backend.Posts, backend.Comments, backend.Communities}, q.Feed):
		l, _ := s.feedListing(q.Feed)
		if q.Local && q.Feed == backend.Communities {
			l.query.Set("type_", s.dialect.enumValue("Local"))
		}
		views, b.Cursor, err = readPage[view](ctx, s, l, page)
	default:
		return b, backend.ErrUnsupported
	}

	if errors.Is(err, errListTooLong) {
		return backend.Batch{Gap: "the server lists no further pages"}, nil
	}
	if err != nil {
		return backend.Batch{}, unknownIfMissing(err)
	}

	b.More = b.Cursor != ""
	b.Entries, err = s.toEntries(ctx, views)
	return b, err
}

// threadPage returns one page of the comments below root. It sets no max_depth, because with that the
// server ignores paging and stops at 300. The oldest come first, so that new replies do not shift the
// pages.
func (s *server) threadPage(ctx context.Context, root backend.Item, page string) ([]view, string, error) {
	l := listing{path: "/comment/list", keys: []string{"comments"}}
	l.query = url.Values{"type_": {s.dialect.enumValue("All")}, "sort": {s.dialect.enumValue("Old")}}
	if root.Comment {
		l.query.Set("parent_id", root.ID)
	} else {
		l.query.Set("post_id", root.ID)
	}
	s.dialect.askForAllTime(l.query)
	views, next, err := readPage[view](ctx, s, l, page)
	if s.dialect == v1 && page == "" && len(views) == 0 && err == nil {
		err = s.checkThreadIsListed(ctx, root)
	}
	return slices.DeleteFunc(views, func(v view) bool { return root.Comment && v.id().String() == root.ID }), next, err
}

// askForAllTime overrides the time range that a site or an account on Lemmy 1.0 may have as its default.
func (d dialect) askForAllTime(query url.Values) {
	if d == v1 {
		query.Set("time_range_seconds", "0")
	}
}

// checkThreadIsListed returns an error if a thread only seems empty. Lemmy 1.0 lists the comments of
// an unlisted community only to its subscribers.
func (s *server) checkThreadIsListed(ctx context.Context, root backend.Item) error {
	var a struct {
		View struct {
			Community actor `json:"community"`
			Actions   struct {
				FollowedAt timestamp `json:"followed_at"`
			} `json:"community_actions"`
		} `json:"post_view"`
	}

	err := s.call(ctx, request{path: "/post", query: url.Values{"id": {cmp.Or(root.Post, root.ID)}}, into: &a})
	if v := a.View; err == nil && v.Community.Visibility == "unlisted" && v.Actions.FollowedAt == "" {
		return refusal(
			"the community is unlisted, so the server lists its comments only if the gate's account subscribes to it",
		)
	}
	return ignoreMissing(err)
}

// authorPage merges a person's posts and comments, which the server pages separately. The cursor has
// the form "3+5", and counts the posts and the comments that were already returned.
func (s *server) authorPage(ctx context.Context, author id, page string) (merged []view, next string, err error) {
	// In each of these pairs, index 0 is for posts and index 1 for comments.
	var given [2]int
	_, scanErr := fmt.Sscanf(page, "%d+%d", &given[0], &given[1])
	if page != "" && scanErr != nil || min(given[0], given[1]) < 0 {
		return nil, "", refusal("%q is not a page of this server", clip.Start(page, 40))
	}

	var lists [2][]view
	var full [2]bool
	var both []view
	for i, comments := range []bool{false, true} {
		if i == 0 || given[0]/pageSize != given[1]/pageSize {
			both, _, err = readPage[view](ctx, s, s.itemList(author), strconv.Itoa(given[i]/pageSize+1))
			if err != nil {
				return nil, "", err
			}
		}
		rows := slices.DeleteFunc(slices.Clone(both), func(v view) bool { return (v.Comment.ID != 0) != comments })
		lists[i] = rows[min(given[i]%pageSize, len(rows)):]
		full[i] = len(rows) >= pageSize
	}

	// Take the newer of the two first rows, until a list runs out that has a further page.
	for {
		posts, comments := lists[0], lists[1]
		i := 1
		switch {
		case len(posts) == 0 && full[0], len(comments) == 0 && full[1]:
			return merged, fmt.Sprintf("%d+%d", given[0], given[1]), nil
		case len(posts)+len(comments) == 0:
			return merged, "", nil
		case len(comments) == 0:
			i = 0
		case len(posts) > 0 && (posts[0].Post.pinnedOnSite() || posts[0].published().After(comments[0].published())):
			i = 0
		}
		merged = append(merged, lists[i][0])
		lists[i] = lists[i][1:]
		given[i]++
	}
}
