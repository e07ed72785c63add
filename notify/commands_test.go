package notify

import (
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
)

const eve = "https://a.test/u/eve"

func (f *fixture) banned(actor string, want bool) {
	f.t.Helper()
	if _, is := f.sources.Marks.Banned(actor); is != want {
		f.t.Errorf("%s: banned is %t", actor, is)
	}
}

func TestBanAndUndoByAnsweringAnAlert(t *testing.T) {
	room := &inbox{editor: true}
	f := newFixture(t, "[enforce]\nbans_per_hour = 0\n"+logTable+rule("spam", "'drop', 'notify'"), room)
	id := f.judge(f.post("eve@a.test"))
	f.pass(time.Second)
	receipt := room.last().Key

	says(t, f.say("ban 2d", receipt), id+"-m1 done ban `eve@a.test`", "until 2026-03-03", "by «@mod:home.test»")
	f.banned(eve, true)
	f.pass(10 * time.Second)
	says(t, room.last(), "ban done («for 2d, by @mod:home.test»)")
	says(t, f.say("ban 1d", receipt), "banned already")

	says(t, f.say("undo", receipt), "undone")
	f.banned(eve, false)
	f.pass(20 * time.Second)
	says(t, room.last(), "ban undone")

	says(t, f.say("BAN", receipt), id+"-m2 done")
	says(t, f.say("unban", receipt), id+"-m2 undone")
	f.banned(eve, false)
}

func TestOneTapBansNoUnprovenAuthorAndNoCrowd(t *testing.T) {
	room := &inbox{editor: true}
	f := newFixture(t, logTable+rule("spam", "'drop', 'notify'"), room)
	id := f.judge(relayed(f.post("eve@a.test")))
	f.pass(time.Second)
	receipt := room.last().Key
	says(t, f.say("ban", receipt), "not proven", "ban "+id)

	f.judge(f.post("bob@a.test"))
	f.pass(10 * time.Second)
	for _, command := range []string{"ban", "undo", "unban"} {
		says(t, f.say(command, receipt), "Not done", "several authors")
	}
	f.banned(eve, false)
	f.banned("https://a.test/u/bob", false)
	f.say("ban "+id, receipt)
	f.banned(eve, true)
}

func TestMistakesInCommands(t *testing.T) {
	f := newFixture(t, "[enforce]\nprotect = ['a.test']\n"+rule("spam", "'drop'"))
	id, own := f.judge(f.post("eve@a.test")), f.judge(f.post("admin@home.test"))
	for command, want := range map[string]string{
		"":                         "unban [ACTOR|DOMAIN]",
		"explian":                  `did you mean "explain"`,
		"purge " + id:              `unknown command "purge"`,
		"undo":                     "give an id, or reply to an alert",
		"undo 0000000000000000":    "no decision or action has the id",
		"undo " + id:               "No action was in force",
		"ban " + id:                "enforce.protect",
		"ban " + own:               "own users",
		"ban " + id + " soon":      `"soon" is not a duration`,
		"ban eve 1d":               "is not the id of a decision",
		"ban a b c":                "give one id or actor",
		"unban eve@a.test":         "the gate has no ban",
		"approve all":              "no such action is waiting",
		"explain 0000000000000000": "no decision has the id",
	} {
		says(t, f.say(command, ""), want)
	}
	f.cfg.Server.Observe = true
	says(t, f.say("ban "+id, ""), "bans nobody")
}

func TestTheBreakerIsToldAndApproved(t *testing.T) {
	room := &inbox{}
	f := newFixture(t, "[enforce]\nbans_per_hour = 0\n"+logTable+rule("spam", "'drop', 'ban'"), room)
	for i, handle := range []string{"eve@a.test", "bob@a.test"} {
		f.judge(f.post(handle))
		f.pass(5 * time.Second)
		got(t, room, i+1)
		says(t, room.last(), "The breaker has opened", "enforce.bans_per_hour = 0")
		says(t, f.say("status", ""), "1 waiting at the breaker")
		says(t, f.say("approve all", ""), "Approve: 1 action")
	}
	f.banned(eve, true)
}

func TestExplainQuotesAsItsChannelDoes(t *testing.T) {
	for name, c := range map[string]struct {
		keys         string
		visibility   inspect.Visibility
		match, whole bool
	}{
		"none":                      {"quote = 'none'", inspect.Public, false, false},
		"minimal":                   {"", inspect.Public, true, false},
		"full":                      {"quote = 'full'", inspect.Public, true, true},
		"private, though on record": {"quote = 'full'", inspect.Direct, false, false},
	} {
		f := newFixture(t, "[log]\nkeep_private = true\n"+logTable+c.keys+"\n"+rule("spam", "'drop'"))
		ev := f.post("eve@a.test")
		ev.Content.Visibility = c.visibility
		m := f.say("explain "+f.judge(ev), "")
		says(t, m, "\nFIRED spam (", "\nauthor `eve@a.test`", "\nVerdict: drop")
		if strings.Contains(text(m), "blogspam.example") != c.match || strings.Contains(text(m), "today") != c.whole {
			t.Errorf("%s:\n%s", name, text(m))
		}
	}
}
