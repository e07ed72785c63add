package e2e

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"io"
	"io/fs"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"fedigate/internal/testing/doubles"
)

// Every credential in these tests begins with planted, so that a search can find any of them.
const (
	planted      = "PLANTED"
	userToken    = planted + "-user"
	staffToken   = planted + "-staff"
	writerToken  = planted + "-may-only-write"
	intercepting = "\n[intercept]\nenabled = true\n"
	localUser    = "https://" + ownDomain + "/u/user"
)

// serveCallers answers the question who a caller is as each server does, and passes all else to next.
func serveCallers(next http.Handler) http.Handler {
	const person = `"person":{"name":"user","actor_id":"` + localUser + `","published":"2020-01-01T00:00:00Z"}`
	const lemmy = `{"local_user_view":{"local_user":{"admin":%t},` + person + `}}`
	type dialect struct {
		known, unknown string
		unknownStatus  int
	}
	dialects := map[string]dialect{
		"/api/v3/site":       {`{"version":"0.19.20","my_user":` + lemmy + `}`, `{"version":"0.19.20"}`, 200},
		"/api/v4/account":    {lemmy, `{"error":"incorrect_login"}`, 401},
		"/api/alpha/user/me": {lemmy, `{"code":400,"message":"incorrect_login"}`, 400},
		"/api/i":             {`{"id":"9a","username":"user","isModerator":%t}`, `{"error":{"code":"AUTHENTICATION_FAILED"}}`, 401},
		"/api/v1/accounts/verify_credentials": {
			`{"username":"user","uri":"` + localUser + `","source":{"privacy":"unlisted"},"pleroma":{"is_admin":%t}}`,
			`{"error":"The access token is invalid"}`, 401,
		},
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		d, isQuestion := dialects[r.URL.Path]
		token := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
		switch {
		case r.URL.Path == "/user/settings" && strings.Contains(r.Header.Get("Cookie"), userToken):
			fmt.Fprint(w, `<a href="/u/user/profile">`)
		case r.URL.Path == "/user/settings":
			http.Redirect(w, r, "/auth/login", http.StatusFound)
		case r.URL.Path == "/api/alpha/user":
			fmt.Fprint(w, `{"person_view":{`+person+`}}`)
		case !isQuestion:
			next.ServeHTTP(w, r)
		case token == userToken || token == staffToken:
			fmt.Fprintf(w, d.known, token == staffToken)
		case token == writerToken:
			http.Error(w, `{"error":"This action is outside the authorized scopes"}`, http.StatusForbidden)
		default:
			http.Error(w, d.unknown, d.unknownStatus)
		}
	})
}

// startIntercepting starts the gate before an upstream that knows its callers. It checks at the end of the test
// that no credential is in the log, in an alert or in the store.
func (w *world) startIntercepting() {
	next := httputil.NewSingleHostReverseProxy(must(url.Parse(w.upstream.URL)))
	next.ErrorHandler = func(http.ResponseWriter, *http.Request, error) {} // a refused upload breaks off
	front := httptest.NewServer(serveCallers(next))
	w.t.Cleanup(front.Close)
	w.upstream.URL = front.URL
	w.configure(w.config + intercepting + "[log]\nlevel = 'debug'\n[[notify]]\ntype = 'log'\n")
	w.start()
}

func (w *world) expectNoSecrets() {
	w.t.Helper()
	everything := w.run("log", "--json") + w.run("held", "list", "--json") + w.metrics()
	w.stop()
	must(0, filepath.WalkDir(filepath.Join(w.dir, "data"), func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.Type().IsRegular() {
			everything += string(must(os.ReadFile(path)))
		}
		return err
	}))
	everything += w.log.String()
	if at := strings.Index(everything, planted); at >= 0 {
		w.t.Errorf("a credential was kept: %.200q", everything[max(at-100, 0):])
	}
}

func interceptingWorld(t *testing.T, software, version, config string) *world {
	w := newWorld(t, config)
	w.upstream.SetNodeInfo(software, version)
	w.startIntercepting()
	return w
}

// send makes a local user's request. It returns the answer as "STATUS BODY", and checks that the
// upstream has the body, byte for byte, if and only if the status is 200.
func (w *world) send(target, token, contentType, body string) string {
	w.t.Helper()
	req := must(http.NewRequestWithContext(w.t.Context(), http.MethodPost, w.url+target, strings.NewReader(body)))
	req.Header.Set("Content-Type", contentType)
	req.Header.Set("Cookie", "session="+token)
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}

	before := len(w.upstream.Arrivals())
	resp, err := w.client.Do(req)
	if err != nil {
		w.t.Fatal(err)
	}
	defer resp.Body.Close()
	got := fmt.Sprint(resp.StatusCode, " ", string(must(io.ReadAll(resp.Body))))
	arrivals := w.upstream.Arrivals()[before:]
	hasArrived := len(arrivals) == 1 && string(arrivals[0].Body) == body && arrivals[0].Target == target
	if hasArrived != (resp.StatusCode == http.StatusOK) {
		w.t.Errorf("%s got %s, and %d requests arrived", target, got, len(arrivals))
	}
	return got
}

func (w *world) sendJSON(target, token, body string) string {
	w.t.Helper()
	return w.send(target, token, "application/json", body)
}

func TestInterceptRefusesInEachServersWords(t *testing.T) {
	t.Parallel()
	const sentence = "This server's spam filter has refused this."
	for _, c := range []struct{ software, version, path, field, refusal, tooFast string }{
		{"lemmy", "0.19.20", "/api/v3/comment", "content", `400 {"error":"`, `400 {"error":"rate_limit_error"}`},
		{"lemmy", "1.0.0", "/api/v4/post", "name", `400 {"error":"`, `429 {"error":"too_many_requests"}`},
		{"piefed", "1.6.27", "/api/alpha/post", "title", `400 {"code":400,"message":"`, `429 {"code":429`},
		{"mastodon", "4.7.0", "/api/v1/statuses", "status", `422 {"error":"`, `429 {"error":"Too many requests"}`},
		{"gotosocial", "0.20.0", "/api/v1/statuses", "spoiler_text", `422 {"error":"`, "429 "},
		{"akkoma", "3.16.0", "/api/v1/accounts/update_credentials", "note", `422 {"error":"`, "429 "},
		{"misskey", "2025.11.1", "/api/notes/create", "text", `400 {"error":{"message":"`, "RATE_LIMIT_EXCEEDED"},
	} {
		t.Run(c.software+c.version, func(t *testing.T) {
			t.Parallel()
			slow := "[[rule]]\nname = 'slow'\nwhen.text = 'hurry'\nthen = ['defer']\n"
			w := interceptingWorld(t, c.software, c.version, onSpam("drop notify", "")+slow)
			body := func(text string) string { return fmt.Sprintf(`{ %q: %q, "password": %q }`, c.field, text, planted) }

			contains(t, w.sendJSON(c.path, userToken, body("hello")), "200 ")
			for _, token := range []string{staffToken, planted + "-wrong", ""} {
				contains(t, w.sendJSON(c.path, token, body("blogspam")), "200 ")
			}
			if len(w.decisions()) > 0 {
				t.Errorf("something is on record: %s", w.run("log"))
			}

			refusal := w.sendJSON(c.path, userToken, body("blogspam"))
			d := w.lastDecision()
			contains(t, refusal, c.refusal+sentence, d.ID)
			if !d.Proven || d.Host != ownDomain || d.IP != "" {
				t.Errorf("recorded %+v", d)
			}
			contains(t, w.sendJSON(c.path, writerToken, body("blogspam")), c.refusal+sentence)
			contains(t, w.sendJSON(c.path, userToken, body("hurry")), c.tooFast)
			contains(t, w.sendJSON(c.path, userToken, body("a")+planted), c.refusal+"The spam filter cannot read")
			w.expectNoSecrets()
		})
	}
}

func TestInterceptHoldsUntilARelease(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, lemmy19, onSpam("hold", "")+watching)
	user := b.addLocalAccount("user", doubles.Account{})
	b.startIntercepting()
	b.waitForFeeds("posts")
	send := func(text string) string {
		return b.sendJSON("/api/v3/post", userToken, fmt.Sprintf(`{"name":%q,"community_id":1}`, text))
	}

	first := send("blogspam, or is it")
	id := b.lastDecision().ID
	contains(t, first, "a moderator will look at this", id)
	contains(t, send("blogspam, or is it"), id)
	contains(t, b.run("held", "show", id), "blogspam, or is it", "resend")

	b.run("held", "release", id)
	b.waitUntil("the message", func() bool { return len(b.messagesTo(user)) == 1 })
	contains(t, send("blogspam, or is it"), "200 ")
	item := b.publish(doubles.Item{Author: user, Text: "blogspam, or is it"})
	b.waitForPolls()
	b.expectNow("the watcher leaves it alone", item.Visible)

	contains(t, send("other blogspam"), "a moderator will look at this")
	b.run("held", "discard", b.lastDecision().ID)
	contains(t, send("other blogspam"), "has refused this")
	b.expectNoSecrets()
}

func TestInterceptCountsAndActsOnce(t *testing.T) {
	t.Parallel()
	const rules = "[[rule]]\nname = 'flood'\nwhen.history = { within = '1h', count = '>= 3' }\nthen = ['drop', 'ban']\n" +
		"[[rule]]\nname = 'note'\nwhen.text = 'one'\nthen = ['notify']\n" +
		"[[rule]]\nname = 'elsewhere'\nwhen.text = 'two'\nunless.community = '" + doubles.CommunityURL + "'\nthen = ['drop']\n"
	b := newBackendWorld(t, lemmy19, rules+watching+"[replay]\nsample = 100\n")
	user := b.addLocalAccount("user", doubles.Account{})
	b.startIntercepting()
	b.waitForFeeds("posts")

	for _, text := range []string{"one", "two"} {
		contains(t, b.sendJSON("/api/v3/post", userToken, `{"name":"`+text+`"}`), "200 ")
		b.publish(doubles.Item{Author: user, Text: text})
		b.waitForPolls()
	}
	if all := b.decisions(); len(all) != 1 || !all[0].Stored {
		t.Errorf("want the watcher's one decision:\n%s", b.run("log"))
	}
	contains(t, b.sendJSON("/api/v3/post", userToken, `{"name":"three"}`), "400 ")
	b.waitUntil("the ban", func() bool { return user.Banned })

	var recent []struct{ ID string }
	b.query(&recent, "recent", "--all", "--json")
	if len(recent) != 3 {
		t.Errorf("want each post once:\n%s", b.run("recent"))
	}
}

func TestInterceptReadsWebFormsAndSignups(t *testing.T) {
	t.Parallel()
	const form = "application/x-www-form-urlencoded"
	const mail = "[[rule]]\nname = 'mail'\non = ['signup']\nwhen.author.email_domain = 'temp.test'\nwhen.ip = '127.0.0.1'\n" +
		"then = ['reject', 'strike']\n"
	w := interceptingWorld(t, "piefed", "1.6.27", onSpam("drop", "")+mail)

	contains(t, w.send("/post/1", planted+"-wrong", form, "body=blogspam"), "200 ")
	contains(t, w.send("/chat/1", userToken, form, "message=private+blogspam&csrf_token="+planted), "422 <!doctype", "has refused")
	if d := w.lastDecision(); d.Author != localUser || !d.Withheld {
		t.Errorf("recorded %+v", d)
	}

	signup := "user_name=user&password=" + planted + "&real_email=a@"
	contains(t, w.send("/auth/register", "", form, signup+"mail.test"), "200 ")
	contains(t, w.send("/auth/register", "", form, signup+"temp.test"), "422 ")
	if log := w.run("log", "--json"); len(w.actions()) > 0 || strings.Contains(log, "a@temp") || strings.Contains(log, "private blog") {
		t.Errorf("actions %v, log %s", w.actions(), log)
	}
	w.expectNoSecrets()
}

func TestInterceptChecksUploads(t *testing.T) {
	t.Parallel()
	draw := func(seed int) []byte {
		picture := image.NewGray(image.Rect(0, 0, 256, 256))
		for i := range picture.Pix {
			x, y := i%256/32, i/256/32
			picture.SetGray(i%256, i/256, color.Gray{Y: uint8((x*x*seed + y*y*y*37 + x*y*seed*seed) % 256)})
		}
		var file bytes.Buffer
		must(0, png.Encode(&file, picture))
		return file.Bytes()
	}
	w := newWorld(t, onSpam("drop", "")+"[[rule]]\nname = 'picture'\nwhen.image.like = { file = 'bad.png' }\nthen = ['drop']\n"+
		"[[rule]]\nname = 'no-posts'\nwhen.author.name = 'user'\nthen = ['hold']\n")
	w.write("bad.png", string(draw(53)))
	w.upstream.SetNodeInfo("mastodon", "4.7.0")
	w.startIntercepting()
	upload := func(file []byte, description string) string {
		var body bytes.Buffer
		form := multipart.NewWriter(&body)
		must(must(form.CreateFormFile("file", "a")).Write(file))
		must(0, form.WriteField("description", description))
		must(0, form.Close())
		return w.send("/api/v2/media", userToken, form.FormDataContentType(), body.String())
	}

	contains(t, upload(draw(11), "fine"), "200 ")
	contains(t, upload(draw(53), "fine"), "422 ", "has refused")
	if log := w.run("log", "--json"); strings.Contains(log, "base64") {
		t.Errorf("the picture is in the log: %s", log)
	}

	video := bytes.Repeat([]byte("film"), 1<<20) // larger than server.max_body, so it streams
	contains(t, upload(video, "fine"), "200 ")
	contains(t, upload(video, "blogspam"), "422 ", "has refused")
}

func TestInterceptLetsThroughWhenObservingOrBlind(t *testing.T) {
	t.Parallel()
	const post = `{"status":"blogspam"}`
	observing := interceptingWorld(t, "mastodon", "4.7.0", "mode = 'observe'\n"+onSpam("hold", ""))
	contains(t, observing.sendJSON("/api/v1/statuses", userToken, post), "200 ")
	contains(t, observing.sendJSON("/api/v1/statuses", userToken, post+post), "200 ")
	contains(t, observing.run("log"), "would hold")

	blind := interceptingWorld(t, "", "", onSpam("drop", ""))
	contains(t, blind.sendJSON("/api/v1/statuses", userToken, post), "200 ")
	contains(t, blind.metrics(), `fedigate_intercepted_total{result="fault"} 1`)
}

func TestInterceptObeysBlocks(t *testing.T) {
	t.Parallel()
	w := interceptingWorld(t, "mastodon", "4.7.0", "")
	const post = `{"status":"Buy cheap watches today"}`
	contains(t, w.sendJSON("/api/v1/statuses", userToken, `{"status":"hello"}`), "200 ")
	w.run("block", "phrase", "cheap watches")
	contains(t, w.sendJSON("/api/v1/statuses", userToken, post), "422 ")
	w.run("unblock", "phrase", "cheap watches")
	contains(t, w.sendJSON("/api/v1/statuses", userToken, post), "200 ")
}

func TestDoctorNoticesThatInterceptIsBypassed(t *testing.T) {
	t.Parallel()
	w := interceptingWorld(t, "mastodon", "4.7.0", "")
	front := w.publish(proxyTo(func() string { return w.url }, nil))
	w.diagnose("writes ok: reaches the gate")

	inboxOnly := httptest.NewServer(proxyTo(func() string { return w.upstream.URL }, nil))
	defer inboxOnly.Close()
	w.replaceInConfig(front.URL, inboxOnly.URL)
	w.diagnose("writes warning: bypasses the gate")
}
