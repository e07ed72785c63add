package e2e

import (
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"net/http"
	"testing"
)

func TestUnverifiableIsJudgedButNeverExempt(t *testing.T) {
	t.Parallel()
	w := startWorld(t, `
[[rule]]
name = "friends"
when.host = "friends.test"
then = ["allow"]
`+spamRule)
	friend, ghost := w.actor("friend@friends.test"), w.actor("ghost@friends.test")
	w.remote.Handle(ghost.ID, failing(http.StatusInternalServerError))
	w.expect(forwarded, friend, post(friend, spam))
	w.expect(forwarded, ghost, post(ghost, "hello"))
	w.expect(dropped, ghost, post(ghost, spam))
	if got := w.lastDecision(); got.Verified || got.Proven {
		t.Errorf("logged as proven: %+v", got)
	}
}

func TestUnverifiableRetryIsBounded(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "[signatures]\nunverifiable = \"retry\"")
	ghost := w.actor("ghost@a.test")
	w.remote.Handle(ghost.ID, failing(http.StatusBadGateway))
	for range 5 {
		w.expect(http.StatusServiceUnavailable, ghost, post(ghost, "hello"))
	}
	w.expect(forwarded, ghost, post(ghost, "hello"))
}

func TestUnverifiableRejectSparesASlowKey(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "[signatures]\nunverifiable = \"reject\"")
	ghost, slow := w.actor("ghost@a.test"), w.actor("slow@b.test")
	w.remote.Handle(ghost.ID, nil)
	w.expect(http.StatusUnauthorized, ghost, post(ghost, "hello"))

	w.configure("budget = \"50ms\"\n[signatures]\nunverifiable = \"reject\"")
	w.reload()
	w.stall(slow.ID, activityPage(slow.Doc))
	w.expect(http.StatusServiceUnavailable, slow, post(slow, "hello"))
}

func TestSelfDeletesFetchNothing(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "[signatures]\nunverifiable = \"reject\""+spamRule)
	for i := range 5 {
		gone := w.actor(fmt.Sprintf("gone%d@a.test", i))
		w.remote.Handle(gone.ID, failing(http.StatusGone))
		w.expect(forwarded, gone, gone.Activity("Delete", gone.ID))
		if n := w.remote.RequestCount(gone.ID); n != 0 {
			t.Errorf("%d fetches for a deleted account", n)
		}
		w.expect(http.StatusUnauthorized, gone, gone.Activity("Delete", "https://b.test/users/someone-else"))
	}
}

func TestKeysRotateAndSurviveARestart(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "[signatures]\nunverifiable = \"reject\"")
	alice := w.actor("alice@a.test")
	w.expect(forwarded, alice, post(alice, "old key"))
	alice.UseKey(must(rsa.GenerateKey(rand.Reader, 2048)))
	w.expect(forwarded, alice, post(alice, "new key"))

	w.stop()
	w.start()
	w.remote.Handle(alice.ID, failing(http.StatusInternalServerError))
	w.expect(forwarded, alice, post(alice, "stored key"))
}

func TestKeyOfActorStandsInForAKeyIDThatLeadsNowhere(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	alice := w.actor("alice@a.test")
	alice.Signer.KeyID = "https://a.test/nowhere#key"
	w.expect(dropped, alice, post(alice, spam))
	if got := w.lastDecision(); !got.Proven || got.Carrier != alice.ID {
		t.Errorf("logged as %+v", got)
	}
}
