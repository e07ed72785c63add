package notify

import (
	"fmt"
	"net/http"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/record/alert"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

func failing(trouble api.FailureKind) func(alert.Message) error {
	status := map[api.FailureKind]int{api.Down: http.StatusServiceUnavailable}[trouble]
	return func(alert.Message) error {
		return &api.Failure{Kind: trouble, Status: status, Request: "POST /hook", Detail: "it broke"}
	}
}

func TestAnAlertSaysItAll(t *testing.T) {
	hook := &inbox{}
	f := newFixture(t, logTable+rule("spam", "'drop', 'ban', 'notify'", "reason = 'Spam'", "ban.duration = '2d'"), hook)
	id := f.judge(f.post("eve@a.test"))
	f.pass(time.Second)
	want := "spam: dropped a post\nFrom: `eve@a.test` (proven)" + `
Reason: Spam
Quote: «blogspam.example»
Actions: ban done («for 2d»)
Decision: ` + id + ` · post<https://a.test/post/1> · author<https://a.test/u/eve>`
	m := hook.last()
	if text(m) != want || m.Severity != alert.Warning || !regexp.MustCompile(`^[a-z0-9-]{1,32}$`).MatchString(m.Key) {
		t.Errorf("%s, key %q:\n%s", m.Severity, m.Key, text(m))
	}
}

func TestAnObservedRuleSaysWhatItWouldDo(t *testing.T) {
	hook := &inbox{}
	f := newFixture(t, logTable+rule("spam", "'drop', 'ban', 'notify'", "mode = 'observe'"), hook)
	f.judge(f.post("eve@a.test"))
	f.pass(time.Second)
	says(t, hook.last(), "would have dropped a post (observe mode)", "Actions: would ban")
}

func TestTenThousandHitsMakeAHandfulOfMessages(t *testing.T) {
	hook, room, dead := &inbox{}, &inbox{editor: true}, &inbox{fail: failing(api.Down)}
	f := newFixture(t, strings.Repeat(logTable+"trouble = false\n", 3)+rule("spam", "'drop', 'notify'"), hook, room, dead)
	for i := range 10_000 {
		f.judge(f.post(fmt.Sprintf("u%d@h%d.test", i%700, i%7)))
		if i%167 == 0 {
			f.pass(time.Second)
		}
	}
	f.pass(time.Second)
	if jobs := f.stored(store.Outbox, ""); len(jobs) != 3 {
		t.Errorf("%d jobs are left, want one a destination", len(jobs))
	}
	f.pass(15 * time.Minute)
	const totals = "10000 hits from 700 authors on 7 servers"
	got(t, hook, 3)
	says(t, hook.last(), "more hits", totals)
	got(t, room, 5)
	says(t, room.last(), "and 9999 more", totals)
	for _, m := range room.sent[1:] {
		if m.Replaces != room.sent[0].Key {
			t.Errorf("%q is no edit of the first message", m.Title)
		}
	}

	dead.fail = nil
	f.pass(2 * time.Minute)
	got(t, dead, 2)
	says(t, dead.last(), totals)
	if left := append(f.stored(store.Outbox, ""), f.stored(store.Alerts, wavePrefix)...); len(left) > 0 {
		t.Errorf("left after a quiet spell: %.300s", left)
	}
	f.judge(f.post("eve@a.test"))
	f.pass(time.Second)
	if m := room.last(); m.Replaces != "" || m.Data.Count != 1 {
		t.Errorf("no new wave began:\n%s", text(m))
	}
}

func TestEachTryIsTheSameMessageAcrossRestarts(t *testing.T) {
	hook := &inbox{fail: failing(api.Flaky)}
	f := newFixture(t, logTable+rule("spam", "'notify'"), hook)
	f.judge(f.post("eve@a.test"))
	f.start(f.src)
	f.pass(time.Second)
	f.judge(f.post("mallory@a.test"))
	f.start(f.src)
	hook.fail = nil
	f.pass(time.Minute)
	got(t, hook, 2)
	if !reflect.DeepEqual(hook.tried[0], hook.sent[0]) || hook.sent[1].Key == hook.sent[0].Key {
		t.Errorf("tried %+v", hook.tried)
	}
	says(t, hook.sent[0], "spam: flagged a post\n")
	says(t, hook.sent[1], "1 more hit\n", "mallory")
}

func TestCopiesAlertOnceAndTheProvenOneIsShown(t *testing.T) {
	room := &inbox{editor: true}
	f := newFixture(t, logTable+rule("spam", "'drop', 'notify'"), room)
	ev := f.post("eve@a.test")
	f.judge(relayed(ev))
	f.pass(time.Second)
	says(t, room.last(), "(not proven)")
	id := f.judge(ev)
	f.pass(10 * time.Second)
	says(t, room.last(), "dropped a post\n", "(proven)", id)
	f.pass(time.Hour)
	f.judge(relayed(ev))
	f.pass(time.Minute)
	got(t, room, 2)
}

func TestTheFirstMessageWaitsOnlyBrieflyForActions(t *testing.T) {
	hook := &inbox{}
	f := newFixture(t, logTable+rule("spam", "'drop', 'ban', 'notify'"), hook)
	f.judge(relayed(f.post("eve@a.test")))
	f.pass(2 * time.Second)
	got(t, hook, 0)
	f.pass(time.Second)
	says(t, hook.last(), "ban proving")
}

func TestARefusedEditBecomesANewMessage(t *testing.T) {
	room := &inbox{editor: true, fail: func(m alert.Message) error {
		if m.Replaces != "" {
			return failing(api.Refused)(m)
		}
		return nil
	}}
	f := newFixture(t, logTable+rule("spam", "'notify'"), room)
	for range 2 {
		f.judge(f.post("eve@a.test"))
		f.pass(10 * time.Second)
	}
	got(t, room, 2)
	says(t, room.last(), "and 1 more")
}

func TestARefusedMessageIsGivenUp(t *testing.T) {
	hook := &inbox{fail: failing(api.Refused)}
	f := newFixture(t, logTable+rule("spam", "'notify'"), hook)
	f.judge(f.post("eve@a.test"))
	f.pass(3 * time.Hour)
	if jobs := f.stored(store.Outbox, ""); len(hook.tried) != maxRefusals || len(jobs) > 0 {
		t.Errorf("%d tries, and jobs %s", len(hook.tried), jobs)
	}
}

func TestWhatARemovedChannelWasOwedIsDropped(t *testing.T) {
	f := newFixture(t, logTable+rule("spam", "'notify'"), &inbox{fail: failing(api.Down)})
	f.judge(f.post("eve@a.test"))
	f.pass(time.Second)
	for _, want := range []int{2, 0} {
		f.start(f.src)
		must(0, f.prune(t.Context()))
		if left := append(f.stored(store.Outbox, ""), f.stored(store.Alerts, wavePrefix)...); len(left) != want {
			t.Errorf("left: %s", left)
		}
		f.cfg.Notify = nil
	}
}

func TestDigestsAndFilters(t *testing.T) {
	digests, byRule, bySeverity := &inbox{editor: true}, &inbox{}, &inbox{}
	f := newFixture(t, logTable+"digest = '1h'\n"+logTable+"rules = ['mild']\n"+logTable+"severity = 'critical'\n"+
		rule("mild", "'notify'", "notify.severity = 'info'")+rule(
		"grave", "'notify'", "notify.severity = 'critical'",
	), digests, byRule, bySeverity)
	f.judge(f.post("eve@a.test"))
	f.judge(f.post("bob@b.test"))
	f.pass(59 * time.Minute)
	got(t, digests, 0)
	got(t, byRule, 1)
	says(t, byRule.last(), "mild: ")
	got(t, bySeverity, 1)
	says(t, bySeverity.last(), "grave: ")
	f.pass(3 * time.Minute)
	says(t, digests.last(), "Digest: 4 hits", "2 authors on 2 servers", "grave: 2 hits\nmild: 2 hits")
	f.judge(f.post("eve@a.test"))
	f.pass(5 * time.Hour)
	got(t, digests, 2)
	if m := digests.last(); m.Title != "Digest: 2 hits" || m.Replaces != "" || m.Severity != alert.Critical {
		t.Errorf("%+v", m)
	}
}

func TestQuoting(t *testing.T) {
	for name, c := range map[string]struct {
		keys       string
		visibility inspect.Visibility
		want       string
	}{
		"none quotes nothing":            {"quote = 'none'", inspect.Public, ""},
		"the default is the match":       {"", inspect.Public, "blogspam.example"},
		"full is the text":               {"quote = 'full'", inspect.Public, spam},
		"private is not quoted":          {"quote = 'full'", inspect.Private, ""},
		"nor is its match":               {"", inspect.Direct, ""},
		"unless the admin says so":       {"quote = 'full'\nquote_private = true", inspect.Direct, spam},
		"and then only as much as asked": {"quote_private = true", inspect.Direct, "blogspam.example"},
	} {
		t.Run(name, func(t *testing.T) {
			hook := &inbox{}
			f := newFixture(t, logTable+c.keys+"\n"+rule("r", "'notify'"), hook)
			ev := f.post("eve@a.test")
			ev.Content.Visibility = c.visibility
			f.judge(ev)
			all := fmt.Sprint(f.stored(store.Alerts, ""))
			f.pass(time.Second)
			all += fmt.Sprint(f.stored(store.Alerts, ""), hook.sent)
			quote := hook.last().Data.Hits[0].Quote
			if quote != c.want ||
				strings.Contains(all, "blogspam") != (c.want != "") || strings.Contains(all, "today") != (c.want == spam) {
				t.Errorf("quoted %q, stored and sent %s", quote, all)
			}
		})
	}
}

func TestLinks(t *testing.T) {
	for name, c := range map[string]struct {
		id, want   string
		lemmyverse bool
	}{
		"another host":      {id: "https://evil.test/post/1"},
		"plain http":        {id: "http://a.test/post/1"},
		"a script":          {id: "javascript:alert(1)"},
		"a user name":       {id: "https://bank.test@a.test/"},
		"markup is escaped": {id: "https://a.test/@all)[x](y|z", want: "https://a.test/%40all%29%5Bx%5D%28y%7Cz"},
		"a Lemmy comment":   {"https://a.test/comment/7", "https://lemmyverse.link/a.test/comment/7", true},
		"a Lemmy user":      {"https://a.test/u/eve", "https://lemmyverse.link/u/eve%40a.test", true},
		"no Lemmy address":  {"https://a.test/notes/7", "https://a.test/notes/7", true},
	} {
		if got := link(c.id, "a.test", c.lemmyverse); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestAFlaggedLinkThatPosesAsTheIDIsNoLink(t *testing.T) {
	hook := &inbox{}
	f := newFixture(t, logTable+rule("r", "'notify'"), hook)
	ev := f.post("eve@blogspam.example")
	ev.Content.Links = []string{ev.ID}
	f.judge(ev)
	f.pass(time.Second)
	got(t, hook, 1)
	if strings.Contains(text(hook.last()), "<") {
		t.Error(text(hook.last()))
	}
}
