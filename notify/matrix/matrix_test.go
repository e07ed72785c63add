package matrix

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/record/alert"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/api"
)

const (
	byToken    = "token = '" + token + "'\n"
	byPassword = "username = 'gate'\npassword = '" + password + "'\n"
	inMods     = "rooms = '" + modsAlias + "'\n"
	withMod    = "moderators = ['" + mod + "']\n"
)

type logBuffer struct {
	mu sync.Mutex
	bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.Buffer.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.Buffer.String()
}

// fixture is a homeserver on which the bot is invited to the moderators' room.
type fixture struct {
	*homeserver
	t     *testing.T
	clock *testkit.Clock
	env   alert.Env
	log   *logBuffer
}

func newFixture(t *testing.T) *fixture {
	s := &fixture{t: t, clock: testkit.NewClock(), log: &logBuffer{}}
	s.homeserver = newHomeserver(t, s.clock.Now)
	s.env = alert.Env{
		Transport: s.Client().Transport, Now: s.clock.Now, Log: slog.New(slog.NewTextHandler(s.log, nil)),
		Domain: "home.test", Store: testkit.Store(t, s.clock.Now),
	}
	s.setMembership(modsRoom, "invite")
	return s
}

func read(table string) (*setup, error) {
	var report tomldoc.Report
	s, node := Kinds()[0].New(), tomldoc.Parse("config.toml", []byte(table), &report)
	node.Read(s.Keys(func(n *tomldoc.Node) (string, bool) { return n.Text(), true }))
	s.Check(node)
	return s.(*setup), report.Err()
}

// open starts a gate's channel afresh, on the same store.
func (s *fixture) open(keys string) (*setup, alert.Editor) {
	s.t.Helper()
	table, err := read(fmt.Sprintf("homeserver = %q\n%s", s.URL+"/", keys))
	if err != nil {
		s.t.Fatal(err)
	}
	destinations, err := table.Open(s.env)
	if err != nil {
		s.t.Fatal(err)
	}
	return table, destinations[0].Channel.(alert.Editor)
}

func message(key string) alert.Message {
	return alert.Message{Key: key, Severity: alert.Warning, Title: "Spam", Lines: []alert.Line{{{Text: key}}}}
}

func (s *fixture) deliver(c alert.Channel, m alert.Message) string {
	s.t.Helper()
	receipt, err := c.Send(s.t.Context(), m)
	if err != nil {
		s.t.Fatal(err)
	}
	return receipt
}

// expectFailure returns the wait that the failure asks for.
func (s *fixture) expectFailure(c alert.Channel, m alert.Message, trouble api.FailureKind, text string) time.Duration {
	s.t.Helper()
	_, err := c.Send(s.t.Context(), m)
	f := api.AsFailure(err)
	if f == nil || f.Kind != trouble || !strings.Contains(err.Error(), text) {
		s.t.Fatalf("got %v (%#v), want trouble %d and %q", err, f, trouble, text)
	}
	if all := err.Error() + s.log.String(); strings.Contains(all, "syt_") || strings.Contains(all, "horse") {
		s.t.Errorf("a secret is shown in %s", all)
	}
	return f.RetryAfter
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func contains(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing from %s", want, text)
		}
	}
}

func TestWrongTables(t *testing.T) {
	const server = "homeserver = 'https://home.test'\n"
	for name, c := range map[string]struct{ table, want string }{
		"no homeserver":         {byToken + inMods, `needs "homeserver"`},
		"a bare host":           {"homeserver = 'home.test'\n" + byToken + inMods, "must be an address such as"},
		"a password in the URL": {"homeserver = 'https://a:b@home.test'\n" + byToken + inMods, "with no password or query"},
		"no rooms":              {server + byToken, `needs "rooms"`},
		"no password":           {server + inMods + "username = 'gate'", `needs "token", or "username" and "password"`},
		"an empty username":     {server + inMods + "username = ''\npassword = 'x'", "is empty"},
		"both ways in":          {server + inMods + byToken + byPassword, "but not both"},
		"an alias with no host": {server + byToken + "rooms = ['#mods']", `"#mods" is neither`},
		"a room twice":          {server + byToken + "rooms = ['!v12', '!v12']", `"!v12" is listed twice`},
		"a fediverse handle":    {server + byToken + inMods + "moderators = ['@mod@home.test']", "is not a Matrix user id"},
		"everyone's level":      {server + byToken + inMods + "power_level = 0", "from 1 to"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := read(c.table)
			contains(t, fmt.Sprint(err), c.want)
		})
	}
}

func TestEachRoomIsADestinationAndOpenContactsNobody(t *testing.T) {
	table, err := read("homeserver = 'https://home.test'\n" + byToken + "rooms = ['!v12', '#a:home.test']")
	expect(t, "error", err, nil)
	destinations, err := table.Open(alert.Env{})
	expect(t, "error", err, nil)
	expect(t, "names", destinations[0].Name+", "+destinations[1].Name, "matrix !v12, matrix #a:home.test")
}

func TestARepeatedSendPostsOnce(t *testing.T) {
	s := newFixture(t)
	_, c := s.open(byPassword + inMods)
	first := s.deliver(c, message("a"))
	s.env.Store = testkit.Store(t, s.clock.Now) // so that it logs in again
	_, c = s.open(byPassword + inMods)
	expect(t, "receipt", s.deliver(c, message("a")), first)
	s.deliver(c, message("b"))
	expect(t, "messages", len(s.posted()), 2)
}

func TestAnEditNamesTheFirstEvent(t *testing.T) {
	s := newFixture(t)
	_, c := s.open(byToken + inMods)
	m := message("b")
	m.Replaces = s.deliver(c, message("a"))
	expect(t, "receipt", s.deliver(c, m), m.Replaces)
	contains(t, s.posted()[1], `{"msgtype":"m.notice","body":"* Spam"`, `"m.new_content":{"msgtype":"m.text","body":"Spam\nb"`,
		`"m.relates_to":{"rel_type":"m.replace","event_id":"`+m.Replaces+`"}`)
	expect(t, "m.mentions", strings.Count(s.posted()[1], `"m.mentions":{}`), 2)
	expect(t, "joins", s.count("join"), 1)
}

func TestTheSessionIsKeptAndRenewed(t *testing.T) {
	s := newFixture(t)
	_, one := s.open(byPassword + inMods)
	_, two := s.open(byPassword + inMods)
	s.deliver(one, message("a"))
	s.deliver(two, message("b"))
	expect(t, "logins", s.count("login"), 1)

	s.with(func() { clear(s.devices) })
	for i, c := range []alert.Channel{one, two, one} {
		s.deliver(c, message(fmt.Sprint(i)))
	}
	expect(t, "logins by two tables after a logout", s.count("login"), 2)

	locked := refuse(http.StatusUnauthorized, "M_USER_LOCKED", "Locked")
	s.fail("send", locked, locked, locked)
	s.expectFailure(one, message("c"), api.Unauthorized, "check that the account is not locked")
	expect(t, "logins", s.count("login"), 3)
}

func TestAWrongPasswordIsRarelyTried(t *testing.T) {
	s := newFixture(t)
	_, c := s.open("username = 'gate'\npassword = 'wrong horse'\n" + inMods)
	for _, wait := range []time.Duration{0, loginRetryPause - time.Second, time.Second} {
		s.clock.Advance(wait)
		s.expectFailure(c, message("a"), api.Unauthorized, "gate cannot log in; check username and password")
	}
	expect(t, "logins", s.count("login"), 2)
}

func TestFailuresNameTheCause(t *testing.T) {
	slow := object{"errcode": "M_LIMIT_EXCEEDED", "retry_after_ms": 1500}
	slowByHeader := func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Retry-After", "7")
		respond(http.StatusTooManyRequests, slow)(w, r)
	}
	redirect := func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, r.URL.Path, http.StatusTemporaryRedirect)
	}
	for name, c := range map[string]struct {
		keys, endpoint string
		fault          http.HandlerFunc
		trouble        api.FailureKind
		text           string
		wait           time.Duration
	}{
		"a dead token": {
			keys: "token = 'syt_dead'\n" + inMods, trouble: api.Unauthorized,
			text: "does not take the token; set a new one",
		},
		"no invitation": {
			keys: byToken + "rooms = '" + otherRoom + "'", trouble: api.Unauthorized,
			text: "invite " + bot + " to the room " + otherRoom,
		},
		"an unknown alias": {
			keys: byToken + "rooms = '#mdos:home.test'", trouble: api.Down,
			text: "cannot find #mdos:home.test; check its spelling",
		},
		"a web site": {endpoint: "login", fault: http.NotFound, trouble: api.Down, text: "check that homeserver is"},
		"a page for all paths": {
			endpoint: "login", fault: respond(http.StatusOK, "<html>"), trouble: api.Down,
			text: "check that homeserver is",
		},
		"a redirect":     {endpoint: "login", fault: redirect, trouble: api.Down, text: "POST /login: 307"},
		"an empty login": {endpoint: "login", fault: respond(http.StatusOK, nil), trouble: api.Down, text: "has no access_token"},
		"a slow join": {
			endpoint: "join", fault: refuse(http.StatusAccepted, "M_UNKNOWN", "In the background"),
			trouble: api.Down, text: "has no room_id",
		},
		"a wait in the body": {
			endpoint: "send", fault: respond(http.StatusTooManyRequests, slow), trouble: api.Throttled, text: "429",
			wait: 1500 * time.Millisecond,
		},
		"a wait in the header": {endpoint: "send", fault: slowByHeader, trouble: api.Throttled, text: "429", wait: 7 * time.Second},
		"a rationed login":     {endpoint: "login", fault: slowByHeader, trouble: api.Throttled, text: "429", wait: 7 * time.Second},
		"a bad gateway": {
			endpoint: "send", fault: respond(http.StatusBadGateway, "<html>"), trouble: api.Down,
			text: "502 Bad Gateway",
		},
		"a server's error": {
			endpoint: "send", fault: refuse(http.StatusInternalServerError, "M_UNKNOWN", "a\nb"), trouble: api.Flaky,
			text: `a\nb`,
		},
		"a refused event": {
			endpoint: "send", fault: refuse(http.StatusBadRequest, "M_UNKNOWN", "Unknown event"),
			trouble: api.Refused, text: "Unknown event",
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newFixture(t)
			if c.keys == "" {
				c.keys = byPassword + inMods
			}
			_, channel := s.open(c.keys)
			s.fail(c.endpoint, c.fault) // only once, so a retry would succeed
			expect(t, "wait", s.expectFailure(channel, message("a"), c.trouble, c.text), c.wait)
		})
	}
}

func TestSendingOutlastsAKickAMuteAndAnOutage(t *testing.T) {
	s := newFixture(t)
	_, c := s.open(byToken + inMods)
	s.deliver(c, message("a"))
	s.setMembership(modsRoom, "leave")
	s.expectFailure(c, message("b"), api.Unauthorized, "invite "+bot)
	s.setMembership(modsRoom, "invite")
	s.deliver(c, message("b"))
	s.with(func() { s.readOnly = true })
	s.expectFailure(c, message("c"), api.Unauthorized, "raise its power level")
	s.fail("send", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	s.expectFailure(c, message("c"), api.Down, "cannot reach "+s.URL)
}

func TestAnEncryptedRoomIsWarnedOf(t *testing.T) {
	s := newFixture(t)
	s.setState("m.room.encryption", object{"algorithm": "m.megolm.v1.aes-sha2"})
	trial := message("test")
	trial.Data.Type = "test"
	_, c := s.open(byToken + inMods)
	s.deliver(c, trial)
	s.deliver(c, message("a"))
	expect(t, "warnings", strings.Count(s.log.String(), "use a room without encryption"), 1)

	_, c = s.open(byToken + inMods + withMod)
	s.deliver(c, message("b"))
	s.expectFailure(c, trial, api.Refused, "commands cannot be read")
}
