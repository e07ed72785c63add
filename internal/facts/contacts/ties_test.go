package contacts

import (
	"slices"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/testing/testkit"
)

func TestWhatMakesATie(t *testing.T) {
	const (
		author = "https://far.example/users/zoe"
		ann    = "https://home.example/users/ann"
		bob    = "https://home.example/users/bob"
		follow = `{"type":"Follow","id":"https://home.example/1","actor":"` + ann + `","object":"` + author + `"}`
	)
	delivered := func(rest string, verified bool) *inspect.Event {
		d, err := inspect.Parse([]byte(`{"id":"https://far.example/1","actor":"` + author + `",` + rest + `}`))
		if err != nil {
			t.Fatal(err)
		}
		d.SignedBy(inspect.Carrier{ID: author, Host: "far.example", Verified: verified})
		return &d.Events[0]
	}
	note := func(to string) string {
		return `"type":"Create","object":{"type":"Note","id":"https://far.example/2","attributedTo":"` + author + `","to":[` + to + `]}`
	}
	toAnn := note(`"` + ann + `"`)
	toAll := note(`"` + ann + `","` + bob + `","https://home.example/c/news","https://other.example/users/eve"`)
	annsPost := &inspect.Event{Author: ann, Local: true, Stored: true, Content: inspect.Content{Mentions: []string{author}}}

	for name, tc := range map[string]struct {
		earlier *inspect.Event
		ago     time.Duration
		isTied  bool
	}{
		"an accepted follow":         {delivered(`"type":"Accept","object":`+follow, true), 0, true},
		"a rejected follow":          {delivered(`"type":"Reject","object":`+follow, true), 48 * time.Hour, false},
		"an unverified Accept":       {delivered(`"type":"Accept","object":`+follow, false), 48 * time.Hour, false},
		"our user's mention":         {annsPost, 0, true},
		"the author's mention, new":  {delivered(toAnn, true), 23 * time.Hour, false},
		"the author's mention, old":  {delivered(toAnn, true), 24 * time.Hour, true},
		"an unverified mention, old": {delivered(toAnn, false), 48 * time.Hour, false},
		"the author's follow, new":   {delivered(`"type":"Follow","object":"`+ann+`"`, true), time.Hour, false},
		"the author's follow, old":   {delivered(`"type":"Follow","object":"`+ann+`"`, true), 48 * time.Hour, true},
	} {
		clock := testkit.NewClock()
		book, err := Open(t.Context(), testkit.Store(t, clock.Now), clock.Now)
		if err != nil {
			t.Fatal(err)
		}
		ties := Ties{Book: book, Hosts: []string{"home.example"}}
		if err := ties.Learn(t.Context(), tc.earlier); err != nil {
			t.Fatal(err)
		}
		clock.Advance(tc.ago)

		// A tie never helps an item that only claims to be the author's.
		for _, verified := range []bool{true, false} {
			want := []string{ann, bob}
			if tc.isTied && verified {
				want = []string{bob}
			}
			got, err := ties.Strangers(t.Context(), delivered(toAll, verified))
			if err != nil || !slices.Equal(got, want) {
				t.Errorf("%s, verified %v: got %q, %v", name, verified, got, err)
			}
		}
	}
}
