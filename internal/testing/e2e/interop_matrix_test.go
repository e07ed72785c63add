//go:build interop

package e2e

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"fedigate/internal/app/standin"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/api"
)

// dendriteConfig turns off all that reaches out. Its NATS runs in process, without a port.
const dendriteConfig = `
version: 2
global:
  server_name: matrix.test
  private_key: key.pem
  disable_federation: true
  trusted_third_party_id_servers: []
  report_stats: {enabled: false}
  sentry: {enabled: false}
  cache: {max_size_estimated: 16mb}
  jetstream: {storage_path: ., in_memory: true}
tracing: {enabled: false}
client_api: {registration_disabled: false, guests_disabled: true, rate_limiting: {enabled: false}}
federation_api: {key_perspectives: [], database: {connection_string: "file:federation.db"}}
key_server: {database: {connection_string: "file:keys.db"}}
media_api: {base_path: media, database: {connection_string: "file:media.db"}}
mscs: {database: {connection_string: "file:mscs.db"}}
relay_api: {database: {connection_string: "file:relay.db"}}
room_server: {database: {connection_string: "file:rooms.db"}}
sync_api: {database: {connection_string: "file:sync.db"}}
user_api: {bcrypt_cost: 4, account_database: {connection_string: "file:users.db"}}
`

const matrixPassword = "a long enough password"

// startDendrite returns the URL of a homeserver with open registration. Dendrite
// listens on a socket behind a proxy, so no port has to be guessed.
func startDendrite(t testing.TB) string {
	program := must(filepath.Abs(filepath.Join("peers", "dendrite", "dendrite")))
	if _, err := os.Stat(program); err != nil {
		t.Fatal("Dendrite is not built: run internal/testing/e2e/peers/dendrite/build")
	}
	dir := must(os.MkdirTemp("", "fg")) // t.TempDir can be too long for a socket
	t.Cleanup(func() { os.RemoveAll(dir) })
	key := &pem.Block{
		Type: "MATRIX PRIVATE KEY", Headers: map[string]string{"Key-ID": "ed25519:test"}, Bytes: make([]byte, ed25519.SeedSize),
	}
	must(rand.Read(key.Bytes))
	for name, content := range map[string][]byte{"key.pem": pem.EncodeToMemory(key), "dendrite.yaml": []byte(dendriteConfig)} {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	socket := filepath.Join(dir, "http.sock")
	cmd := exec.Command(program, "-unix-socket", socket, "-really-enable-open-registration")
	cmd.Dir, cmd.Env = dir, []string{}
	startPeer(t, cmd)
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", socket)
	}
	eventually(t, "Dendrite to listen", func() bool {
		conn, err := dial(t.Context(), "", "")
		return err == nil && conn.Close() == nil
	})
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: "matrix.test"})
	proxy.Transport = &http.Transport{DialContext: dial}
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, err error) {
		http.Error(w, err.Error(), http.StatusBadGateway)
	}
	front := httptest.NewServer(proxy)
	t.Cleanup(front.Close)
	return front.URL
}

// matrixUser is a person's client, which shares no code with the gate's.
type matrixUser struct {
	t      testing.TB
	server string
	ID     string `json:"user_id"`
	Token  string `json:"access_token"`
}

type matrixContent struct {
	MsgType  string
	HTML     string         `json:"formatted_body"`
	New      *matrixContent `json:"m.new_content"`
	Mentions *struct{}      `json:"m.mentions"`
	Relation struct {
		EventID string `json:"event_id"`
		ReplyTo struct {
			EventID string `json:"event_id"`
		} `json:"m.in_reply_to"`
	} `json:"m.relates_to"`
}

type matrixEvent struct {
	ID           string `json:"event_id"`
	Type, Sender string
	Content      matrixContent
}

func register(t testing.TB, server, name string) *matrixUser {
	u := &matrixUser{t: t, server: server}
	u.call(http.MethodPost, "/register", doc{"username": name, "password": matrixPassword, "auth": doc{"type": "m.login.dummy"}}, u)
	return u
}

func (u *matrixUser) call(method, path string, body doc, into any) {
	u.t.Helper()
	var sent io.Reader
	if body != nil {
		sent = bytes.NewReader(body.Bytes())
	}
	req := must(http.NewRequestWithContext(u.t.Context(), method, u.server+"/_matrix/client/v3"+path, sent))
	if u.Token != "" {
		req.Header = api.Bearer(u.Token)
	}
	resp, err := (&http.Client{Timeout: patience}).Do(req)
	if err != nil {
		u.t.Fatal(err)
	}
	defer resp.Body.Close()
	raw := must(io.ReadAll(resp.Body))
	if resp.StatusCode != http.StatusOK || into != nil && json.Unmarshal(raw, into) != nil {
		u.t.Fatalf("%s %s: %d %s", method, path, resp.StatusCode, raw)
	}
}

// createRoom returns the path of a private room.
func (u *matrixUser) createRoom(options doc) string {
	var room struct {
		ID string `json:"room_id"`
	}
	u.call(http.MethodPost, "/createRoom", options.With(doc{"preset": "private_chat"}), &room)
	return "/rooms/" + room.ID
}

func (u *matrixUser) invite(room string, guest *matrixUser) {
	u.call(http.MethodPost, room+"/invite", doc{"user_id": guest.ID}, nil)
}

func (u *matrixUser) admit(room string, guest *matrixUser) {
	u.invite(room, guest)
	guest.call(http.MethodPost, room+"/join", doc{}, nil)
}

func (u *matrixUser) send(room, kind string, content doc) string {
	var sent matrixEvent
	u.call(http.MethodPut, room+"/send/"+kind+"/"+rand.Text(), content, &sent)
	return sent.ID
}

func (u *matrixUser) say(room, text string) string {
	return u.send(room, "m.room.message", doc{"msgtype": "m.text", "body": text})
}

func (u *matrixUser) react(room, key, target string) {
	u.send(room, "m.reaction", doc{"m.relates_to": doc{"rel_type": "m.annotation", "event_id": target, "key": key}})
}

// eventsBy returns what sender did in a room, newest first.
func (u *matrixUser) eventsBy(room string, sender *matrixUser) []matrixEvent {
	var page struct{ Chunk []matrixEvent }
	u.call(http.MethodGet, room+"/messages?dir=b&limit=200", nil, &page)
	return slices.DeleteFunc(page.Chunk, func(e matrixEvent) bool { return e.Sender != sender.ID })
}

// matrixRoom is a gate whose bot has been invited to #mods, with a moderator and a visitor.
type matrixRoom struct {
	*world
	path              string
	bot, mod, visitor *matrixUser
}

func (r *matrixRoom) await(what string, wanted func(matrixEvent) bool) (found matrixEvent) {
	r.t.Helper()
	eventually(r.t, what, func() bool {
		events := r.mod.eventsBy(r.path, r.bot)
		i := slices.IndexFunc(events, wanted)
		if i >= 0 {
			found = events[i]
		}
		return i >= 0
	})
	return found
}

func (r *matrixRoom) awaitAnswer(to string) matrixContent {
	r.t.Helper()
	return r.await("an answer", func(e matrixEvent) bool { return e.Content.Relation.ReplyTo.EventID == to }).Content
}

// expectIgnored relies on the gate taking a room's commands in order.
func (r *matrixRoom) expectIgnored(command string) {
	r.t.Helper()
	r.awaitAnswer(r.mod.say(r.path, "!fedigate status"))
	if slices.ContainsFunc(r.mod.eventsBy(r.path, r.bot), func(e matrixEvent) bool {
		return e.Content.Relation.ReplyTo.EventID == command
	}) {
		r.t.Error("the gate answered what it should ignore")
	}
}

func (r *matrixRoom) startListening() {
	r.t.Helper()
	before := len(r.log.String())
	r.start()
	eventually(r.t, "the gate to read the room", func() bool {
		return strings.Contains(r.log.String()[before:], "taking commands from Matrix")
	})
}

// offend has author banned, and returns the decision's id and its alert.
func (r *matrixRoom) offend(author *standin.Actor, text string) (string, matrixEvent) {
	r.t.Helper()
	r.expect(dropped, author, post(author, text))
	decision := r.lastDecision().ID
	alert := r.await("the alert", func(e matrixEvent) bool { return strings.Contains(e.Content.HTML, decision) })
	eventually(r.t, "the ban", func() bool { return strings.Contains(r.run("actions", "--state", "done"), decision) })
	r.expect(dropped, author, post(author, "hello"))
	return decision, alert
}

const matrixRules = `
[[rule]]
name      = "spam-site"
when.text = 'blogspam\.example'
then      = ["drop", "ban", "notify"]

[[rule]]
name      = "pills"
when.text = 'pills'
then      = ["drop", "ban", "notify"]

[[rule]]
name      = "casino"
when.text = 'casino'
then      = ["drop", "notify"]
`

func matrixTable(server, keys string) string {
	return fmt.Sprintf("[[notify]]\ntype = \"matrix\"\nquote = \"full\"\nhomeserver = %q\n%s\n", server, keys)
}

func TestMatrixWithDendrite(t *testing.T) {
	t.Parallel()
	server := startDendrite(t)
	r := &matrixRoom{bot: register(t, server, "gate"), mod: register(t, server, "mod"), visitor: register(t, server, "visitor")}
	r.path = r.mod.createRoom(doc{"room_alias_name": "mods"})
	r.mod.admit(r.path, r.visitor)
	byPassword := fmt.Sprintf("username = \"gate\"\npassword = %q\nrooms = [\"#mods:matrix.test\"]\n", matrixPassword)
	r.world = newWorld(t, matrixRules+matrixTable(server, byPassword+"power_level = 50"))

	out, _, code := r.try("notify-test")
	contains(t, out, "invite @gate:matrix.test to the room #mods:matrix.test")
	if code == 0 {
		t.Error("notify-test passes before the invitation")
	}
	r.startListening()
	elsewhere := r.visitor.createRoom(doc{})
	r.visitor.invite(elsewhere, r.bot)
	beforeJoin := r.mod.say(r.path, "!fedigate status")
	r.mod.invite(r.path, r.bot)
	r.await("the bot to join", func(e matrixEvent) bool { return e.Type == "m.room.member" })
	r.expectIgnored(beforeJoin)
	if len(r.visitor.eventsBy(elsewhere, r.bot)) > 0 {
		t.Error("the bot joined a room that is not configured")
	}

	r.undoByCommand()
	r.undoByReaction()
	r.editInAWave()

	// notify-test finds the session gone, and so does the gate.
	r.bot.call(http.MethodPost, "/logout/all", nil, nil)
	contains(t, r.run("notify-test", "Testing"), "ok ")
	r.expect(dropped, r.actor("dave@remote.test"), post(r.actor("dave@remote.test"), spam))
	decision := r.lastDecision().ID
	r.await("an alert in a new session", func(e matrixEvent) bool {
		return strings.Contains(e.Content.HTML, decision) || e.Content.New != nil && strings.Contains(e.Content.New.HTML, decision)
	})
	if strings.Contains(r.log.String(), matrixPassword) {
		t.Error("the password is in the log")
	}

	other := register(t, server, "other")
	encrypted := r.mod.createRoom(doc{
		"initial_state": []doc{{"type": "m.room.encryption", "content": doc{"algorithm": "m.megolm.v1.aes-sha2"}}},
	})
	r.mod.invite(encrypted, other)
	byToken := fmt.Sprintf("token = %q\nrooms = [%q]\nmoderators = [%q]", other.Token, strings.TrimPrefix(encrypted, "/rooms/"), r.mod.ID)
	out, _, _ = newWorld(t, matrixTable(server, byToken)).try("notify-test")
	contains(t, out, "FAILED", "use a room without encryption")
}

func TestMatrixUnderAChangeOfLeader(t *testing.T) {
	t.Parallel()
	server, redis := startDendrite(t), testkit.StartRedis(t)
	r := &matrixRoom{bot: register(t, server, "gate"), mod: register(t, server, "mod")}
	r.path = r.mod.createRoom(doc{"room_alias_name": "mods"})
	r.mod.admit(r.path, r.bot)
	config := matrixRules + matrixTable(server,
		fmt.Sprintf("token = %q\nrooms = [\"#mods:matrix.test\"]\nmoderators = [%q]", r.bot.Token, r.mod.ID)) +
		fmt.Sprintf("[store]\nredis = 'unix:%s'\nprefix = 'test'\n", redis.Socket)
	r.world = newWorld(t, config)
	r.startListening()
	next := r.beside("next")
	next.configure(config)
	next.start()
	var position string
	eventually(t, "the position in the room to be shared", func() bool {
		position = redis.Do("KEYS test:1:r:channels:matrix/since/*")
		return position != "" && redis.Do("COPY "+position+" earlier") == ":1"
	})

	bob, carol := r.actor("bob@remote.test"), r.actor("carol@remote.test")
	_, bobsAlert := r.offend(bob, "cheap pills")
	next.expect(dropped, carol, post(carol, "casino"))
	carolsAlert := r.await("the alert", func(e matrixEvent) bool { return strings.HasPrefix(e.Content.HTML, "<strong>casino") })
	r.mod.react(r.path, "🔨", carolsAlert.ID)
	contains(t, r.awaitAnswer(carolsAlert.ID).HTML, "Ban: 1 action")
	r.run("unban", carol.ID)
	if strings.Contains(next.log.String(), "taking commands") {
		t.Error("a gate that does not lead has read the room")
	}

	// The leader dies without having stored how far it has read, so the next sees the ban again.
	r.signal(syscall.SIGKILL)
	r.world = next
	redis.Do("RENAME earlier " + position)
	r.mod.react(r.path, "↩️", bobsAlert.ID)
	r.expect(dropped, r.actor("dave@remote.test"), post(r.actor("dave@remote.test"), spam))
	redis.Do("DEL test:1:lease") // rather than wait for it to lapse
	r.awaitAnswer(bobsAlert.ID)
	r.expect(forwarded, bob, post(bob, "hello"))
	r.expect(forwarded, carol, post(carol, "hello"))
	r.await("the alert that was queued meanwhile", func(e matrixEvent) bool {
		return strings.HasPrefix(e.Content.HTML, "<strong>spam-site")
	})
}

func (r *matrixRoom) undoByCommand() {
	alice := r.actor("alice@remote.test")
	decision, alert := r.offend(alice, "@room "+spam)
	contains(r.t, alert.Content.HTML, "spam-site", "<code>alice@remote.test</code>", "[@]room see https[:]//blogspam[.]example/offer")
	if alert.Content.MsgType != "m.text" || alert.Content.Mentions == nil {
		r.t.Errorf("the alert is %+v", alert.Content)
	}
	r.expectIgnored(r.visitor.say(r.path, "!fedigate undo "+decision))
	r.expect(dropped, alice, post(alice, "hello"))

	r.stop()
	whileDown := r.mod.say(r.path, "!fedigate undo "+decision)
	r.startListening()
	r.expectIgnored(whileDown)
	r.expect(dropped, alice, post(alice, "hello"))

	if answer := r.awaitAnswer(r.mod.say(r.path, "!fedigate undo "+decision)); answer.MsgType != "m.notice" {
		r.t.Errorf("the answer is %+v", answer)
	}
	r.expect(forwarded, alice, post(alice, "hello"))
	contains(r.t, r.run("actions", "--json"), r.mod.ID)
}

func (r *matrixRoom) undoByReaction() {
	bob := r.actor("bob@remote.test")
	_, alert := r.offend(bob, "cheap pills")
	r.visitor.react(r.path, "↩️", alert.ID)
	r.expectIgnored(alert.ID)
	r.expect(dropped, bob, post(bob, "hello"))
	r.mod.react(r.path, "↩️", alert.ID)
	r.awaitAnswer(alert.ID)
	r.expect(forwarded, bob, post(bob, "hello"))
}

func (r *matrixRoom) editInAWave() {
	carol := r.actor("carol@remote.test")
	isAlert := func(e matrixEvent) bool { return strings.HasPrefix(e.Content.HTML, "<strong>casino") }
	r.expect(dropped, carol, post(carol, "casino"))
	first := r.await("the alert", isAlert)
	for i := range 4 {
		r.expect(dropped, carol, post(carol, fmt.Sprint("casino ", i)))
	}
	edit := r.await("the edit", func(e matrixEvent) bool {
		return e.Content.Relation.EventID == first.ID && e.Content.New != nil && strings.Contains(e.Content.New.HTML, "5 hits")
	})
	if latest := r.await("the alert", isAlert); latest.ID != first.ID {
		r.t.Error("the wave made a second alert")
	}
	r.mod.react(r.path, "🔨", edit.ID)
	contains(r.t, r.awaitAnswer(edit.ID).HTML, "Ban: 1 action")
	r.expect(dropped, carol, post(carol, "hello"))
}
