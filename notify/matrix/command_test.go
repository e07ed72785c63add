package matrix

import (
	"encoding/json"
	"strings"
	"testing"

	"fedigate/internal/record/alert"
)

func text(body string) object { return object{"msgtype": "m.text", "body": body} }

func related(content, relation object) object {
	content["m.relates_to"] = relation
	return content
}

func reply(body, to string) object {
	return related(text(body), object{"m.in_reply_to": object{"event_id": to}})
}

func inThread(body, root, latest string) object {
	return related(text(body), object{"rel_type": "m.thread", "event_id": root, "is_falling_back": true,
		"m.in_reply_to": object{"event_id": latest}})
}

func reaction(key, to string) object {
	return related(object{}, object{"rel_type": "m.annotation", "event_id": to, "key": key})
}

func mention(body, user string) object {
	return object{"msgtype": "m.text", "body": body, "formatted_body": `<a href="https://matrix.to/#/` + user + `">The Gate</a> undo 1`}
}

func TestWhatIsACommand(t *testing.T) {
	copied := renderSpan(alert.Span{Style: alert.Remote, Text: "https://x.test/@room"}).plain
	for name, c := range map[string]struct {
		content object
		// want is the words, then the target, then "?" if that has to be an alert.
		want string
	}{
		"the prefix":                  {text(" !Fedigate Undo  `1`"), "undo 1"},
		"the prefix alone":            {text("!fedigate"), "help"},
		"a typo after the prefix":     {text("!fedigate udno"), "udno"},
		"the short form":              {text("!undo 1\nas it was a mistake"), "undo 1"},
		"the program's name":          {text("fedigate: status"), "status"},
		"the account's name":          {text("Gate: status"), "status"},
		"the id":                      {text(bot + " undo 1"), "undo 1"},
		"a mention":                   {mention("The Gate: undo 1", "%40gate%3Ahome.test"), "undo 1"},
		"a mention in Markdown":       {mention("[The Gate](https://matrix.to/#/"+bot+") undo 1", bot), "undo 1"},
		"a name copied from an alert": {text("!ban " + copied), "ban https://x.test/@room"},
		"a word in reply":             {reply("Undo", "$a"), "undo $a ?"},
		"a word below a quote":        {reply("> <@gate:home.test> x\n> !ban 1\n\nundo", "$a"), "undo $a ?"},
		"a command in reply":          {reply("!ban 7d", "$a"), "ban 7d $a"},
		"a word in a thread":          {inThread("undo", "$a", "$b"), "undo $a ?"},
		"a reaction":                  {reaction("↩", "$a"), "undo $a ?"},
		"a variation selector":        {reaction("↩\ufe0f", "$a"), "undo $a ?"},
		"a tick":                      {reaction("✅", "$a"), "release $a ?"},
		"a bin":                       {reaction("🗑\ufe0f", "$a"), "discard $a ?"},
		"the queue":                   {text("!held list"), "held list"},
		"a hammer":                    {reaction("🔨", "$a"), "ban $a ?"},

		"another reaction":          {reaction("👍", "$a"), ""},
		"another bot's command":     {text("!draupnir ban x"), ""},
		"a longer prefix":           {text("!fedigate2 undo 1"), ""},
		"a longer id":               {text(bot + ".far.test undo 1"), ""},
		"a namesake elsewhere":      {text("@gate:far.test undo 1"), ""},
		"a mention of someone else": {mention("The Gate: undo 1", mod), ""},
		"talk about the gate":       {text("fedigate ban rules are strict"), ""},
		"thanks":                    {text(bot + " thanks"), ""},
		"an opinion in reply":       {reply("ban seems harsh", "$a"), ""},
		"an opinion on two lines":   {reply("ban\nseems harsh", "$a"), ""},
		"a quoted command":          {reply("> <@x:far.test> hello\n> !fedigate ban 1\n\nno", "$a"), ""},
		"a quote alone":             {text("> !fedigate ban 1"), ""},
		"a notice":                  {object{"msgtype": "m.notice", "body": "!undo 1"}, ""},
		"an edit":                   {related(text("!undo 1"), object{"rel_type": "m.replace", "event_id": "$a"}), ""},
		"a malformed relation":      {object{"msgtype": "m.text", "body": "!undo 1", "m.relates_to": 1}, ""},
		"an endless line":           {text("!undo " + strings.Repeat("1", maxCommand)), ""},
	} {
		e := roomEvent{Type: "m.reaction", Sender: mod}
		e.Content, _ = json.Marshal(c.content)
		if c.content["msgtype"] != nil {
			e.Type = "m.room.message"
		}
		got := ""
		if cmd, ok := readCommand(e, bot, isCommand); ok {
			got = strings.TrimSpace(strings.Join(cmd.words, " ") + " " + string(cmd.target))
			if cmd.needsAlert {
				got += " ?"
			}
		}
		expect(t, name, got, c.want)
	}
}

func FuzzReadCommand(f *testing.F) {
	for _, content := range []object{text("!"), text("gate: `"), reply("> a\n\nundo", "$a"),
		mention("The Gate undo", bot), inThread("ban", "$a", "$b")} {
		raw, _ := json.Marshal(content)
		f.Add(raw)
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		cmd, ok := readCommand(roomEvent{Type: "m.room.message", Sender: mod, Content: raw}, bot, isCommand)
		if ok && len(cmd.words) == 0 {
			t.Errorf("%s is a command without a word", raw)
		}
		if _, ok := readCommand(roomEvent{Type: "m.room.message", Sender: bot, Content: raw}, bot, isCommand); ok {
			t.Errorf("the bot obeys its own %s", raw)
		}
	})
}
