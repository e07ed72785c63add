package live

import (
	"strings"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/record/ledger"
)

// insteadOfDrop returns the effect that "drop" has on a post that the receiver already has.
func (s scenario) insteadOfDrop() effect {
	if s.receiver.can(backend.Remove) && (s.Destroy || !s.isFinal(backend.Remove)) {
		return effect{op: backend.Remove, inForce: isHidden}
	}
	return effect{op: backend.ReportItem, inForce: isReported}
}

// testWatch checks that rules also apply to items that pass no inbox.
func (s scenario) testWatch() {
	local := s.receiver.user(s.T, 1)
	word := s.setRule("drop")
	// Watching starts at the present, with the first poll after the reload.
	time.Sleep(15 * time.Second)
	s.step("local post", func(s scenario) {
		post := s.write(local, draft{Text: "local " + word, Community: s.community})
		s.waitForEffect(s.insteadOfDrop(), post, local, true)
	})
	s.step("local edit", func(s scenario) {
		d := draft{Text: "harmless " + uniqueWord("w"), Community: s.community}
		post := s.write(s.reader, d)
		time.Sleep(15 * time.Second) // so that the gate has seen the first version
		d.Text = "edited to " + word
		s.must(s.reader.Edit(s.Context(), post, d))
		s.waitForEffect(s.insteadOfDrop(), post, s.reader, true)
	})
	s.step("fetched post", func(s scenario) {
		author := s.freshAuthor()
		start := time.Now()
		post := s.post(author, "fetched "+word)
		s.waitForDelivery(start, `Create`, post)
		// A vote makes the reader look the post up, and so the receiver fetches it.
		s.must(s.reader.Vote(s.Context(), post, true))
		s.waitForEffect(s.insteadOfDrop(), post, author, true)
	})
	s.step("local report", func(s scenario) {
		s.requireOp(backend.Reports)
		post := s.publish(s.writer, "reported "+uniqueWord("w"))
		word := s.setRule("resolve", `on = ["report"]`)
		s.must(local.Report(s.Context(), post, "because "+word))
		s.gate.waitForActions(s.T, word, ledger.Done, 1, waitTimeout)
		s.waitForEffect(effect{op: backend.ReportItem, inForce: isReported}, post, s.writer, false)
	})
}

// testScan applies a new rule to a post that passed the gate before the rule was there.
func (s scenario) testScan() {
	author, word := s.freshAuthor(), uniqueWord("spam")
	s.setRule("drop") // so that the post is judged, and passes
	post := s.publish(author, "old "+word)
	s.setRuleFor(word, "drop")
	for _, args := range [][]string{{post}, {"--user", author.Handle}, {"--since", "10m"}} {
		out := s.gate.run(s.T, append([]string{"scan"}, args...)...)
		if !strings.Contains(out, post) {
			s.Errorf("scan %s does not list %s:\n%s", args, post, out)
		}
	}
	if actions := listJSON[ledger.Entry](s.T, s.gate, "actions", "--rule", word); len(actions) > 0 {
		s.Errorf("a preview took actions: %+v", actions)
	}
	s.gate.run(s.T, "scan", "--user", author.Handle, "--apply")
	s.waitForEffect(s.insteadOfDrop(), post, author, true)
}

// testModCommands runs each command by hand, and then the one that reverses it.
func (s scenario) testModCommands() {
	commands := []struct {
		effect
		do, undo  string
		onAccount bool
	}{
		{effect{op: backend.Lock, inForce: isLocked}, "lock", "unlock", false},
		{effect{op: backend.Pin, inForce: isPinned}, "pin", "unpin", false},
		{effect{op: backend.Remove, inForce: isHidden}, "remove", "restore", false},
		{effect{op: backend.Ban, inForce: isBanned}, "ban", "unban", true},
		{effect{op: backend.Remove, inForce: isHidden}, "ban --remove-all", "unban", true},
	}
	for _, c := range commands {
		s.step(c.do, func(s scenario) {
			s.requireOp(c.op)
			author := s.freshAuthor()
			post := s.publish(author, "by hand "+uniqueWord("w"))
			target := post
			if c.onAccount {
				s.requireOp(backend.Ban)
				s.noteIfDestroyed(backend.Ban, author)
				target = author.Handle
			}
			s.gate.run(s.T, strings.Fields("mod "+c.do+" --yes "+target)...)
			s.waitForEffect(c.effect, post, author, true)
			if s.canUndo(c.effect) {
				s.gate.run(s.T, "mod", c.undo, "--yes", target)
				s.waitForEffect(c.effect, post, author, false)
			} else if c.onAccount && !s.isFinal(backend.Ban) {
				s.gate.run(s.T, "mod", c.undo, "--yes", target)
			}
		})
	}
	s.step("mop", func(s scenario) {
		s.requireOp(backend.Remove)
		post := s.publish(s.writer, "thread "+uniqueWord("w"))
		reply := s.write(s.freshAuthor(), s.replyDraft(post, "mopped "+uniqueWord("w")))
		s.waitUntilShown(reply, true)
		s.gate.run(s.T, "mod", "mop", "--yes", post)
		s.waitUntilShown(reply, false)
		s.waitUntilShown(post, true)
	})
}

// testBlocklistSync checks that the receiver's blocklist follows a list, and keeps a moderator's entry.
func (s scenario) testBlocklistSync() {
	s.requireOp(backend.BlockHost)
	stays, leaves := uniqueWord("stays")+".invalid", uniqueWord("leaves")+".invalid"
	byHand := backend.Call{Op: backend.BlockHost, Domains: []string{uniqueWord("theirs") + ".invalid"}, Text: "Live test"}
	receipt, err := s.receiver.moderator.Do(s.Context(), byHand)
	s.must(err)
	setList := func(hosts ...string) {
		s.gate.write(s.T, "blocked.txt", strings.Join(hosts, "\n")+"\n")
		s.gate.setRules(s.T, "[list.blocked]\nfile = \"blocked.txt\"\nsync = true\n")
	}
	expect := func(host string, want bool) {
		s.Helper()
		waitFor(s.T, "the receiver's blocklist to follow for "+host, func() (bool, error) {
			blocked, err := s.receiver.blocks(s.Context(), host)
			return blocked == want, err
		})
	}
	setList(stays, leaves)
	expect(stays, true)
	expect(leaves, true)
	setList(stays)
	expect(leaves, false)
	expect(stays, true)
	expect(byHand.Domains[0], true)
	s.must(s.receiver.moderator.Undo(s.Context(), byHand, receipt))
}
