package contextmod

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/internal/app/importer"
	"fedigate/policy"
)

func runImport(t testing.TB, source string) (importer.Output, error) {
	f := importer.New("ContextMod", importer.Options{})
	if err := (&conversion{f: f}).convert(source); err != nil {
		return importer.Output{}, err
	}
	out, err := f.Finish(t.Context())
	if err != nil {
		t.Fatalf("the output does not compile: %v", err)
	}
	out.Notes = strings.Join(strings.Fields(out.Notes), " ")
	return out, nil
}

// removalCheck is a check that removes a submission, with more keys.
func removalCheck(keys string) string {
	return "checks:\n- {name: it, kind: submission, actions: [{kind: remove}], " + keys + "}\n"
}

func regexCheck(criteria string) string {
	return removalCheck("rules: [{kind: regex, criteria: [" + criteria + "]}]")
}

func TestOutcomes(t *testing.T) {
	t.Parallel()
	const (
		spam   = "{kind: regex, criteria: [{regex: /spam/}]}"
		link   = `title = "a b"; link = "https://a.example/1"`
		others = `; earlier = [{author.id = "https://b.example/u/b", title = "c d", link = "https://a.example/1"}]`
	)
	earlier := func(items ...string) string { return "; earlier = [{" + strings.Join(items, "}, {") + "}]" }
	for _, row := range []struct {
		name, source string
		// removed and kept hold the fields of items, separated by semicolons.
		removed, kept []string
		note          string
	}{
		{"a regex minds case, and sees through nothing", regexCheck("{regex: /spam/}"),
			[]string{`title = "spam"`, `body = "spam"`}, []string{`body = "SPAM"`, `body = "spám"`,
				`cw = "spam"`, `on = "comment"; body = "spam"`, `body = "spam"; author.staff = true`}, "1 carried over"},
		{"testOn picks the fields", regexCheck("{regex: /spam/i, testOn: [title]}"),
			[]string{`title = "SPAM"`}, []string{`body = "spam"`}, ""},
		{"matches are counted whole", regexCheck("{regex: '/a+/', matchThreshold: '> 2', testOn: [body]}"),
			[]string{`body = "a b\na aa"`}, []string{`body = "aaa a"`}, ""},
		{"without g there is one match", regexCheck("{regex: /a/i, matchThreshold: '> 2'}"), nil,
			[]string{`body = "a a a a"`}, "counts only the first match"},
		{"a text must be absent", regexCheck(`{regex: '/\[\w+\]/', matchThreshold: '< 1'}`),
			[]string{`title = "hi"`}, []string{`title = "[news] hi"`}, ""},
		{"a window convicts a clean item", regexCheck("{regex: /spam/, window: 3}"),
			[]string{`body = "hi"` + earlier(`on = "comment", body = "spam"`)},
			[]string{`body = "hi"` + earlier(`body = "spam"`, `body = "a"`, `body = "b"`)}, ""},
		{"mustMatchCurrent does not", regexCheck("{regex: /spam/, window: 7 days, activityMatchThreshold: '>= 2', mustMatchCurrent: true}"),
			[]string{`body = "spam"; repeat = 2`}, []string{`body = "spam"`, `body = "hi"` + earlier(`body = "spam", repeat = 2`)}, ""},
		{"a total must be met", regexCheck("{regex: /spam/, window: {count: 9, duration: P1W}, totalMatchThreshold: '> 2'}"),
			[]string{`body = "spam"; repeat = 3`}, []string{`body = "spam"; repeat = 2`}, "in its code a single match is enough"},
		{"include takes any criteria, and all its keys", removalCheck("authorIs: [{age: < 2 days, description: crypto}, {name: /^bot/}]"),
			[]string{`author.account_age = "1d"; author.bio = "I love CRYPTO"`, `author.name = "Bot7"`},
			[]string{`author.account_age = "3d"; author.bio = "crypto"`, `author.bio = "crypto"`,
				`author.name = "bot"; author.staff = true`}, ""},
		{"a plain name convicts only that user", removalCheck("authorIs: {name: [bob, eve@a.example]}"),
			[]string{`author.name = "Bob"; local = true`, `author.id = "https://a.example/u/eve"`},
			[]string{`author.name = "bob"`, `author.name = "bobby"; local = true`}, "write name@host"},
		{"each exclusion spares", removalCheck("authorIs: {exclude: [{name: bob}, {age: '> 1 year'}]}"),
			[]string{`author.name = "al"; author.account_age = "1d"`},
			[]string{`author.name = "bobby"; author.account_age = "1d"`,
				`author.name = "al"; author.account_age = "2y"`, `author.name = "al"`}, ""},
		{"with OR it takes them all", removalCheck("itemIs: {excludeCondition: OR, exclude: [{title: a}, {title: b}]}"),
			[]string{`title = "a"`}, []string{`title = "ab"`}, "every one of the criteria"},
		{"defaults replace the exemption of moderators", "filterCriteriaDefaults: {itemIs: {exclude: " +
			"[{name: safe, criteria: {over_18: false}}]}}\n" + removalCheck("rules: ["+spam+"]"),
			[]string{`body = "spam"; sensitive = true; author.staff = true`}, []string{`body = "spam"`}, ""},
		{"moderators never enter a run", removalCheck("authorIs: [{isMod: true}]"), nil,
			[]string{`author.staff = true`}, "keeps moderators out"},
		{"a filtered rule is false",
			removalCheck("rules: [" + spam + ", {kind: author, include: [{age: < 1 day}], itemIs: [{over_18: true}]}]"),
			[]string{`body = "spam"; sensitive = true; author.account_age = "1h"`},
			[]string{`body = "spam"; author.account_age = "1h"`}, "to have it skipped"},
		{"a lost condition takes its check along", removalCheck("itemIs: [{score: '< 0'}], rules: [" + spam + "]"),
			nil, []string{`body = "spam"`}, "score (line 2): the gate judges an item as it arrives"},
		{"so does a lost exemption", removalCheck("authorIs: {exclude: [{verified: true}]}, rules: [" + spam + "]"),
			nil, []string{`body = "spam"`}, "left out whole"},
		{"and a misspelt key", removalCheck("authoris: [{name: bob}], rules: [" + spam + "]"), nil,
			[]string{`body = "spam"`}, "authoris (line 2): the import does not know"},
		{"and a value that YAML takes for a comment", "checks:\n- name: it\n  kind: submission\n" +
			"  actions: [{kind: remove}]\n  itemIs:\n  - title: #spam\n", nil, []string{`title = "a"`}, "title (line 6)"},
		{"and a filter with no value", removalCheck("authorIs: null"), nil, []string{`body = "a"`}, "authorIs (line 2)"},
		{"and an empty include", removalCheck("authorIs: {include: null}"), nil, []string{`body = "a"`}, "include (line 2)"},
		{"and an empty item", removalCheck("rules: [null]"), nil, []string{`body = "a"`}, "left out whole"},
		{"and a history that counts nothing", removalCheck("rules: [{kind: history, criteria: [{window: 20}]}]"),
			nil, []string{`body = "a"; repeat = 9`}, "it counts nothing"},
		{"an empty description narrows nothing", removalCheck("description: null"), []string{`body = "a"`}, nil, "1 carried over"},
		{"null turns one threshold off",
			regexCheck("{regex: /spam/, activityMatchThreshold: null, totalMatchThreshold: '> 0'}"),
			[]string{`body = "spam"`}, []string{`body = "a"`}, "1 carried over"},
		{"url is the post's own, and not a link in its text", regexCheck("{regex: /shop/, testOn: [url]}"),
			[]string{`url = "https://shop.example"`},
			[]string{`body = "not https://shop.example"; link = "https://shop.example"`}, ""},
		{"and a flag that is none", removalCheck("enable: no, rules: [" + spam + "]"), nil, []string{`body = "spam"`}, "enable (line 2)"},
		{"and a rule kept elsewhere", removalCheck("rules: ['wiki:rules/new', " + spam + "]"),
			nil, []string{`body = "spam"`}, "paste its text"},
		{"and watching only the mod queue", "polling: [modqueue]\n" + removalCheck("rules: ["+spam+"]"),
			nil, []string{`body = "spam"`}, "add newSub"},
		{"a lost alternative only narrows", removalCheck("condition: OR, rules: [{kind: unheardOf}, " +
			spam + "]"), []string{`body = "spam"`}, []string{`body = "ugh"`}, "1 in part"},
		{"an action's lost filter takes the action", "checks: [{name: it, kind: submission, actions: " +
			"[{kind: remove, itemIs: {reports: '> 1'}}]}]", nil, []string{`body = "a"`}, "it ran only on conditions"},
		{"an action keeps its filter", "checks: [{name: it, kind: submission, actions: [{kind: remove, itemIs: " +
			"{over_18: true}}]}]", []string{`sensitive = true`}, []string{`body = "a"`}, ""},
		{"a dry run only logs", "dryRun: true\n" + removalCheck("rules: ["+spam+"]"), nil, []string{`body = "spam"`}, "it was a dry run"},
		{"a check kept elsewhere may spare anyone", "checks: ['url:https://a.example/x', {name: it, kind: " +
			"submission, actions: [{kind: remove}]}]", nil, []string{`body = "a"`}, "may have kept from it"},
		{"a goto cannot loop", "checks: [{name: a, kind: submission, itemIs: {title: x}, postTrigger: " +
			"'goto:.a'}, {name: it, kind: submission, actions: [{kind: remove}]}]",
			[]string{`title = "y"`}, []string{`title = "x"`}, "only goes forward"},
		{"an exemption in doubt spares", "checks: [{name: old, kind: submission, authorIs: {age: " +
			"'> 1 year'}}, {name: it, kind: submission, actions: [{kind: remove}]}]",
			[]string{`author.account_age = "1d"`}, []string{`author.account_age = "2y"`, `body = "no age"`}, ""},
		{"and takes neither way of a fork", "runs: [{checks: [{name: old, kind: submission, authorIs: " +
			"{age: '> 1 year'}, postTrigger: 'goto:mild', postFail: 'goto:harsh'}]}, " +
			"{name: harsh, checks: [{name: a, kind: submission, postTrigger: stop, actions: [{kind: remove}]}]}, " +
			"{name: mild, checks: [{name: b, kind: submission, itemIs: {title: x}, actions: [{kind: remove}]}]}]",
			[]string{`author.account_age = "1d"`, `author.account_age = "2y"; title = "x"`},
			[]string{`author.account_age = "2y"`, `body = "no age"`}, ""},
		{"a rule cannot name itself", removalCheck("rules: [{name: loop, rules: [loop]}]"), nil,
			[]string{`body = "a"`}, `nothing under rules is named "loop"`},
		{"anchors and merges",
			"base: &b {kind: regex, criteria: [{regex: /a/}]}\n" +
				removalCheck("rules: [*b, {<<: *b, criteria: [{regex: /b/}]}]"), []string{`body = "ab"`},
			[]string{`body = "a"`}, "base \"regex\" (line 1)"},
		{"activity in listed communities",
			removalCheck("rules: [{kind: recentActivity, useSubmissionAsReference: false, lookAt: " +
				"comments, thresholds: [{threshold: '> 1', subreddits: [r/Karma, /^free.*s$/]}]}]"),
			[]string{`body = "a"` + earlier(`on = "comment", community = "https://l.example/c/karma"`,
				`on = "comment", community = "https://l.example/c/freevotes"`)},
			[]string{`body = "a"` + earlier(`community = "https://l.example/c/karma", repeat = 2`), `body = "a"` +
				earlier(`on = "comment", community = "https://karma.example/c/freevote", repeat = 2`)}, ""},
		{"a submission counts other posts of its link",
			removalCheck("rules: [{kind: recentActivity, thresholds: [{subreddits: [karma]}]}]"),
			[]string{link + earlier(`community = "https://l.example/c/karma", link = "https://a.example/1"`)},
			[]string{link + `; community = "https://l.example/c/karma"`,
				link + earlier(`community = "https://l.example/c/karma", link = "https://a.example/2"`)}, ""},
		{"too little history is only observed",
			removalCheck("rules: [{kind: recentActivity, useSubmissionAsReference: false, thresholds: [{threshold: " +
				"'< 5', subreddits: [ours]}]}]"), nil, []string{`body = "a"`}, "1 only to be observed"},
		{"and so is too little karma", removalCheck("authorIs: {totalKarma: '< 100'}"), nil,
			[]string{`author.karma = 3`}, "1 only to be observed"},
		{"repeats must be a run", removalCheck("rules: [{kind: repeatActivity, threshold: '>= 3', gapAllowance: 1}]"),
			[]string{`body = "x"` + earlier(`body = "x"`, `body = "y"`, `body = "x"`),
				link + earlier(`title = "b", link = "https://a.example/1"`, `title = "c", link = "https://a.example/1"`)},
			[]string{`body = "x"` + earlier(`body = "x"`, `body = "y"`, `body = "z"`, `body = "x"`)}, ""},
		{"history needs its least activity",
			removalCheck("rules: [{kind: history, criteria: [{window: 20, submission: '>= 2', minActivityCount: 3}]}]"),
			[]string{`body = "a"` + earlier(`body = "b"`, `on = "comment"`)},
			[]string{`body = "a"; repeat = 2`, `body = "a"` + earlier(`on = "comment", repeat = 4`)}, ""},
		{"self-promotion is a share of everything",
			removalCheck("rules: [{kind: attribution, criteria: [{window: 10, threshold: " +
				"'> 20%', minActivityCount: 2, domains: ['AGG:SELF']}]}]"),
			[]string{link + "; repeat = 3"}, []string{link + earlier(`link = "https://a.example/2"`,
				`on = "comment", repeat = 8`), `link = "https://youtube.com/watch"; repeat = 5`}, ""},
		{"a repost of anyone's link", removalCheck("rules: [{kind: repost, criteria: [{searchOn: [url]}]}]"),
			[]string{link + others}, []string{link, link + `; body = "as this says"` + others}, ""},
	} {
		t.Run(row.name, func(t *testing.T) {
			out, err := runImport(t, row.source)
			if err != nil {
				t.Fatal(err)
			}
			if !strings.Contains(out.Notes, row.note) {
				t.Errorf("the notes lack %q: %s", row.note, out.Notes)
			}
			for expect, items := range map[string][]string{"drop": row.removed, "forward": row.kept} {
				for _, item := range items {
					out.TOML += fmt.Sprintf("\n[[test]]\nname = %q\nexpect = %q\n%s\n", item, expect, strings.ReplaceAll(item, "; ", "\n"))
				}
			}
			if _, err := policy.Parse("output", []byte(out.TOML), time.Now()); err != nil {
				t.Errorf("%v\n%s", err, out.TOML)
			}
		})
	}
}

// fullConfig has each table that the import carries over.
const fullConfig = `{
polling: [{pollOn: newSub}, newComm], postCheckBehaviorDefaults: {postFail: {behavior: next}},
notifications: {providers: [{name: d, type: discord, url: 'https://discord.example/hunter2'}],
  events: [{types: [eventActioned], providers: [d]}]},
runs: [{name: r, filterCriteriaDefaults: {authorIs: {exclude: [{name: vip, criteria: {name: al}}]}}, checks: [{
  name: c, kind: submission, notifyOnTrigger: true, itemIs: [{title: a}], authorIs: {include: [vip]},
  rules: [{condition: OR, rules: [
    {kind: regex, criteria: [{regex: /a/, window: {duration: {days: 2}, filterOn: {post: {subreddits: {include: [{name: a}]}}}}}]},
    {kind: author, exclude: [{age: '> 1 day'}]},
    {kind: recentActivity, imageDetection: {enable: true}, thresholds: [{subreddits: [a]}]},
    {kind: repeatActivity}, {kind: history, criteria: [{window: 9, total: '> 5'}]},
    {kind: attribution, criteria: [{window: 9, domains: [a.example]}]}, {kind: repost, criteria: [{searchOn: [{kind: title}]}]}]}],
  actions: [{kind: remove}, {kind: ban}, {kind: report}, {kind: lock}, {kind: approve},
    {kind: comment, content: a}, {kind: message, content: a},
    {kind: modnote, content: a}, {kind: flair, text: a}, {kind: userflair, text: a}]}]}]}`

func TestNoKeyIsDroppedSilently(t *testing.T) {
	t.Parallel()
	plain, err := runImport(t, fullConfig)
	if err != nil || strings.Contains(plain.Notes, "Not carried over") || strings.Contains(plain.TOML, "hunter2") {
		t.Fatalf("%v\n%s", err, plain.TOML)
	}
	for i, r := range fullConfig {
		if r != '{' {
			continue
		}
		out, err := runImport(t, fullConfig[:i+1]+"oddity: 1, "+fullConfig[i+1:])
		if err != nil || !strings.Contains(out.Notes, "Not carried over") {
			t.Errorf("a key is lost at %.40q: %v", fullConfig[i:], err)
		}
	}
}

func TestTemplates(t *testing.T) {
	t.Parallel()
	for source, want := range map[string]string{
		"u/{{item.author}}, your {{ item.kind }} {{{item.permalink}}} hit {{check}}":          "{author}, your comment {item} hit {rule}",
		"{{rules.a.count}}x{{#rules.b}} and {{rules.b}}{{/rules.b}}{{! why }} in {{manager}}": "…x in news",
		"{strikes} is {{unclosed": "(strikes) is {{unclosed",
		"wiki:replies/spam":       "",
	} {
		c := &conversion{f: importer.New("", importer.Options{}), community: "news@a.example"}
		n := &node{valueType: tableValue, children: []*node{{key: "content", valueType: textValue, value: source}}}
		if got := c.template(n, "content", &step{kind: comment}); got != want {
			t.Errorf("%q became %q, want %q", source, got, want)
		}
	}
}

func TestBadFiles(t *testing.T) {
	t.Parallel()
	bomb := "a0: &a0 [x, x, x, x, x, x, x, x, x]\n"
	for i := range 9 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 9))
	}
	large := "{name: big, kind: regex, description: " + strings.Repeat("a", 100_000) + "}"
	for _, row := range []struct{ name, source, want string }{
		{"nothing", "# soon\n", "it is empty"},
		{"another file", "operator: {name: a}", `no "runs" and no "checks"`},
		{"runs and checks", "runs: [a]\nchecks: [b]", `both "runs" and "checks"`},
		{"two documents", "checks: [a]\n---\nchecks: [b]", "after the end of its first document"},
		{"a key twice", "checks: [a]\nchecks: [b]", `line 2: the key "checks" is there twice`},
		{"broken YAML", "checks:\n- name: 'it's'\n  kind: comment", "line"},
		{"a missing comma", "{\n// why\nchecks: []\nruns: []}", "line 4: a comma"},
		{"an open comment", "// a\n/* b", "line 2: a string or a comment has no end"},
		{"aliases that multiply", bomb, "with its aliases spelt out"},
		{"an alias of itself", "checks: &a [*a]", "refers to itself"},
		{"depth", strings.Repeat("[", 50) + strings.Repeat("]", 50), "more than 40 deep"},
		{"names that multiply", removalCheck("rules: [" + large + strings.Repeat(", big", 50) + "]"), "with its names and defaults"},
		{"defaults that multiply", "polling: [" + strings.Repeat("a, ", 5000) + "]\nchecks: [" +
			strings.Repeat("{kind: comment}, ", 50) + "]", "with its names and defaults"},
		{"filters that multiply", removalCheck("rules: [{kind: history, include: [" + strings.Repeat("a",
			50_000) + "], criteria: [" + strings.Repeat("{window: 5}, ", 100) + "]}]"), "with its names and defaults"},
		{"too many checks", "checks: [" + strings.Repeat("a, ", 301) + "]", "more than 300 checks"},
	} {
		if _, err := runImport(t, row.source); err == nil || !strings.Contains(err.Error(), row.want) {
			t.Errorf("%s: got %v, want %q", row.name, err, row.want)
		}
	}
}

func TestJSON5(t *testing.T) {
	t.Parallel()
	root, err := parse("// top\n{a:'it\\'s \"\\x41\\ud83d\\ude00\\\n\\d\\t', /* 1\n2 */\t\"b\":[+1,true,null,'//',],$c:{},}")
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	root.walk(func(n *node) { got = append(got, fmt.Sprint(n.line, n.key, "=", n.value)) })
	want := []string{"2=", "2a=it's \"A😀d\t", "4b=", "4b=+1", "4b=true", "4b=", "4b=//", "4$c="}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzImport(f *testing.F) {
	for _, seed := range []string{fullConfig, regexCheck(`{regex: '/[\w-.]\u00e9/gi', matchThreshold: '> 1'}`),
		"// a\n[{kind: 'regex', criteria: [{regex: '/\\x41/'}]},]",
		"runs:\n- checks:\n  - &a {name: a, kind: comment, postFail: 'goto:b.b'}\n- {name: b, checks: " +
			"[{<<: *a, name: b, actions: [{kind: ban, message: '{{check}}'}]}]}"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, source string) {
		if out, err := runImport(t, source); err == nil && !strings.HasPrefix(out.TOML, "# Imported") {
			t.Errorf("the output is %q", out.TOML)
		}
	})
}

func TestEachWebhookHasItsOwnVariable(t *testing.T) {
	t.Parallel()
	out, err := runImport(t, "notifications: {providers: [{name: a, type: discord}, {name: b, type: "+
		"discord}], events: [{types: [eventActioned], providers: [a, b]}]}\n"+
		removalCheck("notifyOnTrigger: true"))
	if err != nil || !strings.Contains(out.TOML, "env:DISCORD_WEBHOOK_1") || !strings.Contains(out.TOML, "env:DISCORD_WEBHOOK_2") {
		t.Errorf("%v\n%s", err, out.TOML)
	}
}
