package e2e

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"syscall"
	"testing"

	"fedigate/internal/moderation/mod"
	"fedigate/internal/testing/doubles"
)

const (
	keepsSample = "\n[replay]\nsample = 100\n"
	walletScam  = "Your account will be suspended tonight unless you confirm your wallet details with our support team"
)

// block makes a block, and returns its report.
func (w *world) block(args ...string) (report mod.BlockReport) {
	w.t.Helper()
	w.query(&report, slices.Concat([]string{"block"}, args, []string{"--json"})...)
	return report
}

// expectRefusal runs a command that must fail, and checks what it says.
func (w *world) expectRefusal(want string, args ...string) {
	w.t.Helper()
	_, stderr, code := w.try(args...)
	if code == 0 || !strings.Contains(stderr, want) {
		w.t.Errorf("%v: exit %d with %q, want a failure with %q", args, code, stderr, want)
	}
}

func TestEachKindOfBlockHoldsAtOnceAndSurvivesACrash(t *testing.T) {
	t.Parallel()
	w := startWorld(t, keepsSample)
	alice, eve, bot := w.actor("alice@a.test"), w.actor("eve@a.test"), w.actor("bot@sub.evil.test")
	w.expect(forwarded, alice, post(alice, walletScam))
	example := w.block("phrase", "wallet details", "--preview").Hits[0].ID

	blocks := [][]string{
		{"phrase", "free crypto"}, {"link", "https://scam.test/claim"}, {"picture", samplePath(t, "scene.png")},
		{"server", "evil.test"}, {"account", "eve@a.test"}, {"like", example},
	}
	expectAll := func(status int) {
		t.Helper()
		w.expect(status, alice, post(alice, "𝐅𝐫𝐞𝐞 crypto!"))
		w.expect(status, alice, post(alice, `<a href="http://www.scam.test/claim?x=1">here</a>`))
		w.expect(status, alice, withPicture(alice, w.picture("scene-lossy.webp")))
		w.expect(status, bot, post(bot, "hello"))
		w.expect(status, eve, post(eve, "hello"))
		w.expect(status, alice, post(alice, strings.Replace(walletScam, "tonight", "soon", 1)))
		w.expect(forwarded, alice, post(alice, "free cryptography lessons at https://scam.test/other"))
	}
	for _, b := range blocks {
		w.block(b[0], b[1], "--reason", "a wave")
	}
	expectAll(dropped)
	contains(t, w.run("explain", w.lastDecision().ID), "FIRED    block:like:", "blocked by ", "reason: a wave")
	contains(t, w.metrics(), `{rule="block:phrase"} 1`)

	// A boost by URL would bring in the post, although no rule needs posts to be fetched.
	stopped := w.remote.Publish(alice.Note("free crypto")).ID()
	w.expect(dropped, alice, alice.Activity("Announce", stopped))
	w.expect(dropped, alice, alice.Activity("Like", stopped))

	w.signal(syscall.SIGKILL)
	contains(t, w.run("status"), "not running", "6 (account 1, like 1, link 1, phrase 1, picture 1, server 1)")
	w.start()
	expectAll(dropped)

	for _, b := range blocks {
		contains(t, w.run("unblock", b[0], b[1]), "Unblocked")
	}
	expectAll(forwarded)
	w.expect(forwarded, alice, alice.Activity("Like", stopped))
	w.expectRefusal("there is no phrase block", "unblock", "phrase", "free crypto")
}

func TestABlockLikeAPostWithoutWordsGoesByItsPicture(t *testing.T) {
	t.Parallel()
	w := startWorld(t, keepsSample)
	alice := w.actor("alice@a.test")
	original, copied := w.picture("scene.png"), w.picture("scene-lossy.webp")
	w.expect(forwarded, alice, withPicture(alice, original))
	w.expect(forwarded, alice, post(alice, "Hello there"))

	w.expectRefusal("too few words", "block", "like", w.block("phrase", "hello", "--preview").Hits[0].ID)
	w.block("like", w.block("picture", copied, "--preview").Hits[0].ID)
	w.expect(dropped, alice, withPicture(alice, copied))
	w.expect(forwarded, alice, withPicture(alice, w.picture("noise.png")))
}

func TestExportedBlocksStopTheSame(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "")
	w.block("phrase", `say "win.*now"`)
	w.block("link", "https://video.test/watch?v=bad", "--duration", "7d")
	w.block("link", "https://scam.test/claim", "--domain")
	w.block("picture", samplePath(t, "scene.png"))
	w.block("server", "evil.test")
	w.block("account", "eve@a.test")
	if list := w.run("blocked", "link", "--list"); list != "scam.test\n" {
		t.Errorf("the list is %q", list)
	}

	other := startWorld(t, w.run("blocked", "--toml"))
	alice, eve, bot := other.actor("alice@a.test"), other.actor("eve@a.test"), other.actor("bot@evil.test")
	for _, text := range []string{`say "win.*now"`, "https://video.test/watch?t=1&v=bad", "https://a.scam.test/"} {
		other.expect(dropped, alice, post(alice, text))
	}
	other.expect(dropped, alice, withPicture(alice, other.picture("scene.png")))
	other.expect(dropped, eve, post(eve, "hello"))
	other.expect(dropped, bot, post(bot, "hello"))
	other.expect(forwarded, alice, post(alice, `say "win it now" https://video.test/watch?v=fine`))
}

func TestBlocksRespectAllowRulesAndProtectionOnlyWithProof(t *testing.T) {
	t.Parallel()
	w := startWorld(t, `
[enforce]
protect = ["vip@a.test", "safe.test"]

[[rule]]
name               = "friends"
when.instance.host = "friends.test"
then               = ["allow"]

[[rule]]
name      = "enough"
when.text = "crypto"
next      = "stop"
`)
	w.block("phrase", "free crypto")
	forger := w.actor("forger@evil.test")
	for _, exempt := range []*actor{w.actor("pal@friends.test"), w.actor("vip@a.test"), w.actor("any@safe.test")} {
		w.expect(forwarded, exempt, post(exempt, "beware of free crypto"))
		w.expect(dropped, forger, post(exempt, "free crypto"))
	}
	w.expect(dropped, forger, post(forger, "free crypto"))

	w.expectRefusal("enforce.protect", "block", "server", "safe.test")
	w.expectRefusal("enforce.protect", "block", "account", "vip@a.test")
	w.expectRefusal("your own server", "block", "server", ownDomain)
	contains(t, w.run("block", "link", "bit.ly"), "link shortener")
}

func TestBlocksCanBePreparedInObserveModeAndCanHold(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "mode = \"observe\"\n")
	alice := w.actor("alice@a.test")
	contains(t, w.run("block", "phrase", "wallet details", "--hold"), "observe mode")
	w.expect(forwarded, alice, post(alice, walletScam))
	if d := w.lastDecision(); !d.Observed || d.Verdict != "hold" {
		t.Errorf("got %+v", d)
	}

	w.configure("nonsense = 1\n")
	w.expectRefusal(`unknown key "nonsense"`, "reload")
	w.configure("")
	contains(t, w.run("reload"), "Reloaded", "in enforce mode")

	// A block like a held private message keeps none of its text.
	private := alice.Note(walletScam).With(doc{"to": []string{"https://home.test/u/bob"}, "cc": []string{}})
	w.expect(dropped, alice, alice.Activity("Create", private).With(doc{"to": private["to"], "cc": []string{}}))
	contains(t, w.run("status"), "running for", "1 held")
	if b := w.block("like", w.lastDecision().ID).Block; b.Label != "" || len(b.Sketches) != 1 {
		t.Errorf("got %+v", b)
	}
	w.run("unblock", "phrase", "wallet details")
	w.expect(dropped, alice, post(alice, walletScam))
}

func TestABlockRemovesALocalPost(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, lemmy19, watching)
	b.block("phrase", "free crypto", "--reason", "between us")
	b.waitForFeeds("posts")
	item := b.publish(doubles.Item{Author: b.addLocalAccount("ann", doubles.Account{}), Text: "Get free crypto"})
	b.waitUntil("the removal", func() bool { return item.Removed })
	if actions := b.run("actions", "--json"); strings.Contains(actions, "between us") {
		t.Errorf("the moderator's own reason would reach the public log: %s", actions)
	}
}

func TestABlockRefusesALocalWrite(t *testing.T) {
	t.Parallel()
	w := interceptingWorld(t, "mastodon", "4.3.0", "")
	w.block("phrase", "free crypto", "--reason", "between us")
	refusal := w.send("/api/v1/statuses", userToken, "application/json", `{"status": "Get free crypto"}`)
	if !strings.HasPrefix(refusal, "4") || strings.Contains(refusal, "between us") {
		t.Errorf("got %s", refusal)
	}
	contains(t, w.send("/api/v1/statuses", userToken, "application/json", `{"status": "Good morning"}`), "200")
}

func TestAPausedRuleOnlyObservesAndTheAdminIsTold(t *testing.T) {
	t.Parallel()
	hook := newReceiver(t, "ops")
	w := startWorld(t, spamRule+hook.table+"[[test]]\nname = \"spam\"\ntext = \""+spam+"\"\nexpect = \"drop\"\n")
	alice := w.actor("alice@a.test")
	w.stop()
	w.expectRefusal(`did you mean "spam-site"`, "pause", "spam-sit")
	w.expectRefusal("the gate is not running", "reload")
	w.run("pause", "spam-site", "--reason", "too wide")

	w.start()
	contains(t, hook.await(`Rule "spam-site" is paused`).Detail, "too wide", "fedigate resume spam-site")
	w.expect(forwarded, alice, post(alice, spam))
	contains(t, w.run("explain", w.lastDecision().ID), "the rule is paused")
	for _, command := range []string{"check", "doctor", "status"} {
		stdout, _, _ := w.try(command)
		if strings.Count(stdout, "is paused") != 1 {
			t.Errorf("%s should show the pause once:\n%s", command, stdout)
		}
	}

	w.run("resume", "spam-site")
	w.expect(dropped, alice, post(alice, spam))
	w.expectRefusal("is not paused", "resume", "spam-site")
}

func TestBlockingAndPausingInTheConsole(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule+keepsSample)
	v, eve := w.loggedIn("kim"), w.actor("eve@a.test")
	const phrase = "<b>free</b> crypto"
	escaped := "&lt;b&gt;free&lt;/b&gt; crypto"
	w.expect(forwarded, eve, post(eve, escaped))

	preview := v.expectPage(http.StatusOK, http.MethodGet, "/blocks/new?kind=phrase&value="+url.QueryEscape(phrase))
	contains(t, preview, escaped, "It matches 1 of 1 recent post")
	notInPage(t, preview, phrase)
	contains(t, v.read("/blocks"), "Nothing is blocked")
	contains(t, v.expectPage(http.StatusUnprocessableEntity, http.MethodGet, "/blocks/new?kind=server&value=com"), "not a domain")

	page := hiddenField(t, preview, "back")
	name := strings.TrimPrefix(page, "/blocks/")
	contains(t, v.press("/blocks", "kind", "phrase", "value", phrase, "duration", "1d", "back", page),
		"The block is saved", "by kim", "Clean up 1 post")
	w.expect(dropped, eve, post(eve, escaped))
	contains(t, v.expectPage(http.StatusOK, http.MethodGet, "/log/"+w.lastDecision().ID), `href="/blocks/block`)
	contains(t, w.run("clean-up", name, "--yes"), "ban 1 account")
	contains(t, v.press("/blocks/remove", "id", name, "back", page), "Unblocked", "Nothing is blocked")

	alice := w.actor("alice@a.test")
	contains(t, v.read("/blocks/pause?rule=spam-site"), "spam-site")
	contains(t, v.press("/rules/pause", "rule", "spam-site", "duration", "1h", "back", "/blocks"), "only observes", "Resume")
	w.expect(forwarded, alice, post(alice, spam))
	contains(t, v.press("/rules/resume", "rule", "spam-site", "back", "/blocks"), "No rule is paused")
	w.expect(dropped, alice, post(alice, spam))
}
