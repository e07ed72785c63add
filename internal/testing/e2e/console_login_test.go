package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func consolePages() []string {
	return []string{"/", "/?last=24h", "/?last=7d", "/held", "/held?settled=1", "/log", "/actions", "/commands", "/rules",
		"/author?id=https://remote.test/users/nobody", "/server/remote.test",
		"/waves", "/recent", "/reports", "/more", "/servers", "/rule-list", "/lists", "/scan", "/blocks"}
}

func consoleForms() []string {
	return []string{
		"/logout", "/ban", "/unban", "/actions/undo", "/held/release", "/held/discard", "/held/distrust", "/rules", "/commands/ban",
		"/waves/stop", "/clean-up", "/held/discard-and-ban", "/held/discard-and-block", "/scan",
	}
}

func TestConsoleNeedsALoginEverywhere(t *testing.T) {
	t.Parallel()
	w := startWorld(t, reviewRule)
	id, _ := w.holdForReview(w.actor("alice@remote.test"), "a secret")
	stranger, mod := w.visitor(), w.loggedIn("mod")
	for _, path := range append(consolePages(), "/held/"+id, "/held/"+id+"/pictures/0", "/log/"+id, "/nowhere") {
		notInPage(t, stranger.expectPage(http.StatusUnauthorized, http.MethodGet, path), "a secret", "alice")
	}
	for _, path := range consoleForms() {
		stranger.expectPage(http.StatusUnauthorized, http.MethodPost, path, "id", id, "csrf", mod.csrf)
	}
	for _, path := range consolePages() {
		got := mod.send(http.MethodGet, path)
		if got.status != http.StatusOK || got.header.Get("Cache-Control") != "no-store" {
			t.Errorf("%s: %d, %v", path, got.status, got.header)
		}
		contains(t, got.header.Get("Content-Security-Policy"), "default-src 'none'", "frame-ancestors 'none'", "form-action 'self'")
		notInPage(t, got.body+got.header.Get("Content-Security-Policy"), "<script", "script-src", "unsafe", "ZgotmplZ")
	}
	contains(t, stranger.read("/healthz"), "ok")
	contains(t, stranger.read("/metrics"), "fedigate_deliveries_total")
}

func TestALoginLinkSurvivesPreviewsAndWorksOnce(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "")
	token := w.loginToken("night shift")
	for range 15 {
		w.visitor().expectPage(http.StatusOK, http.MethodHead, "/login?token="+token)
		preview := w.visitor()
		contains(t, preview.read("/login?token="+token), "Log in as night shift")
		preview.expectPage(http.StatusUnauthorized, http.MethodGet, "/")
	}
	mod := w.visitor()
	mod.logIn(token)
	contains(t, mod.read("/login?token="+token), "Overview", "night shift")
	contains(t, w.visitor().expectPage(http.StatusUnauthorized, http.MethodPost, "/login", "token", token), "has been used")

	contains(t, mod.press("/logout"), "Log out?")
	kept := w.visitor()
	kept.header.Set("Cookie", mod.client.Jar.Cookies(must(http.NewRequest(http.MethodGet, consoleOrigin, nil)).URL)[0].String())
	kept.read("/")
	mod.expectPage(http.StatusUnauthorized, http.MethodPost, "/logout", "csrf", mod.csrf, "confirmed", "yes")
	kept.expectPage(http.StatusUnauthorized, http.MethodGet, "/")
	contains(t, w.log.String(), `msg="console: logged in" moderator="night shift"`)
	notInPage(t, w.log.String(), token)
}

func TestAnAdminGrantsAndEndsAccessWithOrWithoutARunningGate(t *testing.T) {
	t.Parallel()
	w := newWorld(t, "")
	refuses := func(want int, message string, args ...string) {
		t.Helper()
		_, stderr, code := w.try(append([]string{"console"}, args...)...)
		if code != want || !strings.Contains(stderr, message) {
			t.Errorf("%q: exit %d: %s", args, code, stderr)
		}
	}
	refuses(1, "start the gate first", "login", "first")
	refuses(2, "is not a moderator's name", "login", "a\nb")
	refuses(2, "from 1s to 7d", "login", "first", "--for", "1y")
	w.start()
	first, second, third := w.loggedIn("first"), w.loggedIn("second"), w.loggedIn("third")
	contains(t, w.run("console", "revoke", "first"), "ended: 1")
	first.expectPage(http.StatusUnauthorized, http.MethodGet, "/")
	refuses(1, "has no link and no session", "revoke", "first")

	w.stop()
	w.run("console", "revoke", "second")
	token := w.loginToken("fourth")
	listed := w.run("console", "list", "--json")
	contains(t, listed, `"name":"third","admin":false,"kind":"session"`, `"name":"fourth","admin":false,"kind":"link"`)
	notInPage(t, listed, "second", token)
	w.start()
	second.expectPage(http.StatusUnauthorized, http.MethodGet, "/")
	third.read("/")
	w.visitor().logIn(token)
}

func TestConsoleRefusesForgedForms(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "[console]\nurl = \"https://Mod.home.test:443/\"\n")
	contains(t, w.run("console", "login", "mod"), "https://mod.home.test/login?token=")
	mod, other, alice := w.loggedIn("mod"), w.loggedIn("other"), w.actor("alice@remote.test")
	for _, path := range consoleForms() {
		for _, csrf := range []string{"", other.csrf} {
			mod.expectPage(http.StatusForbidden, http.MethodPost, path, "who", alice.ID, "csrf", csrf)
		}
	}
	for _, header := range []http.Header{{"Sec-Fetch-Site": {"cross-site"}},
		{"Sec-Fetch-Site": {"same-site"}}, {"Origin": {"https://home.test"}}, {"Origin": {"null"}}} {
		mod.header = header
		mod.expectPage(http.StatusForbidden, http.MethodPost, "/ban", "who", alice.ID, "csrf", mod.csrf)
		mod.expectPage(http.StatusForbidden, http.MethodPost, "/login", "token", "any")
	}
	mod.header = http.Header{}
	mod.expectPage(http.StatusNotFound, http.MethodGet, "/ban?who="+alice.ID+"&csrf="+mod.csrf)
	mod.expectPage(http.StatusBadRequest, http.MethodPost, "/rules", "draft", strings.Repeat("a", 260<<10), "csrf", mod.csrf)
	w.expectSettled("")

	// An old browser, behind a proxy that rewrites Host.
	mod.header.Set("Origin", "https://mod.home.test")
	contains(t, mod.press("/ban", "who", alice.ID, "back", "//elsewhere.test/"), "Done.", "Overview")
	w.expectSettled("ban done")
}

func TestTheCookieIsSecureOverTLSAndWorksInATunnel(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "[console]\nurl = \"https://mod.home.test\"\nsession = \"2h\"\n")
	for name, c := range map[string]struct {
		header http.Header
		secure bool
	}{
		"a tunnel":                  {http.Header{"Origin": {consoleOrigin}}, false},
		"a proxy that says so":      {http.Header{"X-Forwarded-Proto": {"https"}}, true},
		"a proxy that says nothing": {http.Header{"Origin": {"https://mod.home.test"}}, true},
	} {
		v := w.visitor()
		v.header, v.client.CheckRedirect = c.header, func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
		cookie := must(http.ParseSetCookie(v.send(http.MethodPost, "/login", "token", w.loginToken("mod")).header.Get("Set-Cookie")))
		if cookie.Secure != c.secure || strings.HasPrefix(cookie.Name, "__Host-") != c.secure || !cookie.HttpOnly ||
			cookie.SameSite != http.SameSiteLaxMode || cookie.MaxAge > 7200 || cookie.MaxAge < 7000 {
			t.Errorf("%s: %s", name, cookie)
		}
	}
}

func TestWrongLinksAreThrottledByAddress(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "")
	token, guesser, mod := w.loginToken("mod"), w.visitor(), w.loggedIn("early")
	for i := range 10 {
		// Only the last hop is the proxy's word, and a /64 is one client.
		guesser.header.Set("X-Forwarded-For", fmt.Sprintf("192.0.2.%d, 2001:db8::%d", i, i+1))
		guesser.expectPage(http.StatusUnauthorized, []string{http.MethodGet, http.MethodPost}[i%2], "/login?token=wrong", "token", "wrong")
	}
	contains(t, guesser.expectPage(http.StatusTooManyRequests, http.MethodPost, "/login", "token", token), "Wait a minute")
	mod.header = guesser.header
	mod.read("/")
	other := w.visitor()
	other.header.Set("X-Forwarded-For", "198.51.100.7")
	other.logIn(token)
}
