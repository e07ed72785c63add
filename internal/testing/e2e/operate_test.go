package e2e

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"fedigate/internal/moderation/explain"
)

func TestReloadLosesNoRequest(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	alice := w.actor("alice@a.test")
	var done atomic.Bool
	var clean atomic.Int64
	var senders sync.WaitGroup
	for range 4 {
		senders.Go(func() {
			for i := 0; i < 5000 && !done.Load(); i++ {
				text, want := "hello", forwarded
				if i%4 == 3 {
					text, want = spam, dropped
				} else {
					clean.Add(1)
				}
				resp, err := w.client.Do(w.request(alice, "/inbox", post(alice, text).Bytes()))
				if err != nil || resp.Body.Close() != nil || resp.StatusCode != want {
					t.Errorf("%v, %v; want %d", resp, err, want)
					return
				}
			}
		})
	}
	for i := range 15 {
		sent := clean.Load()
		eventually(t, "more traffic", func() bool { return clean.Load() > sent || t.Failed() })
		w.configure(spamRule + fmt.Sprintf("[[rule]]\nname = \"r%d\"\nwhen.text = 'word%[1]d'\nthen = [\"drop\"]", i))
		contains(t, w.reload(), "msg=reloaded")
	}
	done.Store(true)
	senders.Wait()
	if got := len(w.upstream.Arrivals()); got != int(clean.Load()) {
		t.Errorf("%d of %d arrived", got, clean.Load())
	}
	w.expect(dropped, alice, post(alice, "word14"))
	w.expect(forwarded, alice, post(alice, "word13"))
}

func TestABadReloadLeavesTheOldConfig(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	alice := w.actor("alice@a.test")
	for config, why := range map[string]string{
		"[[rule]\n": "config.toml:8",
		"[[rule]]\nname = \"x\"\nwhen.txet = 'a'\nthen = [\"drop\"]":      `did you mean \"text\"`,
		"[[test]]\nname = \"spam goes\"\ntext = \"x\"\nexpect = \"drop\"": "expected drop, got forward",
	} {
		w.configure(config)
		contains(t, w.reload(), "reload failed", why)
		w.expect(dropped, alice, post(alice, spam))
	}
	contains(t, w.metrics(), "fedigate_config_reload_ok 0")

	w.configure(`max_body = "2KB"`)
	contains(t, w.reload(), "need a restart", "server.max_body", "msg=reloaded")
	w.expect(forwarded, alice, post(alice, spam+strings.Repeat(" ", 4000)))
	contains(t, w.metrics(), "fedigate_config_reload_ok 1")
}

func TestShutdownFinishesDeliveries(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	alice := w.actor("alice@a.test")
	release := w.stall(alice.ID, activityPage(alice.Doc))
	var sender sync.WaitGroup
	sender.Go(func() { w.expect(forwarded, alice, post(alice, "hello")) })
	eventually(t, "the delivery to be under way", func() bool { return w.remote.RequestCount(alice.ID) > 0 })
	must(0, w.cmd.Process.Signal(syscall.SIGTERM))
	eventually(t, "the listener to close", func() bool {
		resp, err := w.client.Get(w.url + "/.fedigate/actor")
		return err != nil || resp.Body.Close() != nil
	})
	release()
	sender.Wait()
	<-w.exited
	w.stop()
}

func TestLogAndExplainWithAndWithoutServe(t *testing.T) {
	t.Parallel()
	w := startWorld(t, `data_dir = "`+strings.Repeat("deep/", 30)+`data"`+spamRule)
	alice, bob := w.actor("alice@a.test"), w.actor("bob@sub.b.test")
	w.expect(dropped, alice, post(alice, "<p>first\x1b[2J "+spam+"</p>"))
	w.expect(dropped, bob, post(bob, spam))
	w.expect(forwarded, bob, post(bob, "hello"))
	check := func() {
		records := w.decisions()
		if len(records) != 2 || records[0].Author != bob.ID || records[1].IP != "127.0.0.1" {
			t.Fatalf("the log is %+v", records)
		}
		for flags, want := range map[string]int{"--host b.test": 1, "--rule other": 0,
			"--author " + alice.ID: 1, "--since 1h": 2, "--verdict reject": 0} {
			if got := len(w.decisions(strings.Fields(flags)...)); got != want {
				t.Errorf("log %s lists %d, want %d", flags, got, want)
			}
		}
		text := w.run("explain", records[1].ID)
		contains(t, text, "Verdict: drop (202)", "spam-site (config.toml:9)", `matched "blogspam.example"`, "Spam")
		if strings.Contains(text+w.log.String(), "\x1b") {
			t.Error("a sender's escape sequence reaches the terminal")
		}
	}
	check()
	w.signal(syscall.SIGKILL)
	check()
}

func TestExplainURLRecordsNothing(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule+`when.author.name = '^alice$'`)
	alice := w.actor("alice@a.test")
	note := w.remote.Publish(alice.Note(spam))
	var report explain.Report
	must(0, json.Unmarshal([]byte(w.run("explain", "--json", note.ID())), &report))
	if report.Verdict != "drop" || len(report.Events) != 1 || len(report.Events[0].Steps[0].Checks) != 2 {
		t.Errorf("explained as %+v", report)
	}
	if records := w.decisions(); len(records) != 0 {
		t.Errorf("the log has %+v", records)
	}
	w.expect(forwarded, alice, alice.Activity("Like", note.ID()))
}

func TestPrivateTextIsNotKept(t *testing.T) {
	t.Parallel()
	const secret = "my-diagnosis"
	w := startWorld(t, spamRule+"when.link = 'offer'")
	alice := w.actor("alice@a.test")
	private := func(to string) doc {
		return alice.Activity("Create", alice.Note(secret+" "+spam+"/"+secret).With(doc{"to": []string{to}}))
	}
	w.expect(dropped, alice, private("https://"+ownDomain+"/users/bob"))
	w.expect(dropped, alice, private(alice.ID+"/followers"))
	kept := w.log.String()
	for _, r := range w.decisions() {
		kept += w.run("explain", "--json", r.ID)
	}
	must(0, filepath.WalkDir(filepath.Join(w.dir, "data"), func(path string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() {
			kept += string(must(os.ReadFile(path)))
		}
		return err
	}))
	if strings.Contains(kept, secret) || !strings.Contains(kept, `"withheld":true`) {
		t.Error("private text was kept")
	}

	w.configure("[log]\nkeep_private = true" + spamRule)
	w.reload()
	w.expect(dropped, alice, private(alice.ID+"/followers"))
	contains(t, w.lastDecision().Text, secret)
}

func TestClientAddressComesFromTrustedProxiesOnly(t *testing.T) {
	t.Parallel()
	const rule = "\n[[rule]]\nname = \"net\"\nwhen.ip = \"203.0.113.0/24\"\nthen = [\"drop\"]"
	for trusted, want := range map[string]int{`["127.0.0.1"]`: dropped, `[]`: forwarded} {
		w := startWorld(t, "trusted_proxies = "+trusted+rule)
		alice := w.actor("alice@a.test")
		body := post(alice, "hello").Bytes()
		req := w.request(alice, "/inbox", body)
		req.Header.Set("X-Forwarded-For", "198.51.100.1, 203.0.113.9")
		w.expectRequest(want, req, body)
	}
}

func TestASecondGateOnOneStoreSaysSo(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "")
	if _, stderr, code := w.try("serve"); code != 1 || !strings.Contains(stderr, "in use by another fedigate") {
		t.Errorf("exit %d: %s", code, stderr)
	}
	if got := w.do(must(http.NewRequest(http.MethodGet, w.url+"/", nil))); got.status != forwarded {
		t.Errorf("the first gate answers %d", got.status)
	}
}

func TestDemo(t *testing.T) {
	t.Parallel()
	out := strings.Join(strings.Fields(newGate(t).run("demo")), " ")
	contains(t, out, "An ordinary post 200 arrived forward",
		"after signing 401 - refuse: signature", "spam site 202 - drop: rule spam-site",
		"forged in that friend's name 403", "account 2 200 arrived", "account 3 202 - drop: rule wave", "(after folding)")
}

func TestTheLogIsCutToItsNewestEntries(t *testing.T) {
	t.Parallel()
	w := startWorld(t, onSpam("drop", "")+"\n[log]\nmax_entries = 3\n")
	ann := w.actor("ann@a.test")
	for i := range 8 {
		w.expect(dropped, ann, post(ann, fmt.Sprint("blogspam ", i)))
	}
	w.stop()
	w.start() // upkeep runs at each start, and then every few minutes
	eventually(t, "the log to be trimmed", func() bool { return len(w.decisions()) == 3 })
	for _, r := range w.decisions() {
		if r.Text < "blogspam 5" {
			t.Errorf("an old decision is left: %q", r.Text)
		}
	}
}
