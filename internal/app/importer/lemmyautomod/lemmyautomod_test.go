package lemmyautomod

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"fedigate/internal/app/importer"
	"fedigate/internal/config"
	"fedigate/internal/testing/testkit"
)

const (
	login = "LEMMY_USER=automod\nLEMMY_PASSWORD=hunter2\nLEMMY_INSTANCE=home.test\n"
	hash  = "1111111100000000001011000010000000100001010000000000011011111111"
)

// runImport returns the output for the schema with more SQL, and the login with more variables.
func runImport(t *testing.T, sql, env string) importer.Output {
	dir := t.TempDir()
	database, envFile := filepath.Join(dir, "data.db"), filepath.Join(dir, ".env")
	testkit.SQLite(t, database, ".read testdata/schema.sql\n"+sql)
	if err := os.WriteFile(envFile, []byte(login+env), 0o600); err != nil {
		t.Fatal(err)
	}
	f := importer.New("LemmyAutomod", importer.Options{Upstream: "http://127.0.0.1:1", SecretsDir: dir})
	if err := Import(t.Context(), f, database, envFile); err != nil {
		t.Fatal(err)
	}
	out, err := f.Finish(t.Context())
	if err != nil || strings.Contains(out.TOML+out.Notes, "hunter2") {
		t.Fatalf("%v, or a secret in:\n%s", err, out.TOML)
	}
	return out
}

// assertVerdicts runs a [[test]] for each item: fields separated by semicolons, and the verdict with the rules that fire.
func assertVerdicts(t *testing.T, out importer.Output, items map[string]string) {
	t.Helper()
	text := out.TOML
	for item, want := range items {
		words := strings.Fields(want)
		text += fmt.Sprintf("[[test]]\nname = %q\n%s\nexpect = %q\nfires = %s\n", item, strings.ReplaceAll(item, ";", "\n"), words[0],
			strings.ReplaceAll(fmt.Sprintf("%q", words[1:]), " ", ", "))
	}
	if _, err := config.ReadWith("", "imported.toml", []byte(text)).Compile(t.Context(), config.Env{}); err != nil {
		t.Errorf("%v\n%s", err, out.TOML)
	}
}

func TestOutcomes(t *testing.T) {
	const spam, second = "drop instance-ban-regexes-1", "drop instance-ban-regexes-2"
	for _, tt := range []struct {
		name, sql, env string
		items          map[string]string
		// says holds what the output must, with its spaces folded.
		says []string
	}{
		{
			name: "a ban tries each field, in any case, also transliterated",
			sql: `INSERT INTO instance_ban_regexes VALUES (2, '^https://short\.test|casino', ` +
				`'Odd {braces}', 1, 1), (3, 'gardening', NULL, 0, 0);`,
			items: map[string]string{
				`title = "BlogSpam.example"`: spam, `body = "ｂｌｏｇｓｐáｍ.example"; on = "comment"`: spam,
				`url = "https://short.test/1"`:   second,
				`author.display_name = "𝐂𝐚𝐬𝐢𝐧𝐨"`: second, `body = "casino blogspam.example"`: spam,
				`on = "signup"; author.name = "casino1"`: "forward instance-ban-regexes-2-signup",
				`body = "see https://short.test/1"`:      "forward", `alt = "casino"`: "forward",
				`on = "message"; body = "casino"`: "forward",
				`on = "signup"; body = "casino"`:  "forward", `body = "gardening"`: "forward",
			},
			says: []string{`reason = "Spam site"`, `ban.remove_all = true`, "Odd (braces)", "enabled = false"},
		},
		{
			name: "empty, broken and byte-wise patterns ban nobody new",
			sql: `INSERT INTO instance_ban_regexes (regex) VALUES (''), ('a|'), ('\@x'), ('[а-я]{3}'), ('^\s*$'), ('é');
				UPDATE instance_ban_regexes SET reason = '{ {a} {{b}} {rule' || char(0, 27) || x'ff' || hex(zeroblob(3000)) WHERE id = 7;
				UPDATE instance_ban_regexes SET reason = ' ' WHERE id = 6;`,
			items: map[string]string{`body = "a @x привет É"`: "forward", `body = "é"`: "drop instance-ban-regexes-7"},
			says:  []string{"row 2: ``: it matches every text", "row 4: `\\@x`: PCRE cannot compile it", "row 5: `[а-я]{3}`: PCRE took"},
		},
		{
			name: "a report heeds case, and gives way to a ban",
			sql:  `INSERT INTO report_regexes (regex, message, private) VALUES ('an idiot', 'Flame war', 0), ('Psst', 'Quiet', 1);`,
			items: map[string]string{
				`body = "an ídiot"`: "forward report-regexes-1", `body = "AN IDIOT"`: "forward",
				`title = "Psst"`: "forward report-regexes-2", `title = "psst"`: "forward",
				`body = "an idiot at blogspam.example"`: spam,
			},
			says: []string{`then = ["report"]`, `then = ["notify"]`},
		},
		{
			name: "a name is tried as written, and its item stays unless all goes",
			sql:  `INSERT INTO banned_usernames (username, remove_all) VALUES ('^Spammer$', 1), ('seller', 'false');`,
			items: map[string]string{
				`author.name = "spammer"`: "drop banned-usernames-1", `author.name = "BlogSpammer"`: "forward",
				`author.name = "spámmer"`:                "forward",
				`author.name = "a_seller"`:               "forward banned-usernames-2",
				`on = "signup"; author.name = "spammer"`: "forward banned-usernames-1-signup",
			},
			says: []string{`remove_all is "false", and neither 0 nor 1`},
		},
		{
			name: "the ignored are spared, but not for messages, nor on a claim",
			sql: `INSERT INTO ignored_users VALUES (1, 'Friend', 'A.test', 5, 1), (2, 'ex', 'a.test', NULL, 0),
				(3, NULL, NULL, 77, 1), (4, '.*', 'a.test', NULL, 1);
				INSERT INTO ignored_posts VALUES (1, 12); INSERT INTO private_message_ban_regexes (regex) VALUES ('blogspam');`,
			items: map[string]string{
				`author.id = "https://a.test/u/friend"; body = "blogspam.example"`:                          "forward",
				`author.id = "https://a.test/u/ex"; body = "blogspam.example"`:                              spam,
				`author.id = "https://a.test/u/friend"; body = "blogspam.example"; carrier.host = "b.test"`: spam,
				`author.id = "https://a.test/u/friend"; body = "blogspam"; ` +
					`on = "message"`: "drop private-message-ban-regexes-1",
			},
			says: []string{"now are NOT", "row 3: user_id 77: only Lemmy knows", `row 4: ".*" on "a.test" is not`,
				"post_id 12", `"ex" on "a.test" is disabled`},
		},
		{
			name: "pictures",
			sql: `INSERT INTO banned_images (image_hash, similarity_percent, description) VALUES ('` + hash + `', 96.95, 'a can'),
				('` + hash + `', 95.3, NULL),
				('` + hash + `', 0, NULL), ('` + hash + `', 60, NULL), ('101', 100, NULL), (printf('%064d', 0), 100, NULL);
				INSERT INTO banned_qr_codes (regex, enabled) VALUES ('discord', 1), ('menu', 0);`,
			items: map[string]string{
				`url = "https://a.test/1.png?x"; image.qr = "DISCORD.example"`: "drop banned-qr-codes-1",
				`url = "https://a.test/1.PNG"; image.qr = "discord"`:           "forward",
				`url = "https://a.test/1.png"; image.qr = "menu"`:              "forward",
			},
			says: []string{"# a can", "similarity = 98,", "similarity = 95,", `row 3: the similarity "0"`,
				"raised to 70", `"101" is not a hash`, "banned for any blank one", "it is disabled, and stays so"},
		},
		{
			name: "rate limits count each kind", env: "RATE_LIMIT_POSTS=3\nRATE_LIMIT_COMMENTS=1\n" +
				"RATE_LIMIT_PERIOD=PT1M30S\nRATE_LIMIT_BAN_DURATION=P1M2D\nRATE_LIMIT_REMOVE_CONTENT=off",
			items: map[string]string{`repeat = 3`: "forward rate-limit-posts", `repeat = 2; earlier = [{ on = "comment" }]`: "forward"},
			says:  []string{`within = "1m30s"`, `ban.duration = "1mo2d" reason = "too many posts"`, "a limit of 1 bans everyone"},
		},
		{
			name: "a ban of no length is not one for ever", env: "RATE_LIMIT_POSTS=3\nRATE_LIMIT_BAN_DURATION=P0D",
			items: map[string]string{`repeat = 3`: "forward"}, says: []string{"is zero"},
		},
		{
			name: "settings",
			env: "MATRIX_API_TOKEN=hunter2\nMATRIX_ROOM_NAMES=#a:one.test,!b:two.test # both\n" +
				"USE_LEMMYVERSE_LINK_MATRIX=true\nSLACK_BOT_TOKEN='hunter2'\nSLACK_CHANNELS=mods\n" +
				"LEMMY_USERS_TO_NOTIFY=admin,mod@home.test,far@a.test\nFEDISEER_API_KEY=hunter2\n" +
				"FEDISEER_API_URL=https://seer.test/api\nREMOVAL_LOG_VALIDITY=48\n" +
				"ENABLE_NEW_USERS_NOTIFICATION=1\nAPP_SECRET=hunter2\nOTHER=hunter2\nRATE_LIMIT_POSTS=${N}",
			items: map[string]string{`on = "signup"`: "forward new-user",
				`local = true; first = true`: "forward first-post", `on = "report"`: "forward"},
			says: []string{
				`domain = "home.test"`, `then = ["drop", "ban", "notify"]`,
				`lemmyverse = true homeserver = "https://two.test"`, `channels = ["mods"]`,
				`users = ["admin", "mod"]`, `"far@a.test"`,
				`"https://seer.test/api/v1"`, `undo_for = "48h"`, "APP_SECRET: the gate has no use",
				"OTHER: LemmyAutomod has no such", "RATE_LIMIT_POSTS: its value is not in the file",
			},
		},
		{
			name: "servers that no rule could apply to",
			sql: `INSERT INTO instance_defederation_rules (software, minimum_version, treat_missing_data_as)
				VALUES (NULL, '9', NULL), ('Lemmy', '9', NULL), ('', '9', NULL), ('mastodon', '4.2.1', NULL), ('mbin', '1.0', 0);`,
			items: map[string]string{
				`on = "instance"; instance = { software = "lemmy", version = "0.19.0" }`:          "forward",
				`on = "instance"; instance = { software = "mastodon", version = "4.2.1" }`:        "forward",
				`on = "instance"; instance = { software = "mastodon", version = "4.2.1+glitch" }`: "forward instance-defederation-rules-4",
				`on = "instance"; instance = { software = "mastodon", unstated = "version" }`:     "forward",
				`on = "instance"; instance = { software = "mbin", unstated = "version" }`:         "forward instance-defederation-rules-5",
			},
			says: []string{"without a software never applied", `heeded the case of "Lemmy"`, "your old peers too"},
		},
		{
			name: "nothing is dropped silently",
			sql: `CREATE TABLE novel (a); INSERT INTO novel VALUES (1); CREATE VIEW seen AS SELECT 1; ALTER TABLE banned_emails ADD expires;
				INSERT INTO complex_rules (type, rule, actions) VALUES ('post', 'object.post.nsfw', 'notify("x")');
				INSERT INTO external_regex_lists VALUES (1, 'Words', 'https://lists.test/a', char(10), NULL, NULL),
				(2, 'b', 'https://lists.test/b', ',', '\b', NULL),
				(3, 'c', 'https://lists.test/c?key=hunter2', char(10), NULL, NULL);`,
			says: []string{
				"novel (rows: 1): the import does not know", "seen: not read", "banned_emails.expires",
				"Rule: `object.post.nsfw`. Actions: `notify(\"x\")`",
				"[list.words]", `split at ","`, "may hold a secret", "removal_logs (rows: 0)",
			},
		},
	} {
		t.Run(tt.name, func(t *testing.T) {
			t.Parallel()
			out := runImport(t, tt.sql, tt.env)
			assertVerdicts(t, out, tt.items)
			for _, want := range tt.says {
				if !strings.Contains(strings.Join(strings.Fields(out.Notes+out.TOML), " "), want) {
					t.Errorf("no %q in:\n%s", want, out.TOML)
				}
			}
		})
	}
}

// Each fact and each column is "1", "0" or "NULL".
func TestEveryRuleOnSignUpsAgainstEveryServer(t *testing.T) {
	t.Parallel()
	states, facts := []string{"NULL", "0", "1"}, []string{"open_registrations", "captcha", "email_verification", "approval"}
	combination := func(n, length int) (values []string) {
		for ; len(values) < length; n /= 3 {
			values = append(values, states[n%3])
		}
		return values
	}
	var rules [][]string // open, the three safeguards, and missing data
	sql := ""
	for n := range 243 {
		if r := combination(n, 5); r[0] == "0" && r[1] != "0" && r[2] != "NULL" || n%40 == 0 {
			rules = append(rules, r)
			sql += fmt.Sprintf("INSERT INTO instance_defederation_rules VALUES (%d, NULL, %s, NULL, NULL, NULL, 1);",
				len(rules), strings.Join(r, ", "))
		}
	}
	items := map[string]string{}
	for n := range 81 {
		server, item, unstated := combination(n, 4), `on = "instance"; instance.software = "other"`, `"version"`
		for i, fact := range facts {
			if server[i] == "NULL" {
				unstated += fmt.Sprintf(", %q", fact)
			} else {
				item += fmt.Sprintf("; instance.%s = %v", fact, server[i] == "1")
			}
		}
		item += "; instance.unstated = [" + unstated + "]"
		items[item] = "forward"
		for id, rule := range rules {
			has := func(i int) string { return strings.Replace(server[i], "NULL", rule[4], 1) }
			exempt := slices.ContainsFunc([]int{1, 2, 3}, func(i int) bool { return rule[i] == "1" && has(i) == "1" })
			if rule[0] == "0" && has(0) != "0" && !exempt {
				items[item] += fmt.Sprint(" instance-defederation-rules-", id+1)
			}
		}
	}
	assertVerdicts(t, runImport(t, sql, ""), items)
}

func TestEnvironmentFiles(t *testing.T) {
	want := environment{"A": {value: "#a:b $c"}, "B": {}, "C": {isExternal: true}}
	for text, problem := range map[string]string{
		"# ours\nexport A='#a:b $c' # x\nB= # none\nC=${ELSE}\n": "",
		"B=\n  - A=\"#a:b${B} $c\"\nC=${C}":                      "",
		"services:\n  db: {image: postgres, environment: {A: 1}}\n  automod:\n    image: x/lemmy-automod:1\n" +
			"    environment: ['A=#a:b $$c', B=, C]": "",
		"services:\n  automod:\n    image: x/lemmy-automod\n    environment: {A: " +
			"'#a:b $$c', B: '', C: $C}": "",
		"services:\n  automod: {image: " +
			"lemmy-automod, env_file: a.env}": "not all in one",
		"services:\n  db: {image: postgres}": "no service has", "services: [hunter2": "not a valid Compose",
		"A=1\nhunter2": "line 2 is not NAME=VALUE", `A="hunter2`: "line 1: the quotes of A",
	} {
		got, err := parseEnvironment(text)
		if problem == "" && !maps.Equal(got, want) || problem != "" &&
			(err == nil || !strings.Contains(err.Error(), problem) || strings.Contains(err.Error(), "hunter2")) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}

func TestTheOutputOfEnvIsTakenAsItStands(t *testing.T) {
	for _, value := range []string{"#a:one.test, #b:two.test", `"quoted"`, "'open", "a${HOSTNAME}"} {
		env, err := parseEnvironment("PATH=/usr/bin\nHOSTNAME=f00\nA=" + value + "\n")
		if err != nil || env["A"] != (variable{value: value}) {
			t.Errorf("%q became %+v, %v", value, env["A"], err)
		}
	}
}

func FuzzEnvironment(f *testing.F) {
	f.Add("export A='b' # c\nB=\"${A}\\\"\"\n- C=$$")
	f.Add("services:\n  a: {image: lemmy-automod, environment: [A=$B, C]}")
	f.Fuzz(func(t *testing.T, text string) {
		if env, err := parseEnvironment(text); (env == nil) == (err == nil) {
			t.Errorf("got %v and %v", env, err)
		}
	})
}
