package catchrate

import (
	"fmt"
	"testing"
	"time"

	"fedigate/inspect"
)

// The crowds in this file are model-written and model-labelled.

func nth(n int, from ...string) string { return from[n%len(from)] }

func hobby(n int) string {
	return nth(n, "birds", "chess", "knitting", "old trains", "sourdough", "climbing", "synthesizers", "poetry", "tomatoes", "maps", "cats")
}

func TestOrdinaryCrowdsPass(t *testing.T) {
	const headline = "Parliament approves sweeping reform of national rail network after marathon debate https://news.example/rail-reform"
	remarks := []string{"Finally.", "Worth reading:", "I did not expect this.", "Good for commuters!", "Hm.", "What took so long?"}
	anyAge := []time.Duration{newAccount, undated, oldAccount}
	notNew := anyAge[1:]
	one := func(int) []int { return []int{0} }
	each := func(n int) []int { return []int{n} }
	crowds := []struct {
		name     string
		kind     inspect.Kind
		size     int
		ages     []time.Duration
		mentions func(n int) []int
		text     func(n int) string
	}{
		{"a news link with its headline", inspect.KindPost, 60, notNew, nil, func(int) string { return headline }},
		{"a bare news link", inspect.KindPost, 60, notNew, nil, func(int) string { return "https://news.example/rail-reform" }},
		{"a news link with remarks", inspect.KindPost, 60, anyAge, nil, func(n int) string { return nth(n, remarks...) + " " + headline }},
		{"a local newspaper's link", inspect.KindPost, 60, notNew, one, func(int) string { return headline }},
		{"a birthday", inspect.KindPost, 40, anyAge, one, func(n int) string {
			return nth(n, "Happy birthday!", "Happy birthday! May your next trip around the sun bring cake, balloons and long walks")
		}},
		{"a birthday in Japanese", inspect.KindPost, 40, anyAge, one, func(int) string { return "お誕生日おめでとうございます！" }},
		{"new year wishes, each to a friend", inspect.KindPost, 50, anyAge, each, func(n int) string {
			return nth(n, "Happy new year!", "Frohes neues Jahr!", "あけましておめでとう", "Good morning, have a great day")
		}},
		{"introductions", inspect.KindPost, 50, anyAge, nil, func(n int) string {
			return fmt.Sprintf("Hi everyone, just moved over from Twitter. Looking forward to meeting people who like %s and %s.",
				hobby(n), hobby(n/11+n+1))
		}},
		{"introductions with a blog", inspect.KindPost, 50, anyAge, nil, func(n int) string {
			return fmt.Sprintf("#introduction I keep a small weblog, and write there about %s: https://blog%d.example/", hobby(n), n)
		}},
		{"first words", inspect.KindPost, 50, anyAge, nil, func(n int) string { return nth(n, "Hello world", "test", "My first post!") }},
		{"scores of a word game", inspect.KindPost, 50, anyAge, nil, func(n int) string {
			return fmt.Sprintf("Wordle 1,204 %d/6\n⬛🟨⬛⬛⬛\n🟩🟩🟩🟩🟩 https://game.example/play", 2+n%5)
		}},
		{"short replies, each to another user", inspect.KindComment, 60, anyAge, each, func(n int) string {
			return nth(n, "Thanks!", "lol", "Source?", "Same here", "This.", "+1", "Exactly this", "Good point", "😂")
		}},
		{"videos, each to a friend", inspect.KindPost, 40, notNew, each, func(n int) string { return fmt.Sprint("https://youtu.be/v", n) }},
		{"one answer in a busy thread", inspect.KindComment, 40, notNew, func(int) []int { return []int{0, 1, 2, 3} }, func(int) string {
			return "The manual explains that setting: https://docs.example/settings"
		}},
	}
	eachSoftware(t, func(g *gate) {
		runs := 0
		for _, c := range crowds {
			for _, age := range c.ages {
				g.reset()
				runs++
				held := 0
				for n := range c.size {
					p := post{kind: c.kind, author: n, age: age, text: c.text(n)}
					if c.mentions != nil {
						p.mentions = c.mentions(n)
					}
					if g.isHeld(p, fast) {
						held++
					}
				}
				if held > 0 {
					g.t.Errorf("%s, accounts of age %v: %d of %d held", c.name, age, held, c.size)
				}
			}
		}
		g.t.Logf("%d kinds of crowd, %d runs", len(crowds), runs)
	})
}

// New accounts are a small part of any honest crowd.
func TestNewAccountsMayShareWhatOthersShare(t *testing.T) {
	eachSoftware(t, func(g *gate) {
		g.reset()
		for n := range 60 {
			p := post{kind: inspect.KindPost, author: n, age: oldAccount, text: "Rail reform passes https://news.example/rail"}
			if n%3 == 0 {
				p.age = newAccount
			}
			if g.isHeld(p, fast) {
				g.t.Errorf("post %d is held", n)
			}
		}
	})
}

// The texts come 30 seconds apart. The authors' ages are invented: a third each are new,
// undated and old. Every fifth text is a reply to one of 200 local users who have no ties.
func TestRealHonestTextPasses(t *testing.T) {
	var samples []sample
	for _, file := range []string{"youtube", "sms", "chat-ja"} {
		samples = append(samples, readCorpus(t, file, false)...)
	}
	eachSoftware(t, func(g *gate) {
		g.reset()
		authors := map[string]int{}
		held := 0
		for n, s := range samples {
			if authors[s.Author] == 0 {
				authors[s.Author] = len(authors) + 1
			}
			p := post{kind: inspect.KindPost, author: authors[s.Author], text: s.Text}
			p.age = []time.Duration{newAccount, undated, oldAccount}[p.author%3]
			if n%5 == 0 {
				p.kind, p.mentions = inspect.KindComment, []int{n / 5 % 200}
			}
			if g.isHeld(p, 30*time.Second) {
				held++
				g.t.Logf("held: %q", s.Text)
			}
		}
		g.t.Logf("%d of %d held", held, len(samples))
		if held*5000 > len(samples) {
			g.t.Error("want at most 1 in 5,000")
		}
	})
}
