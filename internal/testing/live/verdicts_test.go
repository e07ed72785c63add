package live

import (
	"bytes"
	"net/http"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/journal"
	"fedigate/policy"
)

// testDrop checks that a dropped post stays out, also when others answer it and vote on it.
func (s scenario) testDrop() {
	word := s.setRule("drop")
	start := time.Now()
	spam := s.post(s.freshAuthor(), "buy "+word)
	if d := s.waitForDelivery(start, `Create`, word); d.Status != http.StatusAccepted {
		s.Errorf("a drop was answered with %d", d.Status)
	}
	reply := s.write(s.writer, s.replyDraft(spam, "answer "+uniqueWord("w")))
	s.must(s.writer.Vote(s.Context(), spam, true))
	s.waitForDelivery(start, `Create`, reply)
	s.expectNotShown(spam, reply)

	for _, d := range s.back.deliveries(start) {
		if bytes.Contains(d.Body, []byte(word)) {
			s.Errorf("%s reached the receiver", d.types())
		}
	}
	logged := func(d journal.Record) bool { return d.Item == spam && d.Verdict == policy.Drop && d.Verified }
	if !slices.ContainsFunc(s.gate.decisions(s.T, "--rule", word), logged) {
		s.Errorf("the log has no verified drop of %s", spam)
	}
}

// staleItem is a held item, and the text by which its arrival shows.
type staleItem struct {
	Kind             inspect.Kind
	HeldID, ID, Text string
	// StaleAt is when the receiver stops taking its signature.
	StaleAt time.Time
}

// holdEachKind has a post, a reply and a private message held.
func (s scenario) holdEachKind() []staleItem {
	parent := s.publish(s.writer, "thread "+uniqueWord("w"))
	word := s.setRule("hold")
	items := []staleItem{{Kind: inspect.KindPost}, {Kind: inspect.KindComment}, {Kind: inspect.KindMessage}}
	for i := range items {
		item := &items[i]
		item.Text = word + " " + string(item.Kind)
		drafts := map[inspect.Kind]draft{
			inspect.KindPost:    s.postDraft(item.Text),
			inspect.KindComment: s.replyDraft(parent, item.Text),
			inspect.KindMessage: s.messageDraft(item.Text),
		}
		item.ID = s.write(s.writer, drafts[item.Kind])
		item.HeldID = s.gate.waitForHeld(s.T, word, item.ID).ID
	}
	s.expectNotShown(items[0].ID, items[1].ID)
	arrived, err := s.inboxHas(s.reader, word)
	s.must(err)
	if arrived {
		s.Error("the reader got something that is held")
	}
	return items
}

// release releases an item, and waits until it has arrived.
func (s scenario) release(item staleItem) {
	out, err := s.gate.try("held", "release", item.HeldID)
	s.Log(out)
	// The gate cannot see into the reader's messages, so it may be unable to confirm one.
	if item.Kind == inspect.KindMessage && s.stateOf(item) == held.Unconfirmed {
		err = nil
	}
	s.must(err)
	if item.Kind != inspect.KindMessage {
		s.waitUntilShown(item.ID, true)
	}
	// On the timeline each of these mentions the reader, who must be told.
	if item.Kind == inspect.KindMessage || s.place == timeline {
		s.waitForInbox(s.reader, item.Text)
	}
}

func (s scenario) stateOf(item staleItem) held.State {
	for _, settled := range listJSON[held.Item](s.T, s.gate, "held", "list", "--settled") {
		if settled.ID == item.HeldID {
			return settled.State
		}
	}
	return held.Held
}

func (s scenario) testHold() {
	for _, item := range s.holdEachKind() {
		s.step("release "+string(item.Kind), func(s scenario) { s.release(item) })
	}
	s.step("polls", scenario.testPolls)
	s.step("discard", func(s scenario) {
		word := s.setRule("hold")
		id := s.post(s.writer, "discarded "+word)
		s.gate.run(s.T, "held", "discard", s.gate.waitForHeld(s.T, word, id).ID)
		s.expectNotShown(id)
	})
}

// testStaleRelease takes two runs. The first leaves items in the queue. A later one releases them,
// once the receiver no longer takes their signatures.
func (s scenario) testStaleRelease() {
	items := s.saved.Stale[s.place]
	if len(items) == 0 {
		items = s.holdEachKind()
		for i := range items {
			items[i].StaleAt = s.replayEnds(items[i])
		}
		s.saved.Stale[s.place] = items
	}
	last := slices.MaxFunc(items, func(a, b staleItem) int { return a.StaleAt.Compare(b.StaleAt) }).StaleAt
	if ready := last.Add(time.Minute); time.Now().Before(ready) {
		s.Skipf("the held items are still fresh: run this part again after %s", ready.Format(time.TimeOnly))
	}
	delete(s.saved.Stale, s.place)
	for _, item := range items {
		s.step(string(item.Kind), func(s scenario) {
			if item.Kind != inspect.KindComment || s.receiver.software != "piefed" {
				s.release(item)
			} else if _, err := s.gate.try("held", "release", item.HeldID); err == nil || s.stateOf(item) != held.Held {
				s.Error("PieFed cannot fetch a comment, so it must stay in the queue")
			}
		})
	}
}

// replayEnds returns until when the queue says that an item can be replayed. Where a server
// takes a signature of any age, it returns the time after which every other server refuses it.
func (s scenario) replayEnds(item staleItem) time.Time {
	type way struct {
		Way   string
		Until time.Time
	}
	type listing struct {
		ID   string
		Ways []way
	}
	for _, entry := range listJSON[listing](s.T, s.gate, "held", "list") {
		if entry.ID == item.HeldID && len(entry.Ways) > 0 && !entry.Ways[0].Until.IsZero() {
			return entry.Ways[0].Until
		}
	}
	return time.Now().Add(65 * time.Minute)
}
