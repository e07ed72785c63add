package recent

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/internal/moderation/replay"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
	"fedigate/policy"
)

const scam = "I tripled my savings in one week with this trading robot, only ten places left https://robot.test/join"

// traffic fills a sample, one post a second.
type traffic struct {
	t       *testing.T
	store   store.Store
	cfg     *config.Config
	now     time.Time
	serial  int
	sampler replay.Sampler
}

func newTraffic(t *testing.T) *traffic {
	tr := &traffic{t: t, now: time.Date(2027, 1, 1, 12, 0, 0, 0, time.UTC)}
	tr.cfg = &config.Config{Settings: &config.Settings{Replay: config.Replay{Sample: 1000, MaxAge: 48 * time.Hour}}}
	s, err := store.Memory(tr.clock)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	tr.store = s
	return tr
}

func (tr *traffic) clock() time.Time { return tr.now }

// event returns a post by a new author. Its links and mentions are taken from the text.
func (tr *traffic) event(text string) inspect.Event {
	tr.serial++
	host := fmt.Sprintf("host%d.test", tr.serial%4)
	author := fmt.Sprintf("https://%s/users/u%d", host, tr.serial)
	ev := inspect.Event{
		Kind: inspect.KindPost, ID: author + "/1", Author: author, Host: host, Proof: inspect.ProvenAuthor,
		Carrier: inspect.Carrier{ID: author, Host: host, Verified: true},
		Content: inspect.Content{Body: []string{text}, Visibility: inspect.Public},
	}
	for word := range strings.FieldsSeq(text) {
		if strings.HasPrefix(word, "https://") {
			ev.Content.Links = append(ev.Content.Links, word)
		} else if strings.HasPrefix(word, "@") {
			ev.Content.Mentions = append(ev.Content.Mentions, "https://home.test/users/"+word[1:])
		}
	}
	return ev
}

func (tr *traffic) deliver(ev inspect.Event, answered policy.Verdict) {
	tr.now = tr.now.Add(time.Second)
	d := replay.Delivery{Time: tr.now, Events: []inspect.Event{ev}, Verdict: answered, Answered: answered}
	if _, err := tr.sampler.Add(tr.t.Context(), tr.store, tr.cfg.Replay, d); err != nil {
		tr.t.Fatal(err)
	}
}

func (tr *traffic) post(n int, text string) {
	for range n {
		tr.deliver(tr.event(text), policy.Forward)
	}
}

func (tr *traffic) items() []Item {
	items, err := Sample{Store: tr.store, Limits: tr.cfg.Replay, Now: tr.now}.Items(tr.t.Context())
	if err != nil {
		tr.t.Fatal(err)
	}
	return items
}

func TestWhichWavesNeedAnAlert(t *testing.T) {
	const headline = "Council approves new bridge over the river after long debate "
	same := func(text string) func(*traffic, int) inspect.Event {
		return func(tr *traffic, _ int) inspect.Event { return tr.event(text) }
	}
	numbered := func(format string) func(*traffic, int) inspect.Event {
		return func(tr *traffic, i int) inspect.Event { return tr.event(fmt.Sprintf(format, i)) }
	}
	wordings := []string{
		"Claim your free bonus before midnight tonight", "Investors hate this simple wallet trick",
		"Urgent notice about unclaimed prize money waiting", "Double every coin within seven short days",
	}
	opinions := strings.Fields("finally wow nonsense brilliant overdue expensive typical hooray madness sensible")

	for _, c := range []struct {
		name string
		// before is the traffic that comes first.
		before             []string
		next               func(tr *traffic, i int) inspect.Event
		isListed, isUrgent bool
	}{
		{name: "a scam with a link", next: same(scam), isListed: true, isUrgent: true},
		{
			name: "a scam without a link", isListed: true, isUrgent: true,
			next: same("Recover stolen bitcoin fast, message agent Smith on Telegram and pay nothing upfront"),
		},
		{
			name: "a scam whose link looks like an article's", isListed: true, isUrgent: true,
			next: same("Claim your free tokens before the launch closes https://coin.test/2027/free-tokens"),
		},
		{
			name: "a scam with small changes and no link", isListed: true, isUrgent: true,
			next: func(tr *traffic, i int) inspect.Event {
				return tr.event(opinions[i%10] + ": recover stolen bitcoin fast, message agent Smith on Telegram and pay nothing upfront")
			},
		},
		{name: "a Japanese scam", next: same("今だけ無料で仮想通貨を配布中、登録はこちら https://coin.test/"), isListed: true, isUrgent: true},
		{name: "a bare link to strangers", next: numbered("@user%d https://prize.test/"), isListed: true, isUrgent: true},
		{
			name: "wordings in rotation", isListed: true, isUrgent: true,
			next: func(tr *traffic, i int) inspect.Event { return tr.event(wordings[i%4] + " https://prize.test/go") },
		},
		{
			name: "one picture to strangers", isListed: true, isUrgent: true,
			next: func(tr *traffic, i int) inspect.Event {
				ev := tr.event(fmt.Sprintf("@user%d", i))
				const blurhash = "UEHV6nWB2yk8pyo0adR*.7kCMdnj"
				ev.Content.Images = []inspect.Image{{URL: ev.ID + ".png", Blurhash: blurhash, Role: inspect.RoleMedia}}
				return ev
			},
		},

		{name: "a headline with its article", next: same(headline + "https://paper.test/2027/01/bridge"), isListed: true},
		{name: "a headline that its link quotes", next: same(headline + "https://paper.test/new-bridge"), isListed: true},
		{name: "a bare link", next: same("https://paper.test/bridge"), isListed: true},
		{name: "a video", next: same(headline + "https://www.youtube.com/watch?v=abc"), isListed: true},
		{
			name: "a headline from a paper that others read", next: same(headline + "https://paper.test/b"), isListed: true,
			before: []string{"Good piece on rents https://paper.test/r", "My letter got printed https://paper.test/l"},
		},
		{
			name: "a page that others comment on", isListed: true,
			next: func(tr *traffic, i int) inspect.Event {
				if i%2 == 0 {
					return tr.event(opinions[i/2] + " https://paper.test/b")
				}
				return tr.event(headline + "https://paper.test/b")
			},
		},
		{name: "a birthday", next: same("@anna Happy birthday!")},
		{name: "a greeting", next: same("Good morning, everyone!")},
		{
			name: "a bot that repeats itself", isListed: true,
			next: func(tr *traffic, _ int) inspect.Event {
				ev := tr.event("Current weather report: cloudy skies, light wind, occasional rain showers expected")
				ev.Author = "https://host0.test/users/bot"
				return ev
			},
		},
		{
			name: "unverified deliveries", isListed: true,
			next: func(tr *traffic, _ int) inspect.Event {
				ev := tr.event(scam)
				ev.Carrier.Verified, ev.Proof = false, inspect.Unproven
				return ev
			},
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			tr := newTraffic(t)
			for _, text := range c.before {
				tr.post(1, text)
			}
			for i := range 20 {
				tr.deliver(c.next(tr, i), policy.Forward)
			}
			waves := Waves(tr.items())
			if !c.isListed && len(waves) == 0 {
				return
			}
			if len(waves) != 1 || !c.isListed {
				t.Fatalf("there are %d waves", len(waves))
			}
			if got := waves[0].NeedsAlert(tr.now); got != c.isUrgent || got && waves[0].Arrived != 20 {
				t.Errorf("needs an alert: %v; %s Crowd: %q", got, waves[0].Summary(), waves[0].Crowd)
			}
		})
	}
}

func TestWarningsNeitherHideAWaveNorAreCleanedUpWithIt(t *testing.T) {
	tr := newTraffic(t)
	tr.post(10, scam)
	tr.post(1, "Do not click https://robot.test/join please")
	tr.post(1, "Reported https://robot.test/join to its registrar")
	tr.post(1, "Beware, hijacked accounts post this: "+scam)
	wave := Waves(tr.items())[0]
	if !wave.NeedsAlert(tr.now) || len(wave.Items) != 11 || len(wave.Typical()) != 10 || wave.Example().Text() != scam {
		t.Errorf("%s %d are typical. Crowd: %q", wave.Summary(), len(wave.Typical()), wave.Crowd)
	}
}

func TestCopiesAreMergedButForgeriesAreNot(t *testing.T) {
	tr := newTraffic(t)
	genuine := tr.event("The tomatoes are ripe.")
	carried, forged := genuine, genuine
	carried.Proof, forged.Proof = inspect.Unproven, inspect.Unproven
	forged.Content.Body = []string{scam}
	tr.deliver(genuine, policy.Forward)
	tr.deliver(carried, policy.Defer)
	tr.deliver(forged, policy.Forward)

	items := tr.items()
	if len(items) != 2 || items[0].IsProven() || !items[1].IsProven() || !items[1].Arrived || !IsID(items[0].ID) {
		t.Errorf("the items are %+v", items)
	}
}

func TestALongWaveHasOneAlertAndManyWavesHaveFew(t *testing.T) {
	tr := newTraffic(t)
	tr.cfg.Replay.Sample = 10
	board := problem.NewBoard()
	alertsAfterCheck := func(w *Watcher) int {
		if err := w.Check(t.Context()); err != nil {
			t.Fatal(err)
		}
		return len(board.Take())
	}
	newWatcher := func() *Watcher {
		return &Watcher{Store: tr.store, Now: tr.clock, Config: func() *config.Config { return tr.cfg }, Problems: board}
	}

	// The first posts leave the sample, and each new Watcher stands for a restart.
	alerts := 0
	for range 8 {
		tr.post(4, scam)
		alerts += alertsAfterCheck(newWatcher())
	}
	if alerts != 1 {
		t.Errorf("one wave had %d alerts", alerts)
	}

	tr.cfg.Replay.Sample = 1000
	for i := range 2 * maxAlertsPerHour {
		for user := range minArrivals {
			tr.post(1, fmt.Sprintf("@user%d https://prize%d.test/", user, i))
		}
	}
	if alerts := alertsAfterCheck(newWatcher()); alerts != maxAlertsPerHour {
		t.Errorf("%d waves had %d alerts", 2*maxAlertsPerHour, alerts)
	}
}
