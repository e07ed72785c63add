//go:build interop

package e2e

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
)

// browser is a tab in Chromium. The test fails if a page asks any other origin for
// anything, or breaks the content security policy.
type browser struct {
	t      *testing.T
	ctx    context.Context
	origin string

	mu     sync.Mutex
	faults []string
}

func newBrowser(t *testing.T, origin string) *browser {
	path, err := exec.LookPath("chromium")
	if err != nil {
		t.Fatalf("these tests need Chromium: %v", err)
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(path), chromedp.DisableGPU, chromedp.StartTimeout(patience), chromedp.WSURLReadTimeout(patience),
		chromedp.IgnoreCertErrors, // httptest's
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	allocator, release := chromedp.NewExecAllocator(context.Background(), options...)
	b := &browser{t: t, origin: origin}
	var closeTab context.CancelFunc
	b.ctx, closeTab = chromedp.NewContext(allocator, chromedp.WithListener(b.watch))
	t.Cleanup(func() {
		closeTab()
		release()
		b.mu.Lock()
		defer b.mu.Unlock()
		if len(b.faults) > 0 {
			t.Errorf("the browser saw: %q", b.faults)
		}
	})
	if err := chromedp.Do(b.ctx); err != nil { // the browser lives as long as the first context
		t.Fatal(err)
	}
	return b
}

func (b *browser) watch(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch e := event.(type) {
	case *network.EventRequestWillBeSent:
		if !strings.HasPrefix(e.Request.URL, b.origin+"/") {
			b.faults = append(b.faults, "a request for "+e.Request.URL)
		}
	case *log.EventEntryAdded:
		if strings.Contains(e.Entry.Text, "Content Security Policy") {
			b.faults = append(b.faults, e.Entry.Text)
		}
	}
}

func inBrowser[T any](b *browser, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		b.t.Fatal(err)
	}
	return result
}

func (b *browser) text() string {
	b.t.Helper()
	return inBrowser(b, chromedp.Evaluate[string]("document.body.innerText"))
}

// load does what leads to another page, and returns that page's text.
func (b *browser) load(action chromedp.Action[chromedp.Void]) string {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	if _, err := chromedp.RunResponse(ctx, action); err != nil {
		b.t.Fatalf("%v, on the page:\n%s", err, b.text())
	}
	return b.text()
}

func (b *browser) open(path string) string {
	b.t.Helper()
	return b.load(chromedp.Navigate(b.origin + path))
}

// click presses the first link or button whose text begins with label.
func (b *browser) click(label string) string {
	b.t.Helper()
	return b.load(chromedp.Click(`(//main//*[self::a or self::button][starts-with(normalize-space(), "` + label + `")])[1]`))
}

func (b *browser) logIn(token string) {
	b.t.Helper()
	b.open("/login?token=" + token)
	contains(b.t, b.click("Log in as"), "Overview")
}

func (b *browser) screen(width, height int64, scheme string) {
	b.t.Helper()
	inBrowser(b, chromedp.EmulateViewport(width, height))
	must(chromedp.Call(b.ctx, emulation.SetEmulatedMedia,
		emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}))
}

// browse logs a browser in through a front that start makes. The front adds no header, as
// a tunnel does not and a proxy need not.
func (w *world) browse(t *testing.T, start func(http.Handler) *httptest.Server) *browser {
	front := start(&httputil.ReverseProxy{Transport: w.adminTransport(), Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(&url.URL{Scheme: "http", Host: r.In.Host})
	}})
	t.Cleanup(front.Close)
	b := newBrowser(t, front.URL)
	b.logIn(w.loginToken("mod"))
	return b
}
