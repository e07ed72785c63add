package lemmy

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"strconv"

	"fedigate/internal/base/clip"
	"fedigate/internal/web/api"
)

const (
	// pageSize is the largest that Lemmy allows.
	pageSize = 50
	// maxSafePages is how many numbered pages every release serves. Lemmy 0.19.14 refuses more.
	maxSafePages = 10
)

// These errors mean that a listing is incomplete. Most callers continue with the rows that they got.
var (
	errListTooLong = errors.New("the list is too long to read")
	errNoList      = errors.New("the answer has no list")
)

// listing is a paged route.
type listing struct {
	path  string
	query url.Values
	// keys name the lists in an answer. Lemmy 1.0 calls them all "items".
	keys  []string
	pages int
	// byCursor is set if the route is paged by next_page even before Lemmy 1.0. In 1.0 all routes are.
	byCursor bool
	// second, if set, is another listing, whose pages are appended to those of this one.
	second *listing
}

// readPage returns one page of a listing, and the name of the next page if there may be one. The first
// page's name is "".
func readPage[T any](ctx context.Context, s *server, l listing, page string) (rows []T, next string, err error) {
	query := url.Values{"limit": {strconv.Itoa(pageSize)}}
	maps.Copy(query, l.query)
	if s.dialect == v1 {
		l.keys, l.byCursor = []string{"items"}, true
	}

	n := 0
	if !l.byCursor {
		n, err = strconv.Atoi(cmp.Or(page, "1"))
		if err != nil {
			return nil, "", refusal("%q is not a page of this server", clip.Start(page, 40))
		}
		query.Set("page", strconv.Itoa(n))
	} else if page != "" {
		query.Set("page_cursor", page)
	}

	var answer map[string]json.RawMessage
	err = s.call(ctx, request{path: l.path, query: query, into: &answer})
	if n > maxSafePages && s.dialect == v019 && hasKind(err, api.Refused) {
		return nil, "", errListTooLong
	}
	if err != nil {
		return nil, "", err
	}

	rows, full, err := rowsOf[T](answer, l)
	switch {
	case err != nil, !full && s.dialect != v1:
	case l.byCursor:
		_ = json.Unmarshal(answer["next_page"], &next) // the last page may have no next_page
	default:
		next = strconv.Itoa(n + 1)
	}
	if err == nil && l.second != nil {
		more, after, err := readPage[T](ctx, s, *l.second, page)
		return append(rows, more...), cmp.Or(next, after), err
	}
	return rows, next, err
}

// eachRow visits the rows of a listing until visit returns false.
func eachRow[T any](ctx context.Context, s *server, l listing, visit func(T) bool) error {
	page := ""
	for range l.pages {
		rows, next, err := readPage[T](ctx, s, l, page)
		if err != nil {
			return err
		}
		for _, row := range rows {
			if !visit(row) {
				return nil
			}
		}
		page = next
		if page == "" {
			return nil
		}
	}
	return errListTooLong
}

// allRows returns the rows of a listing. With an error, it still returns those that it has read.
func allRows[T any](ctx context.Context, s *server, l listing) (rows []T, err error) {
	err = eachRow(ctx, s, l, func(row T) bool {
		rows = append(rows, row)
		return true
	})
	return rows, err
}

// rowsOf returns a page's rows, and whether one of its lists is full.
func rowsOf[T any](answer map[string]json.RawMessage, l listing) (all []T, full bool, err error) {
	err = errNoList
	for _, key := range l.keys {
		var rows []T
		if raw := answer[key]; raw != nil {
			if err := json.Unmarshal(raw, &rows); err != nil {
				return nil, false, &api.Failure{
					Kind:    api.Flaky,
					Request: "GET " + l.path,
					Detail:  fmt.Sprint("the answer is not the JSON expected: ", err),
				}
			}
		}
		if rows != nil {
			all = append(all, rows...)
			full = full || len(rows) >= pageSize
			err = nil
		}
	}
	return all, full, err
}

// isIncomplete reports whether a listing ended early although no request failed.
func isIncomplete(err error) bool { return errors.Is(err, errListTooLong) || errors.Is(err, errNoList) }

// ignoreMissing returns nil if err only says that a list is incomplete or missing. It is for reads
// that a step can do without.
func ignoreMissing(err error) error {
	if isIncomplete(err) || isMissing(err) {
		return nil
	}
	return err
}
