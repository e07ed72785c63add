package campaign

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

// The texts and their labels in this file are model-labelled, and the posts are
// generated from them. Run with -v for the figures.

const (
	threshold = 5
	waveSize  = 100
)

var spamTexts = []string{
	"Claim your free prize now",
	"Hot singles waiting near you",
	"Buy cheap followers and likes today",
	"Check out this amazing crypto offer",
	"Your account will be suspended unless you verify it here",
	"Join our discord server for free nitro and exclusive giveaways every single week",
	"Jetzt schnell Geld verdienen ohne Risiko",
	"Быстрый заработок без вложений пиши нам",
	"今だけ限定で現金十万円をプレゼント中、登録はこちら",
	"加微信免费领取彩票内幕消息稳赚不赔",
}

const longSpam = `Dear user, our moderation team has detected unusual activity on your profile and has temporarily
restricted several features. To restore full access you must confirm your identity within twenty four hours using the
secure form below, otherwise every post and follower will be permanently deleted without further notice.`

type generator struct{ *rand.Rand }

func (g generator) pick(from ...string) string { return from[g.IntN(len(from))] }

func (g generator) token(alphabet string, n int) string {
	letters, out := []rune(alphabet), make([]rune, n)
	for i := range out {
		out[i] = letters[g.IntN(len(letters))]
	}
	return string(out)
}

func (g generator) name() string { return g.token("abcdefghijklmnopqrstuvwxyz", 5+g.IntN(6)) }

func (g generator) mentions(text string) string {
	for range 1 + g.IntN(8) {
		text = "@" + g.name() + g.pick("", "@social.example") + " " + text
	}
	return text
}

func (g generator) noise(text string) string {
	for range 1 + g.IntN(3) {
		noise := g.pick(g.name(), g.token("abcdefXYZ0123456789", 8), g.token("0123456789", 6), g.token("🔥💰🎁✨🚀", 2), "#"+g.name())
		text = g.pick(noise+" "+text, text+" "+noise)
	}
	return text
}

func (g generator) lookAlikes(text string) string {
	swaps := map[rune]rune{'a': 'а', 'e': 'е', 'o': 'ο', 'c': 'с', 'i': 'і', 'r': '𝐫', 'а': 'a', 'о': 'o', 'е': 'e'}
	return strings.Map(func(r rune) rune {
		if to, ok := swaps[r]; ok && g.IntN(3) == 0 {
			return to
		}
		return r
	}, text)
}

func (g generator) changeWord(text string) string {
	words := strings.Fields(text)
	if len(words) == 1 {
		letters := []rune(text)
		copy(letters[g.IntN(len(letters)-1):], []rune(g.token("山川天地金木水火土風花雪", 2)))
		return string(letters)
	}
	words[g.IntN(len(words))] = g.pick("quick", "super", "real", "top", "special", "instant", "secret", "easy", "huge", "bonus")
	return strings.Join(words, " ")
}

func (g generator) link(text string) string {
	return text + " https://" + g.name() + ".example/" + g.name()
}

func fixedLink(text string) string { return text + " https://offer.example/go" }

// flagged returns how many of n posts by n authors reach the threshold.
func flagged(seed uint64, n int, post func(g generator) string) (count int) {
	tr, clock := setup(Capacity)
	tr.hash = hasher(mix(seed))
	g := generator{rand.New(rand.NewPCG(seed, 7))}
	for i := range n {
		clock.Advance(time.Second)
		if authors, _ := authorsAndHosts(tr.Observe(by(i, post(g)), window).Count(window)); authors >= threshold {
			count++
		}
	}
	return count
}

func TestWavesAreCaught(t *testing.T) {
	for _, tc := range []struct {
		name  string
		texts []string
		least int
		vary  func(g generator, text string) string
	}{
		{"mentions and one link", spamTexts, 94, func(g generator, s string) string { return g.mentions(fixedLink(s)) }},
		{"swapped links", spamTexts, 94, generator.link},
		{"links from a pool of ten", spamTexts, 94,
			func(g generator, s string) string { return fmt.Sprint(s, " https://a.example/", g.IntN(10)) }},
		{"noise and swapped links", spamTexts, 94, func(g generator, s string) string { return g.noise(g.link(s)) }},
		{"look-alikes and swapped links", spamTexts, 94, func(g generator, s string) string { return g.link(g.lookAlikes(s)) }},
		{"a changed word and swapped links", spamTexts[2:], 94, func(g generator, s string) string { return g.link(g.changeWord(s)) }},
		{"a changed word, mentions and one link", spamTexts, 94,
			func(g generator, s string) string { return g.mentions(fixedLink(g.changeWord(s))) }},
		{"mentions, noise, links and look-alikes", spamTexts, 94,
			func(g generator, s string) string { return g.mentions(g.noise(g.link(g.lookAlikes(s)))) }},
		// Two such copies may share three words, as strangers' remarks on one event do.
		{"one of five words changed, no mentions", spamTexts[:2], 80,
			func(g generator, s string) string { return g.link(g.changeWord(s)) }},
		{"everything at once", spamTexts, 90, func(g generator, s string) string {
			return g.mentions(g.noise(g.link(g.lookAlikes(g.changeWord(s)))))
		}},
		{"long text and one link", []string{longSpam}, 94,
			func(g generator, s string) string { return g.noise(fixedLink(g.changeWord(s))) }},
		{"no link", []string{longSpam, bait, spamTexts[5]}, 94, func(g generator, s string) string { return g.noise(g.changeWord(s)) }},
	} {
		t.Run(tc.name, func(t *testing.T) {
			const seeds = 3
			total, worst := 0, waveSize
			for i, text := range tc.texts {
				for seed := range seeds {
					caught := flagged(uint64(i*seeds+seed), waveSize, func(g generator) string { return tc.vary(g, text) })
					total, worst = total+caught, min(worst, caught)
					if caught < tc.least {
						t.Errorf("%q: caught %d of %d", text, caught, waveSize)
					}
				}
			}
			t.Logf("%d waves: mean %.1f, worst %d of %d", seeds*len(tc.texts), float64(total)/float64(seeds*len(tc.texts)), worst, waveSize)
		})
	}
}

var stockTexts = []string{
	"Good morning everyone!", "Happy new year to you all", "Thanks, that fixed it", "I have the same problem here",
	"Merry Christmas and a happy new year to you and your family", "Happy birthday, I hope you have a wonderful day!",
	"I'm so sorry for your loss, sending you lots of love", "Thank you so much for sharing this, I really appreciate it",
	"Guten Morgen, ich wünsche euch allen einen schönen Start in die Woche", "Bonne année et meilleurs vœux à toutes et à tous",
	"Hyvää uutta vuotta kaikille", "Всем доброе утро и хорошего дня", "おはようございます！今日も一日頑張りましょう",
	"あけましておめでとうございます。今年もよろしくお願いします", "祝大家新年快乐，万事如意，身体健康", "สวัสดีปีใหม่ ขอให้ทุกคนมีความสุข",
}

func TestChatterIsNotCaught(t *testing.T) {
	const (
		headline = "City council approves new harbour bridge after a decade of delays and rising costs"
		story    = " https://news.example/2026/03/harbour-bridge"
	)
	comment := func(g generator) string {
		return g.pick("Finally", "Wow", "Not sure about this", "About time", "My commute thanks them", "Who pays for it") + " " +
			g.pick("", "honestly", "if you ask me", "says my neighbour", "but the ferry was nicer")
	}
	crowds := map[string]func(g generator) string{
		"a bare link":           func(generator) string { return story },
		"a link with comments":  func(g generator) string { return comment(g) + story },
		"a share button":        func(generator) string { return headline + story },
		"headline and comments": func(g generator) string { return comment(g) + ": " + headline + story },
		"via the newspaper":     func(generator) string { return headline + story + " via @news@press.example" },
		"tracking parameters":   func(g generator) string { return headline + story + "?utm_source=" + g.name() + "&gift=" + g.name() },
		"a short address too":   func(g generator) string { return headline + g.pick(story, " https://n.example/b") },
		"a few tell a friend":   func(g generator) string { return headline + story + g.pick("", "", "", "", "", " cc @"+g.name()) },
		"a few omit the link":   func(g generator) string { return headline + g.pick(story, story, story, story, story, story, "") },
		"Wordle": func(g generator) string {
			return fmt.Sprintf("Wordle 1,716 %d/6\n\n%s\n🟩🟩🟩🟩🟩", 1+g.IntN(6), g.token("⬛🟨🟩", 5))
		},
		"a wordy game": func(g generator) string {
			return g.link(fmt.Sprintf("I solved the daily geography puzzle in %d guesses without hints %s", g.IntN(9), g.token("⬛🟨🟩", 5)))
		},
		"announcements": func(g generator) string {
			return g.link(g.pick("New blog post about ", "Going live now playing ") + g.pick("cats", "chess", "trains"))
		},
		"remarks on one event": func(g generator) string {
			return g.link("Farewell Captain Harlow " + junk(g.Rand, 0, 2).Text)
		},
		"the same hashtags": func(g generator) string { return g.link("#cats #caturday #photo #pets #cute #animals") },
	}
	for _, text := range stockTexts {
		crowds[text] = func(g generator) string { return text + g.pick("", " 🎉", " #fedi") }
		crowds["to friends: "+text] = func(g generator) string { return "@" + g.name() + " " + text }
		crowds["with a link: "+text] = func(g generator) string { return g.link(text) }
	}
	const seeds = 3
	for name, post := range crowds {
		for seed := range uint64(seeds) {
			if n := flagged(seed, waveSize, post); n > 0 {
				t.Errorf("%s: %d of %d flagged", name, n, waveSize)
			}
		}
	}
	t.Logf("%d kinds of chatter, %d posts", len(crowds), len(crowds)*seeds*waveSize)
}

// Words are drawn by Zipf's law, so that unrelated posts overlap as real ones do.
func TestUnrelatedPostsAreNotCaught(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 5))
	vocabulary := slices.Concat(strings.Fields(stockWords)[:120], strings.Fields(junk(rng, 0, 3000).Text))
	zipf := rand.NewZipf(rng, 1.05, 3, uint64(len(vocabulary)-1))
	const posts = 10_000
	n := flagged(5, posts, func(g generator) string {
		words := make([]string, 4+g.IntN(25))
		for i := range words {
			words[i] = vocabulary[zipf.Uint64()]
		}
		text := strings.Join(words, " ")
		return g.pick(text, g.link(text), g.mentions(g.link(text)))
	})
	if n > 0 {
		t.Errorf("%d of %d flagged", n, posts)
	}
}
