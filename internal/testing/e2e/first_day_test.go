package e2e

import (
	"fmt"
	"strings"
	"testing"
)

func TestStarterRulesHoldAWaveAtStrangersButNotAtFollowers(t *testing.T) {
	t.Parallel()
	rules := newGate(t).run("init", "--print", "--software", "mastodon")
	w := startWorld(t, rules)
	user := func(n int) string { return fmt.Sprintf("https://%s/users/local%d", ownDomain, n) }
	mention := func(from *actor, to int, link string) doc {
		note := from.Note(fmt.Sprintf(`<a href="%[1]s">%[1]s</a>`, link))
		note["tag"] = []doc{{"type": "Mention", "href": user(to)}}
		return from.Activity("Create", note)
	}
	old := doc{"published": "2020-01-01T00:00:00Z"}

	// Five users follow a friend, who may then send each of them one link.
	friend := w.actor("friend@remote.test", old)
	for n := range 5 {
		follow := doc{"type": "Follow", "id": user(n) + "/follow", "actor": user(n), "object": friend.ID}
		w.expect(forwarded, friend, friend.Activity("Accept", follow))
		w.expect(forwarded, friend, mention(friend, n, "https://party.example/"))
	}

	for n, status := range []int{forwarded, forwarded, forwarded, dropped, dropped} {
		hijacked := w.actor(fmt.Sprintf("old%d@open.test", n), old)
		w.expect(status, hijacked, mention(hijacked, n, "https://scam.example/"))
	}
	d := w.lastDecision()
	if d.Verdict != "hold" || strings.Join(d.Rules, " ") != "unasked" {
		t.Errorf("the wave's last post was %+v", d)
	}
	contains(t, w.run("explain", d.ID), "items: 5, strangers: 5")
}

func TestABlockCanBePreparedBeforeTheFirstStart(t *testing.T) {
	t.Parallel()
	w := newWorld(t, "")
	w.run("block", "phrase", "cheap followers")
	w.start()
	a := w.actor("ann@remote.test")
	w.expect(dropped, a, post(a, "Buy cheap followers"))
}
