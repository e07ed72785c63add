package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"fedigate/internal/store"
	"fedigate/internal/store/backup"
	"fedigate/internal/testing/testkit"
)

// followRestart finds the port of a gate that has started for the second time.
func (g *gate) followRestart() {
	g.t.Helper()
	eventually(g.t, "the gate to listen again", func() bool {
		_, since, _ := strings.Cut(g.log.String(), "restarting with a restored store")
		m := regexp.MustCompile(`msg=listening address=(\S+) .*\n`).FindStringSubmatch(since)
		if m != nil {
			g.url = "http://" + m[1]
		}
		return m != nil
	})
}

func (w *world) ownActor() string {
	return w.do(must(http.NewRequest(http.MethodGet, w.url+"/.fedigate/actor", nil))).body
}

func TestARunningGateGoesBackToItsBackup(t *testing.T) {
	t.Parallel()
	w := startWorld(t, onSpam("drop ban", ""))
	early, late := w.actor("early@remote.test"), w.actor("late@remote.test")
	w.expect(dropped, early, post(early, spam))
	w.expectSettled("ban done")
	contains(t, w.run("backup", "saved"), "keep the backup private")
	if mode := must(os.Stat(filepath.Join(w.dir, "saved"))).Mode(); mode != 0o600 {
		t.Errorf("the backup has mode %v", mode)
	}
	w.expect(dropped, late, post(late, spam))
	w.expectSettled("ban done, ban done")

	refused := func(says string, args ...string) {
		t.Helper()
		_, stderr, code := w.try(args...)
		contains(t, stderr, says)
		if code != 1 {
			t.Errorf("%q: exit %d", args, code)
		}
		w.expect(dropped, late, post(late, "still banned"))
	}
	refused("add --force to replace it", "backup", "saved")
	refused("add --force to set it aside", "restore", "saved")
	w.configure(onSpam("dorp", ""))
	refused("could not start again with the configuration on disk", "restore", "--force", "saved")
	w.configure(onSpam("drop ban", ""))

	contains(t, w.run("restore", "--force", "saved"), "The gate has restarted", "The former store is in data/store.old-")
	w.followRestart()
	w.expect(dropped, early, post(early, "hello"))
	w.expect(forwarded, late, post(late, "hello"))
	if stores := must(filepath.Glob(filepath.Join(w.dir, "data", "store*"))); len(stores) != 2 {
		t.Errorf("the data folder has %q", stores)
	}
}

func TestAGateKeepsItsStoreIfItCannotStartWithTheRestoredOne(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	key := w.ownActor()
	spoilt := testkit.Store(t, time.Now)
	must(spoilt.Claim(t.Context(), store.Change{Bucket: store.Meta, Key: "service-key", Value: []byte("no key")}))
	var file strings.Builder
	must(0, backup.Write(t.Context(), &file, spoilt, ownDomain, time.Now()))
	w.write("spoilt", file.String())
	_, stderr, _ := w.try("restore", "--force", "spoilt")
	contains(t, stderr, "has gone back to its own")
	w.followRestart()
	if w.ownActor() != key {
		t.Error("the gate has another key")
	}
}

func TestAStoppedGateMovesToAnotherMachine(t *testing.T) {
	t.Parallel()
	old, moved := startWorld(t, spamRule), newWorld(t, spamRule)
	a := old.actor("spammer@remote.test")
	old.expect(dropped, a, post(a, spam))
	key, decision := old.ownActor(), old.lastDecision()
	old.stop()
	moved.write("saved", old.run("backup", "-"))
	contains(t, moved.run("restore", "--dry-run", "saved"), "The backup is whole", "of home.test")
	if _, err := os.Stat(filepath.Join(moved.dir, "data")); err == nil {
		t.Error("a dry run made the data folder")
	}
	moved.run("restore", "saved")
	moved.start()
	if moved.ownActor() != key || moved.lastDecision().ID != decision.ID {
		t.Error("the key or the log did not move")
	}
}
