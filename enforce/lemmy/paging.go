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
	// pageSize is the most that Lemmy allows.
	pageSize = 50
	// surePages is how many numbered pages every release serves; 0.19.14 refuses more.
	surePages = 10
)

// The ways in which a listing can fall short. Most callers make do with what they got.
var (
	errLong   = errors.New("the list is too long to read")
	errNoList = errors.New("the answer has no list")
)

// listing is a paged route.
type listing struct {
	path  string
	query url.Values
	// keys name the lists in an answer. Lemmy 1.0 calls them all "items".
	keys  []string
	pages int
	// byCursor is set if it has next_page before Lemmy 1.0, where all do.
	byCursor bool
	// beside, if set, is a second list, whose pages are added to those of this one.
	beside *listing
}

// pageOf returns one page of a listing, and the name of the next if there may be one.
// The first is "".
func pageOf[T any](ctx context.Context, s *server, l listing, page string) (rows []T, next string, err error) {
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
	if n > surePages && s.dialect == v019 && hasTrouble(err, api.Refused) {
		return nil, "", errLong
	}
	if err != nil {
		return nil, "", err
	}
	rows, full, err := rowsOf[T](answer, l)
	switch {
	case err != nil, !full && s.dialect != v1:
	case l.byCursor:
		_ = json.Unmarshal(answer["next_page"], &next) // the last page may have none
	default:
		next = strconv.Itoa(n + 1)
	}
	if err == nil && l.beside != nil {
		more, after, err := pageOf[T](ctx, s, *l.beside, page)
		return append(rows, more...), cmp.Or(next, after), err
	}
	return rows, next, err
}

// each visits the rows of a listing until visit returns false.
func each[T any](ctx context.Context, s *server, l listing, visit func(T) bool) error {
	page := ""
	for range l.pages {
		rows, next, err := pageOf[T](ctx, s, l, page)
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
	return errLong
}

// all returns what it read even if the listing fell short.
func all[T any](ctx context.Context, s *server, l listing) (rows []T, err error) {
	err = each(ctx, s, l, func(row T) bool {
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
				return nil, false, &api.Failure{Trouble: api.Flaky, Request: "GET " + l.path, Detail: fmt.Sprint("the answer is not the JSON expected: ", err)}
			}
		}
		if rows != nil {
			all, full, err = append(all, rows...), full || len(rows) >= pageSize, nil
		}
	}
	return all, full, err
}

// short reports whether a listing ended without a failure, but before its end.
func short(err error) bool { return errors.Is(err, errLong) || errors.Is(err, errNoList) }

// optional drops the error of a listing that only refines a step.
func optional(err error) error {
	if short(err) || missing(err) {
		return nil
	}
	return err
}
