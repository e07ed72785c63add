package live

import (
	"fmt"
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/domain"
	"fedigate/internal/record/ledger"
	"fedigate/internal/testing/conformance"
)

// effect is an action, and how it shows on the receiver.
type effect struct {
	op backend.Op
	// then and options go into a rule.
	then, options string
	// inForce reports whether the action's effect can be seen on a post or its author.
	inForce func(s scenario, post string, author user) (bool, error)
	// final is true for an action that cannot be undone on any server.
	final bool
}

func isBanned(s scenario, _ string, author user) (bool, error) {
	account, err := s.receiver.account(s.Context(), author)
	return account.Banned, err
}

func isSilenced(s scenario, _ string, author user) (bool, error) {
	account, err := s.receiver.account(s.Context(), author)
	return account.Silenced, err
}

func isHidden(s scenario, post string, _ user) (bool, error) {
	shown, err := s.receiver.shows(s.Context(), post)
	return !shown, err
}

func isLocked(s scenario, post string, _ user) (bool, error) {
	entry, err := s.receiver.find(s.Context(), post)
	return entry != nil && entry.Locked, err
}

func isPinned(s scenario, post string, _ user) (bool, error) {
	entry, err := s.receiver.find(s.Context(), post)
	return entry != nil && entry.Pinned, err
}

func isReported(s scenario, post string, author user) (bool, error) {
	return s.receiver.hasReport(s.Context(), post, author)
}

const staffReply = "Please read the rules."

func hasReplies(s scenario, post string, author user) (bool, error) {
	if s.place == timeline { // GoToSocial would fetch a remote thread to list it, so the driver does not
		return s.inboxHas(author, staffReply)
	}
	entry, err := s.receiver.find(s.Context(), post)
	if entry == nil || err != nil {
		return false, err
	}
	replies, err := s.receiver.observer().List(s.Context(), backend.Query{Thread: entry.Item}, "")
	return len(replies.Entries) > 0, err
}

// gotMessage checks the author's inbox on the sender, so it passes only if the message has federated.
func gotMessage(s scenario, post string, author user) (bool, error) { return s.inboxHas(author, post) }

// effects lists the actions whose effect a user can see. scenario.testDriver covers the others.
func effects() []effect {
	return []effect{
		{op: backend.Remove, then: "remove", inForce: isHidden},
		{op: backend.Lock, then: "lock", inForce: isLocked},
		{op: backend.Pin, then: "pin", inForce: isPinned},
		{op: backend.ReportItem, then: "report", inForce: isReported},
		{op: backend.Reply, then: "reply", options: fmt.Sprintf("reply.text = %q", staffReply), inForce: hasReplies},
		{op: backend.Message, then: "message", options: `message.text = "About {item}"`, inForce: gotMessage},
		{op: backend.Silence, then: "silence", inForce: isSilenced},
		{op: backend.Ban, then: "ban", inForce: isBanned},
		{op: backend.PurgeItem, then: "purge", inForce: isHidden, final: true},
	}
}

func (s scenario) waitForEffect(e effect, post string, author user, want bool) {
	s.Helper()
	waitFor(s.T, fmt.Sprintf("%q to be in force: %t", e.op, want), func() (bool, error) {
		inForce, err := e.inForce(s, post, author)
		return inForce == want, err
	})
}

// noteIfDestroyed keeps later tests away from an account that op deletes for good.
func (s scenario) noteIfDestroyed(op backend.Op, author user) {
	if op == backend.PurgeAccount || op == backend.Ban && s.isFinal(op) {
		s.saved.Destroyed = append(s.saved.Destroyed, author.name)
	}
}

func (s scenario) canUndo(e effect) bool {
	return !e.final && !s.isFinal(e.op) && !s.receiver.moderator.Can[e.op].OneWay
}

// testRuleActions has a rule take each action on a real delivery, and then undoes it.
func (s scenario) testRuleActions() {
	for _, e := range effects() {
		s.step(e.then, func(s scenario) {
			s.requireOp(e.op)
			word := s.setRule(e.then, e.options)
			author := s.freshAuthor()
			s.noteIfDestroyed(e.op, author)
			post := s.post(author, "acted on "+word)
			done := s.gate.waitForActions(s.T, word, ledger.Done, 1, waitTimeout)
			if e.op == backend.ReportItem && !s.receiver.can(backend.Reports) {
				return // the API does not show reports
			}
			s.waitForEffect(e, post, author, true)
			if s.canUndo(e) {
				s.gate.run(s.T, "undo", done[0].ID)
				s.waitForEffect(e, post, author, false)
			}
		})
	}
	s.step("ban with remove_all", scenario.banAndRemoveAll)
	s.step("timed ban", scenario.timedBan)
}

func (s scenario) banAndRemoveAll() {
	s.requireOp(backend.Ban)
	if !s.receiver.moderator.Can[backend.Ban].Hides {
		s.requireOp(backend.Remove)
	}
	author := s.freshAuthor()
	s.noteIfDestroyed(backend.Ban, author)
	earlier := s.publish(author, "earlier "+uniqueWord("w"))
	word := s.setRule("drop ban", "ban.remove_all = true")
	s.post(author, "buy "+word)
	s.gate.waitForActions(s.T, word, ledger.Done, 1, waitTimeout)
	s.waitUntilShown(earlier, false)
	if !s.isFinal(backend.Ban) && !s.isFinal(backend.Remove) {
		s.gate.run(s.T, "unban", author.ID)
		s.waitUntilShown(earlier, true)
	}
}

// timedBan checks that a ban with an end does end, on every server.
func (s scenario) timedBan() {
	author := s.freshAuthor()
	s.publish(author, "earlier "+uniqueWord("w"))
	word := s.setRule("drop ban", `ban.duration = "20s"`)
	s.post(author, "buy "+word)
	s.gate.waitForActions(s.T, word, ledger.Expired, 1, 2*waitTimeout)
	s.waitForEffect(effect{op: backend.Ban, inForce: isBanned}, "", author, false)
	if s.receiver.software == "lemmy" {
		// Lemmy enforces an expired ban until its hourly clean-up, unless a moderator lifts it.
		s.gate.run(s.T, "mod", "unban", "--yes", author.Handle)
		waitFor(s.T, "the sender to hear of that", func() (bool, error) {
			_, err := author.Write(s.Context(), s.postDraft("unbanned "+uniqueWord("w")))
			return true, err
		})
	}
	s.publish(author, "later "+uniqueWord("w"))
}

// testDefederation blocks the sender, and lifts the block.
func (s scenario) testDefederation() {
	s.requireOp(backend.BlockHost)
	options := ""
	if s.isFinal(backend.BlockHost) {
		// A real block would delete every account that the next run needs.
		options = "defederate.backend = false"
	}
	word := s.setRule("drop defederate", options)
	s.post(s.freshAuthor(), "buy "+word)
	done := s.gate.waitForActions(s.T, word, ledger.Done, 1, waitTimeout)
	blocked, err := s.receiver.blocks(s.Context(), s.Sender.Domain)
	s.must(err)
	if blocked != (options == "") {
		s.Errorf("the receiver blocks the sender: %t", blocked)
	}
	start := time.Now()
	stopped := s.post(s.writer, "while blocked "+uniqueWord("w"))
	s.waitForDelivery(start, `Create`, stopped)
	s.gate.run(s.T, "undo", done[0].ID)
	s.gate.waitForActions(s.T, word, ledger.Undone, 1, waitTimeout) // it may have to wait for a rate limit
	s.expectNotShown(stopped)
}

// testDriver runs the drivers' conformance suite on the receiver, which tries every operation.
func (s scenario) testDriver() {
	author := s.freshAuthor()
	post := s.publish(author, "conformance "+uniqueWord("w"))
	comment := s.write(author, s.replyDraft(post, "conformance "+uniqueWord("w")))
	s.waitUntilShown(comment, true)
	word := s.setRule("drop")
	start := time.Now()
	dropped, toFetch := s.post(author, "dropped "+word), s.post(author, "to fetch "+word)
	s.waitForDelivery(start, `Create`, dropped)
	s.waitForDelivery(start, `Create`, toFetch)
	s.gate.setRules(s.T, "") // or the gate would remove what is fetched
	if s.Destroy {
		s.noteIfDestroyed(backend.PurgeAccount, author)
	}
	// Through the tap, so that the answers are recorded.
	throughTap := drivers.Settings{URL: s.backURL, Token: s.GateToken, SilenceRole: s.SilenceRole}
	bot := openBackend(s.T, throughTap, s.Receiver.Domain, fromAddress("127.1.0.3"))
	fixture := conformance.Fixture{
		Driver: bot.Driver, Bot: bot.Backend, Human: s.receiver.moderator.Backend, Destroy: s.Destroy,
		Author: backend.Who{ID: author.ID, Host: domain.Of(author.ID), Name: author.name},
		Post:   post, Comment: comment, Community: s.community, Dropped: dropped, ToFetch: toFetch,
		Member: s.Receiver.Users[1].Name, LocalCommunity: s.saved.Communities[localCommunity], Wait: time.Sleep,
	}
	if s.receiver.software == "piefed" && s.place == remoteCommunity {
		fixture.Community = "" // PieFed bans only from its own communities
	}
	conformance.Run(s.T, func(*testing.T) conformance.Fixture {
		if s.receiver.countsByAddress() {
			fixture.Bot = s.receiver.newVisitor(s.backURL, s.GateToken)
			fixture.Human = s.receiver.newVisitor(s.Receiver.Upstream, s.Receiver.Admin.Token)
		}
		return fixture
	})
}
