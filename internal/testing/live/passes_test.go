package live

import (
	"bytes"
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
)

// dropUnverified makes a signature that the gate could not check fail the test.
const dropUnverified = `
[[rule]]
name          = "unverified"
on            = ["post", "comment", "message", "profile", "community", "follow", "boost", "vote", "other", "report", "undo", "answer"]
when.verified = false
when.local    = false
then          = ["drop"]
`

// activity is something that a user of the sender does.
type activity struct {
	// kind is the kind as which the gate must read the activity. It is empty for another server's moderation.
	kind inspect.Kind
	// types is a pattern for exchange.types, and about is a text in the delivery.
	types, about string
	// words, if set, must be in the text that the gate reads.
	words string
}

// send does something on the sender, and waits until the receiver has accepted its delivery.
func (s scenario) send(a activity, do func(ctx context.Context) error) {
	s.Helper()
	start := time.Now()
	s.must(do(s.Context()))
	delivery := s.waitForDelivery(start, a.types, a.about+a.words)
	if delivery.Status/100 != 2 {
		s.Errorf("%s was answered with %d: %s", delivery.types(), delivery.Status, delivery.Answer)
	}
	s.recorder.addDelivery(s, a, delivery)
}

// testEverythingPasses sends each kind of activity with no rule in its way.
func (s scenario) testEverythingPasses() {
	s.gate.setRules(s.T, dropUnverified)
	start := time.Now()
	s.contentPasses()
	s.accountActivitiesPass()
	if s.place == remoteCommunity {
		s.moderationPasses()
	}
	s.expectUntouched(start)
	for _, d := range s.gate.decisions(s.T) {
		if d.Time.After(start) && !d.Stored {
			s.Errorf("the gate logged %s for %s %s: %s %s", d.Verdict, d.Kind, d.Item, d.Cause, d.Reason)
		}
	}
}

// expectUntouched checks that each delivery reached the receiver as it came, and got its answer.
func (s scenario) expectUntouched(start time.Time) {
	sent := s.front.deliveries(start)
	arrived := s.back.deliveries(start)
	for _, d := range sent {
		same := func(got exchange) bool {
			return got.Target == d.Target && got.Host == d.Host && bytes.Equal(got.Body, d.Body) &&
				got.Header.Get("Signature") == d.Header.Get("Signature") &&
				got.Status == d.Status && bytes.Equal(got.Answer, d.Answer)
		}
		if !slices.ContainsFunc(arrived, same) {
			s.Errorf("%s to %s was changed or stopped; its answer was %d", d.types(), d.Target, d.Status)
		}
		if d.Status == http.StatusUnauthorized {
			s.Errorf("the receiver refused the signature of %s", d.types())
		}
	}
	s.Logf("%d deliveries passed", len(sent))
}

func (s scenario) contentPasses() {
	var post, reply string
	posted := s.step("post", func(s scenario) {
		word := uniqueWord("w")
		s.send(activity{kind: inspect.KindPost, types: `Create`, words: word}, func(ctx context.Context) (err error) {
			post, err = s.writer.Write(ctx, s.postDraft("hello "+word))
			return err
		})
		s.waitUntilShown(post, true)
	})
	if !posted || post == "" {
		return
	}
	s.step("edit", func(s scenario) {
		word := uniqueWord("w")
		s.send(activity{kind: inspect.KindPost, types: `Update`, words: word}, func(ctx context.Context) error {
			return s.writer.Edit(ctx, post, s.postDraft("edited "+word))
		})
		s.waitForEntry(post, "edited", func(e *backend.Entry) bool { return strings.Contains(e.Title+e.Body, word) })
	})
	s.step("reply", func(s scenario) {
		word := uniqueWord("w")
		s.send(activity{kind: inspect.KindComment, types: `Create`, words: word}, func(ctx context.Context) (err error) {
			reply, err = s.writer.Write(ctx, s.replyDraft(post, "reply "+word))
			return err
		})
		s.waitUntilShown(reply, true)
	})
	s.step("reactions", scenario.reactionsPass)
	s.step("delete", func(s scenario) {
		for _, id := range slices.DeleteFunc([]string{reply, post}, func(id string) bool { return id == "" }) {
			s.send(activity{kind: inspect.KindDelete, types: `Delete`, about: id}, func(ctx context.Context) error {
				return s.writer.Delete(ctx, id)
			})
			s.waitUntilShown(id, false)
		}
	})
}

// reactionsPass has the writer react to a post of the reader's.
func (s scenario) reactionsPass() {
	start := time.Now()
	theirs := s.write(s.reader, draft{Text: "local " + uniqueWord("w"), Community: s.community, To: s.mentionOf(s.writer)})
	waitFor(s.T, "the sender to get "+theirs, func() (bool, error) { return s.sender.shows(s.Context(), theirs) })
	s.Logf("the receiver's own post reached the sender in %s", time.Since(start).Round(time.Second))
	s.step("vote", func(s scenario) {
		s.send(activity{kind: inspect.KindVote, types: `^(Announce/)?(Like|EmojiReact)`, about: theirs}, func(ctx context.Context) error {
			return s.writer.Vote(ctx, theirs, true)
		})
		s.send(activity{kind: inspect.KindUndo, types: `Undo`}, func(ctx context.Context) error {
			return s.writer.Vote(ctx, theirs, false)
		})
	})
	s.step("boost", func(s scenario) {
		s.send(activity{kind: inspect.KindBoost, types: `^Announce`, about: theirs}, func(ctx context.Context) error {
			return s.writer.Boost(ctx, theirs, true)
		})
		s.send(activity{kind: inspect.KindUndo, types: `Undo`}, func(ctx context.Context) error {
			return s.writer.Boost(ctx, theirs, false)
		})
	})
	s.step("report", func(s scenario) {
		word := uniqueWord("w")
		s.send(activity{kind: inspect.KindReport, types: `Flag`, words: word}, func(ctx context.Context) error {
			return s.writer.Report(ctx, theirs, "reported "+word)
		})
	})
}

// mentionOf returns whom to mention so that a post reaches u's server. A community needs no mention.
func (s scenario) mentionOf(u user) person {
	if s.place == timeline {
		return u.person
	}
	return person{}
}

func (s scenario) accountActivitiesPass() {
	s.step("message", func(s scenario) {
		word := uniqueWord("w")
		s.send(activity{kind: inspect.KindMessage, types: `Create`, words: word}, func(ctx context.Context) error {
			_, err := s.writer.Write(ctx, s.messageDraft("private "+word))
			return err
		})
		s.waitForInbox(s.reader, word)
	})
	s.step("profile", func(s scenario) {
		word := uniqueWord("w")
		s.send(activity{kind: inspect.KindProfile, types: `Update`, words: word}, func(ctx context.Context) error {
			return s.writer.SetBio(ctx, "bio "+word)
		})
	})
	if s.place != remoteCommunity {
		s.step("follow", func(s scenario) {
			followed := s.community
			if s.place == timeline {
				followed = s.reader.ID
			}
			fan := s.freshAuthor()
			s.send(activity{kind: inspect.KindFollow, types: `^Follow`, about: followed}, func(ctx context.Context) error {
				return fan.Follow(ctx, followed, true)
			})
			s.send(activity{kind: inspect.KindUndo, types: `^Undo`, about: followed}, func(ctx context.Context) error {
				return fan.Follow(ctx, followed, false)
			})
		})
	}
	if s.place != localCommunity {
		s.step("accept", func(s scenario) {
			followed := s.community
			if s.place == timeline {
				followed = s.freshAuthor().ID
			}
			fan := s.receiver.user(s.T, 1)
			s.send(activity{kind: inspect.KindAnswer, types: `^Accept`, about: followed}, func(ctx context.Context) error {
				return fan.Follow(ctx, followed, true)
			})
			s.must(fan.Follow(s.Context(), followed, false))
		})
	}
}

// moderationPasses has the sender's admin moderate the remote community.
func (s scenario) moderationPasses() {
	author := s.freshAuthor()
	entry, err := s.sender.find(s.Context(), s.publish(author, "moderated "+uniqueWord("w")))
	s.must(err)
	if entry == nil {
		s.Fatal("the sender does not find its own post")
	}
	steps := []struct {
		op       backend.Op
		do, undo string
	}{
		{backend.Lock, `^Announce/Lock`, `Undo/Lock`},
		{backend.Pin, `^Announce/Add`, `^Announce/Remove`},
		{backend.Remove, `^Announce/Delete`, `Undo/Delete`},
		{backend.CommunityBan, `^(Announce/)?Block`, `Undo/Block`},
	}
	for _, step := range steps {
		s.step("moderator's "+string(step.op), func(s scenario) {
			call := backend.Call{
				Op: step.op, Account: entry.Author.Account, Item: entry.Item, Community: s.community,
				Text: "Live test", Key: uniqueWord("k"),
			}
			var receipt backend.Receipt
			s.send(activity{types: step.do}, func(ctx context.Context) (err error) {
				receipt, err = s.sender.moderator.Do(ctx, call)
				return err
			})
			if step.op == backend.CommunityBan && s.sender.software == "piefed" {
				// PieFed 1.6.27 fails to send an unban that is made through its API, so the receiver keeps the ban.
				s.saved.Destroyed = append(s.saved.Destroyed, author.name)
				s.must(s.sender.moderator.Undo(s.Context(), call, receipt))
				return
			}
			s.send(activity{types: step.undo}, func(ctx context.Context) error {
				return s.sender.moderator.Undo(ctx, call, receipt)
			})
		})
	}
}
