package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"fedigate/internal/app/standin"
	"fedigate/internal/record/alert"
	"fedigate/internal/testing/doubles"
)

// receiver is the server behind a webhook channel. table is the channel's [[notify]] table.
type receiver struct {
	t     testing.TB
	table string
	// status, if set, is its answer in place of taking the alert.
	status atomic.Int64

	mu    sync.Mutex
	tried []string
	taken []alert.Data
}

func newReceiver(t testing.TB, name string) *receiver { return newReceiverAt(t, name, "127.0.0.1:0") }

func newReceiverAt(t testing.TB, name, address string) *receiver {
	r := &receiver{t: t}
	url := serveAt(t, address, http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		var data alert.Data
		if err := json.NewDecoder(req.Body).Decode(&data); err != nil {
			t.Error(err)
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.tried = append(r.tried, req.Header.Get("Webhook-Id"))
		if r.status.Load() != 0 {
			w.WriteHeader(int(r.status.Load()))
		} else {
			r.taken = append(r.taken, data)
		}
	}))
	r.table = fmt.Sprintf("\n[[notify]]\ntype = \"webhook\"\nname = %q\nurl = \"%s/hook-secret\"\n", name, url)
	return r
}

// keys returns the Webhook-Id of each try, whether or not the alert was accepted.
func (r *receiver) keys() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.tried)
}

// titled returns the alerts whose titles hold a text.
func (r *receiver) titled(text string) []alert.Data {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.taken), func(d alert.Data) bool { return !strings.Contains(d.Title, text) })
}

func (r *receiver) await(title string) alert.Data {
	r.t.Helper()
	eventually(r.t, "the alert "+title, func() bool { return len(r.titled(title)) > 0 })
	return r.titled(title)[0]
}

func TestAnAlertTellsOfTheDecisionAndItsActions(t *testing.T) {
	t.Parallel()
	hook, dead := newReceiver(t, "ops"), newReceiver(t, "pager")
	dead.status.Store(http.StatusNotFound)
	w := startWorld(t, onSpam("drop label notify", "label.name = \"spammer\"\nnotify.severity = \"critical\"")+dead.table+hook.table)
	spammer := w.actor("spammer@a.test")
	activity := post(spammer, spam)
	w.expect(dropped, spammer, activity)
	w.expect(dropped, spammer, activity)

	got := hook.await("spam: dropped a post")
	want := []alert.Outcome{{Action: "label", State: "done"}}
	h := got.Hits[0]
	if got.Count != 1 || got.Severity != alert.Critical || h.Decision != w.lastDecision().ID ||
		h.Author != spammer.ID || !h.Proven || h.Quote != "blogspam" || !slices.Equal(h.Actions, want) {
		t.Errorf("%+v", got)
	}
	contains(t, hook.await("Alerts do not reach pager").Detail, "404")
	contains(t, w.metrics(), `fedigate_alerts_total{channel="pager",result="failed"}`)
	if strings.Contains(w.log.String(), "hook-secret") {
		t.Error("the webhook's address was logged")
	}
}

func TestAlertsSurviveAKill(t *testing.T) {
	t.Parallel()
	hook := newReceiver(t, "ops")
	hook.status.Store(http.StatusServiceUnavailable)
	w := startWorld(t, onSpam("drop notify", "")+"[[rule]]\nname = \"watch\"\nwhen.text = 'hmm'\nthen = [\"notify\"]"+hook.table)
	author := w.actor("author@a.test")
	w.expect(dropped, author, post(author, spam))
	eventually(t, "a first try", func() bool { return len(hook.keys()) > 0 })
	w.expect(forwarded, author, post(author, "hmm"))
	w.signal(syscall.SIGKILL)

	hook.status.Store(0)
	w.start()
	hook.await("spam: dropped a post")
	if got := hook.await("watch: flagged a post"); got.Hits[0].Observed {
		t.Errorf("%+v", got)
	}
	if keys := hook.keys(); len(slices.Compact(slices.Sorted(slices.Values(keys)))) != 2 || len(keys) < 3 {
		t.Errorf("two messages were tried as %q", keys)
	}
}

func TestObserveModeAlertsToTheLog(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "mode = \"observe\"\n"+onSpam("drop ban notify", ""))
	spammer := w.actor("spammer@a.test")
	w.expect(forwarded, spammer, post(spammer, spam))
	eventually(t, "the alert", func() bool { return strings.Contains(w.log.String(), "msg=alert") })
	contains(t, w.log.String(), "spam: would have dropped a post", "would ban", "alerts go to the log only")
}

func TestInstanceEventsAndLateDecisionsAlert(t *testing.T) {
	t.Parallel()
	hook := newReceiver(t, "ops")
	w := startWorld(t, `budget = "1s"
[[rule]]
name = "new-server"
on = ["instance"]
when.instance.software = "spamware"
then = ["notify"]
[[rule]]
name = "slow"
when.instance.software = "spamware"
then = ["drop", "notify"]`+hook.table)
	w.remote.Handle("https://a.test/.well-known/nodeinfo", standin.Page("application/json",
		[]byte(`{"links":[{"rel":"http://nodeinfo.diaspora.software/ns/schema/2.0","href":"https://a.test/nodeinfo"}]}`)))
	release := w.stall("https://a.test/nodeinfo",
		standin.Page("application/json", []byte(`{"version":"2.0","software":{"name":"spamware","version":"1.0"}}`)))
	author := w.actor("author@a.test")
	w.expect(forwarded, author, post(author, "hello"))
	release()
	hook.await("slow: too late to drop a post")
	if got := hook.await("new-server: flagged a server"); got.Hits[0].Host != "a.test" {
		t.Errorf("%+v", got)
	}
}

func TestAFailedReloadIsToldOnceAndChannelsNeedARestart(t *testing.T) {
	t.Parallel()
	hook := newReceiver(t, "ops")
	w := startWorld(t, hook.table)
	if log := w.reload(); strings.Contains(log, "restart") {
		t.Errorf("nothing had changed: %s", log)
	}
	w.configure(hook.table + "quote = \"some\"")
	w.reload()
	contains(t, hook.await("A reload failed").Detail, "config.toml:", "quote")
	w.reload()

	w.configure(onSpam("drop notify", "") + hook.table + "quote = \"none\"")
	contains(t, w.reload(), "need a restart", "keys=notify")
	spammer := w.actor("spammer@a.test")
	w.expect(dropped, spammer, post(spammer, spam))
	if got := hook.await("spam: "); got.Hits[0].Quote == "" || len(hook.titled("reload")) != 1 {
		t.Errorf("%+v, after %+v", got, hook.titled("reload"))
	}
}

func TestTheGatesOwnTroubleIsAlerted(t *testing.T) {
	t.Parallel()
	hook := newReceiver(t, "ops")
	b := newBackendWorld(t, "Mastodon", "")
	b.write("blocked.txt", "bad.test\n")
	b.configure(onSpam("drop ban", "") + hook.table + strings.Replace(b.table, doubles.BotToken, "revoked", 1) +
		"[list.blocked]\nfile = \"blocked.txt\"\nsync = true\n[list.remote]\nurl = \"https://lists.test/gone\"\n" +
		"[[rule]]\nname = \"listed\"\nwhen.any = [{ host = { list = \"blocked\" } }, { host = { list = \"remote\" } }]\n" +
		"then = [\"drop\"]\n")
	b.start()
	spammer, _ := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true})
	b.expect(dropped, spammer, post(spammer, spam))
	for range 20 {
		body := post(spammer, "hello").Bytes()
		req := b.request(spammer, "/inbox", body)
		req.Header.Del("Signature")
		b.expectRequest(http.StatusUnauthorized, req, body)
	}
	b.upstream.Close()
	author := b.actor("author@b.test")
	for range 3 {
		b.do(b.request(author, "/inbox", post(author, "hello").Bytes()))
	}
	for _, title := range []string{"credentials in [backend] do not work",
		"list remote was not updated", "blocklist could not", "signature check", "upstream is down"} {
		if got := hook.await(title); got.Type != "trouble" || len(hook.titled(title)) != 1 {
			t.Errorf("%+v", hook.titled(title))
		}
	}
}

func TestAReportWithNoPostGoesToTheChannels(t *testing.T) {
	t.Parallel()
	hook := newReceiver(t, "ops")
	b := startBackendWorld(t, "Lemmy 0.19", onSpam("drop report", "")+hook.table)
	spammer, _ := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true})
	b.expect(dropped, spammer, post(spammer, spam))
	if got := hook.await("spam: reports an account"); got.Hits[0].Author != spammer.ID {
		t.Errorf("%+v", got)
	}
}

func TestNotifyTest(t *testing.T) {
	t.Parallel()
	hook, other := newReceiver(t, "ops"), newReceiver(t, "pager")
	w := newWorld(t, hook.table+"severity = \"critical\"\ndigest = \"1d\""+other.table)
	contains(t, w.run("notify-test", "is this on?"), "ok      ops\nok      pager\n")
	if got := hook.await("Test alert"); got.Type != "test" || got.Detail != "is this on?" {
		t.Errorf("%+v", got)
	}
	w.start()
	other.status.Store(http.StatusNotFound)
	out, errOut, code := w.try("notify-test")
	contains(t, fmt.Sprint(out, errOut, "exit ", code), "ok      ops\nFAILED  pager: ", "404", "check url", "1 of 2 failed", "exit 1")
}

func TestBanByHand(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Lemmy 0.19", onSpam("drop", "[enforce]\nbans_per_hour = 0"))
	spammer, account := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true})
	admin, _ := b.addRemoteAccount("admin@a.test", doubles.Account{Stored: true, Admin: true})
	for _, host := range []string{"a.test", "evil.test"} {
		answer := standin.Page("application/jrd+json", doc{"links": []doc{{"rel": "self", "href": spammer.ID}}}.Bytes())
		b.remote.Handle("https://"+host+"/.well-known/webfinger", answer)
	}
	b.expect(dropped, spammer, post(spammer, spam))
	for _, who := range []string{b.lastDecision().ID, spammer.ID, "@spammer@a.test"} {
		contains(t, b.run("ban", who, "7d"), "done", spammer.ID, "until", " by ")
		b.expectNow("it is banned", func() bool { return account.Banned })
		note := spammer.Note("hello")
		b.expect(dropped, spammer, spammer.Activity("Create", note))
		b.expect(dropped, spammer, spammer.Activity("Like", note.ID()))
		b.run("unban", spammer.ID)
		b.expectNow("it is unbanned", func() bool { return !account.Banned })
		b.expect(forwarded, spammer, spammer.Activity("Like", note.ID()))
	}
	for who, want := range map[string]string{admin.ID: "is staff",
		"spammer@evil.test": "on another server", "https://a.test/nobody": "not known to be an actor"} {
		_, errOut, code := b.try("ban", who)
		contains(t, fmt.Sprint(errOut, "exit ", code), want, "exit 1")
	}
	b.stop()
	b.run("ban", spammer.ID)
	b.expectNow("it is banned with no gate running", func() bool { return account.Banned && account.BannedUntil.IsZero() })
}

func TestMistakesInNotifyTables(t *testing.T) {
	t.Parallel()
	const log = "[[notify]]\ntype = \"log\"\n"
	w := newWorld(t, "")
	for tables, want := range map[string]string{
		"[[notify]]\nname = \"x\"":                  `needs a "type": one of discord, log, matrix`,
		"[[notify]]\ntype = \"matirx\"":             `did you mean "matrix"`,
		log + "digets = \"1h\"":                     `did you mean "digest"`,
		log + "rules = [\"spma\"]":                  `no rule is named "spma"`,
		log + "name = \"a\"\n" + log + "name = 'a'": `another [[notify]] table is named "a"`,
		log + "severity = \"critical\"":             "nobody gets this alert",
		"notify.severity = \"loud\"":                "loud",
	} {
		w.configure(onSpam("notify", "") + tables)
		_, errOut, _ := w.try("check")
		contains(t, errOut, want)
	}
}
