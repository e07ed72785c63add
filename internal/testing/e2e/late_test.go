package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"fedigate/internal/app/standin"
	"fedigate/internal/record/journal"
	"fedigate/internal/testing/doubles"
	"fedigate/policy"
)

// boostSlowly delivers a boost of a post whose server answers only after the gate has.
func (w *world) boostSlowly(status int, booster *standin.Actor, note doc) {
	w.t.Helper()
	w.cacheKey(booster)
	w.shortenBudget()
	answer := w.stall(note.ID(), activityPage(note))
	defer answer()
	w.expect(status, booster, booster.Activity("Announce", note.ID()))
}

// waitForDecision waits until the log has a decision on an item.
func (w *world) waitForDecision(item string) (found journal.Record) {
	w.t.Helper()
	eventually(w.t, "a decision on "+item, func() bool {
		for _, found = range w.decisions() {
			if found.Item == item {
				return true
			}
		}
		return false
	})
	return found
}

func TestALateLookUpMeetsTheBans(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, lemmy19, spamRule+"[watch]\nenabled = false\n")
	author, account := b.addRemoteAccount("author@slow.test", doubles.Account{Stored: true})
	b.run("ban", author.ID)
	note := author.Note("harmless words")
	fetched := b.addItem(doubles.Item{URL: note.ID(), Author: account, Stored: true})
	b.boostSlowly(forwarded, b.actor("booster@b.test"), note)
	if d := b.waitForDecision(note.ID()); d.Cause != journal.ByBan || !d.Late {
		t.Errorf("the decision is %+v", d)
	}
	b.waitUntil("the post's removal", func() bool { return fetched.Removed })
}

func TestABanThatABoostCausedDoesNotHitTheBoostedPost(t *testing.T) {
	t.Parallel()
	const rules = `
[[rule]]
name = "boosts"
on = ["boost"]
then = ["ban"]
[[rule]]
name = "seen"
on = ["post"]
when.text = "harmless"
then = ["note"]
`
	w := startWorld(t, rules)
	note := w.actor("author@slow.test").Note("harmless words")
	w.boostSlowly(forwarded, w.actor("booster@b.test"), note)
	if d := w.waitForDecision(note.ID()); d.Verdict != policy.Forward || d.Cause != journal.ByRule {
		t.Errorf("the decision is %+v", d)
	}
}

func TestALateVerdictIsLoggedAsTheSenderWasAnswered(t *testing.T) {
	t.Parallel()
	const rules = `
[[rule]]
name = "boosts"
on = ["boost"]
then = ["hold"]
[[rule]]
name = "posts"
on = ["post"]
then = ["hold"]
[hold]
max_items = 2
when_full = %q
`
	for verdict, status := range map[policy.Verdict]int{policy.Drop: dropped, policy.Defer: http.StatusTooManyRequests} {
		t.Run(string(verdict), func(t *testing.T) {
			t.Parallel()
			w := startWorld(t, fmt.Sprintf(rules, verdict))
			for _, filler := range []*standin.Actor{w.actor("one@one.test"), w.actor("two@two.test")} {
				w.expect(dropped, filler, post(filler, "fills the queue"))
			}
			note := w.actor("author@slow.test").Note("words")
			w.boostSlowly(status, w.actor("booster@b.test"), note)
			if d := w.waitForDecision(note.ID()); d.Verdict != verdict {
				t.Errorf("the log says %s", d.Verdict)
			}
			if queue := w.run("held", "list"); strings.Contains(queue, "slow.test") {
				t.Errorf("the queue has it after all:\n%s", queue)
			}
		})
	}
}

func TestCopiesThatArriveAtOnceMakeOneDecision(t *testing.T) {
	t.Parallel()
	const posts, copies = 20, 8
	w := startWorld(t, onSpam("drop strike", "")+"[strikes]\nladder = []\n")
	author := w.actor("author@a.test")
	w.expect(forwarded, author, post(author, "so that the key is known"))
	for range posts {
		body := post(author, spam).Bytes()
		var requests []*http.Request
		for range copies {
			requests = append(requests, w.request(author, "/inbox", body))
		}
		var sending sync.WaitGroup
		for _, request := range requests {
			sending.Go(func() { w.do(request) })
		}
		sending.Wait()
	}
	if got := len(w.decisions()); got != posts {
		t.Errorf("%d posts made %d decisions", posts, got)
	}
}
