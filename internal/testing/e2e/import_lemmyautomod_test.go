package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"image/png"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/makiuchi-d/gozxing"
	"github.com/makiuchi-d/gozxing/qrcode"

	"fedigate/internal/app/standin"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/doubles/fediseer"
	"fedigate/internal/testing/testkit"
)

// importAutomod makes a database with more rows, imports it, and returns the notes.
func (b *backendWorld) importAutomod(sql, env string) string {
	b.t.Helper()
	path, schema := filepath.Join(b.dir, "data.db"),
		filepath.Join(testkit.Root(b.t), "internal", "app", "importer", "lemmyautomod", "testdata", "schema.sql")
	testkit.SQLite(b.t, path, string(must(os.ReadFile(schema)))+sql)
	b.write("automod.env", "LEMMY_INSTANCE="+ownDomain+"\n"+env)
	before := must(os.ReadFile(path))
	notes := b.importInto("lemmyautomod", "data.db", "--env", "automod.env", "--secrets", "secrets")
	if !bytes.Equal(before, must(os.ReadFile(path))) || strings.Contains(notes, "Off until") || strings.Contains(notes, "check warns") {
		b.t.Errorf("the database changed, or something is amiss: %s", notes)
	}
	return notes
}

func TestLemmyAutomodRulesOnDeliveries(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, lemmy19, "")
	var golden struct{ Images []struct{ File, Hash string } }
	must(0, json.Unmarshal(must(os.ReadFile(testkit.Corpus(t, "imagehash", "golden.json"))), &golden))
	hashes := map[string]string{}
	for _, image := range golden.Images {
		hashes[image.File] = image.Hash
		b.remote.Handle("https://media.test/"+image.File,
			standin.Page("image/png", must(os.ReadFile(testkit.Corpus(t, "imagehash", image.File)))))
	}
	var code bytes.Buffer
	must(0, png.Encode(&code, must(qrcode.NewQRCodeWriter().Encode("https://Chat.example/join",
		gozxing.BarcodeFormat_QR_CODE, 200, 200, nil))))
	b.remote.Handle("https://media.test/qr.png", standin.Page("image/png", code.Bytes()))
	friend, friends := b.addRemoteAccount("friend@a.test", doubles.Account{Stored: true})
	quoter, quoters := b.addRemoteAccount("quoter@a.test", doubles.Account{Stored: true})
	quote := quoter.Note(spam)
	quoted := b.addItem(doubles.Item{URL: quote.ID(), Author: quoters, Text: spam, Stored: true})
	notes := b.importAutomod(fmt.Sprintf(`
		INSERT INTO instance_ban_regexes (regex) VALUES (''), ('\@broken'), ('[荒]'), ('^\w{4}$'), ('^https://short\.test');
		INSERT INTO banned_usernames (username) VALUES ('^Seller$');
		INSERT INTO private_message_ban_regexes (regex) VALUES ('lonely');
		INSERT INTO banned_images (image_hash, similarity_percent) VALUES ('%s', 95);
		INSERT INTO banned_qr_codes (regex) VALUES ('chat\.example');
		INSERT INTO ignored_users (user_id) VALUES (%d), (9999);
		INSERT INTO ignored_posts (post_id) VALUES (%d);`,
		hashes["scene.png"], friends.ID, quoted.ID), "RATE_LIMIT_POSTS=3")
	contains(t, notes, "it matches every text", "so it never matched", "user_id 9999: the server does not have it")
	writer, writers := b.addRemoteAccount("writer@a.test", doubles.Account{Stored: true})
	flood := []doc{writer.Note("one"), writer.Note("two"), writer.Note("three")}
	last := b.addItem(doubles.Item{URL: flood[2].ID(), Author: writers, Text: "three", Stored: true})
	b.start()

	link := func(url string) doc { return doc{"attachment": []doc{{"type": "Link", "href": url}}} }
	banned := map[*doubles.Account]bool{friends: false, quoters: true, writers: true}
	for _, tt := range []struct {
		name, text string
		more       doc
		status     int
		banned     bool
	}{
		{"plain", spam, nil, dropped, true},
		{"fancy", "ｂｌｏｇｓｐáｍ.example", nil, dropped, true},
		{"grass", "草 and @broken", nil, forwarded, false},
		{"chinese", "你好世界", nil, forwarded, false},
		{"linker", "hello", link("https://short.test/1"), dropped, true},
		{"citer", "see https://short.test/1", nil, forwarded, false},
		{"seller", "hello", nil, forwarded, true},
		{"public", "so lonely", nil, forwarded, false},
		{"direct", "so lonely", doc{"type": "ChatMessage", "to": []string{"https://home.test/u/x"}}, dropped, true},
		{"copier", "hello", link("https://media.test/scene-q85.jpg"), dropped, true},
		{"cornered", "hello", link("https://media.test/scene-corner-changed.jpg"), forwarded, false},
		{"commenter", "hello", link("https://media.test/scene.png").With(doc{"inReplyTo": quote.ID()}), forwarded, false},
		{"coder", "hello", doc{"attachment": []doc{{"type": "Image", "url": "https://media.test/qr.png"}}}, dropped, true},
	} {
		a, account := b.addRemoteAccount(tt.name+"@a.test", doubles.Account{Stored: true})
		b.expect(tt.status, a, a.Activity("Create", a.Note(tt.text).With(tt.more)))
		banned[account] = tt.banned
	}
	for _, note := range flood {
		b.expect(forwarded, writer, writer.Activity("Create", note))
		b.expect(forwarded, friend, post(friend, spam))
	}
	b.expect(forwarded, quoter, quoter.Activity("Update", quote))
	b.expect(dropped, quoter, post(quoter, spam))
	for account, want := range banned {
		if want {
			b.waitUntil("the ban of "+account.Name, func() bool { return account.Banned })
		}
	}
	b.waitForActions()
	for account, want := range banned {
		b.expectNow(fmt.Sprint(account.Name, " is banned: ", want), func() bool { return account.Banned == want })
	}
	b.expectNow("the flood is removed, for a day's ban", func() bool { return last.Removed && !writers.BannedUntil.IsZero() })
	if n := len(b.decisions("--rule", "rate-limit-posts")); n != 1 {
		t.Errorf("%d of three posts passed the limit of three", n)
	}
	contains(t, b.run("log", "--json", "--rule", "instance-ban-regexes-1"), "Spam site")
}

func TestLemmyAutomodRulesOnLocalUsers(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, lemmy19, watching)
	helper, author, suspect := b.addLocalAccount("helper", doubles.Account{}),
		b.addLocalAccount("author", doubles.Account{}), b.addLocalAccount("suspect", doubles.Account{})
	b.importAutomod(fmt.Sprintf(`
		INSERT INTO auto_approval_regexes (regex) VALUES ('I agree to the terms');
		INSERT INTO banned_emails (regex, reason) VALUES ('@tempmail\.test$', 'Throwaway'), ('@mail.test)', 'Broken');
		INSERT INTO banned_usernames (username) VALUES ('casino');
		INSERT INTO report_regexes (regex, message, private) VALUES ('an idiot', 'Flame war', 0), ('psst', 'Quiet', 1);
		INSERT INTO community_remove_regexes (regex, ban_moderators) VALUES ('pills', 1);
		INSERT INTO trusted_users (user_id) VALUES (%d);
		INSERT INTO watched_users (username, instance) VALUES ('suspect', 'home.test');`, helper.ID),
		"LEMMY_USERS_TO_NOTIFY="+doubles.HumanName)
	b.start()
	b.waitForFeeds("posts", "comments", "sign-ups", "reports", "communities")
	apply := func(name, email, answer string) *doubles.Account {
		return b.addLocalAccount(name, doubles.Account{Email: email, Answer: answer, Applied: true, Pending: true})
	}
	agreed, silent, byMail, byName := apply("agreed", "a@mail.test", "i agree to the TERMS"),
		apply("silent", "b@mail.test", "Hi"), apply("c", "c@tempmail.test", "Hi"), apply("Casino7", "d@mail.test", "Hi")
	spammer, owner := b.addLocalAccount("spammer", doubles.Account{}), b.addLocalAccount("owner", doubles.Account{})
	say := func(a *doubles.Account, text string) *doubles.Item {
		return b.publish(doubles.Item{Author: a, Text: text})
	}
	junk, admins := b.publish(doubles.Item{Author: spammer, Link: "https://blogspam.example/"}), say(b.db.Human, spam)
	say(suspect, "AN IDIOT, psst")
	rude, flagged := say(author, "you are an idiot"), say(author, "hm")
	var pills *doubles.Community
	b.withDB(func() {
		b.db.AddReport(doubles.Report{By: helper, About: author, Item: flagged, Text: "bad"})
		pills = b.db.AddCommunity(doubles.Community{
			URL: "https://home.test/c/shop", Name: "shop", Title: "Cheap Pills", Moderators: []*doubles.Account{owner},
		})
	})
	b.waitUntil("sign-ups", func() bool { return !agreed.Pending && byMail.Banned && byName.Banned })
	b.waitUntil("removals", func() bool { return junk.Removed && spammer.Banned && flagged.Removed && pills.Removed && owner.Banned })
	b.waitUntil("a report and alerts", func() bool {
		told := strings.Join(b.messagesTo(b.db.Human), "\n")
		return len(b.db.Reports) > 1 && strings.Contains(told, "A watched user") &&
			strings.Contains(told, "Quiet") && strings.Contains(told, "first post")
	})
	b.waitForPolls()
	b.expectNow("the rest stands", func() bool {
		report := b.db.Reports[1]
		return len(b.db.Reports) == 2 && b.db.Reports[0].Resolved && report.Item == rude &&
			strings.Contains(report.Text, "Flame war") && rude.Visible() &&
			admins.Visible() && !b.db.Human.Banned && silent.Pending && !silent.Banned && !agreed.Banned && !author.Banned
	})
}

func TestLemmyAutomodRulesOnServers(t *testing.T) {
	t.Parallel()
	seer := fediseer.New(time.Now)
	server := httptest.NewServer(seer)
	defer server.Close()
	b := newBackendWorld(t, lemmy19, "")
	b.importAutomod(`INSERT INTO instance_defederation_rules (software, minimum_version, reason, evidence)
		VALUES ('akkoma', '3.9.1', 'Outdated', 'Its NodeInfo');
		INSERT INTO instance_defederation_rules
			(software, allow_open_registrations, allow_open_registrations_with_captcha, treat_missing_data_as)
		VALUES ('mastodon', 0, 1, 0), ('pixelfed', 0, 1, 1);`, "FEDISEER_API_KEY="+fediseer.APIKey+"\nFEDISEER_API_URL="+server.URL+"/api")
	b.start()
	// The first three pass, and are met first. The API of the third is down.
	for _, s := range [][3]string{
		{"new.test", "akkoma", "3.10.0"}, {"trusted.test", "pixelfed", "0.12.3"}, {"down.test", "mastodon", "4.3.0"},
		{"old.test", "akkoma", "3.9.0"}, {"fork.test", "akkoma", "3.9.1+fork"}, {"open.test", "mastodon", "4.3.0"},
	} {
		b.nodeInfo(s[0], s[1], s[2])
		if s[0] != "down.test" {
			b.remote.Handle("https://"+s[0]+"/api/v1/instance",
				standin.Page("application/json", doc{"title": "T", "approval_required": false}.Bytes()))
		}
		a := b.actor("a@" + s[0])
		b.do(b.request(a, "/inbox", post(a, "hello").Bytes()))
		eventually(t, "the look at "+s[0], func() bool { return b.remote.RequestCount("https://"+s[0]+"/api/v1/instance") > 0 })
	}
	b.waitUntil("three blocks", func() bool { return len(b.db.Blocks) >= 3 })
	b.waitForActions()
	given := seer.Given(fediseer.Censure, fediseer.Home)
	_, open := given["open.test"]
	if !open || len(given) != 3 || given["old.test"] != (fediseer.Entry{Reason: "Outdated", Evidence: "Its NodeInfo"}) ||
		given["fork.test"].Reason == "" {
		t.Errorf("censured %v", given)
	}
	b.expectNow("no more are blocked", func() bool { return len(b.db.Blocks) == 3 })
}

func TestLemmyAutomodImportSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	testkit.SQLite(t, filepath.Join(g.dir, "other.db"), "CREATE TABLE a (b);")
	testkit.SQLite(t, filepath.Join(g.dir, "data.db"),
		"CREATE TABLE instance_ban_regexes (regex); INSERT INTO instance_ban_regexes VALUES ('spam');")
	g.write("dump.sql", "CREATE TABLE a (b);")
	for args, want := range map[string]string{
		"missing.db":             "no such file",
		"dump.sql":               "dump.sql: this is not an SQLite database",
		"other.db":               "is not LemmyAutomod's data.db",
		"data.db --env dump.sql": "dump.sql: line 1 is not NAME=VALUE",
	} {
		stdout, stderr, code := g.try(strings.Fields("import lemmyautomod " + args)...)
		if code != 1 || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%s: exit %d: %s", args, code, stderr)
		}
	}
	g.write("config.toml", g.run("import", "lemmyautomod", "data.db", "--domain", ownDomain,
		"--upstream", "http://127.0.0.1:1")+"[[test]]\ntitle = 'SPAM'\nexpect = 'drop'\n")
	contains(t, g.run("check"), "1 test passed")
}
