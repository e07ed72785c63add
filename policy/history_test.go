package policy

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/match/gatefacts"
	"fedigate/internal/match/history"
)

// item reads "alice@a.example text", with any of: id=, via= (a carrier), in= (a
// community), to= (a mention), kind= and after= (a pause), and URLs as links.
func item(t *testing.T, spec string, serial int, now *time.Time) *inspect.Event {
	words := strings.Fields(spec)
	name, host, _ := strings.Cut(words[0], "@")
	ev := signed("https://"+host+"/u/"+name, "")
	ev.ID, *now = fmt.Sprint(serial), now.Add(time.Second)
	for _, word := range words[1:] {
		key, value, _ := strings.Cut(word, "=")
		switch key {
		case "id":
			ev.ID = value
		case "via":
			carriedBy(value, ev)
		case "in":
			ev.Community = "https://l.example/c/" + value
		case "to":
			ev.Content.Mentions = append(ev.Content.Mentions, value)
		case "kind":
			ev.Kind = inspect.Kind(value)
		case "after":
			pause, err := time.ParseDuration(value)
			if err != nil {
				t.Fatal(err)
			}
			*now = now.Add(pause)
		default:
			ev.Content.Body[0] += word + " "
			if strings.HasPrefix(word, "https:") {
				ev.Content.Links = append(ev.Content.Links, word)
			}
		}
	}
	return ev
}

func TestHistory(t *testing.T) {
	const three = `{ within = "10m", count = ">= 3" }`
	for _, tt := range []struct{ name, test, items, want string }{
		{"a rate limit counts the current item", three, "a@a.x; a@a.x; b@a.x; a@a.x; a@a.x after=10m", "...X."},
		{"retries count once, and keep their verdict", three,
			"a@a.x id=p; a@a.x id=p; a@a.x; a@a.x id=r; a@a.x id=p; a@a.x id=r", "...X.X"},
		{"a retry passes once the window has", three, "a@a.x; a@a.x; a@a.x id=r; a@a.x id=r after=10m", "..X."},
		{"votes are not posts", three,
			"a@a.x kind=vote; a@a.x kind=vote; a@a.x kind=comment; a@a.x; a@a.x kind=vote; a@a.x kind=message", ".....X"},
		{"other kinds count when named", three + "\non = ['follow', 'post']",
			"a@a.x kind=follow; a@a.x; a@a.x kind=comment; a@a.x kind=follow", "...X"},
		{"it counts other kinds than it judges", `{ on = "comment", last = 2, count = ">= 2" }` + "\non = ['post']",
			"a@a.x kind=comment; a@a.x; a@a.x kind=comment; a@a.x", "...X"},
		{"a share of one kind", `{ last = 3, matching.kind = "comment", share = "> 50%" }`,
			"a@a.x; a@a.x kind=comment; a@a.x kind=comment; a@a.x; a@a.x", "..XX."},
		{"a forger runs up only its own count", three, "a@a.x via=e.x; a@a.x via=e.x; a@a.x via=e.x; a@a.x; a@a.x via=g.x", "..X.."},
		{"what is proven counts everywhere", three, "a@a.x; a@a.x via=g.x; a@a.x via=g.x", "..X"},
		{"a copy from another carrier counts once", three, "a@a.x id=p; a@a.x id=p via=g.x; a@a.x via=g.x", "..."},
		{"per host", `{ of = "host", within = "1m", count = ">= 2" }`, "a@1.a.example; b@2.a.example; c@1.a.example", "..X"},
		{"per domain", `{ of = "domain", within = "1m", distinct = "host", count = ">= 2" }`,
			"a@1.a.co.uk; b@1.a.co.uk; c@b.co.uk; d@2.a.co.uk", "...X"},
		{"the same text", `{ last = 3, same = "text", count = ">= 2" }`,
			"a@a.x @b Buy it; a@a.x other; a@a.x @c buy \u0456t; a@a.x x; a@a.x y; a@a.x buy it", "..X..."},
		{"no text is not the same text", `{ last = 3, same = "text", count = ">= 2" }`, "a@a.x; a@a.x", ".."},
		{"an edit is judged against all", `{ last = 9, same = "text", count = ">= 2" }`,
			"a@a.x id=p one; a@a.x spam; a@a.x id=p spam", "..X"},
		{"the same link", `{ within = "1h", same = "link", count = ">= 2" }`,
			"a@a.x https://s.x/1; a@a.x https://s.x/2; a@a.x https://o.x/ https://s.x/1", "..X"},
		{"a domain's share of the links", `{ last = 50, same = "link_domain", share = "> 50%", count = ">= 2" }`,
			"a@a.x https://o.example/; a@a.x https://p.example/; a@a.x https://s.example/1; a@a.x chat; " +
				"a@a.x https://w.s.example/2; a@a.x https://s.example/3", ".....X"},
		{"activity in given communities", `{ last = 4, matching.community = "bad@l.example", share = ">= 50%", count = ">= 2" }`,
			"a@a.x in=bad; a@a.x in=ok; a@a.x in=bad; a@a.x in=ok; a@a.x in=ok", "..XX."},
		{"distinct communities", `{ within = "1h", distinct = "community", count = ">= 3" }`,
			"a@a.x in=p; a@a.x in=q; a@a.x in=q; a@a.x; a@a.x in=r", "....X"},
		{"many recipients", `{ within = "1h", distinct = "mention", count = ">= 3" }`, "a@a.x to=p; a@a.x to=p to=q; a@a.x to=r", "..X"},
		{"a repost of anyone's link", `{ of = "anyone", within = "7d", same = "link", count = ">= 2" }`,
			"a@a.x https://s.x/1; b@b.x https://s.x/2; c@c.x https://s.x/1", "..X"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			p, facts, now, got := dropWhen(t,
				"when.history = "+tt.test), Facts{Gate: gatefacts.Facts{History: history.New(nil)}}, noon(), ""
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

func TestItemsCountEvenWhenTheRuleIsNotReached(t *testing.T) {
	p := compile(t, rules("a | when.text = 'fine'; then = ['allow']",
		`b | when.text = 'spam'; when.history = { last = 5, count = ">= 3" }; then = ['drop']`))
	facts, now := Facts{Gate: gatefacts.Facts{History: history.New(nil)}}, noon()
	var d Decision
	for i, spec := range []string{"a@a.x fine", "a@a.x other", "a@a.x spam"} {
		ev := item(t, spec, i, &now)
		d = p.Evaluate(t.Context(), ev, now, facts)
	}
	if d.Verdict != Drop {
		t.Errorf("got %+v", d)
	}
}
