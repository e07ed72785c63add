package e2e

import (
	"slices"
	"strings"
	"testing"

	"fedigate/internal/testing/doubles"
)

const contextModYAML = `
polling: [newSub, newComm]
footer: Write to the moderators to appeal.
shared:
  chat: &chat
    regex: '/chat\.example\/\w+/i'
runs:
  - name: Triage
    checks:
      - name: Megathread
        kind: comment
        rules: [{kind: regex, criteria: [{regex: '/^LFG /'}]}]
        postTrigger: stop
      - name: Has invite
        kind: comment
        rules:
          - {name: invite, kind: regex, criteria: [*chat]}
        postTrigger: next
        postFail: goto:Manners
  - name: Invites
    authorIs:
      exclude:
        - {name: partners, criteria: {name: partner@a.test}}
    checks:
      - name: Invite spam
        description: Keeps posting invites
        kind: comment
        rules:
          - invite
          - kind: regex
            criteria: [{<<: *chat, window: 10, activityMatchThreshold: '>= 3'}]
        actions: [{kind: remove}]
        postTrigger: stop
      - name: Unpopular invite
        kind: comment
        itemIs: [{score: '< 0'}]
        actions: [{kind: remove}]
  - name: Manners
    checks:
      - name: Shouting
        kind: comment
        rules: [{kind: regex, criteria: [{regex: '/[A-Z]{8}/'}]}]
        actions: [{kind: remove, note: No shouting}]
      - name: Flood
        kind: submission
        rules:
          - kind: recentActivity
            useSubmissionAsReference: false
            window: {duration: 1 hour, fetch: comments}
            thresholds: [{threshold: '> 2'}]
        actions: [{kind: remove}]
`

func TestImportContextModFollowsItsFlow(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, "Mastodon", "\n[[rule]]\nname = 'ours'\nwhen.text = 'casino'\nthen = ['drop']\n")
	b.write("config.yaml", contextModYAML)
	contains(t, b.importInto("contextmod", "config.yaml"), "Checks: 5 carried over, 0 in part, 0 only to be observed, 1 left out.",
		"score (line 36): the gate judges an item as it arrives",
		`check "Unpopular invite" (line 34): left out whole`, "it is dropped before it arrives")
	b.start()
	const invite = "join chat.example/abc"
	for _, row := range []struct {
		name, text string
		isPost     bool
		// rule is the one that stops it.
		rule string
	}{
		{name: "spammer", text: invite}, {name: "spammer", text: invite},
		{name: "spammer", text: invite + " PLEASEEE", rule: "invite-spam"},
		{name: "spammer", text: "hello"}, {name: "spammer", text: "LFG " + invite},
		{name: "spammer", text: "hello", isPost: true, rule: "flood"},
		{name: "partner", text: invite}, {name: "partner", text: invite}, {name: "partner", text: invite},
		{name: "loud", text: "shouting"}, {name: "loud", text: "SHOUTING", isPost: true},
		{name: "loud", text: "SHOUTING", rule: "shouting"},
		{name: "gamer", text: "LFG SHOUTING"}, {name: "gamer", text: "LFG casino", rule: "ours"},
	} {
		a := b.actor(row.name + "@a.test")
		note := a.Note(row.text)
		if !row.isPost {
			note = note.With(doc{"inReplyTo": "https://home.test/post/1"})
		}
		if row.rule == "" {
			b.expect(forwarded, a, a.Activity("Create", note))
			continue
		}
		b.expect(dropped, a, a.Activity("Create", note))
		if got := b.lastDecision().Rules; !slices.Equal(got, []string{row.rule}) {
			t.Errorf("%q was stopped by %q, want %s", row.text, got, row.rule)
		}
	}
}

const contextModJSON5 = `// r/news
{
  footer: 'Reply to appeal.',
  checks: [{
    name: 'Scam', kind: 'submission',
    rules: [{kind: 'regex', criteria: [{regex: '/free\\s+coins/i'}]}],
    actions: [
      {kind: 'remove', note: 'A scam'},
      {kind: 'comment', content: 'Your {{item.kind}} broke a rule of {{manager}}.'},
      {kind: 'ban', duration: 3, reason: 'Scams', authorIs: {include: [{name: '/^bot/'}]}},
      {kind: 'lock', itemIs: [{reports: '> 3'}]}, /* never carried */
    ],
  }],
}`

func TestImportContextModActsInItsCommunity(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, lemmy19, watching)
	var news, other *doubles.Community
	b.withDB(func() {
		news = b.db.AddCommunity(doubles.Community{Name: "news", URL: "https://" + ownDomain + "/c/news"})
		other = b.db.AddCommunity(doubles.Community{Name: "other", URL: "https://" + ownDomain + "/c/other"})
	})
	b.write("config.json5", contextModJSON5)
	contains(t, b.importInto("contextmod", "config.json5", "--community", "!news@"+ownDomain),
		"Checks: 1 carried over", `action "lock" (line 11): left out`)
	b.start()
	b.waitForFeeds("posts")
	bot, human, mod := b.addLocalAccount("bot1", doubles.Account{}),
		b.addLocalAccount("human", doubles.Account{}), b.addLocalAccount("mod", doubles.Account{Admin: true})
	scam := func(by *doubles.Account, in *doubles.Community) *doubles.Item {
		return b.publish(doubles.Item{Author: by, Community: in, Text: "FREE  coins"})
	}
	elsewhere, ofMod, ofHuman, ofBot := scam(bot, other), scam(mod, news), scam(human, news), scam(bot, news)
	b.waitUntil("the removals and the ban", func() bool { return ofHuman.Removed && ofBot.Removed && len(bot.CommunityBans) == 1 })
	b.waitForPolls()
	b.expectNow("nobody else is touched", func() bool {
		return elsewhere.Visible() && ofMod.Visible() && !ofBot.Locked && !bot.Banned && len(human.CommunityBans) == 0
	})
	b.expectNow("the author is told", func() bool {
		return slices.ContainsFunc(b.db.Items, func(i *doubles.Item) bool {
			return i.Parent == ofHuman && i.Text == "Your post broke a rule of news.\n\nReply to appeal."
		})
	})
}

func TestImportContextModStandsAloneOrSaysWhyNot(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	g.write("config.yaml", "\ufeff"+strings.ReplaceAll(contextModYAML, "\n", "\r\n"))
	g.write("config.toml", g.run("import", "contextmod", "config.yaml", "--domain", ownDomain, "--upstream", "http://127.0.0.1:1"))
	g.run("check", "--offline")
	g.write("large.yaml", strings.Repeat("# padding\n", 110_000))
	for want, args := range map[string][]string{"name@host": {"config.yaml", "--community", "news"},
		"large.yaml": {"large.yaml"}, "config.toml:": {"config.toml"}} {
		toml, stderr, code := g.try(append([]string{"import", "contextmod"}, args...)...)
		if code != 1 || toml != "" || !strings.Contains(stderr, want) {
			t.Errorf("%q: exit %d, %q, %q", args, code, toml, stderr)
		}
	}
}
