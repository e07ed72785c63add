package live

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/testing/testkit"
)

// suite is two real servers, with the gate in front of one:
//
//	sender → nginx → front tap → gate → back tap → receiver
type suite struct {
	settings
	receiver, sender *server
	gate             *gate
	front, back      *tap
	backURL          string
	// reader is a user of the receiver, and writer one of the sender. Neither is ever banned.
	reader, writer user
	saved          savedState
	recorder       *recorder
}

// savedState is what one run of the suite saves for the next.
type savedState struct {
	// Communities holds a community's id for each place.
	Communities map[place]string
	// Destroyed lists the sender's users that the receiver has deleted for good.
	Destroyed []string
	// NextAuthor is the sender's user to try next.
	NextAuthor int
	// Stale holds, for each place, the items that are left in the queue to grow old.
	Stale map[place][]staleItem
}

// place is where the sender's users post.
type place string

const (
	timeline        place = "timeline"
	localCommunity  place = "local community"
	remoteCommunity place = "remote community"
)

// scenario is one test of the suite, with the place in which its users post.
type scenario struct {
	*testing.T
	*suite
	place place
	// community is empty on the timeline.
	community string
}

func TestLive(t *testing.T) {
	s := startSuite(t)
	parts := []struct {
		name string
		test func(scenario)
	}{
		{"passes", scenario.testEverythingPasses},
		{"drop", scenario.testDrop},
		{"threads", scenario.testThreads},
		{"hold", scenario.testHold},
		{"stale", scenario.testStaleRelease},
		{"actions", scenario.testRuleActions},
		{"watch", scenario.testWatch},
		{"scan", scenario.testScan},
		{"mod", scenario.testModCommands},
		{"driver", scenario.testDriver},
	}
	places := s.places()
	run := func(t *testing.T, name string, where place, test func(scenario)) {
		t.Run(name, func(t *testing.T) { test(s.enter(t, where)) })
	}
	for _, where := range places {
		t.Run(string(where), func(t *testing.T) {
			for _, part := range parts {
				run(t, part.name, where, part.test)
			}
		})
	}
	run(t, "sync", places[0], scenario.testBlocklistSync)
	run(t, "removal burst", places[0], scenario.testRemovalBurst)
	run(t, "ban burst", places[0], scenario.testBanBurst)
	// Last, because a block may cut the follows that the other parts need.
	run(t, "defederate", places[0], scenario.testDefederation)
}

func startSuite(t *testing.T) *suite {
	s := &suite{settings: loadSettings(t)}
	s.receiver = openServer(t, s.Receiver, s.SilenceRole)
	s.sender = openServer(t, s.Sender, "")
	t.Logf("%s %s receives from %s %s", s.receiver.software, s.receiver.version, s.sender.software, s.sender.version)
	s.loadSavedState(t)

	listen := "127.0.0.1:" + strconv.Itoa(testkit.FreePort(t))
	s.back, s.backURL = serveTap(t, "127.0.0.1:0", s.Receiver.Upstream)
	s.gate = startGate(t, s.settings, listen, s.backURL)
	s.front, _ = serveTap(t, s.Listen, "http://"+listen)
	s.reader, s.writer = s.receiver.user(t, 0), s.sender.user(t, 0)
	s.recorder = startRecorder(t, s)
	return s
}

func (s *suite) loadSavedState(t *testing.T) {
	path := filepath.Join(s.folder, "notes.json")
	s.saved = savedState{Communities: map[place]string{}, Stale: map[place][]staleItem{}}
	raw, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(raw, &s.saved)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		raw, err := json.MarshalIndent(s.saved, "", "  ")
		if err == nil {
			err = os.WriteFile(path, raw, 0o600)
		}
		if err != nil {
			t.Error(err)
		}
	})
}

func (s *suite) places() []place {
	if s.receiver.can(backend.CommunityBan) {
		return []place{localCommunity, remoteCommunity}
	}
	return []place{timeline}
}

// enter clears the rules, and makes sure that what is posted in a place gets to the receiver.
func (s *suite) enter(t *testing.T, where place) scenario {
	sc := scenario{T: t, suite: s, place: where, community: s.saved.Communities[where]}
	s.gate.setRules(t, "")
	if where == timeline {
		sc.must(s.reader.Follow(t.Context(), s.writer.ID, true))
		return sc
	}
	home, follower := s.receiver, s.writer
	if where == remoteCommunity {
		home, follower = s.sender, s.reader
	}
	if sc.community == "" {
		var err error
		sc.community, err = home.admin(t).CreateCommunity(t.Context(), uniqueWord("c"))
		sc.must(err)
		s.saved.Communities[where] = sc.community
		start := time.Now()
		// Lemmy never sends what it had queued before it first noticed the other server.
		waitFor(t, "the follow to be delivered", func() (bool, error) {
			err := follower.Follow(t.Context(), sc.community, true)
			return len(s.front.deliveries(start)) > 0, err
		})
		sc.waitForDelivery(start, `Follow`, sc.community)
	}
	sc.must(follower.Follow(t.Context(), sc.community, true))
	return sc
}

// must fails the test on an error, or skips it if a server lacks the feature.
func (s scenario) must(err error) {
	s.Helper()
	if errors.Is(err, errNotOffered) {
		s.Skip(err)
	}
	if err != nil {
		s.Fatal(err)
	}
}

// step runs a subtest in the same place.
func (s scenario) step(name string, test func(s scenario)) bool {
	return s.Run(name, func(t *testing.T) {
		inner := s
		inner.T = t
		test(inner)
	})
}

// requireOp skips the test unless the receiver can do op, and the settings allow it.
func (s scenario) requireOp(op backend.Op) {
	s.Helper()
	if !s.receiver.can(op) {
		s.Skipf("%s has no %q", s.receiver.moderator.Name, op)
	}
	if s.isFinal(op) && !s.Destroy {
		s.Skipf("%q cannot be undone, and destroy is not set", op)
	}
}

func (s scenario) isFinal(op backend.Op) bool { return s.receiver.moderator.Can[op].Final }

// uniqueWord returns a word that no earlier run has used. It names rules and marks posts.
func uniqueWord(prefix string) string {
	return prefix + strconv.FormatInt(time.Now().UnixMicro(), 36)
}

// setRule makes one rule the whole policy, and returns the word that it matches, which is also
// its name. Its actions are undone when the test ends.
func (s scenario) setRule(then string, lines ...string) string {
	s.Helper()
	word := uniqueWord("spam")
	s.setRuleFor(word, then, lines...)
	return word
}

func (s scenario) setRuleFor(word, then string, lines ...string) {
	s.Helper()
	s.gate.setRules(s.T, fmt.Sprintf("[[rule]]\nname = %q\nwhen.text = %[1]q\nreason = \"Live test\"\nthen = [\"%s\"]\n%s\n",
		word, strings.ReplaceAll(then, " ", `", "`), strings.Join(lines, "\n")))
	s.Cleanup(func() { _, _ = s.gate.try("undo", "--rule", word, "--yes") }) // there may be nothing to undo
}

// freshAuthor returns one of the sender's users that is not banned on the receiver. It uses
// every user once before it returns any of them again.
func (s scenario) freshAuthor() user {
	s.Helper()
	others := len(s.Sender.Users) - 1 // the first is the writer
	for range others {
		n := 1 + s.saved.NextAuthor%others
		s.saved.NextAuthor++
		if slices.Contains(s.saved.Destroyed, s.Sender.Users[n].Name) {
			continue
		}
		author := s.sender.user(s.T, n)
		account, err := s.receiver.account(s.Context(), author)
		s.must(err)
		if !account.Banned && !account.Silenced {
			return author
		}
	}
	s.Fatal("all of the sender's users are banned or deleted on the receiver: add new ones")
	return user{}
}

// post has one of the sender's users post where the receiver gets it, and returns the post's id.
func (s scenario) post(author user, text string) string {
	s.Helper()
	return s.write(author, s.postDraft(text))
}

func (s scenario) postDraft(text string) draft {
	if s.place == timeline {
		return draft{Text: text, To: s.reader.person}
	}
	return draft{Text: text, Community: s.community}
}

func (s scenario) replyDraft(parent, text string) draft {
	d := s.postDraft(text)
	d.ReplyTo = parent
	return d
}

func (s scenario) messageDraft(text string) draft {
	return draft{Text: text, To: s.reader.person, Private: true}
}

func (s scenario) write(author user, d draft) string {
	s.Helper()
	id, err := author.Write(s.Context(), d)
	s.must(err)
	return id
}

// publish is like post, but also waits until the receiver shows the post.
func (s scenario) publish(author user, text string) string {
	s.Helper()
	id := s.post(author, text)
	s.waitUntilShown(id, true)
	return id
}
