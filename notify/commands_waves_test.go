package notify

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/moderation/recent"
	"fedigate/internal/moderation/replay"
	"fedigate/policy"
)

func TestStoppingAWaveFromARoom(t *testing.T) {
	const scam = "Recover stolen bitcoin fast, message agent Smith on Telegram and pay nothing upfront"
	for quote, isQuoted := range map[string]bool{"full": true, "none": false} {
		room := &inbox{editor: true}
		settings := "[replay]\nsample = 100\n[console]\nurl = 'https://mod.home.test'\n[[notify]]\ntype = 'log'\nquote = '%s'\n"
		f := newFixture(t, fmt.Sprintf(settings, quote), room)
		deps := &f.commands.Sources
		deps.Log, deps.Contacts, deps.Blocks = f.src.Log, f.sources.Contacts, f.sources.Blocks
		deps.Facts, deps.Lessons = f.sources, f.sources.Lessons
		f.runOrder = f.commands.Do

		var sampler replay.Sampler
		var last *inspect.Event
		for i := range 5 {
			last = f.post(fmt.Sprintf("old%d@a.test", i))
			last.Content = inspect.Content{Body: []string{scam}, Visibility: inspect.Public}
			d := replay.Delivery{Time: f.clock.Now(), Events: []inspect.Event{*last}, Verdict: policy.Forward}
			must(sampler.Add(t.Context(), f.disk, f.cfg.Replay, d))
			f.pass(time.Second)
		}
		watcher := recent.Watcher{Store: f.disk, Now: f.clock.Now, Config: f.config, Problems: f.src.Problems}
		must(0, watcher.Check(t.Context()))
		f.handleProblems(t.Context())
		f.pass(time.Second)

		got(t, room, 1)
		alert, list := room.last(), f.say("waves", "")
		says(t, alert, "A wave is getting through", "5 arrived", "See it and stop it")
		says(t, list, "1 wave", "5 alike posts")
		if strings.Contains(text(alert), "bitcoin") != isQuoted || strings.Contains(text(list), "bitcoin") != isQuoted {
			t.Errorf("with quote = %q, the room saw:\n%s\n%s", quote, text(alert), text(list))
		}

		id := alert.Data.Wave
		says(t, f.say("waves show "+id, ""), "old4")
		says(t, f.say("waves stop "+id, ""), "Not done yet", "ban 5 accounts", "--yes")
		f.banned(last.Author, false)
		says(t, f.say("waves stop "+id+" --yes", ""), "Blocked anything like")
		f.banned(last.Author, true)
	}
}
