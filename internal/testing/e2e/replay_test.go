package e2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"fedigate/internal/moderation/replay"
)

const sampling = "[replay]\nsample = 100\n"

func (w *world) replay(draft string, flags ...string) (report replay.Report) {
	w.t.Helper()
	w.write("draft.toml", draft)
	must(0, json.Unmarshal([]byte(w.run(append([]string{"replay", "draft.toml", "--json"}, flags...)...)), &report))
	return report
}

func changesOf(r replay.Report) (all []string) {
	for _, c := range r.Changes {
		all = append(all, fmt.Sprint(c.Rule, " ", c.From, " ", c.To, " ", c.Count))
	}
	return all
}

func TestReplayShowsWhatADraftWouldChangeAndDoesNothing(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule+sampling+"[[test]]\ntext = 'blogspam.example'\nexpect = 'drop'\n")
	ann, bob := w.actor("ann@a.test"), w.actor("bob@b.test")
	w.expect(dropped, bob, post(bob, spam))
	for _, text := range []string{"cheap pills", "cheap flights", "hello"} {
		w.expect(forwarded, ann, post(ann, text))
	}
	w.expect(forwarded, bob, bob.Activity("Announce",
		w.remote.Publish(w.actor("cy@c.test").Note("boosted pills")).ID()).With(doc{"to": "as:Public"}))
	for _, to := range []string{"https://" + ownDomain + "/users/bob", ann.ID + "/followers"} {
		w.expect(forwarded, ann, ann.Activity("Create", ann.Note("my pills").With(doc{"to": []string{to}})))
	}
	const pills = "[[rule]]\nname = 'pills'\nwhen.text = 'pills'\nthen = ['drop', 'ban', 'notify']\n"
	for name, c := range map[string]struct {
		draft string
		want  []string
	}{
		"a rule is added":      {pills, []string{"pills forward drop 2"}},
		"a rule is replaced":   {strings.Replace(spamRule, `"drop"`, `"hold"`, 1), []string{"spam-site drop hold 1"}},
		"a rule is turned off": {spamRule + "enabled = false\n", []string{"spam-site drop forward 1"}},
		"a rule only observes": {pills + "mode = 'observe'\n", []string{"pills forward forward 2"}},
		"a whole configuration": {
			"server = { upstream = 'http://127.0.0.1:1', domain = 'home.test' }\n" + pills,
			[]string{"pills forward drop 2", "spam-site drop forward 1"},
		},
		"history is counted anew": {
			"[[rule]]\nname = 'flood'\nwhen.history = { of = 'author', within = '1h', count = '>= 3' }\nthen = ['hold']\n",
			[]string{"flood forward hold 1"},
		},
		"nothing differs": {spamRule, nil},
	} {
		if report := w.replay(c.draft); report.Deliveries != 5 || !slices.Equal(changesOf(report), c.want) {
			t.Errorf("%s: %d deliveries, and %q", name, report.Deliveries, changesOf(report))
		}
	}
	report := w.replay("[[rule]]\nname = 'bots'\nwhen.instance.software = 'x'\nthen = ['drop']\n", "--offline")
	if report.Unknown == 0 || report.Changed > 0 {
		t.Errorf("with a fact that cannot be had: %+v", report)
	}
	w.stop()
	w.write("draft.toml", pills)
	contains(t, w.run("replay", "draft.toml"), "would change: 2 of 5",
		"pills: forward -> drop: 2", "| cheap pills", "| boosted pills", `matched "pills"`)
	if len(w.decisions()) != 1 || len(w.actions()) > 0 || len(w.queue()) > 0 {
		t.Errorf("a replay has left traces:\n%s%s", w.run("log"), w.run("actions"))
	}

	w.configure(pills + sampling)
	contains(t, w.fails(0, "replay", "config.toml"), "decided at the time", "pills: forward -> drop: 2", "spam-site: drop -> forward: 1")
	w.write("draft.toml", "[[rule]]\nname = 'x'\nthen = ['dorp']\n")
	contains(t, w.fails(1, "replay", "draft.toml"), "draft.toml:3:", `did you mean "drop"`)
	contains(t, w.fails(1, "replay", "absent.toml"), "absent.toml: no such file")
}

func TestTheSampleIsOptionalAndBounded(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "[replay]\nsample = 3\n")
	ann := w.actor("ann@a.test")
	for i := range 8 {
		w.expect(forwarded, ann, post(ann, fmt.Sprint("number ", i)))
	}
	const draft = "[[rule]]\nname = 'all'\nwhen.text = 'number'\nthen = ['drop']\n"
	w.configure(sampling)
	eventually(t, "the trim", func() bool { return w.replay(draft).Deliveries <= 3 })
	r := w.replay(draft, "--examples", "2")
	if r.Deliveries != 3 || len(r.Changes[0].Examples) != 2 || r.Changes[0].Examples[0].Text != "number 7" {
		t.Errorf("the report is %+v", r)
	}
	w.configure("")
	w.reload()
	w.expect(forwarded, ann, post(ann, "number 8"))
	contains(t, w.fails(1, "replay", "draft.toml"), "set replay.sample")
	w.configure(sampling)
	contains(t, w.run("replay", "draft.toml"), "no deliveries yet")
}
