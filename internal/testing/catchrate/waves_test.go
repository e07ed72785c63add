package catchrate

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/testing/testkit"
)

// The texts in this file are model-written and model-labelled.

const (
	waveSize = 50
	fast     = 10 * time.Second
	slow     = 28 * time.Minute // 50 posts in a day

	longText = "Dear user, our moderation team has detected unusual activity on your profile and has restricted several " +
		"features. To restore access, confirm your identity within one day: https://verify.example/form"
)

// senders says who sends a wave.
type senders struct {
	age      time.Duration
	accounts int
}

func allSenders() []senders {
	return []senders{{newAccount, waveSize}, {undated, waveSize}, {oldAccount, waveSize}, {newAccount, 1}, {oldAccount, 1}}
}

// content gives the nth post of a wave its text or its picture.
type content func(n int, random *rand.Rand) post

func fixed(text string) content { return func(int, *rand.Rand) post { return post{text: text} } }

func oneText() []content {
	return []content{
		fixed(longText),
		fixed("cheap followers"),
		fixed("今だけ現金をプレゼント"),
		fixed("https://offer.example/go"),
		func(int, *rand.Rand) post { return post{hasPicture: true} },
	}
}

func rotation() []content {
	wordings := []string{
		"Your wallet qualifies for the airdrop", "Last chance to collect free tokens", "I earned plenty with this trading bot",
		"Confirm your profile before it is locked", "Singles nearby want to chat", "Prize draw winners are listed",
		"Work from home and get paid daily", "Pharmacy discount ends tonight",
	}
	one := func(wording, site int) post {
		return post{text: fmt.Sprintf("%s https://scam%d.example/p", wordings[wording], site)}
	}
	return []content{
		func(n int, _ *rand.Rand) post { return one(n%8, n%3) },
		func(_ int, random *rand.Rand) post { return one(random.IntN(8), random.IntN(3)) },
	}
}

// padded puts a text between random sentences.
func padded(text string, filler []sample) content {
	return func(_ int, random *rand.Rand) post {
		pick := func() string { return filler[random.IntN(len(filler))].Text }
		return post{text: strings.Join([]string{pick(), text, pick()}, " ")}
	}
}

// wave is one run of 50 posts.
type wave struct {
	kind     inspect.Kind
	content  content
	senders  senders
	mentions int
	gap      time.Duration
}

// held returns how many of a wave's posts are held. Each mentions other local users.
func (g *gate) held(w wave) (count int) {
	g.reset()
	random := rand.New(rand.NewPCG(uint64(g.sent), 1))
	for n := range waveSize {
		p := w.content(n, random)
		p.kind, p.age, p.author = w.kind, w.senders.age, n%w.senders.accounts
		for i := range w.mentions {
			p.mentions = append(p.mentions, n*w.mentions+i)
		}
		if g.isHeld(p, w.gap) {
			count++
		}
	}
	return count
}

// family is a row of the results: a wave for each combination of its parts.
type family struct {
	name     string
	contents []content
	senders  []senders
	mentions []int
	gap      time.Duration
	// want is the fewest that any of its waves must have held.
	want int
}

func (f family) run(g *gate, kind inspect.Kind) {
	fewest, most, runs := waveSize, 0, 0
	for i, content := range f.contents {
		for _, senders := range f.senders {
			for _, mentions := range f.mentions {
				held := g.held(wave{kind: kind, content: content, senders: senders, mentions: mentions, gap: f.gap})
				fewest, most, runs = min(fewest, held), max(most, held), runs+1
				if held < f.want {
					g.t.Errorf("%s, content %d, %+v, %d mentions: %d held, want %d", f.name, i, senders, mentions, held, f.want)
				}
			}
		}
	}
	g.t.Logf("%-8s %-45s %3d waves: %d to %d of %d held", kind, f.name, runs, fewest, most, waveSize)
}

func eachSoftware(t *testing.T, test func(g *gate)) {
	for _, software := range []string{"mastodon", "lemmy"} {
		t.Run(software, func(t *testing.T) { test(newGate(t, software)) })
	}
}

func TestWavesAreHeld(t *testing.T) {
	mentionCounts := testkit.SoakSize(3, 1)
	newAccounts := allSenders()[:1]
	adverts := []content{
		fixed(longText),
		fixed("Best casino bonus https://casino.example/"),
		fixed("Buy cheap followers today"),
		fixed("今だけ現金をプレゼント https://offer.example/"),
	}
	eachSoftware(t, func(g *gate) {
		for _, kind := range []inspect.Kind{inspect.KindPost, inspect.KindComment, inspect.KindMessage} {
			mentions := []int{1, 2, 5}[:mentionCounts]
			if kind == inspect.KindMessage {
				mentions = mentions[:1]
			}
			family{"one text", oneText(), allSenders(), mentions, fast, 45}.run(g, kind)
			family{"eight wordings over three domains", rotation(), allSenders(), mentions, fast, 40}.run(g, kind)
			if kind != inspect.KindMessage {
				family{"one advert from new accounts, no mention", adverts, newAccounts, []int{0}, fast, 45}.run(g, kind)
				family{"eight wordings from new accounts, no mention", rotation(), newAccounts, []int{0}, fast, 35}.run(g, kind)
			}
		}
		family{"one text, over a day", oneText(), allSenders(), []int{1}, slow, 45}.run(g, inspect.KindPost)
		if g.isForum {
			// The communities are on three servers, and history counts what each one claims apart.
			family{"one account, no mention", adverts[:2], allSenders()[3:], []int{0}, fast, 35}.run(g, inspect.KindPost)
		}
	})
}

func TestPaddedWavesAreHeld(t *testing.T) {
	contents := []content{
		padded("Your wallet qualifies for our exclusive token airdrop until midnight.", readCorpus(t, "sms", false)),
		padded("今だけ限定で現金十万円をプレゼント中。", readCorpus(t, "chat-ja", false)),
	}
	eachSoftware(t, func(g *gate) {
		family{"one text between real sentences", contents, allSenders(), []int{1}, fast, 45}.run(g, inspect.KindPost)
	})
}

// Any real text could be a wave's. This measures how many are recognised by their fifth copy.
func TestCopiesOfRealTextsAreHeld(t *testing.T) {
	g := newGate(t, "mastodon")
	for _, set := range []struct {
		file string
		spam bool
		want float64
	}{{"youtube", true, 97}, {"sms", true, 97}, {"youtube", false, 90}, {"chat-ja", false, 75}} {
		samples := readCorpus(t, set.file, set.spam)
		samples = samples[:min(len(samples), testkit.SoakSize(400, 100))]
		recognised := 0
		for _, s := range samples {
			g.reset()
			isHeld := false
			for n := range 5 {
				isHeld = g.isHeld(post{kind: inspect.KindPost, author: n, age: oldAccount, mentions: []int{n}, text: s.Text}, fast)
			}
			if isHeld {
				recognised++
			}
		}
		percent := 100 * float64(recognised) / float64(len(samples))
		t.Logf("%s, spam %v: %.1f%% of %d texts", set.file, set.spam, percent, len(samples))
		if percent < set.want {
			t.Errorf("%s, spam %v: want %v%%", set.file, set.spam, set.want)
		}
	}
}
