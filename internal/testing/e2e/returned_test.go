package e2e

import (
	"encoding/json"
	"strings"
	"testing"

	"fedigate/internal/app/standin"
	"fedigate/internal/moderation/held"
	"fedigate/internal/testing/doubles"
)

// onlyAsDelivered stops spam for how it came, so that it never fires on the server's own copy.
// A rule on waves is the same once the wave is over.
func onlyAsDelivered(verdict string) string { return onSpam(verdict, "when.verified = true") }

// importing is a Lemmy with a remote community, whose posts it can download by itself.
type importing struct {
	*backendWorld
	group, author *standin.Actor
	account       *doubles.Account
	community     *doubles.Community
}

func startImporting(t *testing.T, rules string) *importing {
	s := &importing{backendWorld: startWatching(t, lemmy19, rules, "posts")}
	s.group = s.backendWorld.group("memes@b.test")
	s.author, s.account = s.addRemoteAccount("author@a.test", doubles.Account{Stored: true})
	s.withDB(func() { s.community = s.db.AddCommunity(doubles.Community{URL: s.group.ID, Name: "memes"}) })
	return s
}

// stop has a group deliver spam that the gate stops, and returns it.
func (s *importing) stop(group *standin.Actor) doc {
	note := s.author.Note(spam)
	s.expect(dropped, group, group.Activity("Announce", s.author.Activity("Create", note)))
	return note
}

func (s *importing) download(note doc) *doubles.Item {
	return s.addItem(doubles.Item{URL: note.ID(), Author: s.account, Text: spam, Community: s.community, Stored: true})
}

func TestADroppedPostThatTheServerDownloadsIsRemoved(t *testing.T) {
	t.Parallel()
	s := startImporting(t, onlyAsDelivered("drop"))
	note := s.stop(s.group)
	first := s.lastDecision().ID
	reply := s.author.Note("an honest answer").With(doc{"inReplyTo": note.ID()})
	s.expect(dropped, s.group, s.group.Activity("Announce", s.author.Activity("Create", reply)))
	forged := s.stop(s.backendWorld.group("forger@evil.test"))

	innocent := []*doubles.Item{s.download(reply), s.download(forged), s.download(s.author.Note(spam))}
	returned := s.download(note)
	s.waitUntil("the removal", func() bool { return returned.Removed })
	s.waitForPolls()
	for _, item := range innocent {
		s.expectNow(item.URL+" stands", item.Visible)
	}
	contains(t, s.run("explain", s.lastDecision().ID), "decision "+first+" stopped it")
}

func TestADownloadedPostStaysOnceItsRuleIsGone(t *testing.T) {
	t.Parallel()
	s := startImporting(t, onlyAsDelivered("drop"))
	note := s.stop(s.group)
	s.configure(strings.Replace(onlyAsDelivered("drop"), `name = "spam"`, `name = "other"`, 1) + watching + s.table)
	s.reload()
	returned := s.download(note)
	s.waitForPolls()
	s.expectNow("it stands", returned.Visible)
}

func TestADiscardedPostThatTheServerDownloadsIsRemoved(t *testing.T) {
	t.Parallel()
	s := startImporting(t, onlyAsDelivered("hold"))
	note := s.stop(s.group)
	s.run("held", "discard", s.lastDecision().ID)
	returned := s.download(note)
	s.waitUntil("the removal", func() bool { return returned.Removed })
}

func TestAHeldPostThatTheServerDownloadsStillWaitsForOneReview(t *testing.T) {
	t.Parallel()
	s := startImporting(t, onlyAsDelivered("hold"))
	note := s.stop(s.group)
	first := s.lastDecision().ID
	returned := s.download(note)
	s.waitUntil("the removal", func() bool { return returned.Removed })
	s.waitForActions()
	var queue []held.Item
	must(0, json.Unmarshal([]byte(s.run("held", "list", "--json")), &queue))
	if len(queue) != 1 || !queue[0].Published {
		t.Fatalf("the queue is %+v", queue)
	}
	s.run("held", "release", first) // the id that the moderators were alerted with
	s.expectNow("it is back", returned.Visible)
}
