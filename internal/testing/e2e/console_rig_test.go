package e2e

import (
	"bytes"
	"context"
	"html"
	"image"
	"image/png"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"fedigate/internal/app/standin"
)

const (
	consoleOrigin = "http://127.0.0.1:8481"
	reviewRule    = "\n[[rule]]\nname = \"doubtful\"\nwhen.text = 'doubtful'\nthen = [\"hold\"]\n"
)

// visitor uses the console through the admin socket, as a browser without a screen would.
type visitor struct {
	*world
	client *http.Client
	// header goes with each request, and csrf with each form.
	header http.Header
	csrf   string
}

func (w *world) adminTransport() *http.Transport {
	return &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", w.admin)
	}}
}

func (w *world) visitor() *visitor {
	return &visitor{
		world: w, header: http.Header{}, client: &http.Client{
			Timeout: patience, Jar: must(cookiejar.New(nil)), Transport: w.adminTransport(),
		},
	}
}

func (w *world) loginToken(args ...string) string {
	w.t.Helper()
	return must(url.Parse(strings.TrimSpace(w.run(append([]string{"console", "login"}, args...)...)))).Query().Get("token")
}

func (w *world) loggedIn(args ...string) *visitor {
	w.t.Helper()
	v := w.visitor()
	v.logIn(w.loginToken(args...))
	return v
}

func (v *visitor) logIn(token string) {
	v.t.Helper()
	v.csrf = hiddenField(v.t, v.submit("/login", "token", token), "csrf")
}

func hiddenField(t testing.TB, page, name string) string {
	t.Helper()
	m := regexp.MustCompile(`name="` + name + `" value="([^"]*)"`).FindStringSubmatch(page)
	if m == nil {
		t.Fatalf("no field %q in:\n%s", name, page)
	}
	return m[1]
}

// send makes a request, with a form if fields, which are names and values in turn, are given.
func (v *visitor) send(method, path string, fields ...string) answer {
	v.t.Helper()
	form := url.Values{}
	for i := 0; i < len(fields); i += 2 {
		form.Add(fields[i], fields[i+1])
	}
	req := must(http.NewRequest(method, consoleOrigin+path, strings.NewReader(form.Encode())))
	req.Header = v.header.Clone()
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	resp, err := v.client.Do(req)
	if err != nil {
		v.t.Fatal(err)
	}
	defer resp.Body.Close()
	return answer{resp.StatusCode, resp.Header, string(must(io.ReadAll(resp.Body)))}
}

func (v *visitor) expectPage(status int, method, path string, fields ...string) string {
	v.t.Helper()
	got := v.send(method, path, fields...)
	if got.status != status {
		v.t.Errorf("%s %s: %d, want %d\n%s", method, path, got.status, status, pageText(got.body))
	}
	return got.body
}

func (v *visitor) submit(path string, fields ...string) string {
	v.t.Helper()
	return v.expectPage(http.StatusOK, http.MethodPost, path, append(fields, "csrf", v.csrf)...)
}

// press sends a form, and read opens a page. Both return the text that results.
func (v *visitor) press(path string, fields ...string) string {
	v.t.Helper()
	return pageText(v.submit(path, fields...))
}

func (v *visitor) read(path string) string {
	v.t.Helper()
	return pageText(v.expectPage(http.StatusOK, http.MethodGet, path))
}

func pageText(page string) string {
	return strings.Join(strings.Fields(html.UnescapeString(regexp.MustCompile(`<[^>]*>`).ReplaceAllString(page, " "))), " ")
}

func notInPage(t testing.TB, text string, unwanted ...string) {
	t.Helper()
	for _, one := range unwanted {
		if strings.Contains(text, one) {
			t.Errorf("%q is in:\n%s", one, text)
		}
	}
}

func authorPage(a *actor) string { return "/author?id=" + url.QueryEscape(a.ID) }

// holdForReview delivers a post that reviewRule holds, and returns its id in the queue and its bytes.
func (w *world) holdForReview(a *actor, text string, pictures ...string) (string, []byte) {
	w.t.Helper()
	attachments := []doc{}
	for _, link := range pictures {
		attachments = append(attachments, doc{"type": "Document", "mediaType": "image/png", "url": link})
	}
	activity := a.Activity("Create", a.Note("doubtful: "+text).With(doc{"attachment": attachments}))
	w.expect(http.StatusAccepted, a, activity)
	return w.lastDecision().ID, activity.Bytes()
}

// servePicture publishes a PNG that is 40 pixels wide, under a type that a browser would run.
func (w *world) servePicture(link string) []byte {
	var out bytes.Buffer
	must(0, png.Encode(&out, image.NewGray(image.Rect(0, 0, 40, 30))))
	w.remote.Handle(link, standin.Page("text/html", out.Bytes()))
	return out.Bytes()
}

// startDemo runs the demo until the test ends, and returns its login link.
func startDemo(t testing.TB) string {
	g := newGate(t)
	cmd, exited := g.command("demo", "--for", "1h"), make(chan struct{})
	cmd.Stdout, cmd.Stderr = g.log, g.log
	must(0, cmd.Start())
	g.cmd, g.exited = cmd, exited
	go func() { _ = cmd.Wait(); close(exited) }()
	t.Cleanup(func() {
		if code := g.signal(syscall.SIGINT); code != 0 {
			t.Errorf("Ctrl-C ended the demo with %d", code)
		}
	})
	link := regexp.MustCompile(`(http://\S+/login\S+)\n`)
	eventually(t, "the demo's link", func() bool { return link.MatchString(g.log.String()) })
	return link.FindStringSubmatch(g.log.String())[1]
}
