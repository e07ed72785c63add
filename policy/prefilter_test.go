package policy

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func pick(r *rand.Rand, all ...string) string { return all[r.IntN(len(all))] }

func randomCondition(r *rand.Rand, depth int) string {
	sub := func() string { return randomCondition(r, depth-1) }
	if depth == 0 || r.IntN(3) == 0 {
		switch r.IntN(5) {
		case 0:
			return fmt.Sprintf("{ %s = %s }", pick(r, "host", "carrier.host", "carrier.host", "link_domain"),
				pick(r, `'a.test'`, `['b.test', 'x.a.test']`, `'test'`, `{ regex = '^b' }`))
		case 1:
			return fmt.Sprintf("{ author.id = %s }",
				pick(r, `'Sam@a.test'`, `'https://b.test/u/sam'`, `['é@a.test', 'sam@b.test']`, `['sam@b.test', '^s.*x']`))
		}
		return fmt.Sprintf("{ %s = %s }", pick(r, "text", "title", "body", "author.name", "user_agent"),
			pick(r, `'apple'`, `'ban+ana'`, `['cherry', 'apple']`, `'^$'`, `'\w{6}'`, `{ words = ["cherry"] }`, `'apple.*cherry'`))
	}
	switch r.IntN(6) {
	case 0:
		return fmt.Sprintf("{ all = [%s, %s] }", sub(), sub())
	case 1:
		return fmt.Sprintf("{ any = [%s, %s] }", sub(), sub())
	case 2:
		return fmt.Sprintf("{ not = %s }", sub())
	case 3:
		return fmt.Sprintf("{ at_least = { n = 2, of = [%s, %s, %s] } }", sub(), sub(), sub())
	case 4:
		return fmt.Sprintf("{ all = [%s], only = %s }", sub(), sub())
	}
	return "{ is = 'named' }"
}

func TestThePrefilterNeverChangesADecision(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	fired, filtered := 0, 0
	for range 150 {
		text := "condition.named.text = 'banana'\n"
		for i := range 1 + r.IntN(70) {
			text += rules(fmt.Sprintf("r%d | when = %s; then = [%s]; %s", i, randomCondition(r, 3),
				pick(r, "'drop'", "'drop'", "'defer'", "'reject'", "'ban'", "'ban'", "'allow'"),
				pick(r, "", "", "", "group = 'g'", "on_unknown = 'match'", "next = 'stop'", "unless = "+randomCondition(r, 1))))
		}
		p, plain := compile(t, text), compile(t, text)
		plain.prefilter.fields = nil
		for i, rule := range plain.rules {
			if p.prefilter.always.next(i) != i {
				filtered++
			}
			plain.prefilter.always.add(i)
			rule.walk(func(t *test) {
				if text, ok := t.matcher.(*textTest); ok {
					text.index = nil
				}
			})
		}
		for range 10 {
			word := func() string { return pick(r, "", "x", "APPLE", "bannana", "banana", "ch\u0435rry") }
			site := func() string { return "https://" + pick(r, "a.test", "x.a.test", "b.test", "c.example") }
			ev := signed(site()+"/u/"+pick(r, "sam", "SAM", "ſam", "É", "bob"), word()+" "+word())
			ev.Content.Title, ev.Content.Links, ev.Unread = []string{word()}, []string{site()}, r.IntN(5) == 0
			ev.Stored, ev.Carrier.UserAgent = r.IntN(4) == 0, word()
			judge := (*Policy).Evaluate
			if r.IntN(5) == 0 {
				judge = (*Policy).Rejudge
			}
			got, want := judge(p, t.Context(), ev, noon(), Facts{}), judge(plain, t.Context(), ev, noon(), Facts{})
			fired += len(want.Fired)
			if got.Verdict != want.Verdict || !slices.Equal(got.Fired, want.Fired) || !reflect.DeepEqual(got.Actions, want.Actions) {
				t.Fatalf("%s\n%+v: fired %v, want %v", text, ev.Content, got.Fired, want.Fired)
			}
		}
	}
	if fired < 1000 || filtered < 500 {
		t.Errorf("a weak sample: %d hits, %d filtered rules", fired, filtered)
	}
}

func BenchmarkCleanPost(b *testing.B) {
	ev := signed(alice, strings.Repeat("The tomatoes are ripe, and the garden smells of rain. ", 20))
	for _, n := range []int{10, 1000, 10_000} {
		var text strings.Builder
		for i := range n {
			text.WriteString(rules(fmt.Sprintf(`r%d | when.text = 'offer%[1]d\s+(now|today)'; then = ['drop']`, i)))
		}
		p := compile(b, text.String())
		b.Run(fmt.Sprint(n, "rules"), func(b *testing.B) {
			for b.Loop() {
				p.Evaluate(b.Context(), ev, noon(), Facts{})
			}
		})
	}
}
