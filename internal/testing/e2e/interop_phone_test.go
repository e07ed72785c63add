//go:build interop

package e2e

import (
	"net/http/httptest"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"fedigate/internal/testing/doubles"
)

func (b *browser) checkAccessibility(page string) {
	b.t.Helper()
	if faults := b.accessibilityFaults(); len(faults) > 0 {
		b.t.Errorf("%s: axe-core found %q", page, faults)
	}
}

// accessibilityFaults runs axe-core on the page, in light and in dark. The test's own script is
// not subject to the page's content security policy.
func (b *browser) accessibilityFaults() (faults []string) {
	b.t.Helper()
	source, err := os.ReadFile("peers/node_modules/axe-core/axe.min.js")
	if err != nil {
		b.t.Fatalf("these tests need axe-core; run `npm ci` in peers: %v", err)
	}
	inBrowser(b, chromedp.Evaluate[bool](string(source)+"; true"))

	const start = `window.axeFaults = null; axe.run({preload: false, resultTypes: ["violations"]}).then(
		result => window.axeFaults = result.violations.map(v => v.id + ": " + v.nodes[0].html.slice(0, 150)),
		failure => window.axeFaults = [String(failure)]); true`
	for _, scheme := range []string{"light", "dark"} {
		b.screen(390, 800, scheme)
		inBrowser(b, chromedp.Evaluate[bool](start))
		eventually(b.t, "axe-core", func() bool { return inBrowser(b, chromedp.Evaluate[bool]("window.axeFaults !== null")) })
		for _, fault := range inBrowser(b, chromedp.Evaluate[[]string]("window.axeFaults")) {
			faults = append(faults, scheme+", "+fault)
		}
	}
	return faults
}

// phone counts a moderator's taps. A tap fails if the moderator would have to scroll first.
type phone struct {
	*browser
	taps int
}

func (p *phone) tap(label string) string {
	p.t.Helper()
	p.screen(390, 664, "light") // what is left of a small phone's screen beside the browser's bars
	isInView := `(() => {
		scrollTo(0, 0)
		const button = [...document.querySelectorAll("main a, main button")].find(e => e.textContent.trim().startsWith("` + label + `"))
		const box = button.getBoundingClientRect()
		return box.height >= 44 && button.contains(document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2))
	})()`
	if !inBrowser(p.browser, chromedp.Evaluate[bool](isInView)) {
		p.t.Errorf("%q is too small for a thumb, or not on the first screen", label)
	}
	p.taps++
	return p.click(label)
}

func TestAPhoneStopsAWaveInThreeTaps(t *testing.T) {
	t.Parallel()
	alerts := newReceiver(t, "mods")
	w := startBackendWorld(t, lemmy19, sampleOn+consoleURL+alerts.table+reviewRule)
	p := &phone{browser: w.browse(t, httptest.NewServer)}
	posts := w.deliverScams(20)

	// The first tap is on the link in the alert.
	link := must(url.Parse(alerts.await("A wave is getting through").URL))
	p.taps++
	contains(t, p.open(link.Path), "20 alike posts", "20 arrived")
	p.inspect("story-1-wave")
	contains(t, p.tap("Stop and clean up"), "block anything like it", "remove 20 posts and ban 20 accounts")
	p.inspect("story-2-question")
	contains(t, p.tap("Stop it"), "Blocked anything like", "dealt with")
	p.inspect("story-3-done")

	w.waitUntil("the clean-up", func() bool {
		return !slices.ContainsFunc(posts, func(post *doubles.Item) bool { return !post.Removed || !post.Author.Banned })
	})
	latecomer := w.actor("late@b.test")
	w.expect(dropped, latecomer, post(latecomer, scam))
	if p.taps != 3 {
		t.Errorf("it took %d taps", p.taps)
	}

	// These are the pages that need a backend, or a group in the queue.
	p.click("See each action")
	p.inspect("story-4-actions")
	w.withDB(func() {
		w.db.AddReport(doubles.Report{By: w.db.Human, About: posts[0].Author, Item: posts[0], Text: "This is a scam"})
	})
	contains(t, p.open("/reports"), "This is a scam")
	p.inspect("story-5-reports")
	p.open("/scan?target=1h")
	contains(t, p.click("Preview"), "judged")
	p.inspect("story-6-scan")
	w.deliverHeldWave()
	contains(t, p.open("/held"), "4 alike", "See what arrived")
	p.inspect("story-7-queue")
	contains(t, p.click("Discard and block"), "This will discard 4 items")
	p.inspect("story-8-discard")

	// A page with a fault shows that axe-core really looks.
	inBrowser(p.browser, chromedp.Evaluate[bool](`document.querySelector("main p").style.color = "#999", true`))
	contains(t, strings.Join(p.accessibilityFaults(), "\n"), "light, color-contrast")
}
