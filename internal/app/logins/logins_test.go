package logins

import (
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
)

type fixture struct {
	Manager
	t     *testing.T
	clock *testkit.Clock
}

func newFixture(t *testing.T) fixture {
	clock := testkit.NewClock()
	return fixture{Manager{testkit.Store(t, clock.Now), clock.Now}, t, clock}
}

func (r fixture) link(name string) string {
	r.t.Helper()
	receipt, err := r.Execute(r.t.Context(), Order{Name: name, Link: time.Hour, Session: 10 * time.Minute})
	if err != nil {
		r.t.Fatal(err)
	}
	return receipt.Token
}

func (r fixture) login(token string) Session {
	r.t.Helper()
	s, err := r.Redeem(r.t.Context(), token)
	if err != nil {
		r.t.Fatal(err)
	}
	return s
}

func (r fixture) expect(valid bool, cookie string) {
	r.t.Helper()
	if _, err := r.Session(r.t.Context(), cookie); valid && err != nil || !valid && !errors.Is(err, ErrInvalid) {
		r.t.Errorf("session %q: %v, want valid = %t", cookie, err, valid)
	}
}

func (r fixture) expectInvalidLink(token string) {
	r.t.Helper()
	_, peeked := r.Peek(r.t.Context(), token)
	if _, err := r.Redeem(r.t.Context(), token); !errors.Is(err, ErrInvalid) || !errors.Is(peeked, ErrInvalid) {
		r.t.Errorf("the link gives %v and %v", peeked, err)
	}
}

func TestALinkWorksOnceHoweverManyTry(t *testing.T) {
	r := newFixture(t)
	token := r.link("mod")
	if name, err := r.Peek(t.Context(), token); name != "mod" {
		t.Fatalf("Peek = %q, %v", name, err)
	}
	var wins atomic.Int32
	var all sync.WaitGroup
	for range 20 {
		all.Go(func() {
			if _, err := r.Redeem(t.Context(), token); err == nil {
				wins.Add(1)
			}
		})
	}
	all.Wait()
	if wins.Load() != 1 {
		t.Errorf("%d sessions", wins.Load())
	}
	r.expectInvalidLink(token)
}

func TestLinksAndSessionsEnd(t *testing.T) {
	r := newFixture(t)
	used, unused := r.link("mod"), r.link("mod")
	s, out := r.login(used), r.login(r.link("mod"))
	if err := r.End(t.Context(), out); err != nil {
		t.Fatal(err)
	}
	r.expect(false, out.Cookie)
	r.expect(true, s.Cookie)
	r.clock.Advance(10 * time.Minute)
	r.expect(false, s.Cookie)
	r.expectInvalidLink(used)
	r.clock.Advance(50 * time.Minute)
	r.expectInvalidLink(unused)
	if all, err := r.List(t.Context()); len(all) != 0 || err != nil {
		t.Errorf("List = %v, %v", all, err)
	}
}

func TestRevokingEndsOneModeratorsLinksAndSessions(t *testing.T) {
	r := newFixture(t)
	gone, stays, token := r.login(r.link("first")), r.login(r.link("second")), r.link("First")
	if receipt, err := r.Execute(t.Context(), Order{Name: "first", Revoke: true}); receipt.Revoked != 2 {
		t.Errorf("Obey = %+v, %v", receipt, err)
	}
	r.expect(false, gone.Cookie)
	r.expectInvalidLink(token)
	r.expect(true, stays.Cookie)
	_, err := r.Execute(t.Context(), Order{Name: "first", Revoke: true})
	if err == nil || !strings.Contains(err.Error(), "has no link and no session") {
		t.Errorf("a second time: %v", err)
	}
}

func TestNeitherTheStoreNorAUsedLinkGivesASession(t *testing.T) {
	r := newFixture(t)
	token := r.link("mod")
	s := r.login(token)
	_, secret, _ := strings.Cut(s.Cookie, ".")
	for _, cookie := range []string{"", ".", token, s.ID, s.ID + "." + token, s.ID + "." + digest(secret)} {
		r.expect(false, cookie)
	}
	err := r.Store.Scan(t.Context(), store.Range{Bucket: store.Logins}, func(key string, value []byte) bool {
		if record := key + string(value); strings.Contains(record, token) || strings.Contains(record, secret) {
			t.Errorf("a secret is stored: %s", record)
		}
		return true
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestNames(t *testing.T) {
	for name, good := range map[string]bool{
		"mod": true, "@mod:matrix.example": true, "night shift": true, "モデレーター": true,
		"": false, " mod": false, "a\nb": false, "a\u202eb": false, "\xff": false, strings.Repeat("a", 65): false,
	} {
		err := CheckName(name)
		if (err == nil) != good || err != nil && !strings.Contains(err.Error(), "is not a moderator's name") {
			t.Errorf("%q: %v", name, err)
		}
	}
}
