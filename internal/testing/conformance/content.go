package conformance

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
)

// RunContent tests, on each driver's double, what needs a server whose state the test can set:
// feeds, listings, applications, communities and webhooks.
func RunContent(t *testing.T, drivers []backend.Driver, all []doubles.Double) {
	parts := map[string]func(staged){
		"a burst behind a pinned post": staged.burst,
		"listings":                     staged.listings,
		"find":                         staged.find,
		"sign-ups":                     staged.signups,
		"reports":                      staged.reports,
		"restorations":                 staged.restorations,
		"communities":                  staged.communities,
		"appointments":                 staged.appointments,
		"allowlist":                    staged.allowlist,
		"fetch":                        staged.fetch,
		"another's doing is reversed":  staged.anyones,
		"webhook":                      staged.webhook,
	}
	for _, driver := range drivers {
		double := all[slices.IndexFunc(all, func(d doubles.Double) bool { return d.Driver == driver.Name })]
		for name, part := range parts {
			t.Run(driver.Name+"/"+name, func(t *testing.T) {
				s := staged{Stage: NewStage(t, driver, double), double: double}
				s.suite = suite{T: t, Fixture: s.Stage.Fixture}
				s.content = s.suite.Bot
				s.user = s.addAccount(doubles.Account{Name: "local"})
				part(s)
			})
		}
	}
}

type staged struct {
	suite
	*Stage
	double  doubles.Double
	content backend.Content
	user    *doubles.Account
}

func (s staged) need(op backend.Op) {
	if s.declared(op) != nil {
		s.Skipf("it has no %q", op)
	}
}

func (s staged) change(do func(w *doubles.World)) {
	s.World.Lock()
	defer s.World.Unlock()
	do(s.World)
}

func (s staged) addAccount(a doubles.Account) (added *doubles.Account) {
	a.URL, a.Host, a.Stored = "https://"+doubles.Domain+"/u/"+a.Name, doubles.Domain, true
	s.change(func(w *doubles.World) { added = w.AddAccount(a) })
	return added
}

func (s staged) write(text string, parent *doubles.Item) (item *doubles.Item) {
	s.change(func(w *doubles.World) {
		item = w.AddItem(doubles.Item{Author: s.user, Text: text, Parent: parent, Stored: true})
		item.URL = fmt.Sprintf("https://%s/%s/%d", doubles.Domain, map[bool]string{true: "post", false: "comment"}[parent == nil], item.ID)
	})
	return item
}

// drain follows a feed or a listing to its end.
func (s staged) drain(cursor string, next func(cursor string) (backend.Batch, error)) ([]backend.Entry, string) {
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

func (s staged) poll(feed backend.Op, cursor string) ([]backend.Entry, string) {
	s.Helper()
	entries, cursor := s.drain(cursor, func(c string) (backend.Batch, error) { return s.content.Poll(s.Context(), feed, c) })
	if cursor == "" {
		s.Fatal("Poll returned no cursor")
	}
	return entries, cursor
}

func (s staged) list(q backend.Query) []backend.Entry {
	s.Helper()
	entries, _ := s.drain("", func(page string) (backend.Batch, error) { return s.content.List(s.Context(), q, page) })
	return entries
}

// holds fails the test unless the entries are the items, each at least once, and no others.
func (s staged) holds(what string, entries []backend.Entry, items ...*doubles.Item) {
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
		s.Errorf("%s: got %d items, want %d:\n%.600s\n%.600s", what, len(got), len(want), strings.Join(got, " "), strings.Join(want, " "))
	}
}
