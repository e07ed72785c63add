package conformance

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
)

// RunContent runs the tests that must set the server's state, on each driver's double: feeds,
// listings, applications, communities and webhooks.
func RunContent(t *testing.T, drivers []backend.Driver, all []doubles.Double) {
	parts := map[string]func(contentSuite){
		"a burst behind a pinned post": contentSuite.burst,
		"listings":                     contentSuite.listings,
		"find":                         contentSuite.find,
		"sign-ups":                     contentSuite.signups,
		"reports":                      contentSuite.reports,
		"restorations":                 contentSuite.restorations,
		"communities":                  contentSuite.communities,
		"appointments":                 contentSuite.appointments,
		"allowlist":                    contentSuite.allowlist,
		"fetch":                        contentSuite.fetch,
		"another's doing is reversed":  contentSuite.undoByAnyone,
		"webhook":                      contentSuite.webhook,
	}

	for _, driver := range drivers {
		double := all[slices.IndexFunc(all, func(d doubles.Double) bool { return d.Driver == driver.Name })]
		for name, part := range parts {
			t.Run(driver.Name+"/"+name, func(t *testing.T) {
				s := contentSuite{Stage: NewStage(t, driver, double), double: double}
				s.suite = suite{T: t, Fixture: s.Stage.Fixture}
				s.content = s.suite.Bot
				s.user = s.addAccount(doubles.Account{Name: "local"})
				part(s)
			})
		}
	}
}

// contentSuite is a suite with access to the double's World.
type contentSuite struct {
	suite
	*Stage
	double  doubles.Double
	content backend.Content
	user    *doubles.Account
}

func (s contentSuite) skipUnless(op backend.Op) {
	if s.errIfUndeclared(op) != nil {
		s.Skipf("it has no %q", op)
	}
}

func (s contentSuite) change(do func(w *doubles.World)) {
	s.World.Lock()
	defer s.World.Unlock()
	do(s.World)
}

func (s contentSuite) addAccount(a doubles.Account) (added *doubles.Account) {
	a.URL, a.Host, a.Stored = "https://"+doubles.Domain+"/u/"+a.Name, doubles.Domain, true
	s.change(func(w *doubles.World) { added = w.AddAccount(a) })
	return added
}

func (s contentSuite) write(text string, parent *doubles.Item) (item *doubles.Item) {
	s.change(func(w *doubles.World) {
		item = w.AddItem(doubles.Item{Author: s.user, Text: text, Parent: parent, Stored: true})
		kind := "comment"
		if parent == nil {
			kind = "post"
		}
		item.URL = fmt.Sprintf("https://%s/%s/%d", doubles.Domain, kind, item.ID)
	})
	return item
}

// drain follows a feed or a listing to its end.
func (s contentSuite) drain(cursor string, next func(cursor string) (backend.Batch, error)) ([]backend.Entry, string) {
	s.Helper()
	var all []backend.Entry
	for range 500 {
		batch, err := next(cursor)
		s.expect("read", err, nil)
		if batch.Gap != "" {
			s.Errorf("a gap: %s", batch.Gap)
		}
		all, cursor = append(all, batch.Entries...), batch.Cursor
		if !batch.More {
			return all, cursor
		}
	}

	s.Fatal("it never ends")
	return nil, ""
}

func (s contentSuite) poll(feed backend.Op, cursor string) ([]backend.Entry, string) {
	s.Helper()
	entries, cursor := s.drain(cursor, func(c string) (backend.Batch, error) {
		return s.content.Poll(s.Context(), feed, c)
	})
	if cursor == "" {
		s.Fatal("Poll returned no cursor")
	}
	return entries, cursor
}

func (s contentSuite) list(q backend.Query) []backend.Entry {
	s.Helper()
	entries, _ := s.drain("", func(page string) (backend.Batch, error) { return s.content.List(s.Context(), q, page) })
	return entries
}

// expectItems fails the test unless the entries are the items, each at least once, and no others.
func (s contentSuite) expectItems(what string, entries []backend.Entry, items ...*doubles.Item) {
	s.Helper()
	var got, want []string
	for _, e := range entries {
		got = append(got, e.Item.URL)
	}
	for _, item := range items {
		want = append(want, item.URL)
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(slices.Compact(got), want) {
		s.Errorf("%s: got %d items, want %d:\n%.600s\n%.600s",
			what, len(got), len(want), strings.Join(got, " "), strings.Join(want, " "))
	}
}
