//go:build linux

package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"fedigate/internal/app/standin"
	"fedigate/internal/record/ledger"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/testkit"
)

// buildWithBugs builds the gate with a line added at the start of some functions.
func buildWithBugs(t *testing.T) string {
	dir, replace := t.TempDir(), doc{}
	for i, bug := range []struct{ file, function, when string }{
		{"internal/gate/screen.go", `screen`, `strings.Contains(string(r.Body), "poison")`},
		{"internal/web/fetch/object.go", `\(c \*Client\) Object`, `strings.Contains(url, "cursed")`},
		{"internal/config/listsync/feed.go", `\(f \*feed\) parse`, `strings.Contains(string(raw), "hexed")`},
		{"enforce/work.go", `\(e \*enforcer\) carryOut`, `entry.Host == "jinxed.test"`},
	} {
		path, patched := filepath.Join(testkit.Root(t), bug.file), filepath.Join(dir, fmt.Sprint(i, ".go"))
		source, start := must(os.ReadFile(path)), regexp.MustCompile(`(?m)^func `+bug.function+`\(.*\{$`)
		if !start.Match(source) {
			t.Fatalf("%s no longer has %s", bug.file, bug.function)
		}
		must(0, os.WriteFile(patched, start.ReplaceAll(source, []byte(`$0 if `+bug.when+` { panic("a planted bug") }`)), 0o600))
		replace[path] = patched
	}
	overlay, program := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "fedigate")
	must(0, os.WriteFile(overlay, doc{"Replace": replace}.Bytes(), 0o600))
	must(0, testkit.Build(program, "-overlay", overlay))
	return program
}

func TestPanics(t *testing.T) {
	testkit.SoakOnly(t, "it compiles a second binary")
	t.Parallel()
	program := buildWithBugs(t)
	start := func(t *testing.T, config string) (*world, *receiver, *actor) {
		hook := newReceiver(t, "ops")
		w := newWorld(t, config+hook.table)
		w.program = program
		w.start()
		return w, hook, w.actor("alice@a.test")
	}

	t.Run("one costs no other delivery anything", func(t *testing.T) {
		w, hook, alice := start(t, spamRule)
		texts, want := []string{"hello", spam, "poison"}, []int{forwarded, dropped, http.StatusServiceUnavailable}
		sendInParallel(90, 8, func(i int) int {
			status := w.submit(alice, post(alice, texts[i%3]))
			if status != want[i%3] {
				t.Errorf("%q got %d", texts[i%3], status)
			}
			return status
		})
		if n := len(w.upstream.Arrivals()); n != 30 {
			t.Errorf("%d arrived", n)
		}
		contains(t, hook.await("met a bug").Detail, "a planted bug")
		contains(t, w.log.String(), "gate.screen")
	})

	t.Run("a Lemmy sender gets past one that always fails", func(t *testing.T) {
		w, hook, alice := start(t, spamRule)
		note := alice.Note("poison " + spam)
		activity := alice.Activity("Create", note)
		for range documentedLimit(t, "Panics on one delivery") {
			w.expect(http.StatusServiceUnavailable, alice, activity)
		}
		w.expect(http.StatusUnprocessableEntity, alice, activity)
		w.expect(forwarded, alice, post(alice, "hello"))
		got := w.lastDecision()
		if got.Cause != "fault" || got.Item != note.ID() || got.Author != alice.ID ||
			got.Proven || !strings.Contains(got.Reason, "a planted bug") {
			t.Errorf("logged as %+v", got)
		}
		contains(t, hook.await("refused for good").Detail, got.ID, note.ID())
		contains(t, w.run("explain", got.ID), "a planted bug")
	})

	t.Run("a bug that strikes many loses few", func(t *testing.T) {
		w, _, alice := start(t, spamRule)
		counts := sendInParallel(30, 4, func(int) (status int) {
			activity := post(alice, "poison")
			for range 6 {
				status = w.submit(alice, activity)
			}
			return status
		})
		counts.expectOnly(t, 30, http.StatusServiceUnavailable, http.StatusUnprocessableEntity)
		if n := counts[http.StatusUnprocessableEntity]; n < 10 || n > 11 || len(w.decisions()) != n {
			t.Errorf("%v, with %d on record", counts, len(w.decisions()))
		}
	})

	t.Run("observe mode forwards it", func(t *testing.T) {
		w, hook, alice := start(t, "mode = \"observe\""+spamRule)
		w.expect(forwarded, alice, post(alice, "poison"))
		hook.await("met a bug")
	})

	t.Run("one in a look-up leaves a fact unknown", func(t *testing.T) {
		w, _, alice := start(t, spamRule)
		cursed := w.actor("cursed@b.test")
		w.expect(forwarded, cursed, post(cursed, "hello"))
		w.expect(dropped, cursed, post(cursed, spam))
		if got := w.lastDecision(); got.Verified {
			t.Errorf("logged as %+v", got)
		}
		w.expect(forwarded, alice, alice.Activity("Announce", "https://b.test/notes/cursed"))
		w.expectHonestServed("c.test")
	})

	t.Run("one in a list keeps the last good copy", func(t *testing.T) {
		const url = "https://lists.test/blocked.txt"
		hook := newReceiver(t, "ops")
		w := newWorld(t, hook.table+"[list.served]\nurl = '"+url+"'\nrefresh = '1s'\n[list.filed]\nfile = 'blocked.txt'\n"+
			dropRule("served", "when.host = { list = 'served' }")+dropRule("filed", "when.host = { list = 'filed' }"))
		w.program = program
		w.remote.Handle(url, standin.Page("text/plain", []byte("a.test")))
		w.write("blocked.txt", "b.test")
		w.start()
		alice, bob := w.actor("alice@a.test"), w.actor("bob@b.test")
		eventually(t, "the list", func() bool { return w.submit(alice, post(alice, "hello")) == dropped })
		w.remote.Handle(url, standin.Page("text/plain", []byte("hexed.test")))
		w.write("blocked.txt", "hexed.test")
		contains(t, w.reload(), "reload failed", "a planted bug", "(*feed).parse")
		contains(t, hook.await("list served was not updated").Detail, "a planted bug")
		w.expect(dropped, alice, post(alice, "hello"))
		w.expect(dropped, bob, post(bob, "hello"))
	})

	t.Run("one in an action holds up no other", func(t *testing.T) {
		b := newBackendWorld(t, "Lemmy 0.19", onSpam("drop ban", ""))
		b.program = program
		b.start()
		jinxed, _ := b.addRemoteAccount("bob@jinxed.test", doubles.Account{Stored: true})
		other, account := b.addRemoteAccount("alice@a.test", doubles.Account{Stored: true})
		b.expect(dropped, jinxed, post(jinxed, spam))
		eventually(t, "the job to fail", func() bool { return strings.Contains(b.log.String(), `msg="a job failed"`) })
		b.expect(dropped, other, post(other, spam))
		b.waitUntil("the other ban", func() bool { return account.Banned })
		left := b.actions("--state", "queued")
		if !slices.ContainsFunc(left, func(e ledger.Entry) bool { return e.Author == jinxed.ID }) {
			t.Errorf("queued: %+v", left)
		}
	})
}
