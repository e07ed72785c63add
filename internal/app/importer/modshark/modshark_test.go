package modshark

import (
	"fmt"
	"strings"
	"testing"

	"fedigate/internal/app/importer"
	"fedigate/internal/config"
	"fedigate/internal/match"
)

func runImport(t *testing.T, layers ...string) (importer.Output, error) {
	s := &settings{values: map[string]*setting{}}
	for i, layer := range layers {
		if err := s.merge(fmt.Sprint("layer", i), []byte(layer)); err != nil {
			return importer.Output{}, err
		}
	}
	f := importer.New("ModShark", importer.Options{Domain: "home.test"})
	if err := convert(f, s); err != nil {
		return importer.Output{}, err
	}
	return f.Finish(t.Context())
}

func rule(name, keys string) string {
	return fmt.Sprintf(`{"ModShark": {"Rules": {"Flagged%s": {"Enabled": true, %s}}}}`, name, keys)
}

func TestOutcomes(t *testing.T) {
	t.Setenv("SHARKEY_TOKEN", "token")
	const spam = `"TextPatterns": ["^spam"], `
	for _, row := range []struct {
		name   string
		layers []string
		// hit and miss hold the fields of items, separated by semicolons.
		hit, miss []string
		note      string
	}{
		{
			name: "text and CW are tried apart, in any case, unfolded", layers: []string{rule("Note", spam)},
			hit: []string{`body = "SPAM"`, `body = "hi"; cw = "spam"`,
				`body = "spam"; on = "comment"; visibility = "unlisted"`, `body = "spam"; author.silenced = true`},
			miss: []string{`body = "ｓｐａｍ"`, `body = "spám"`, `alt = "spam"`, `body = "spam"; visibility = "private"`,
				`body = "spam"; author.banned = true`, `body = "spam"; instance.blocked = true`},
		},
		{
			name: "each visibility has its switch", layers: []string{rule("Note",
				spam+`"IncludeUnlistedVis": "False", "IncludeFollowersVis": true, "IncludePrivateVis": true`)},
			hit:  []string{`body = "spam"; visibility = "private"`, `body = "spam"; on = "message"; visibility = "direct"`},
			miss: []string{`body = "spam"; visibility = "unlisted"`}, note: "your own users' followers-only",
		},
		{
			name: "the manual's misspelling counts", layers: []string{rule("Note", spam+`"InlcudePrivateVis": true`)},
			hit: []string{`body = "spam"; on = "message"; visibility = "direct"`}, note: "ignored that spelling",
		},
		{
			name:   "a CW can be spared",
			layers: []string{rule("Note", spam+`"IncludeCW": false`)},
			miss:   []string{`body = "hi"; cw = "spam"`},
			note:   "scanned them all the same",
		},
		{
			name:   "a missing CW is not an empty one",
			layers: []string{rule("Note", `"TextPatterns": ["^[^a-z]*$"]`)},
			hit:    []string{`body = "123"`},
			miss:   []string{`body = "hi"`},
		},
		{
			name:   "local only",
			layers: []string{rule("Note", spam+`"IncludeRemote": false`)},
			hit:    []string{`body = "spam"; local = true`},
			miss:   []string{`body = "spam"`},
		},
		{
			name:   "remote only",
			layers: []string{rule("Note", spam+`"IncludeLocal": false`)},
			hit:    []string{`body = "spam"`},
			miss:   []string{`body = "spam"; local = true`},
		},
		{
			name:   "neither",
			layers: []string{rule("Note", spam+`"IncludeLocal": false, "IncludeRemote": false`)},
			miss:   []string{`body = "spam"`},
			note:   "enabled = false",
		},
		{
			name:   "an empty batch turns it off",
			layers: []string{rule("Note", spam+`"BatchLimit": 0`)},
			miss:   []string{`body = "spam"`},
			note:   "enabled = false",
		},
		{
			name:   "emoji as the manual and the code write them",
			layers: []string{rule("Note", `"EmojiPatterns": ["^@bad@", "@evil\\.test$"]`)},
			hit:    []string{`emoji = "bad@a.test"`, `emoji = "ok@evil.test"`},
			miss:   []string{`emoji = "notbad@a.test"`}, note: "became `^bad@`",
		},
		{
			name: "a later layer replaces an array's items one by one",
			layers: []string{rule("Note", `"TextPatterns": ["one", "two"]`),
				"// ours\n{\"MODSHARK:rules\": {\"flaggednote\": {\"textpatterns\": [\"three\",], /* sic */},}} // end"},
			hit: []string{`body = "two"`, `body = "three"`}, miss: []string{`body = "one"`},
		},
		{
			name:   "a bad pattern costs only itself",
			layers: []string{rule("Note", `"TextPatterns": ["(", "spam"]`)},
			hit:    []string{`body = "spam"`},
			note:   "missing closing )",
		},
		{
			name:   "a misspelt key is named",
			layers: []string{rule("Note", `"TextPattern": ["spam"]`)},
			miss:   []string{`body = "spam"`},
			note:   "TextPattern.0: ModShark has no such setting",
		},
		{
			name: "users", layers: []string{rule("User",
				`"UsernamePatterns": ["^bot\\d+$"], "DisplayNamePatterns": ["casino"], "BioPatterns": ["pills"]`)},
			hit: []string{`author.name = "Bot12"; on = "follow"`, `author.display_name = "Casino"; on = "profile"`,
				`author.bio = "pills"; on = "signup"; local = true`},
			miss: []string{`author.name = "robot1"`, `body = "pills"`,
				`author.name = "bot1"; author.silenced = true`, `author.name = "bot1"; author.label = "modshark"`},
		},
		{
			name:   "a range leaves out its end, and m is months",
			layers: []string{rule("User", `"AgeRanges": ["4y-17y6m", "80y - 9999y", "9y - 2y", "old"]`)},
			hit:    []string{`author.age = "4y1d"`, `author.age = "17y5mo"`, `author.age = "99y"`},
			miss:   []string{`author.age = "3y"`, `author.age = "17y7mo"`}, note: `"9y - 2y" is empty`,
		},
		{
			name: "a lone age is an upper bound", layers: []string{rule("User", `"AgeRanges": ["18y"]`)},
			hit: []string{`author.age = "17y"`}, miss: []string{`author.age = "19y"`}, note: "flagged that age and over",
		},
		{
			name: "servers",
			layers: []string{rule("Instance",
				`"HostnamePatterns": ["\\.xyz$"], "NamePatterns": ["^free"], "DescriptionPatterns": `+
					`["no rules"], "ContactPatterns": ["^root@"], "SoftwarePatterns": ["^soap v1\\."]`)},
			hit: []string{
				`on = "instance"; instance.host = "a.xyz"`, `on = "instance"; instance.name = "Freedom"`,
				`on = "instance"; instance.description = "No rules"`,
				`on = "instance"; instance.contact = ["Al", "root@a.test"]`, `on = "instance"; instance.release = "soap v1.2"`,
			},
			miss: []string{`instance.host = "a.xyz"`, `on = "instance"; instance.host = "a.xyz"; instance.silenced = true`},
		},
	} {
		t.Run(row.name, func(t *testing.T) {
			out, err := runImport(t, row.layers...)
			if err != nil || !strings.Contains(strings.Join(strings.Fields(out.Notes), " "), row.note) {
				t.Fatalf("got %v, want the note %q:\n%s", err, row.note, out.Notes)
			}
			_, name, _ := strings.Cut(out.TOML, `"flagged-`)
			name, _, _ = strings.Cut(name, `"`)
			text := out.TOML
			for fires, items := range map[string][]string{`"flagged-` + name + `"`: row.hit, "": row.miss} {
				for _, item := range items {
					if !strings.Contains(item, "visibility") {
						item += `; visibility = "public"`
					}
					text += fmt.Sprintf("\n[[test]]\nname = %q\nexpect = 'forward'\nfires = [%s]\n%s\n",
						item, fires, strings.ReplaceAll(item, "; ", "\n"))
				}
			}
			if _, err := config.ReadWith("", "out.toml", []byte(text)).Compile(t.Context(), config.Env{}); err != nil {
				t.Errorf("%v\n%s", err, out.TOML)
			}
		})
	}
}

func TestPatternsMeanWhatTheyDoInDotNet(t *testing.T) {
	for _, row := range []struct{ pattern, hit, miss string }{
		{`^\d+$`, "１２", "x"},
		{`a\sb[\s,]c\S`, "a\u3000b\u00a0cd", "a b c\u3000"},
		{`\\d`, `\d`, "1"},
		{`\uD83D\uDE00`, "😀", "x"},
		{`b[a-z-[aeiou]]d\s`, "bcd\u3000", "bad "},
		{`(?>a+)b`, "aab", "aa"},
		{`(?<!no )spam\Z`, "a spam", "no spam"},
		{`(?x) s p a m # spaced`, "spam", "s p a m"},
		{`(?-i)SPAM`, "SPAM", "spam"},
	} {
		p, err := match.Regex(translatePattern(row.pattern))
		if err != nil {
			t.Errorf("%s: %v", row.pattern, err)
			continue
		}
		for text, want := range map[string]bool{row.hit: true, row.miss: false} {
			if _, got, err := p.Find(match.NewText(text).Unfolded()); got != want || err != nil {
				t.Errorf("%s on %q: got %v, %v", translatePattern(row.pattern), text, got, err)
			}
		}
	}
}

func TestBadInputIsNamedWithoutItsSecrets(t *testing.T) {
	for layer, want := range map[string]string{
		"{\n\"ApiKey\": \"hunter2\\q\"}":      "line 2, column 11: this is not JSON",
		"\n":                                  "the file is empty",
		`["hunter2"]`:                         "this is not a JSON object",
		`{"Logging": {"a": 1}}`:               `there is no "ModShark" section`,
		`{"ModShark": {"a": 1, "A": 2}}`:      `"ModShark.A" is set twice`,
		rule("Note", `"IncludeCW": "yes"`):    `layer0: ModShark.Rules.FlaggedNote.IncludeCW is "yes"; it must be false or true`,
		`{"a":` + deep("[") + deep("]") + `}`: "nested more than 64 deep",
	} {
		_, err := runImport(t, layer)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func deep(bracket string) string { return strings.Repeat(bracket, maxDepth+2) }

func FuzzImport(f *testing.F) {
	f.Add(rule("User", `"AgeRanges": ["1y2m3d - 18y"], "BioPatterns": ["[]\\s-[a]]\\uD83D\\uDE00"]`))
	f.Add(rule("Note", `"EmojiPatterns": ["^@", "@a@b"], "TextPatterns": ["'\"\n"]`))
	f.Add(`{"ModShark": {"Reporters": {"Post": {"Enabled": true, "Visibility": 3, "Template": ` +
		`"{x}"}, "WebHook": {"Enabled": true, "Hooks": [{"Url": "x"}]}}}}`)
	f.Fuzz(func(t *testing.T, layer string) {
		out, err := runImport(t, layer)
		if err != nil || !strings.Contains(out.TOML, "\n[server]") {
			return
		}
		if _, err := config.ReadWith("", "out.toml", []byte(out.TOML)).Compile(t.Context(), config.Env{}); err != nil {
			t.Errorf("%v\n%s", err, out.TOML)
		}
	})
}

func TestAChannelGetsNoAlertsButThoseOfTheImport(t *testing.T) {
	out, err := runImport(t, `{"ModShark": {"Reporters": {"Post": {"Enabled": true, "Visibility": "public"}}}}`)
	if err != nil || strings.Contains(out.TOML, "[[notify]]") || !strings.Contains(out.Notes, "Reporters.Post: no imported rule") {
		t.Errorf("%v\n%s", err, out.TOML)
	}
}

func TestASectionOutOfPlaceIsListed(t *testing.T) {
	out, err := runImport(t, rule("Note", `"TextPatterns": ["spam"]`),
		`{"Logging": {"a": 1}, "Rules": {"FlaggedNote": {"Enabled": false}}}`)
	if err != nil || !strings.Contains(out.Notes, "- Rules: it stands outside") || strings.Contains(out.Notes, "Logging") {
		t.Errorf("%v\n%s", err, out.Notes)
	}
}
