package catchrate

import (
	"encoding/json"
	"flag"
	"html"
	"os"
	"regexp"
	"slices"
	"testing"
	"time"

	"fedigate/inspect"
)

var timeline = flag.String("timeline", "", "a JSON `file` of statuses from Mastodon's API, for TestARealTimelinePasses")

// status is a post in Mastodon's API.
type status struct {
	Content  string
	Created  time.Time `json:"created_at"`
	Parent   *string   `json:"in_reply_to_id"`
	Mentions []struct{ URL string }
	Account  struct {
		URL     string
		Created time.Time `json:"created_at"`
	}
}

// This is the worst case for real posts: everybody whom they mention counts as a stranger on our server.
func TestARealTimelinePasses(t *testing.T) {
	if *timeline == "" {
		t.Skip("needs -timeline FILE")
	}
	var statuses []status
	if err := json.Unmarshal(must(os.ReadFile(*timeline)), &statuses); err != nil {
		t.Fatal(err)
	}
	slices.SortStableFunc(statuses, func(a, b status) int { return a.Created.Compare(b.Created) })
	numbers := map[string]int{}
	number := func(account string) int {
		if numbers[account] == 0 {
			numbers[account] = len(numbers) + 1
		}
		return numbers[account]
	}
	breaks, tags := regexp.MustCompile(`<br ?/?>|</p>`), regexp.MustCompile(`<[^>]*>`)

	g := newGate(t, "mastodon")
	g.reset()
	held := 0
	for i, s := range statuses {
		p := post{kind: inspect.KindPost, author: number(s.Account.URL), age: max(s.Created.Sub(s.Account.Created), time.Second)}
		p.text = html.UnescapeString(tags.ReplaceAllString(breaks.ReplaceAllString(s.Content, "\n"), ""))
		if s.Parent != nil {
			p.kind = inspect.KindComment
		}
		for _, m := range s.Mentions {
			p.mentions = append(p.mentions, number(m.URL))
		}
		if g.isHeld(p, s.Created.Sub(statuses[max(0, i-1)].Created)) {
			held++
			t.Errorf("held: %q", p.text)
		}
	}
	t.Logf("%d of %d held", held, len(statuses))
}
