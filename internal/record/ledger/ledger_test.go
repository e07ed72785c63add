package ledger_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/internal/match/action"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
)

const eve = "https://a.test/u/eve"

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newEntry(id string, r action.Request) *ledger.Entry {
	about := ledger.Subject{Item: "post", Author: eve, Host: "a.test", Community: "news"}
	return &ledger.Entry{ID: id, Request: r, Subject: about}
}

// setMark stores a mark for an entry, and returns the change.
func setMark(t *testing.T, s store.Store, e *ledger.Entry, m *ledger.Mark) store.Change {
	t.Helper()
	change, err := e.Place().Change(m, e.Name)
	check(t, err)
	check(t, s.Write(t.Context(), store.Lazy, change))
	return change
}

// The keys are stored. If one changed, the gate would repeat what it did before an upgrade.
func TestTheKeysOfMarksStayTheSame(t *testing.T) {
	for want, r := range map[string]action.Request{
		"bans EVE":                      {Name: action.Ban},
		"bans a.test":                   {Name: action.Defederate},
		"marks a.test|censure|":         {Name: action.Censure},
		"marks EVE|silence|":            {Name: action.Silence},
		"marks EVE|community_ban|news":  {Name: action.CommunityBan},
		"marks EVE|remove|post":         {Name: action.Remove, Rule: "spam"},
		"marks EVE|strike|post":         {Name: action.Strike},
		"marks EVE|pin|post|site":       {Name: action.Pin, Site: true},
		"marks EVE|label|troll":         {Name: action.Label, Text: "Troll"},
		"marks EVE|note|spam":           {Name: action.Note, Rule: "spam"},
		"marks EVE|message|post|spam":   {Name: action.Message, Rule: "spam"},
		"marks EVE|message|decision-1":  {Name: action.Message, Rule: ledger.ByHand},
		"marks post|resolve|decision-1": {Name: action.Resolve},
	} {
		place := newEntry("decision-1", r).Place()
		got := string(place.Bucket) + " " + strings.NewReplacer("\x00", "|", eve, "EVE").Replace(place.Key)
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAFamilyHasOnlyWhatFollowsFromItsID(t *testing.T) {
	s := testkit.Store(t, time.Now)
	for _, id := range []string{"a-1", "a-1.1", "a-1.1.1", "a-10", "a-m1", "ab-1"} {
		change, err := newEntry(id, action.Request{Name: action.Ban}).Change(time.Time{})
		check(t, err)
		check(t, s.Write(t.Context(), store.Lazy, change))
	}
	for id, want := range map[string]string{"a": "a-1 a-1.1 a-1.1.1 a-10 a-m1", "a-1": "a-1 a-1.1 a-1.1.1", "a-2": ""} {
		family, err := ledger.Family(t.Context(), s, id)
		check(t, err)
		var got []string
		for _, e := range family {
			got = append(got, e.ID)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, want %q", id, got, want)
		}
	}
}

func TestADamagedEntryIsReportedAndHidesNoOther(t *testing.T) {
	s := testkit.Store(t, time.Now)
	check(t, s.Write(t.Context(), store.Lazy,
		store.Change{Bucket: store.Actions, Key: "a-1", Value: []byte("{")},
		store.Change{Bucket: store.Actions, Key: "a-2", Value: []byte(`{"id": "a-2"}`)}))
	family, err := ledger.Family(t.Context(), s, "a")
	if len(family) != 1 || err == nil || !strings.Contains(err.Error(), "action a-1") {
		t.Errorf("got %d entries and %v", len(family), err)
	}
}

func TestABanHoldsFromItsApprovalUntilItsEnd(t *testing.T) {
	clock := testkit.NewClock()
	s := testkit.Store(t, clock.Now)
	ban := newEntry("a-1", action.Request{Name: action.Ban})
	setMark(t, s, ban, &ledger.Mark{})
	marks, err := ledger.LoadMarks(t.Context(), s, clock.Now)
	check(t, err)
	expect := func(when string, want bool) {
		t.Helper()
		if _, banned := marks.Banned(eve); banned != want {
			t.Errorf("%s: banned is %t", when, banned)
		}
	}

	expect("after a start", true)
	marks.Written(setMark(t, s, ban, nil))
	expect("after an undo", false)
	marks.Written(setMark(t, s, ban, &ledger.Mark{Waiting: true}))
	expect("at the breaker", false)
	marks.Written(setMark(t, s, ban, &ledger.Mark{Until: clock.Now().Add(time.Hour)}))
	clock.Advance(time.Hour - time.Second)
	expect("just before its end", true)
	clock.Advance(time.Second)
	expect("at its end", false)
}

func TestADefederationCoversSubdomainsOnly(t *testing.T) {
	s := testkit.Store(t, time.Now)
	setMark(t, s, newEntry("a-1", action.Request{Name: action.Defederate}), &ledger.Mark{})
	marks, err := ledger.LoadMarks(t.Context(), s, time.Now)
	check(t, err)
	for host, want := range map[string]bool{"a.test": true, "www.a.test": true, "aa.test": false, "test": false} {
		if _, blocked := marks.Defederated(host); blocked != want {
			t.Errorf("%s: blocked is %t", host, blocked)
		}
	}
}

func TestStrikesAndLabelsBelongToOneAuthor(t *testing.T) {
	clock := testkit.NewClock()
	s := testkit.Store(t, clock.Now)
	for _, author := range []string{eve, eve + "2"} {
		for item, term := range map[string]time.Duration{"old": time.Hour, "new": 3 * time.Hour} {
			strike := newEntry("a-1", action.Request{Name: action.Strike})
			strike.Author, strike.Item = author, item
			setMark(t, s, strike, &ledger.Mark{Until: clock.Now().Add(term)})
		}
	}
	setMark(t, s, newEntry("a-2", action.Request{Name: action.Label, Text: "Troll"}), &ledger.Mark{})
	marks, err := ledger.LoadMarks(t.Context(), s, clock.Now)
	check(t, err)
	clock.Advance(2 * time.Hour)

	active, expired, err := marks.Strikes(t.Context(), eve)
	check(t, err)
	labels, err := marks.Labels(t.Context(), eve)
	check(t, err)
	if active != 1 || expired != 1 || !slices.Equal(labels, []string{"troll"}) {
		t.Errorf("got %d active strikes, %d expired ones and the labels %q", active, expired, labels)
	}
}

func TestAQuestionIsAnAnswerAndNoError(t *testing.T) {
	question, other := &ledger.Question{Text: "Really?"}, errors.New("other")
	failWith := func(err error) ledger.Applier {
		return func(context.Context, ledger.Command) ([]string, error) { return nil, err }
	}
	answer, err := failWith(question).Answer(t.Context(), ledger.Command{})
	if err != nil || answer.Question != question {
		t.Errorf("got %+v, %v", answer, err)
	}
	if _, err := failWith(other).Answer(t.Context(), ledger.Command{}); !errors.Is(err, other) {
		t.Errorf("got %v", err)
	}
}
