package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"fedigate/internal/app/doctor"
	"fedigate/internal/app/standin"
	"fedigate/internal/gate/probe"
	"fedigate/internal/testing/doubles"
)

// proxyTo is a front proxy that keeps Host, unless spoil, which may be nil, changes that.
func proxyTo(address func() string, spoil func(*http.Request)) http.Handler {
	return &httputil.ReverseProxy{
		Transport: &http.Transport{DisableKeepAlives: true},
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme, r.Out.URL.Host = "http", strings.TrimPrefix(address(), "http://")
			if spoil != nil {
				spoil(r.Out)
			}
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	}
}

func (g *gate) replaceInConfig(from, to string) {
	g.write("config.toml", strings.Replace(string(must(os.ReadFile(filepath.Join(g.dir, "config.toml")))), from, to, 1))
}

// publish makes a handler the world's public address.
func (w *world) publish(h http.Handler) *httptest.Server {
	front := httptest.NewServer(h)
	w.t.Cleanup(front.Close)
	w.replaceInConfig("connect_to = {", fmt.Sprintf("connect_to = { %q = %q,", ownDomain, front.URL))
	return front
}

// diagnose runs doctor. Each of wants is "check status: text", and must be among its findings.
func (g *gate) diagnose(wants ...string) string {
	g.t.Helper()
	stdout, stderr, code := g.try("doctor", "--json")
	var findings []doctor.Finding
	if err := json.Unmarshal([]byte(stdout), &findings); err != nil {
		g.t.Fatal(err, stderr)
	}
	for _, want := range wants {
		head, text, _ := strings.Cut(want, ": ")
		if !slices.ContainsFunc(findings, func(f doctor.Finding) bool {
			return f.Check+" "+string(f.Status) == head && strings.Contains(f.Detail+" "+f.Fix, text)
		}) {
			g.t.Errorf("%q is not among:\n%s", want, stdout)
		}
	}
	for _, f := range findings {
		if (f.Status == doctor.Failed || f.Status == doctor.Warning) && f.Fix == "" {
			g.t.Errorf("no mend for %+v", f)
		}
	}
	if failed := strings.Contains(stdout, `"status":"failed"`); failed != (code == 1) {
		g.t.Errorf("exit %d for:\n%s", code, stdout)
	}
	return stdout
}

func TestDoctorFollowsTheWayToTheInbox(t *testing.T) {
	t.Parallel()
	w := newWorld(t, `mode = "observe"`+"\ntrusted_proxies = [\"192.0.2.1\"]\n")
	server := runs(t, "piefed", w.upstream.URL)
	w.replaceInConfig(w.upstream.URL, server)
	var nginx atomic.Pointer[http.Handler]
	front := w.publish(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) { (*nginx.Load()).ServeHTTP(rw, r) }))
	with := func(h http.Handler, wants ...string) {
		t.Helper()
		nginx.Store(&h)
		w.diagnose(wants...)
	}
	toServer := proxyTo(func() string { return server }, nil)
	with(toServer, "gate failed: not running", "inbox skipped",
		"upstream ok: runs piefed 1.2.3", "data ok", "config ok", "clock ok: may be this machine")
	if _, err := os.Stat(filepath.Join(w.dir, "data")); err == nil {
		t.Error("doctor made the data folder")
	}

	w.start()
	toGate := func(spoil func(*http.Request)) http.Handler { return proxyTo(func() string { return w.url }, spoil) }
	with(toGate(nil), "gate ok", "gate warning: observe mode", "inbox ok",
		"actor ok", "traffic warning: no delivery", "alerts warning: log only")
	i := slices.IndexFunc(w.upstream.Arrivals(), func(a standin.Arrival) bool { return a.Method == http.MethodPost })
	if i >= 0 || len(w.decisions()) > 0 {
		t.Error("a test delivery was forwarded or logged")
	}
	except := func(path string) http.Handler {
		mux := http.NewServeMux()
		mux.Handle("/", toGate(nil))
		mux.Handle(path, toServer)
		return mux
	}
	with(toServer, "inbox failed: name that upstream in every proxy_pass", "actor failed: /.fedigate/")
	with(except("/site_inbox"), "inbox failed: home.test/site_inbox got", "actor ok")
	with(except("/.well-known/"), "inbox ok", "actor failed: webfinger")
	with(toGate(func(r *http.Request) { r.Host = "backend" }), `inbox failed: Host changed to "backend"`)
	with(toGate(func(r *http.Request) {
		r.URL = &url.URL{Scheme: "http", Host: r.URL.Host, Path: r.URL.Path}
	}), "inbox warning: no path in proxy_pass")
	with(toGate(func(r *http.Request) {
		r.Header.Set("X-Forwarded-For", "198.51.100.7")
	}), "inbox ok", "inbox warning: does not trust the proxy at 127.0.0.1")
	with(failing(http.StatusBadGateway), "inbox failed: nginx can reach the gate")
	with(redirecting("https://www.home.test/"), "inbox failed: WEB_DOMAIN")

	// Deliveries are the better witness of the time, and show that the way in works for others.
	a := w.actor("a@remote.test")
	a.Signer.Now = func() time.Time { return time.Now().Add(-20 * time.Minute) }
	for range 5 {
		w.expect(forwarded, a, post(a, "hello"))
	}
	with(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }),
		"inbox warning: fetch.connect_to", "actor skipped", "traffic ok: 5 signatures verified", "clock warning: ahead of the dates")

	w.replaceInConfig(server, front.URL)
	with(toGate(nil), "upstream failed: leads back to the gate", "gate warning: not what the file says")
}

func TestAMadeUpTicketGetsNoSpecialTreatment(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	a := w.actor("a@remote.test")
	for text, status := range map[string]int{"hello": forwarded, spam: dropped} {
		body := post(a, text).Bytes()
		req := w.request(a, "/inbox", body)
		req.Header.Set(probe.Header, "GUESS")
		if got := w.expectRequest(status, req, body); strings.Contains(got.body, "GUESS") {
			t.Errorf("the answer is %q", got.body)
		}
	}
}

func TestDoctorTriesTheTokenAndChangesNothing(t *testing.T) {
	t.Parallel()
	for _, d := range allDoubles() {
		t.Run(d.Driver, func(t *testing.T) {
			t.Parallel()
			b := newBackendWorld(t, d.Driver, "[[notify]]\ntype = \"message\"\nusers = [\"moderator\", \"nobody\"]")
			found := b.diagnose("backend ok: is staff on "+d.Driver, "backend ok: sign-ups",
				"alerts ok: message moderator", `alerts failed: no active user "nobody"`)
			if strings.Contains(found, `"backend","status":"warning"`) {
				t.Errorf("an admin lacks a right:\n%s", found)
			}
			b.withDB(func() { b.db.Bot.Admin = false })
			b.diagnose("backend failed: is not staff")
			b.replaceInConfig(doubles.BotToken, "stale-token")
			if found := b.diagnose("backend failed: does not take the credentials"); strings.Contains(found, "stale-token") {
				t.Errorf("the token is shown:\n%s", found)
			}
			b.expectNow("nothing was written", func() bool { return len(b.db.Writes)+len(b.db.Fetched) == 0 })
		})
	}
}

func TestDoctorNamesARightThatTheTokenLacks(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, "Mastodon", "")
	api := strings.Split(b.table, `"`)[1]
	mux := http.NewServeMux()
	mux.Handle("/", proxyTo(func() string { return api }, nil))
	mux.HandleFunc("/api/v1/admin/domain_blocks", func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, `{"error":"This action is outside the authorized scopes"}`, http.StatusForbidden)
	})
	narrow := httptest.NewServer(mux)
	t.Cleanup(narrow.Close)
	b.replaceInConfig(api, narrow.URL)
	b.diagnose("backend ok", "backend warning: may not read domain blocks", "backend warning: admin:read")
}

func TestDoctorOnChannelsAndLists(t *testing.T) {
	t.Parallel()
	w := newWorld(t, `
[list.good]
url = "https://lists.test/good.txt"
[list.gone]
url = "https://lists.test/gone.txt"
[[rule]]
name     = "listed"
when.any = [{ host = { list = "good" } }, { host = { list = "gone" } }]
then     = ["drop"]
[[notify]]
type = "discord"
name = "live"
url  = "https://discord.test/api/webhooks/1/live-s3cret"
[[notify]]
type = "discord"
name = "deleted"
url  = "https://discord.test/api/webhooks/2/dead-s3cret"
[[notify]]
type     = "slack"
url      = "https://slack.test/api"
token    = "xoxb-live"
channels = ["#mods"]
[[notify]]
type     = "slack"
url      = "https://slack.test/api"
token    = "xoxb-s3cret"
channels = ["#old"]
[[notify]]
type = "webhook"
url  = "https://hook.test/in"
`)
	w.remote.Handle("https://lists.test/good.txt", func(rw http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(rw, "a.example\nb.example\n")
	})
	w.remote.Handle("https://discord.test/api/webhooks/1/live-s3cret", func(rw http.ResponseWriter, r *http.Request) {
		if _, _ = io.WriteString(rw, `{"id": "1", "type": 1}`); r.Method != http.MethodGet {
			t.Error("an alert was sent")
		}
	})
	w.remote.Handle("https://slack.test/api/auth.test", func(rw http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") == "Bearer xoxb-live" {
			_, _ = io.WriteString(rw, `{"ok": true}`)
		} else {
			_, _ = io.WriteString(rw, `{"ok": false, "error": "invalid_auth"}`)
		}
	})
	found := w.diagnose(`lists ok: "good" has 2 entries`, `lists failed: "gone" has never loaded`,
		"alerts ok: live: the webhook exists", "alerts failed: copy url again",
		"alerts ok: slack #mods", "alerts failed: invalid_auth", "alerts skipped: notify-test")
	if strings.Contains(found, "s3cret") || w.remote.RequestCount("https://hook.test/in") > 0 {
		t.Errorf("a secret is shown, or an alert was sent:\n%s", found)
	}
}

func TestDoctorGoesAsFarAsABrokenSetUpAllows(t *testing.T) {
	t.Parallel()
	w := newWorld(t, "[backend]\ntoken = \"env:FEDIGATE_NO_SUCH_VARIABLE\"")
	down := httptest.NewServer(failing(http.StatusBadGateway))
	t.Cleanup(down.Close)
	w.replaceInConfig(w.upstream.URL, down.URL)
	w.write("data", "a file")
	w.diagnose("config failed: FEDIGATE_NO_SUCH_VARIABLE", "data failed: is not a folder",
		"upstream failed: does not answer", "backend skipped", "lists skipped")
	newGate(t).diagnose("config failed: fedigate init")
}
