package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"fedigate/internal/app/standin"
	"fedigate/internal/testing/doubles"
)

// This file has a released binary write the data that olddata_test.go opens.

// The gate files alerts and the Matrix session under their channel's address, so these ports are fixed.
const (
	oldDataWebhook    = "127.0.0.1:28631"
	oldDataHomeserver = "127.0.0.1:28632"
)

// oldDataRules make the gate write every kind of record, and later show that it reads each.
const oldDataRules = `
[enforce]
bans_per_hour = 2
[strikes]
ladder = []
[replay]
sample = 100
[watch]
every = "50ms"
remote = false
[list.downloaded]
url = "https://lists.test/blocked.txt"
[list.synced]
file = "synced.txt"
sync = true

[[rule]]
name = "spam"
when.text = 'blogspam'
then = ["drop", "ban"]
[[rule]]
name = "rude"
when.text = 'rude'
then = ["strike", "label"]
label.name = "rude"
[[rule]]
name = "alarm"
when.text = 'alarm'
then = ["drop", "notify"]
[[rule]]
name = "doubtful"
when.text = 'doubtful'
then = ["hold"]
[[rule]]
name = "local"
when.text = 'local advert'
then = ["note"]
[[rule]]
name = "listed"
when.host.list = "downloaded"
then = ["drop"]
[[rule]]
name = "struck"
when.text = 'ask strikes'
when.author.strikes = ">= 1"
then = ["drop"]
[[rule]]
name = "known"
when.text = 'ask contact'
when.author.known_for = "> 5m"
then = ["drop"]
[[rule]]
name = "software"
when.text = 'ask software'
when.instance.software = "oldware"
then = ["drop"]
[[rule]]
name = "repeats"
when.text = 'again'
when.history = { same = "text", within = "1h", count = ">= 3" }
then = ["drop"]
`

// oldDataNotes is what the release was told and what it answered, as saved in notes.json.
type oldDataNotes struct {
	Stopped  time.Time
	OwnActor string
	Cookies  []*http.Cookie
	// Outputs holds what each of oldDataCommands printed.
	Outputs map[string]json.RawMessage
	// Deliveries were signed with keys that only the store still has.
	Deliveries map[string]signedDelivery
	HeldID     string
}

type signedDelivery struct {
	Header http.Header
	Body   string
}

func oldDataCommands(heldID string) []string {
	return []string{"log --json", "actions --json", "held list --json", "held show --json " + heldID}
}

// oldDataWorld is the servers around the gate. They are the same for the release and for today's gate.
type oldDataWorld struct {
	*backendWorld
	hook       *receiver
	homeserver *loginCounter
	localUser  *doubles.Account
	// spammers were banned on the server, banned while it was down, and not yet seen.
	spammers [3]*actor
	accounts [3]*doubles.Account
}

func newOldDataWorld(t *testing.T, now func() time.Time) *oldDataWorld {
	o := &oldDataWorld{hook: newReceiverAt(t, "ops", oldDataWebhook), homeserver: newLoginCounter(t)}
	o.backendWorld = newBackendWorld(t, lemmy19, "")
	o.db.Now = now
	o.configure(oldDataRules + o.hook.table + o.homeserver.table() + o.table)
	o.localUser = o.addLocalAccount("user", doubles.Account{})
	for i := range o.spammers {
		o.spammers[i], o.accounts[i] = o.addRemoteAccount(fmt.Sprintf("spammer%d@spam.test", i), doubles.Account{Stored: true})
	}
	return o
}

// loginCounter is as much of a Matrix homeserver as it takes to log in and send a message.
type loginCounter struct {
	url              string
	logins, messages atomic.Int64
}

func newLoginCounter(t *testing.T) *loginCounter {
	const token = "token-of-a-test"
	h := &loginCounter{}
	h.url = serveAt(t, oldDataHomeserver, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var reply doc
		switch {
		case strings.HasSuffix(r.URL.Path, "/login"):
			h.logins.Add(1)
			reply = doc{"user_id": "@gate:matrix.test", "access_token": token, "device_id": "GATE"}
		case r.Header.Get("Authorization") != "Bearer "+token:
			w.WriteHeader(http.StatusUnauthorized)
			reply = doc{"errcode": "M_UNKNOWN_TOKEN"}
		case strings.Contains(r.URL.Path, "/join/"):
			reply = doc{"room_id": "!room:matrix.test"}
		case strings.Contains(r.URL.Path, "/send/"):
			reply = doc{"event_id": fmt.Sprint("$event", h.messages.Add(1))}
		default:
			w.WriteHeader(http.StatusNotFound)
			reply = doc{"errcode": "M_NOT_FOUND"}
		}
		_, _ = w.Write(reply.Bytes())
	}))
	return h
}

func (h *loginCounter) table() string {
	return fmt.Sprintf(`
[[notify]]
type = "matrix"
homeserver = %q
username = "gate"
password = "password-of-a-test"
rooms = ["!room:matrix.test"]
`, h.url)
}

// TestRecordOldData is a tool: testdata/olddata/README.md says how to run it.
func TestRecordOldData(t *testing.T) {
	folder := os.Getenv("FEDIGATE_TEST_RECORD")
	if folder == "" {
		t.Skip("FEDIGATE_TEST_RECORD names no folder")
	}
	o := newOldDataWorld(t, time.Now)
	notes := oldDataNotes{Outputs: map[string]json.RawMessage{}}
	o.write("synced.txt", "synced.test\n")
	o.remote.Handle("https://lists.test/blocked.txt", standin.Page("text/plain", []byte("listed.test\n")))
	o.nodeInfo("a.test", "oldware", "1.0.0")
	o.start()

	o.waitUntil("the list to be synced", func() bool { return len(o.db.Blocks) == 1 })
	o.waitForFeeds("posts")
	o.publish(doubles.Item{Author: o.localUser, Text: "local advert"})
	eventually(t, "the local post to be judged", func() bool { return len(o.decisions()) == 1 })
	o.waitForPolls()
	o.recordDeliveries(&notes)

	notes.OwnActor = o.ownActor()
	notes.Cookies = o.loggedIn("mod").client.Jar.Cookies(must(url.Parse(consoleOrigin)))
	o.stop()
	notes.Stopped = time.Now().UTC()
	for _, command := range oldDataCommands(notes.HeldID) {
		notes.Outputs[command] = json.RawMessage(o.run(strings.Fields(command)...))
	}

	must(0, os.CopyFS(filepath.Join(folder, "store"), os.DirFS(filepath.Join(o.dir, "data", "store"))))
	o.run("backup", must(filepath.Abs(filepath.Join(folder, "backup.gz"))))
	must(0, os.WriteFile(filepath.Join(folder, "notes.json"), must(json.MarshalIndent(notes, "", "\t")), 0o600))
}

// recordDeliveries sends the deliveries that fill the store, and signs those that are sent later.
func (o *oldDataWorld) recordDeliveries(notes *oldDataNotes) {
	ann, rude, listed := o.actor("ann@a.test"), o.actor("rude@a.test"), o.actor("someone@listed.test")
	eventually(o.t, "the downloaded list", func() bool { return o.submit(listed, post(listed, "hello")) == dropped })
	o.expect(dropped, ann, post(ann, "ask software"))
	o.expect(forwarded, ann, post(ann, "once again the very same words as before"))
	o.expect(forwarded, ann, post(ann, "once again the very same words as before"))
	o.expect(forwarded, rude, post(rude, "something rude"))
	o.cacheKey(o.spammers[2])
	heldPost := post(ann, "doubtful")
	notes.HeldID = o.hold(ann, heldPost)
	o.expect(dropped, o.spammers[0], post(o.spammers[0], spam))
	o.expectSettled("ban done, label done, note done, strike done")

	// At a start, Pebble moves the records from its log to a table. So the store has both kinds of file.
	o.stop()
	o.start()

	// An alert and a ban stay in the outbox.
	o.hook.status.Store(http.StatusServiceUnavailable)
	tries := len(o.hook.keys())
	alarmNote := ann.Note("alarm")
	alarm := ann.Activity("Create", alarmNote)
	o.expect(dropped, ann, alarm)
	eventually(o.t, "the alerts", func() bool { return len(o.hook.keys()) > tries && o.homeserver.messages.Load() > 0 })
	o.down.Store(true)
	o.expect(dropped, o.spammers[1], post(o.spammers[1], spam))

	notes.Deliveries = map[string]signedDelivery{}
	sign := func(name string, signer *actor, activity doc) {
		request := o.request(signer, "/inbox", activity.Bytes())
		notes.Deliveries[name] = signedDelivery{Header: request.Header, Body: string(activity.Bytes())}
	}
	sign("held", ann, heldPost)
	sign("copy", ann, alarm)
	sign("new alarm", ann, post(ann, "a new alarm"))
	sign("vote", rude, rude.Activity("Like", alarmNote.ID()))
	sign("banned", o.spammers[0], post(o.spammers[0], "hello"))
	sign("third spammer", o.spammers[2], post(o.spammers[2], spam))
	sign("listed", listed, post(listed, "hello"))
	sign("struck", rude, post(rude, "ask strikes"))
	sign("known", ann, post(ann, "ask contact"))
	sign("software", ann, post(ann, "ask software"))
	sign("repeats", ann, post(ann, "once again the very same words as before"))
	sign("clean", ann, post(ann, "hello"))
}
