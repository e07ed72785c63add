package policy

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/match/campaign"
	"fedigate/internal/match/gatefacts"
	"fedigate/internal/match/history"
)

// onlyFriendIsTied takes every mention for a stranger, but for "friend".
type onlyFriendIsTied struct{}

func (onlyFriendIsTied) Strangers(_ context.Context, ev *inspect.Event) ([]string, error) {
	return slices.DeleteFunc(slices.Clone(ev.Content.Mentions), func(id string) bool { return id == "friend" }), nil
}

func TestStrangersAndRates(t *testing.T) {
	const (
		aimed = `campaign = { within = "1h", matching.strangers = ">= 1", also = ["short", "link_domain"], `
		burst = `history = { of = "host", within = "10m", times_usual = ">= 3" }`
	)
	for _, tt := range []struct{ name, test, items, want string }{
		{"strangers", `strangers = ">= 2"`, "a@a.x; a@a.x to=p to=friend; a@a.x to=p to=q", "..X"},
		{"an author's strangers", `history = { within = "1h", distinct = "stranger", count = ">= 2" }`,
			"a@a.x to=p; a@a.x to=p to=friend; b@b.x to=q; a@a.x to=q", "...X"},
		{"a campaign's strangers", aimed + `strangers = ">= 3" }`,
			"a@a.x pills to=p; b@b.x pills to=friend; c@c.x pills to=p to=q; a@a.x pills to=r; d@d.x pills", "...X."},
		{"a new domain", aimed + `items = ">= 2" }`, "a@a.x https://s.example/1 to=p; b@b.x https://s.example/2 to=q", ".X"},
		{"a domain that others use", aimed + `items = ">= 2" }`,
			"c@c.x https://s.example/3; d@d.x https://s.example/4; a@a.x https://s.example/1 to=p; b@b.x https://s.example/2 to=q", "...."},
		{"posts with mentions vouch for nothing", aimed + `items = ">= 2" }`,
			"c@c.x https://s.example/3 to=friend; d@d.x https://s.example/4 to=friend; " +
				"a@a.x https://s.example/1 to=p; b@b.x https://s.example/2 to=q", "...X"},
		{"a quiet host's burst", burst, "a@a.x; a@a.x after=5h; b@a.x; c@a.x", "...X"},
		{"no usual rate yet", burst, "a@a.x; a@a.x after=30m; b@a.x; c@a.x", "...."},
		{"a busy host's usual day", burst, strings.Repeat("a@a.x after=2m; ", 59) + "a@a.x", strings.Repeat(".", 60)},
	} {
		t.Run(tt.name, func(t *testing.T) {
			p := dropWhen(t, "when."+tt.test)
			now := noon()
			tracker := campaign.New(func() time.Time { return now })
			facts := Facts{Gate: gatefacts.Facts{History: history.New(nil), Campaigns: tracker, Ties: onlyFriendIsTied{}}}
			got := ""
			for i, spec := range strings.Split(tt.items, "; ") {
				ev := item(t, spec, i, &now)
				got += map[Verdict]string{Forward: ".", Drop: "X"}[p.Evaluate(t.Context(), ev, now, facts).Verdict]
			}
			if got != tt.want {
				t.Errorf("got %s, want %s", got, tt.want)
			}
		})
	}
}
