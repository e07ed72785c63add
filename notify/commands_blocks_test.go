package notify

import (
	"strings"
	"testing"
)

func TestBlocksAndPausesFromARoom(t *testing.T) {
	f := newFixture(t, logTable+"[[rule]]\nname = 'too wide'\nwhen.text = 'x'\nthen = ['drop']\n")

	says(t, f.say("block phrase free  crypto —hold --duration 1d --reason a wave", ""), "free crypto", "held for review")
	says(t, f.say("blocked", ""), "1 block", "block:phrase:", "hold, by")
	says(t, f.say("block free crypto", ""), "say what kind it is first")
	says(t, f.say("unblock phrase Free Crypto", ""), "Unblocked")
	says(t, f.say("blocked", ""), "0 blocks")

	says(t, f.say("pause too wide --duration 2h", ""), "only observes")
	says(t, f.say("status", ""), "Paused", "too wide")
	says(t, f.say("resume too wide", ""), "no longer paused")

	help := text(f.say("help", ""))
	if strings.Contains(help, "more line") || strings.Count(help, "--preview") != 1 {
		t.Errorf("the help is cut short, or repeats itself:\n%s", help)
	}
}
