package lemmy

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"strconv"

	"fedigate/internal/api"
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
	// rationed is as in request.
	rationed bool
}

// each visits the rows of a listing until visit returns false.
func each[T any](ctx context.Context, s *server, l listing, visit func(T) bool) error {
	query := url.Values{"limit": {strconv.Itoa(pageSize)}}
	maps.Copy(query, l.query)
	if s.dialect == v1 {
		l.keys = []string{"items"}
	}
	for page := 1; page <= l.pages; page++ {
		if s.dialect != v1 {
			query.Set("page", strconv.Itoa(page))
		}
		var answer map[string]json.RawMessage
		err := s.call(ctx, request{path: l.path, query: query, into: &answer, rationed: l.rationed})
		if page > surePages && s.dialect == v019 && hasTrouble(err, api.Refused) {
			break
		} else if err != nil {
			return err
		}
		rows, more, err := rowsOf[T](answer, l)
		if err != nil {
			return err
		}
		for _, row := range rows {
			if !visit(row) {
				return nil
			}
		}
		if s.dialect == v1 {
			var cursor string
			more = json.Unmarshal(answer["next_page"], &cursor) == nil && cursor != ""
			query.Set("page_cursor", cursor)
		}
		if !more {
			return nil
		}
	}
	return errLong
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
