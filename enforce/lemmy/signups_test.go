package lemmy

import (
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
	double "fedigate/internal/testing/doubles/lemmy"
)

func newApplicant(name string) doubles.Account {
	return doubles.Account{Name: name, Email: name + "@mail.test", Answer: "Hello", Applied: true, Pending: true}
}

func (r *feedReader) expectSignups(names ...string) []backend.Entry {
	r.Helper()
	var got []string
	entries := r.poll()
	for _, e := range entries {
		got = append(got, e.Author.Name)
	}
	if !slices.Equal(got, names) {
		r.Fatalf("met %q, want %q", got, names)
	}
	return entries
}

func TestOpenSignUpsAreFoundWithoutAnApplication(t *testing.T) {
	run(t, every, func(s *stage) {
		r := s.follow(backend.Signups)
		s.signUp(doubles.Account{Name: "ann", Email: "ann@mail.test"})
		s.edit(func() {
			s.World.AddAccount(doubles.Account{URL: "https://a.test/u/far", Name: "far", Host: "a.test", Stored: true})
		})
		if p := r.expectSignups("ann")[0].Author; p.Pending || (p.Email != "") != (s.dialect == v1) {
			s.Errorf("%+v", p)
		}
		r.expectSignups()
	})
}

func TestSignUpsOfOneInstantComeInTheOrderOfTheirIDs(t *testing.T) {
	run(t, every[1:2], func(s *stage) {
		r, now := s.follow(backend.Signups), time.Now()
		s.signUp(doubles.Account{Name: "ann", Created: now})
		s.signUp(doubles.Account{Name: "bob", Created: now, Pending: true})
		s.signUp(doubles.Account{Name: "cem", Created: now})
		r.expectSignups("ann", "bob", "cem")
	})
}

func TestOnlyPendingApplicationsComeAtTheStart(t *testing.T) {
	run(t, every, func(s *stage) {
		s.signUp(newApplicant("waiting"))
		for i := range pageSize {
			s.signUp(doubles.Account{Name: fmt.Sprint("member", i), Applied: true})
		}
		r := s.follow(backend.Signups)
		if len(r.initial) != 1 || r.initial[0].Author.Name != "waiting" {
			s.Errorf("%+v", r.initial)
		}
		r.wait(rereadPendingEvery)
		r.expectSignups()
	})
}

func TestAnApplicationVerifiedLateIsFoundFarDownTheList(t *testing.T) {
	run(t, every, func(s *stage) {
		late := s.signUp(newApplicant("late"))
		s.edit(func() { s.server.Unverified[late] = true })
		for i := range pageSize {
			s.signUp(newApplicant(fmt.Sprint("prompt", i)))
		}
		r := s.follow(backend.Signups)
		s.edit(func() { clear(s.server.Unverified) })
		r.wait(rereadPendingEvery)
		if p := r.expectSignups("late")[0].Author; !p.Pending || p.Answer != "Hello" {
			s.Errorf("%+v", p)
		}
	})
}

func TestAnApplicantIsTheSameBeforeAndAfterVerifying(t *testing.T) {
	run(t, every[1:3], func(s *stage) {
		r, a := s.follow(backend.Signups), s.signUp(newApplicant("ann"))
		s.edit(func() { s.server.Unverified[a] = true })
		before := r.expectSignups("ann")
		s.edit(func() { clear(s.server.Unverified) })
		if after := r.expectSignups("ann"); !reflect.DeepEqual(before, after) {
			s.Errorf("%+v, then %+v", before, after)
		}
	})
}

func TestAnEarlyReleaseOf019FindsApplicationsInTheList(t *testing.T) {
	run(t, every[1:2], func(s *stage) {
		set(s, &s.server.Early, true)
		r, a := s.follow(backend.Signups), s.signUp(newApplicant("ann"))
		s.signUp(doubles.Account{Name: "bob"})
		s.do(s.Bot, backend.Call{Op: backend.Approve, Account: r.expectSignups("ann", "bob")[0].Author.Account, Text: "Welcome"})
		if get(s, &a.Pending) {
			s.Error("it is still pending")
		}
	})
}

func TestApplicationsGoOnWithoutTheSearch(t *testing.T) {
	run(t, every[1:2], func(s *stage) {
		s.pace()
		r := s.follow(backend.Signups)
		s.edit(func() { s.server.Left[double.Search] = 0 })
		s.signUp(doubles.Account{Name: "open"})
		s.signUp(newApplicant("ann"))
		r.expectSignups("ann")
		s.edit(func() { clear(s.server.Left) })
		r.expectSignups()
		r.wait(searchPause)
		r.expectSignups("open", "ann")

		s.intercept("GET /search", answerWith(http.StatusNotFound, ""))
		s.signUp(newApplicant("bob"))
		r.expectSignups("bob")
		if len(r.gaps) != 1 || !strings.Contains(r.gaps[0], "the server refuses /search") {
			s.Errorf("gaps: %q", r.gaps)
		}
	})
}

func TestPollingLeavesAThirdOfTheSearchesToActions(t *testing.T) {
	run(t, before1, func(s *stage) {
		s.pace()
		set(s, &s.World.DefaultLimits, true)
		r := s.follow(backend.Signups)
		const allowed, every = 60, 10 * time.Second
		s.edit(func() { s.server.Left[double.Search] = allowed })
		for range 10 * time.Minute / every {
			r.wait(every)
			r.expectSignups()
		}
		s.edit(func() {
			if left := s.server.Left[double.Search]; left < allowed/3 {
				s.Errorf("%d searches are left", left)
			}
		})
		s.signUp(doubles.Account{Name: "ann"})
		r.wait(time.Minute)
		r.expectSignups("ann")
	})
}
