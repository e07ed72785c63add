//go:build interop

package e2e

import "testing"

func TestBlocksAndPausesReachEveryReplica(t *testing.T) {
	t.Parallel()
	c := startCluster(t, dropRule("greeting", `when.text = "hello"`))
	alice := c.actor("alice@a.test")

	c.gates[1].run("pause", "greeting")
	c.bannedEverywhere(alice, forwarded)
	c.alerts.await(`Rule "greeting" is paused`)

	c.gates[2].block("phrase", "hello")
	c.gates[2].expect(dropped, alice, post(alice, "hello"))
	c.bannedEverywhere(alice, dropped)
	c.gates[0].run("unblock", "phrase", "hello")
	c.bannedEverywhere(alice, forwarded)

	if alerts := c.alerts.titled("is paused"); len(alerts) != 1 {
		t.Errorf("%d alerts for one pause", len(alerts))
	}
}
