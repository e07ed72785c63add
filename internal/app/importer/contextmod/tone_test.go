package contextmod

import (
	"fmt"
	"strings"
	"testing"

	"fedigate/internal/config"
)

func TestToneRulesNeedAClassifier(t *testing.T) {
	t.Parallel()
	toxic := func(percent int) string { return fmt.Sprintf(`classifier.toxicity = "%d%%"`, percent) }
	tone := func(percent int) string { return fmt.Sprintf(`classifier.sentiment = "%d%%"`, percent) }
	rule := func(text string) string { return removalCheck("rules: [" + text + "]") }
	const unscored = `body = "the classifier does not answer"`
	for _, row := range []struct {
		name, source  string
		removed, kept []string
	}{
		{"toxic by default", rule("{kind: mhs}"), []string{toxic(90)}, []string{toxic(89), unscored}},
		{"surely normal", rule("{kind: mhs, criteria: {flagged: false, confidence: '> 80'}}"),
			[]string{toxic(19)}, []string{toxic(20), toxic(95), unscored}},
		{"toxic, but in doubt", rule("{kind: mhs, criteria: {confidence: '< 70%'}}"),
			[]string{toxic(60)}, []string{toxic(70), toxic(10)}},
		{"a low confidence still needs the class", rule("{kind: mhs, criteria: {confidence: '> 20'}}"),
			[]string{toxic(50)}, []string{toxic(30)}},
		{"very negative", rule("{kind: sentiment, sentiment: is very negative}"), []string{tone(35)}, []string{tone(36)}},
		{"not positive", rule("{kind: sentiment, sentiment: is not positive}"), []string{tone(54)}, []string{tone(55), unscored}},
		{"neutral", rule("{kind: sentiment, sentiment: is neutral}"), []string{tone(45), tone(55)}, []string{tone(44), tone(56)}},
		{"a number", rule("{kind: sentiment, sentiment: '< -0.5'}"), []string{tone(24)}, []string{tone(25)}},
		{"history", rule("{kind: mhs, historical: {window: 10, totalMatching: '> 1', mustMatchCurrent: true}}"),
			[]string{toxic(95) + "\nrepeat = 2"},
			[]string{toxic(95), toxic(5) + "\nearlier = [{repeat = 2, " + toxic(95) + "}]"}},
		{"an exemption without a score still exempts",
			"checks: [{name: kind, kind: submission, rules: [{kind: sentiment, sentiment: is positive}]}, " +
				"{name: it, kind: submission, actions: [{kind: remove}]}]",
			[]string{tone(10)}, []string{tone(90), unscored}},
	} {
		t.Run(row.name, func(t *testing.T) {
			out, err := runImport(t, row.source)
			if err != nil {
				t.Fatal(err)
			}
			if !strings.Contains(out.Notes, "Off until you add something: - [classifier.") {
				t.Errorf("the notes do not ask for a classifier: %s", out.Notes)
			}

			text := out.TOML + "\n[server]\ndomain = 'home.example'\nupstream = 'http://127.0.0.1:1'\n"
			for expect, items := range map[string][]string{"drop": row.removed, "forward": row.kept} {
				for _, item := range items {
					text += fmt.Sprintf("\n[[test]]\nname = %q\nexpect = %q\n%s\n", item, expect, item)
				}
			}
			if _, err := config.ReadWith("", "output", []byte(text)).Compile(t.Context(), config.Env{}); err != nil {
				t.Errorf("%v\n%s", err, text)
			}
		})
	}
}

func TestAToneRuleThatCannotBeReadIsLeftOut(t *testing.T) {
	t.Parallel()
	for _, rule := range []string{
		"{kind: sentiment}", "{kind: sentiment, sentiment: is grumpy}", "{kind: mhs, criteria: {certainty: '> 99'}}",
		"{kind: mhs, criteria: high}", "{kind: mhs, historical: {totalMatching: '> 3'}}",
	} {
		out, err := runImport(t, removalCheck("rules: ["+rule+"]"))
		if err != nil || !strings.Contains(out.Notes, "1 left out") || strings.Contains(out.TOML, "[classifier.") {
			t.Errorf("%s: %v\n%s", rule, err, out.TOML)
		}
	}
}
