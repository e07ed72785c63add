package policy

import (
	"fmt"
	"maps"
	"testing"
)

func TestHoldYieldsToDropAndCanBeSpared(t *testing.T) {
	p := compile(t, `
rule = [
  { name = "slow", when.text = "slow", then = ["defer"] },
  { name = "doubt", when.text = "doubt", then = ["hold", "ban", "notify"] },
  { name = "mark", when.text = "mark", then = ["strike"] },
  { name = "trial", when.text = "trial", then = ["drop"], mode = "observe" },
  { name = "spam", when.text = "spam", then = ["drop"] },
]
test = [{ text = "slow doubt", expect = "hold" }, { text = "doubt spam", expect = "drop" }]`)
	for text, want := range map[string]string{
		"doubt":       "forward forward [] 0",
		"doubt slow":  "defer defer [slow] 0",
		"doubt mark":  "forward forward [mark] 1",
		"doubt trial": "forward drop [trial] 0",
	} {
		held := p.Evaluate(t.Context(), signed(alice, text), noon(), Facts{})
		before := fmt.Sprint(held)
		d := held.Spare("trusted")
		got := fmt.Sprintf("%s %s %v %d", d.Verdict, d.Observed, d.Fired, len(d.Actions))
		if got != want || held.Verdict != Hold {
			t.Errorf("%s: %s, and spared: %s, want %s", text, held.Verdict, got, want)
		}
		if fmt.Sprint(held) != before {
			t.Errorf("%s: Spare changed its receiver", text)
		}
	}
}

func TestALargePolicyListsOnlyTheRulesThatHadAPart(t *testing.T) {
	const parts = `
[[rule]]
name = "friends"
when.text = "spam"
unless.links = 0
then = ["drop"]
[[rule]]
name = "half"
when.text = "spam"
when.links = 9
then = ["drop"]
[[rule]]
name = "bio"
when.author.bio = "spam"
then = ["reject"]
[[rule]]
name = "spam"
when.text = "spam"
then = ["drop"]
`
	for _, tt := range []struct {
		fillers int
		test    string
		want    map[Outcome]int
	}{
		{maxListedRules - 4, "when.text", map[Outcome]int{Missed: maxListedRules - 3, Exempt: 1, Unknown: 1, Fired: 1}},
		{100, "when.text", map[Outcome]int{Missed: 1, Exempt: 1, Unknown: 1, Fired: 1}},
		{100, "when.author.name", map[Outcome]int{Unknown: maxListedRules, Fired: 1}},
	} {
		text := ""
		for i := range tt.fillers {
			text += fmt.Sprintf("[[rule]]\nname = 'r%d'\n%s = 'word%[1]d'\nthen = ['drop']\n", i, tt.test)
		}
		got := map[Outcome]int{}
		for _, step := range compile(t, text+parts).Evaluate(t.Context(), signed(alice, "spam"), noon(), Facts{}).Steps {
			got[step.Outcome]++
		}
		if !maps.Equal(got, tt.want) {
			t.Errorf("after %d rules on %s: got %v, want %v", tt.fillers, tt.test, got, tt.want)
		}
	}
}
