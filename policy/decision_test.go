package policy

import (
	"fmt"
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
		if got := fmt.Sprintf("%s %s %v %d", d.Verdict, d.Observed, d.Fired, len(d.Actions)); got != want || held.Verdict != Hold {
			t.Errorf("%s: %s, and spared: %s, want %s", text, held.Verdict, got, want)
		}
		if fmt.Sprint(held) != before {
			t.Errorf("%s: Spare changed its receiver", text)
		}
	}
}
