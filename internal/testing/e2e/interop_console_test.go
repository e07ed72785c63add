//go:build interop

package e2e

import (
	"fmt"
	"html"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"fedigate/internal/moderation/held"
	"fedigate/internal/testing/doubles"
)

func TestBrowserReleasesAHeldPostAndUndoesABan(t *testing.T) {
	t.Parallel()
	const picture = "https://media.test/a.png"
	w := startBackendWorld(t, "Mastodon", reviewRule+onSpam("drop ban", ""))
	w.servePicture(picture)
	alice, author := w.addRemoteAccount("alice@remote.test", doubles.Account{Stored: true})
	id, body := w.holdForReview(alice, "my garden", picture)
	w.stores("mastodon", w.addItem(doubles.Item{URL: w.lastDecision().Item, Author: author}))
	bob, account := w.addRemoteAccount("bob@remote.test", doubles.Account{})
	w.expect(dropped, bob, post(bob, spam))
	w.waitUntil("the ban", func() bool { return account.Banned })

	b := w.browse(t, httptest.NewTLSServer)
	b.screen(390, 800, "light")
	contains(t, b.click("1 to review"), "my garden")
	b.click("Open (1 picture")
	if w.remote.RequestCount(picture) != 0 || w.upstream.Has(body) {
		t.Error("looking at the item fetched its picture, or delivered it")
	}
	b.click("Show 1 picture")
	width := inBrowser(b, chromedp.Evaluate[int](`document.querySelector("#pictures img").naturalWidth`))
	if width != 40 {
		t.Errorf("the picture is %d pixels wide", width)
	}
	b.click("Release")
	eventually(t, "the post to arrive", func() bool { return w.upstream.Has(body) && w.state(id) == held.Released })

	contains(t, b.open("/log"), "Ban: Done")
	b.click("Undo")
	w.waitUntil("the ban to be lifted", func() bool { return !account.Banned })
	w.expectSettled("ban undone")
	contains(t, b.open("/log"), "Ban: Undone by mod", "Released")
	// Mastodon answers 202 to what it takes, as the gate does to what it drops.
	hello := post(bob, "hello")
	w.submit(bob, hello)
	if !w.upstream.Has(hello.Bytes()) {
		t.Error("the gate still stops the account")
	}
}

func TestBrowserWorksByKeyboard(t *testing.T) {
	t.Parallel()
	w := startWorld(t, reviewRule)
	alice := w.actor("alice@remote.test")
	_, left := w.holdForReview(alice, "older")
	_, ticked := w.holdForReview(alice, "newer")
	b := w.browse(t, httptest.NewServer)
	tabTo := func(selector string) {
		t.Helper()
		for range 50 {
			inBrowser(b, chromedp.KeyEvent(kb.Tab))
			if inBrowser(b, chromedp.Evaluate[bool](fmt.Sprintf(`document.activeElement.matches(%q) && `+
				`getComputedStyle(document.activeElement).outlineStyle == "solid"`, selector))) {
				return
			}
		}
		t.Fatalf("Tab never shows the focus on %s", selector)
	}
	tabTo(`nav a[href="/held"]`)
	b.load(chromedp.KeyEvent(kb.Enter))
	tabTo("[type=checkbox]")
	inBrowser(b, chromedp.KeyEvent(" "))
	tabTo("#bulk .primary")
	b.load(chromedp.KeyEvent(kb.Enter))
	eventually(t, "the ticked post to arrive", func() bool { return w.upstream.Has(ticked) })
	if w.upstream.Has(left) {
		t.Error("the other post arrived too")
	}
	tabTo(`[formaction="/held/discard"]`)
	contains(t, b.load(chromedp.KeyEvent(kb.Enter)), "Discard 1 item?", "older")
	tabTo("[name=confirmed]")
	contains(t, b.load(chromedp.KeyEvent(kb.Enter)), "Discarded 1 item")
}

func TestBrowserShowsHostileTextAsText(t *testing.T) {
	t.Parallel()
	const hostile = `"'></textarea></title><script>document.title='x'</script><img id=evil src=https://evil.test/x ` +
		`onerror=alert(1)><a href=javascript:alert(1)>{{.CSRF}}`
	long := strings.Repeat("W", 300) + "\u202e" + strings.Repeat("\u0301", 50)
	w := startWorld(t, "[replay]\nsample = 10\n"+reviewRule+onSpam("drop ban note", ""))
	evil := w.remote.Actor("x'\"><img%20id=evil>", "evil.test",
		doc{"preferredUsername": hostile, "name": hostile, "summary": html.EscapeString(hostile + long)})
	w.remote.Handle(must(url.PathUnescape(evil.ID)), activityPage(evil.Doc))
	plain := w.actor(strings.Repeat("w", 60)+"@"+strings.Repeat("w", 60)+".test", doc{"summary": html.EscapeString(hostile + long)})
	text := html.EscapeString(hostile) + long + `<a href="https://evil.test/"><img src="https://evil.test/pixel.png"></a>`
	id, _ := w.holdForReview(plain, text, `https://evil.test/"><img id=evil>`)
	w.expect(dropped, plain, plain.Activity("Create", plain.Note(text+spam)))
	w.waitForActions()

	b := w.browse(t, httptest.NewServer)
	b.screen(320, 640, "dark")
	check := func(page, shown string) {
		t.Helper()
		contains(t, shown, "<img id=evil")
		if inBrowser(b, chromedp.Evaluate[bool](`!!document.querySelector('script, #evil, [onerror], `+
			`a[href]:not([href^="/"], [href^="#"])')`)) {
			t.Errorf("%s: the text became markup", page)
		}
		b.fits(page)
	}
	for _, page := range []string{"/held", "/held/" + id, "/held/" + id + "?pictures=1", "/log", "/log/" + id,
		authorPage(plain), authorPage(evil), "/server/" + plain.Host, "/held?rule=" + url.QueryEscape(hostile), "/recent?all=1"} {
		check(page, b.open(page))
	}
	b.open("/held")
	check("the question", b.click("Discard"))
	b.open("/rules")
	inBrowser(b, chromedp.SetValue("#draft", "[[rule]]\nname = '''"+hostile+"'''\nwhen.text = '<img[^>]*>'\nthen = ['reject']"))
	check("the tester", b.click("Check and replay"))
}

// fits fails unless the page is as wide as the screen, and each control has a name.
func (b *browser) fits(page string) {
	b.t.Helper()
	const faults = `[...document.querySelectorAll("main *, header *")].filter(e =>
		e.checkVisibility() && e.getBoundingClientRect().right > innerWidth + 1 ||
		e.matches("a, button, select, textarea, input:not([type=hidden])") &&
		!(e.ariaLabel || e.labels?.length || e.matches("a, button") && (e.textContent.trim() || e.querySelector("img[alt]")))
	).map(e => e.outerHTML.slice(0, 100))`
	if found := inBrowser(b, chromedp.Evaluate[[]string](faults)); len(found) > 0 {
		b.t.Errorf("%s: too wide or nameless: %q", page, found)
	}
}

// inspect checks the page on a phone, also with axe-core. With SCREENSHOTS=DIR it saves it in each size and scheme.
func (b *browser) inspect(name string) {
	b.t.Helper()
	b.screen(320, 640, "light")
	b.fits(name)
	b.checkAccessibility(name)
	if os.Getenv("SCREENSHOTS") == "" {
		return
	}
	for _, width := range []int64{390, 1100} {
		for _, scheme := range []string{"light", "dark"} {
			b.screen(width, 1100, scheme)
			inBrowser(b, chromedp.Evaluate[bool]("scrollTo(0, 0), true"))
			path := filepath.Join(os.Getenv("SCREENSHOTS"), fmt.Sprintf("%s-%d-%s.png", name, width, scheme))
			must(0, os.WriteFile(path, inBrowser(b, chromedp.CaptureScreenshot()), 0o600))
		}
	}
}

func (b *browser) tour(prefix string) {
	b.t.Helper()
	for i, page := range consolePages() {
		b.open(page)
		b.inspect(fmt.Sprintf("%s-%02d", prefix, i))
	}
}

func TestBrowserToursEveryPage(t *testing.T) {
	t.Parallel()
	link := must(url.Parse(startDemo(t)))
	b := newBrowser(t, "http://"+link.Host)
	step := func(name, shown string, wants ...string) {
		t.Helper()
		contains(t, shown, wants...)
		b.inspect(name)
	}
	step("locked", b.open("/"), "ask your admin")
	step("login", b.open(link.RequestURI()), "Log in as demo")
	contains(t, b.click("Log in as"), "trading robot", "of a wave got through", "open.example", "Held")
	b.tour("full")
	b.open("/held?q=photograph")
	step("item", b.click("Open"), "Show 1 picture")
	step("picture", b.click("Show 1 picture"), "Hide pictures")
	b.open("/held")
	inBrowser(b, chromedp.SetValue("#bulk select", "all"))
	step("question", b.load(chromedp.Click("#bulk .danger")), "This cannot be undone")
	b.open("/actions")
	step("decision", b.load(chromedp.Click(`(//section[h2="Recent"]//li[.//b="Ban"]//p[@class="meta"]/a)[1]`)), "fake-shop fired")
	step("author", b.click("deals"), "Banned (fake-shop)", "1 active")
	step("notice", b.click("Unban"), "Done.")
	step("server", b.open("/server/open.example"), "History")
	step("command", b.click("Block this server"), "Defederate")
	b.open("/rules")
	step("replay", b.click("Check and replay"), "would be Held")
	inBrowser(b, chromedp.SetValue("#draft", "[[rule]]\nname = 'x'\nwhen.txet = 'x'\nthen = ['dorp']"))
	step("mistakes", b.click("Check and replay"), "2 mistakes")
	b.open("/")
	step("wave", b.click("See the wave"), "trading robot")
	step("post", b.click("Open"), "Anything like it", "robot-profits.example")
	b.click("See the wave")
	step("stop", b.click("Stop and clean up"), "This will block anything like it")
	step("stopped", b.click("Stop it"), "Blocked anything like", "Done", "dealt with")
	step("rule", b.open("/rule-list?rule=fake-shop"), "ban.duration")
	step("missing", b.open("/nowhere"), "Not found")

	startWorld(t, "").browse(t, httptest.NewServer).tour("empty")
}
