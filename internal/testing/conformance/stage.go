package conformance

import (
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/api"
)

// Stage is a double that is being served, with a standard set of accounts and items.
type Stage struct {
	Fixture
	World *doubles.World
	// These are the World's records for the Fixture's Author, Stranger, Post, Comment and Dropped.
	Account, StrangerAccount           *doubles.Account
	PostItem, CommentItem, DroppedItem *doubles.Item
	// Options are the bot's.
	Options backend.Options
}

// NewStage serves a double until the test ends. It then fails the test if a request
// broke the API's contract, or made the server fetch the dropped post.
func NewStage(t *testing.T, driver backend.Driver, double doubles.Double) *Stage {
	t.Helper()
	var waited atomic.Int64
	now := func() time.Time { return time.Now().Add(time.Duration(waited.Load())) }
	w := doubles.NewWorld(now)
	s := &Stage{World: w}
	s.Account = w.AddAccount(doubles.Account{
		URL:    "https://a.test/users/9xyz",
		Name:   "spammer",
		Host:   "a.test",
		Stored: true,
	})

	s.StrangerAccount = w.AddAccount(doubles.Account{
		URL:  "https://b.test/users/stranger",
		Name: "stranger",
		Host: "b.test",
	})

	s.PostItem = w.AddItem(doubles.Item{URL: "https://a.test/post/1", Author: s.Account, Stored: true, Score: 3})
	s.CommentItem = w.AddItem(doubles.Item{
		URL:    "https://a.test/comment/2",
		Author: s.Account,
		Parent: s.PostItem,
		Stored: true,
		Score:  4,
	})

	s.DroppedItem = w.AddItem(doubles.Item{URL: "https://a.test/post/dropped", Author: s.Account})

	handler, err := double.Serve(w, testkit.CorpusIfAny(t, "api"))
	if err != nil {
		t.Fatal(err)
	}

	server := httptest.NewServer(handler)
	t.Cleanup(func() {
		server.Close()
		if len(w.Faults) > 0 || slices.Contains(w.Fetched, s.DroppedItem.URL) {
			t.Errorf("broke the contract: %q; made the server fetch: %q", w.Faults, w.Fetched)
		}
	})

	s.Options = backend.Options{
		API:    api.OwnServer(server.URL, doubles.Domain, server.Client().Transport, now),
		Domain: doubles.Domain, Token: doubles.BotToken, SilenceRole: doubles.SilenceRole, Now: now,
	}

	human := s.Options
	human.Token = doubles.HumanToken
	who := func(a *doubles.Account) backend.Who { return backend.Who{ID: a.URL, Host: a.Host, Name: a.Name} }
	s.Fixture = Fixture{
		Driver: driver, Bot: driver.Open(s.Options), Human: driver.Open(human), Destroy: true,
		Author:    who(s.Account),
		Post:      s.PostItem.URL,
		Comment:   s.CommentItem.URL,
		Community: doubles.CommunityURL,
		Tag:       doubles.TagName,
		Stranger:  who(s.StrangerAccount), Dropped: s.DroppedItem.URL, Wait: func(d time.Duration) { waited.Add(int64(d)) },
	}
	return s
}

// RunDoubles runs the suite on each driver against its double.
func RunDoubles(t *testing.T, drivers []backend.Driver, all []doubles.Double) {
	for _, driver := range drivers {
		t.Run(driver.Name, func(t *testing.T) {
			i := slices.IndexFunc(all, func(d doubles.Double) bool { return d.Driver == driver.Name })
			if i < 0 {
				t.Fatal("it has no double")
			}
			Run(t, func(t *testing.T) Fixture { return NewStage(t, driver, all[i]).fullFixture() })
			t.Run("with one fixture, as on a live server", func(t *testing.T) {
				stage := NewStage(t, driver, all[i])
				fixture := stage.fullFixture()
				stage.World.Allowed, fixture.Allowlist = []string{"a.test", "b.test"}, true
				Run(t, func(*testing.T) Fixture { return fixture })
			})
		})
	}
}

// fullFixture adds the records for all optional fields of a Fixture, and returns that Fixture.
func (s *Stage) fullFixture() Fixture {
	w, f := s.World, s.Fixture
	w.Lock()
	defer w.Unlock()
	local := func(name string, waiting bool) string {
		return w.AddAccount(doubles.Account{
			URL: "https://" + doubles.Domain + "/u/" + name, Name: name, Host: doubles.Domain, Stored: true,
			Email: name + "@mail.test", Applied: waiting, Pending: waiting,
		}).Name
	}

	_, applies := f.Driver.Can[backend.Approve]
	f.Member, f.ToApprove, f.ToDeny = local("member", false), local("welcome", applies), local("unwelcome", applies)
	for _, name := range []string{"spare1", "spare2"} {
		w.AddAccount(doubles.Account{URL: "https://a.test/users/" + name, Name: name, Host: "a.test", Stored: true})
		f.Spares = append(f.Spares, name+"@a.test")
	}

	f.LocalCommunity = w.AddCommunity(doubles.Community{
		URL:        "https://" + doubles.Domain + "/c/spare",
		Name:       "spare",
		Title:      "Spare",
		Moderators: []*doubles.Account{w.Human},
	}).URL
	f.ToFetch = w.AddItem(doubles.Item{URL: "https://a.test/post/held", Author: s.Account}).URL
	return f
}
