package lemmy

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"

	"fedigate/internal/testing/doubles"
)

// newestFirst orders by time, and then by id.
func newestFirst[T any](all []*T, key func(*T) (time.Time, int)) []*T {
	return slices.SortedFunc(slices.Values(all), func(a, b *T) int {
		at, aID := key(a)
		bt, bID := key(b)
		return cmp.Or(bt.Compare(at), bID-aID)
	})
}

func byPublished(i *doubles.Item) (time.Time, int) { return i.Published, i.ID }

// listedItems orders and filters items as every list does.
func (s *Server) listedItems(c *call, kind string) []*doubles.Item {
	items := slices.DeleteFunc(newestFirst(s.w.Items, byPublished), func(i *doubles.Item) bool {
		return kindOf(i) != kind || !exists(i) || s.Unlisted[i] || s.hiddenAsNSFW(c, i) || isByOther(c, i) ||
			c.text("type_") == s.enumValue("Local") && !isLocalURL(s.communityOf(i).URL)
	})
	if s.dialect == v1 {
		items = slices.DeleteFunc(items, func(i *doubles.Item) bool {
			tooOld := s.TimeRange > 0 && !c.has("time_range_seconds") && s.w.Now().Sub(i.Published) > s.TimeRange
			return tooOld || s.Visibility == "unlisted" && s.communityOf(i).URL == doubles.CommunityURL
		})
	}
	if c.text("sort") == s.enumValue("Old") {
		slices.Reverse(items)
	}
	return items
}

// hasBadEnums reports whether type_ or sort is missing or misspelled. A real server would fill in a
// missing one from the account's settings, which the driver must not rely on.
func (s *Server) hasBadEnums(c *call) bool {
	return !slices.Contains([]string{s.enumValue("All"), s.enumValue("Local")}, c.text("type_")) ||
		!slices.Contains([]string{s.enumValue("New"), s.enumValue("Old")}, c.text("sort"))
}

// pinnedFirst moves pinned items to the front. Before Lemmy 1.0, even the order New does that.
func pinnedFirst(items []*doubles.Item, pinned func(*doubles.Item) bool) []*doubles.Item {
	return slices.Concat(
		slices.DeleteFunc(slices.Clone(items), func(i *doubles.Item) bool { return !pinned(i) }),
		slices.DeleteFunc(items, pinned),
	)
}

func (s *Server) posts(c *call) answer {
	if s.hasBadEnums(c) {
		return s.malformed("unknown variant")
	}

	items := slices.DeleteFunc(s.listedItems(c, "post"), func(i *doubles.Item) bool {
		return i.Deleted || (i.Removed || s.communityOf(i).Removed) && (s.dialect != v1 || c.user == nil)
	})
	if s.dialect != v1 {
		items = pinnedFirst(items, func(i *doubles.Item) bool { return i.PinnedOnSite })
	}
	if s.dialect != v019 {
		return pagedAs(s, c, "posts", items, s.itemView)
	}

	// Lemmy 0.19's cursor names the last post, and is returned even on the last page.
	if c.has("page_cursor") {
		i := slices.IndexFunc(items, func(i *doubles.Item) bool {
			return c.text("page_cursor") == fmt.Sprintf("P%x", i.ID)
		})
		if i < 0 {
			return s.malformed("Could not parse pagination token")
		}
		items = items[i+1:]
	}

	page, _ := pageOf(c, items)
	body := object{"posts": views(page, s.itemView)}
	if len(page) > 0 {
		body["next_page"] = fmt.Sprintf("P%x", page[len(page)-1].ID)
	}
	return ok(body)
}

func isInThreadOf(i *doubles.Item, id int) bool {
	return i != nil && (i.ID == id || isInThreadOf(i.Parent, id))
}

// comments also lists removed and deleted comments, and includes a parent among its own replies.
func (s *Server) comments(c *call) answer {
	if s.hasBadEnums(c) {
		return s.malformed("unknown variant")
	}
	items := s.listedItems(c, "comment")
	if root := c.number("parent_id") + c.number("post_id"); root != 0 {
		items = slices.DeleteFunc(items, func(i *doubles.Item) bool { return !isInThreadOf(i, root) })
		if s.dialect == v019 {
			items = pinnedFirst(items, func(i *doubles.Item) bool { return i.Distinguished })
		}
	}
	if c.has("max_depth") && s.dialect != piefed {
		return ok(object{s.pick("comments", "comments", "items"): views(items[:min(len(items), 300)], s.itemView)})
	}
	return pagedAs(s, c, "comments", items, s.itemView)
}

func views[T any](rows []T, view func(T) object) []object {
	all := []object{}
	for _, row := range rows {
		all = append(all, view(row))
	}
	return all
}

// pageOf returns the rows asked for, and the cursor of the rest.
func pageOf[T any](c *call, rows []T) (page []T, next any) {
	limit := c.number("limit")
	if limit <= 0 {
		limit = 10
	}
	from := min(max(c.number("page_cursor"), (c.number("page")-1)*limit), len(rows))
	to := min(from+limit, len(rows))
	if to < len(rows) {
		next = strconv.Itoa(to)
	}
	return append([]T{}, rows[from:to]...), next
}

// pagedAs answers with the views of one page. key is the name of the list before Lemmy 1.0.
func pagedAs[T any](s *Server, c *call, key string, rows []T, view func(T) object) answer {
	page, next := pageOf(c, rows)
	if s.dialect == v1 {
		return ok(object{"items": views(page, view), "next_page": next})
	}
	return ok(object{key: views(page, view)})
}

func (s *Server) paged(c *call, key string, rows []object) answer {
	return pagedAs(s, c, key, rows, func(row object) object { return row })
}
