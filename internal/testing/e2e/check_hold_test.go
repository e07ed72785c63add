package e2e

import (
	"strings"
	"testing"
)

func TestCheckWarnsOfHoldingMessagesWithoutABackend(t *testing.T) {
	t.Parallel()
	w := newWorld(t, "")
	const table = "[backend]\nsoftware = 'misskey'\ntoken = 'x'\n"
	for config, want := range map[string]int{
		holdRule: 1, holdRule + strings.Replace(holdRule, `"doubtful"`, `"other"`, 1): 1,
		holdRule + "on = ['post']\n": 0, holdRule + "enabled = false\n": 0, holdRule + table: 0,
	} {
		w.configure(config)
		out := w.fails(0, "check", "--offline")
		if strings.Count(out, `warning: rule "doubtful" can hold private messages`) != want {
			t.Errorf("%s\ngives %s", config, out)
		}
	}
}
