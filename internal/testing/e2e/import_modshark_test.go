package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/internal/app/standin"
	"fedigate/internal/testing/doubles"
)

const (
	modSharkBase = `{
  "Logging": { "LogLevel": { "Default": "Warning" } },
  "ModShark": {
    "Sharkey": { "ApiEndpoint": "http://127.0.0.1:1", "PublicHost": "https://home.test" },
    "Postgres": { "Connection": "Host=localhost; Password=hunter2" },
    "Rules": { "FlaggedNote": { "Enabled": false, "IncludeFollowersVis": false, "TextPatterns": ["replaced"] } }
  }
}`
	modSharkProduction = "\ufeff" + `{ // what we changed
  "modshark": {
    "reporters": {
      "Native": { "NoteReportComment": "Looks like spam" },
      "SendGrid": { "Enabled": false, "ApiKey": "SG.hunter2" },
      "Post": { "Enabled": true, "Visibility": "Private", "Audience": ["@moderator@home.test"],
        "Template": "$audience Look: $report_body" },
      "WebHook": { "Enabled": "true", "Hooks": [{ "Url": "%s/api/webhooks/1/hunter2" },] },
    },
    "rules": {
      "FlaggedUser": { "Enabled": true, "AgeRanges": ["4y - 18y"], "UsernamePatterns": ["^bot\\d+$"] },
      "FlaggedInstance": { "Enabled": true, "SoftwarePatterns": ["^soapbox v3\\."] },
      "FlaggedNote": { "Enabled": true, "TextPatterns": ["free\\s+crypto", "scam\\.example"], "EmojiPatterns": ["^hate@"] },
    },
  },
}`
)

func TestImportModSharkFlagsWhatModSharkWould(t *testing.T) {
	t.Parallel()
	var discord output
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(&discord, r.Body)
		w.WriteHeader(http.StatusNoContent)
	}))
	t.Cleanup(hook.Close)
	b := newBackendWorld(t, "Sharkey", watching)
	b.write("appsettings.json", modSharkBase)
	b.write("appsettings.Production.json", fmt.Sprintf(modSharkProduction, hook.URL))
	args := []string{"modshark", "appsettings.json", "appsettings.Production.json", "--secrets", "secrets"}
	if toml, notes, _ := b.try(append([]string{"import"}, args...)...); strings.Contains(toml+notes, "hunter2") {
		t.Errorf("a secret is printed:\n%s", toml)
	}
	contains(t, b.importInto(args...), "Rules imported: 3.", "Reporters.SendGrid: it is not enabled")
	b.start()
	b.waitForFeeds("posts", "sign-ups")

	b.nodeInfo("soap.test", "soapbox", "3.2.0")
	b.nodeInfo("newer.test", "soapbox", "4.0.0")
	born := func(years int) doc { return doc{"vcard:bday": time.Now().AddDate(-years, 0, -2).Format(time.DateOnly)} }
	var want []string
	for _, row := range []struct {
		handle        string
		profile, note doc
		account       doubles.Account
		flagged       string
	}{
		{handle: "shouts@a.test", note: doc{"content": "FREE\u3000Crypto"}, flagged: "note"},
		{handle: "warns@a.test", note: doc{"summary": "free crypto"}, flagged: "note"},
		{handle: "links@a.test", note: doc{"content": `<a href="https://scam.example/">this</a>`}, flagged: "note"},
		{handle: "unlisted@a.test", note: doc{"content": "free crypto",
			"to": []string{"https://a.test/followers"}, "cc": []string{standin.Public}}, flagged: "note"},
		{handle: "emoji@a.test", note: doc{"content": ":hate:", "tag": []doc{{"type": "Emoji", "name": ":hate:"}}}, flagged: "note"},
		{handle: "followers@a.test", note: doc{"content": "free crypto", "to": []string{"https://a.test/users/followers/followers"}}},
		{handle: "direct@a.test", note: doc{"content": "free crypto", "to": []string{"https://home.test/users/1"}}},
		{handle: "accents@a.test", note: doc{"content": "frée crypto"}},
		{handle: "layered@a.test", note: doc{"content": "replaced"}},
		{handle: "suspended@a.test", note: doc{"content": "free crypto"}, account: doubles.Account{Banned: true}},
		{handle: "Bot7@a.test", flagged: "user"},
		{handle: "child@a.test", profile: born(17), flagged: "user"},
		{handle: "adult@newer.test", profile: born(18)},
		{handle: "pet@soap.test", profile: born(3)},
	} {
		row.account.Stored = true
		_, account := b.addRemoteAccount(row.handle, row.account)
		a := b.actor(row.handle, row.profile)
		note := a.Note("hello").With(row.note)
		b.expect(forwarded, a, a.Activity("Create", note))
		b.addItem(doubles.Item{URL: note.ID(), Author: account, Stored: true}) // any sooner, and the watcher may judge it too
		if row.flagged != "" {
			want = append(want, "flagged-"+row.flagged+" "+a.ID)
		}
	}
	member := b.addLocalAccount("member", doubles.Account{})
	b.publish(doubles.Item{Author: member, Text: "Free crypto", Posted: doubles.Posted{LocalOnly: true}})
	want = append(want, "flagged-note "+member.URL, "flagged-user "+b.addLocalAccount("bot1", doubles.Account{}).URL)

	// A user is flagged once, and not for each post.
	b.waitUntil("a report on each", func() bool { return len(b.db.Reports) == len(want) })
	b.waitForActions()
	again := b.actor("Bot7@a.test")
	b.expect(forwarded, again, post(again, "hello again"))

	want = append(want, "flagged-instance soap.test")
	eventually(t, "the server to be judged", func() bool { return len(b.decisions("--rule", "flagged-instance")) > 0 })
	var got []string
	for _, d := range b.decisions() {
		if d.Author == "" {
			d.Author = d.Host
		}
		got = append(got, strings.Join(d.Rules, " ")+" "+d.Author)
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Errorf("flagged:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
	b.expectNow("the report has its comment", func() bool {
		return slices.ContainsFunc(b.db.Reports, func(r *doubles.Report) bool { return strings.Contains(r.Text, "Looks like spam") })
	})
	eventually(t, "Discord's alert", func() bool { return strings.Contains(discord.String(), "flagged-note") })
	b.waitUntil("the staff post", func() bool {
		return slices.ContainsFunc(b.db.Items, func(i *doubles.Item) bool {
			return i.To == b.db.Human && i.Posted.LocalOnly && i.Posted.Warning == "ModShark Report" && strings.HasPrefix(i.Text, "Look: ")
		})
	})
}

func TestImportModSharkStandsAlone(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	g.write("base.json", modSharkBase)
	g.write("ours.json", fmt.Sprintf(modSharkProduction, "https://discord.test"))
	g.write("config.toml", "") // as the shell leaves it
	toml := g.run("import", "modshark", "base.json", "ours.json")
	g.write("config.toml", toml)
	contains(t, g.run("check"), "is ok: 3 rules")
	contains(t, toml, `domain   = "home.test"`, `# to add: "report"`, `# token    = "env:SHARKEY_TOKEN"`, "--secrets DIR")
}
