package matrix

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"fedigate/internal/record/alert"
)

// listening is a running listener, and its Desk.
type listening struct {
	*fixture
	channel alert.Channel
	stop    func()

	seenMu sync.Mutex
	done   []string
	pauses []time.Duration
}

func isCommand(word string) bool {
	words := strings.Fields("explain undo ban unban defederate approve held release discard status help")
	return slices.Contains(words, strings.ToLower(word))
}

func (l *listening) IsCommand(word string) bool { return isCommand(word) }

func (l *listening) Do(_ context.Context, by string, words []string, about string) alert.Message {
	if slices.Contains(words, "poison") {
		panic("a planted bug")
	}
	l.seenMu.Lock()
	defer l.seenMu.Unlock()
	l.done = append(l.done, strings.TrimSpace(by+" "+strings.Join(words, " ")+" "+about))
	return alert.Message{Severity: alert.Warning, Title: "Done"}
}

func (s *fixture) listen(keys string) *listening {
	s.t.Helper()
	table, channel := s.open(keys)
	ctx, cancel := context.WithCancel(s.t.Context())
	var running sync.WaitGroup
	l := &listening{fixture: s, channel: channel, stop: func() {
		cancel()
		running.Wait()
		s.with(func() {
			for s.polling != -1 {
				s.changed.Wait()
			}
		})
	}}
	table.pause = func(_ context.Context, d time.Duration) {
		l.seenMu.Lock()
		defer l.seenMu.Unlock()
		l.pauses = append(l.pauses, d)
	}
	running.Go(func() { table.Listen(ctx, l) })
	s.t.Cleanup(l.stop)
	s.settle(s.t)
	return l
}

func (s *fixture) say(sender string, content object) string {
	return s.put(storedEvent{Sender: sender}, content)
}

func (s *fixture) react(sender, key, to string) {
	s.put(storedEvent{Sender: sender, Type: "m.reaction"}, reaction(key, to))
}

// expectDone checks what has reached the Desk since it was last called.
func (l *listening) expectDone(want ...string) {
	l.t.Helper()
	l.settle(l.t)
	l.seenMu.Lock()
	defer l.seenMu.Unlock()
	if !slices.Equal(l.done, want) {
		l.t.Errorf("the desk got %q, want %q", l.done, want)
	}
	l.done = nil
}

func (l *listening) expectPauses(want string) {
	l.t.Helper()
	l.seenMu.Lock()
	defer l.seenMu.Unlock()
	expect(l.t, "pauses", fmt.Sprint(l.pauses), want)
}

func TestWithoutModeratorsTheBotJoinsAndReadsNothing(t *testing.T) {
	s := newFixture(t)
	s.setMembership(modsRoom, "leave")
	s.setState("m.room.encryption", object{"algorithm": "m.megolm.v1.aes-sha2"})
	table, _ := s.open(byToken + inMods)
	table.pause = func(context.Context, time.Duration) { s.setMembership(modsRoom, "invite") }
	table.Listen(t.Context(), nil)
	expect(t, "joins", s.count("join"), 2)
	expect(t, "syncs", s.count("sync"), 0)
	contains(t, s.log.String(), "invite "+bot, "use a room without encryption")
}

func TestACommandOutlastsAnAlertThatCannotBeRead(t *testing.T) {
	l := newFixture(t).listen(byToken + inMods + withMod)
	first := l.deliver(l.channel, message("a"))
	for _, status := range []int{http.StatusNotFound, http.StatusTooManyRequests, http.StatusBadGateway} {
		l.fail("event", refuse(status, "M_UNKNOWN", "No"), refuse(status, "M_UNKNOWN", "No"))
		l.react(mod, "↩", first)
		l.say(mod, reply("!undo 1", first))
		l.expectDone(mod+" undo "+first, mod+" undo 1 "+first)
	}
}

func TestARefusedPositionIsGivenUp(t *testing.T) {
	l := newFixture(t).listen(byToken + inMods + withMod)
	l.fail("sync", refuse(http.StatusBadRequest, "M_UNKNOWN", "Invalid stream token"))
	l.say(stranger, text("hello"))
	l.expectDone()
	expect(t, "fresh starts", strings.Count(l.log.String(), "taking commands"), 2)
}

func TestAPanicCostsOnlyItsCommand(t *testing.T) {
	l := newFixture(t).listen(byToken + inMods + withMod)
	l.with(func() { // in one sync
		for _, command := range []string{"!undo poison", "!undo 1"} {
			l.add(storedEvent{Room: modsRoom, Type: "m.room.message", Sender: mod}, text(command))
		}
	})
	l.expectDone(mod + " undo 1")
	contains(t, l.log.String(), "a command from Matrix failed", "a planted bug")
}

// panickingTransport panics at the first request whose path has a part.
type panickingTransport struct {
	http.RoundTripper
	part   string
	struck bool
}

func (j *panickingTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	if strings.Contains(r.URL.Path, j.part) && !j.struck {
		j.struck = true
		panic("a planted bug")
	}
	return j.RoundTripper.RoundTrip(r)
}

func TestTheListenerOutlastsAPanicInASync(t *testing.T) {
	s := newFixture(t)
	s.env.Transport = &panickingTransport{RoundTripper: s.env.Transport, part: "/sync"}
	l := s.listen(byToken + inMods + withMod)
	l.say(mod, text("!undo 1"))
	l.expectDone(mod + " undo 1")
	contains(t, l.log.String(), "reading from Matrix failed", "a planted bug")
}

func TestAJoinIsTriedAgainAfterAPanic(t *testing.T) {
	s := newFixture(t)
	s.env.Transport = &panickingTransport{RoundTripper: s.env.Transport, part: "/join"}
	table, _ := s.open(byToken + inMods)
	table.pause = func(context.Context, time.Duration) {}
	table.Listen(t.Context(), nil)
	expect(t, "joins", s.count("join"), 1)
	contains(t, s.log.String(), "a planted bug")
}

func TestOnlyModeratorsAreAnswered(t *testing.T) {
	l := newFixture(t).listen(byToken + inMods + "moderators = ['" + mod + "', '" + bot + "']")
	l.say(stranger, text("!fedigate undo 1"))
	l.say("@MOD:home.test", text("!fedigate undo 1"))
	l.put(storedEvent{Sender: stranger}, []int{1})
	l.setMembership(otherRoom, "join")
	l.expectDone()
	l.put(storedEvent{Room: otherRoom, Sender: mod}, text("!fedigate undo 1"))
	l.expectDone()
	expect(t, "answers", len(l.posted()), 0)

	l.say(bot, text("!fedigate undo 1"))
	asked := l.say(mod, text("!fedigate undo 2"))
	l.expectDone(mod + " undo 2")
	contains(t, l.posted()[1], `"msgtype":"m.notice"`, "Done", `"m.in_reply_to":{"event_id":"`+asked+`"}`)
}

func TestRepliesAndReactionsLeadToTheAlert(t *testing.T) {
	l := newFixture(t).listen(byToken + inMods + withMod)
	m := message("b")
	first := l.deliver(l.channel, message("a"))
	m.Replaces = first
	l.deliver(l.channel, m)
	last := func() (id string) {
		l.with(func() { id = l.events[len(l.events)-1].ID })
		return id
	}
	edit := last()
	l.react(mod, "🔍", first)
	l.react(mod, "↩\ufe0f", edit)
	l.say(mod, reply("ban", first))
	l.say(mod, inThread("undo", first, edit))
	l.expectDone(mod+" explain "+first, mod+" undo "+first, mod+" ban "+first, mod+" undo "+first)
	contains(t, l.posted()[5], `"rel_type":"m.thread","event_id":"`+first+`"`)

	answer := last()
	forged := l.say(stranger, related(text("* Spam"), object{"rel_type": "m.replace", "event_id": first}))
	redacted := l.say(bot, object{})
	for _, target := range []string{answer, forged, redacted} {
		l.react(mod, "🔨", target)
		l.say(mod, reply("ban", target))
	}
	l.react(stranger, "🔨", first)
	l.say(mod, text("undo"))
	l.say(mod, reply("!status", forged))
	l.expectDone(mod + " status")
}

func TestPowerLevels(t *testing.T) {
	const user = "@user:home.test"
	for name, c := range map[string]struct {
		levels, create object
		sender         string
		obeyed         bool
	}{
		"the level itself":         {levels: object{"users": object{user: 50}}, sender: user, obeyed: true},
		"one below":                {levels: object{"users": object{user: 49}}, sender: user},
		"a quoted level":           {levels: object{"users": object{user: "50"}}, sender: user, obeyed: true},
		"the default":              {levels: object{"users_default": 50}, sender: user, obeyed: true},
		"zero despite the default": {levels: object{"users": object{user: 0}, "users_default": 50}, sender: user},
		"malformed levels":         {levels: object{"users": object{user: 100, mod: true}}, sender: user},
		"a creator in version 12":  {levels: object{}, create: object{"room_version": "12"}, sender: mod, obeyed: true},
		"another creator in version 12": {
			levels: object{}, create: object{"room_version": "12", "additional_creators": []string{user}},
			sender: user, obeyed: true,
		},
		"a member in version 12":          {levels: object{}, create: object{"room_version": "12"}, sender: user},
		"a demoted creator in version 11": {levels: object{}, create: object{"room_version": "11"}, sender: mod},
		"another creator in version 11": {
			levels: object{}, create: object{"room_version": "11", "additional_creators": []string{user}},
			sender: user,
		},
		"a creator in an unstable version": {levels: object{}, create: object{"room_version": "org.matrix.msc3757.10"}, sender: mod},
	} {
		t.Run(name, func(t *testing.T) {
			s := newFixture(t)
			s.setState("m.room.create", c.create)
			s.setState("m.room.power_levels", c.levels)
			l := s.listen(byToken + inMods + "power_level = 50")
			l.say(c.sender, text("!status"))
			if c.obeyed {
				l.expectDone(c.sender + " status")
			} else {
				l.expectDone()
				expect(t, "answers", len(l.posted()), 0)
			}
		})
	}
}

func TestPowerIsCheckedEachTime(t *testing.T) {
	s := newFixture(t)
	s.setState("m.room.create", object{"room_version": "10"})
	s.setState("m.room.power_levels", object{"users": object{mod: 50}})
	l := s.listen(byToken + inMods + "power_level = 50")
	l.say(mod, text("!undo 1"))
	l.expectDone(mod + " undo 1")
	l.fail("state", respond(http.StatusBadGateway, nil))
	l.say(mod, text("!undo 2"))
	l.expectDone()
	contains(t, l.log.String(), "cannot read the power levels")
	l.setState("m.room.power_levels", object{})
	l.say(mod, text("!undo 3"))
	l.expectDone()
}

func TestInvitationsAndHistory(t *testing.T) {
	s := newFixture(t)
	s.setMembership(modsRoom, "leave")
	l := s.listen(byToken + inMods + withMod)
	contains(t, l.log.String(), "invite "+bot)
	l.setMembership(otherRoom, "invite")
	for range 2 { // the second time, after a kick
		l.setMembership(modsRoom, "leave")
		l.say(mod, text("!undo old"))
		l.setMembership(modsRoom, "invite")
		l.expectDone()
		l.say(mod, text("!undo new"))
		l.expectDone(mod + " undo new")
	}
	l.with(func() { expect(t, "the other room", l.membership(otherRoom), "invite") })
}

func TestARestartReplaysNothing(t *testing.T) {
	s := newFixture(t)
	l := s.listen(byToken + inMods + withMod)
	var before int
	s.with(func() { before = len(s.events) })
	l.say(mod, text("!undo 1"))
	l.expectDone(mod + " undo 1")
	l.stop()

	s.with(func() { s.cachedSync = before })
	l = s.listen(byToken + inMods + withMod)
	l.expectDone()
	l.stop()

	s.with(func() { s.cachedSync = 0 })
	s.say(mod, text("!undo 2"))
	l = s.listen(byToken + inMods + withMod)
	l.say(mod, text("!undo 3"))
	l.expectDone(mod + " undo 3")
}

func TestALateCommandIsNotRun(t *testing.T) {
	l := newFixture(t).listen(byToken + inMods + withMod)
	for _, age := range []time.Duration{maxAge, maxAge + time.Second, -maxAge - time.Second} {
		l.put(storedEvent{Sender: mod, Sent: l.clock.Now().Add(-age).UnixMilli()}, text("!undo "+age.String()))
	}
	l.expectDone(mod + " undo 5m0s")
	contains(t, l.log.String(), "dated -5m1s from now")
}

func TestAFailingSyncBacksOffAndLosesNoCommand(t *testing.T) {
	l := newFixture(t).listen(byPassword + inMods + withMod)
	missed := func(w http.ResponseWriter, _ *http.Request) {
		l.add(storedEvent{Room: modsRoom, Type: "m.room.message", Sender: mod}, text("!undo missed"))
		w.WriteHeader(http.StatusBadGateway)
	}
	throttled := respond(http.StatusTooManyRequests, object{"errcode": "M_LIMIT_EXCEEDED", "retry_after_ms": 90_000})
	l.fail("sync", append(slices.Repeat([]http.HandlerFunc{missed}, 7), respond(http.StatusOK, object{}), throttled)...)
	l.deliver(l.channel, message("a"))
	l.expectDone(slices.Repeat([]string{mod + " undo missed"}, 7)...)
	l.expectPauses("[1s 2s 4s 8s 16s 32s 1m0s 1m0s 1m30s]")
	expect(t, "warnings", strings.Count(l.log.String(), "cannot read commands"), 1)

	l.with(func() { clear(l.devices) })
	l.say(mod, text("!status"))
	l.expectDone(mod + " status")
	expect(t, "logins", l.count("login"), 2)
}

func TestAThrottledAnswerWaits(t *testing.T) {
	l := newFixture(t).listen(byToken + inMods + withMod)
	l.fail("send", respond(http.StatusTooManyRequests, object{"errcode": "M_LIMIT_EXCEEDED", "retry_after_ms": 3000}))
	l.say(mod, text("!status"))
	l.expectDone(mod + " status")
	l.expectPauses("[3s]")
	expect(t, "answers", len(l.posted()), 1)
}

func TestEncryptionThatIsTurnedOnLaterIsWarnedOf(t *testing.T) {
	l := newFixture(t).listen(byToken + inMods + withMod)
	expect(t, "a warning before", strings.Contains(l.log.String(), "encrypted"), false)
	l.setState("m.room.encryption", object{"algorithm": "m.megolm.v1.aes-sha2"})
	l.expectDone()
	contains(t, l.log.String(), "commands cannot be read")
}
