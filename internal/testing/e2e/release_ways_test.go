package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"fedigate/internal/testing/doubles"
)

// ways returns an item's "ways" as `held show --json` prints them, and checks that the list agrees.
func (w *world) ways(id string) string {
	w.t.Helper()
	var shown struct{ Ways json.RawMessage }
	must(0, json.Unmarshal([]byte(w.run("held", "show", id, "--json")), &shown))
	listed := must(json.Marshal(w.heldItem(id).Ways))
	if w.heldItem(id).State.Open() && string(listed) != string(shown.Ways) {
		w.t.Errorf("the list has %s, and the item %s", listed, shown.Ways)
	}
	return string(shown.Ways)
}

// signedAt fixes the date of an actor's signatures.
func signedAt(a *actor, t time.Time) *actor {
	a.Signer.Now = func() time.Time { return t }
	return a
}

func TestTheQueueShowsTheWaysThatAreLeft(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Misskey", holdRule+oldSignatures)
	ann, _ := b.addRemoteAccount("ann@a.test", doubles.Account{Stored: true})
	proof := doc{"signature": doc{"type": "RsaSignature2017", "creator": ann.Signer.KeyID, "signatureValue": "AA=="}}
	now := time.Now()
	until := now.Add(5*time.Minute - 30*time.Second).UTC().Format(time.RFC3339)
	fresh := b.hold(signedAt(ann, now), post(ann, "doubtful").With(proof))
	stale := b.hold(signedAgo(ann, time.Hour), post(ann, "doubtful and old"))
	edit := b.hold(ann, ann.Activity("Update", ann.Note("doubtful edit")))

	mod := b.loggedIn("mod")
	contains(t, mod.read("/held"), "delivers it as it came (this way ends in ", "Release has your server fetch it.", "No way is left")
	contains(t, mod.read("/held/"+fresh), "or else has your server fetch it, or else forwards it")
	contains(t, b.run("held", "list"), "[replay until "+until+", then fetch, then forward]", "[fetch]", "[no way left]")
	contains(t, b.run("held", "show", fresh), "replay until "+until)

	// A moderator's shell may lack the service's token, and the gate may not be running.
	b.stop()
	b.configure(holdRule + oldSignatures + strings.Replace(b.table, doubles.BotToken, "env:NOT_SET_HERE", 1))
	for id, want := range map[string]string{
		fresh: fmt.Sprintf(`[{"way":"replay","until":%q},{"way":"fetch"},{"way":"forward"}]`, until),
		stale: `[{"way":"fetch"}]`,
		edit:  `[]`,
	} {
		if got := b.ways(id); got != want {
			t.Errorf("ways: %s, want %s", got, want)
		}
	}
	b.down.Store(true)
	contains(t, b.fails(0, "held", "list"), "the ways to release may be wrong", fresh)
}

func TestWithoutABackendOnlyReplayIsListed(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule)
	now := time.Now()
	ann := signedAt(w.actor("ann@a.test"), now)
	activity := post(ann, "doubtful")
	id := w.hold(ann, activity)
	if got := w.ways(id); got != `[{"way":"replay"}]` {
		t.Errorf("ways on an unknown server: %s", got)
	}
	w.upstream.SetNodeInfo("lemmy", "0.19.20")
	until := now.Add(time.Hour - 30*time.Second).UTC().Format(time.RFC3339)
	if got := w.ways(id); got != fmt.Sprintf(`[{"way":"replay","until":%q}]`, until) {
		t.Errorf("ways on Lemmy: %s", got)
	}
	contains(t, w.run("held", "release", id), fmt.Sprint("answered ", http.StatusOK))
	if got := w.ways(id); got != "" {
		t.Errorf("ways of what has left the queue: %s", got)
	}
}
