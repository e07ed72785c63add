//go:build interop

package e2e

import (
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
)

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

func TestBrowserBlocksALinkOnAPhone(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule+keepsSample)
	link := "https://bit.ly/" + strings.Repeat("x", 80)
	eve := w.actor("eve@a.test")
	w.expect(forwarded, eve, post(eve, walletScam+" "+link))
	w.run("pause", "spam-site", "--duration", "2h", "--reason", "It stops the newsletter")

	b := w.browse(t, httptest.NewTLSServer)
	step := func(name, shown string, wants ...string) {
		t.Helper()
		contains(t, shown, wants...)
		b.inspect(name)
	}
	step("block-new", b.open("/blocks/new?kind=link&value="+url.QueryEscape(link)), "matches 1 of 1", "link shortener")
	step("block-made", b.load(chromedp.Click(`//main//button[. = "Block"]`)), "Clean up 1 post")
	w.expect(dropped, eve, post(eve, link))
	step("block-clean-up", b.click("Clean up"), "ban 1 account")
	step("blocks", b.open("/blocks"), "bit.ly", "It stops the newsletter")
	b.click("Resume")
	step("pause", b.click("Pause a rule"), "Your admin is told")
}
