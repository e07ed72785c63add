//go:build interop

package e2e

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/websocket"
)

func TestNginxDeliveries(t *testing.T) {
	eachLayout(t, func(t *testing.T, layout string) {
		s := startSite(t, siteOptions{layout: layout, policy: spamRule})
		alice := s.actor("alice@remote.test")
		targets := strings.Fields(`/inbox /site_inbox /actor/inbox /ap/users/1/inbox /c/news/inbox /users/a.b/inbox
			/INBOX /Site_Inbox /site%5Finbox /%69nbox /%49%4e%42%4F%58 /%2569nbox /users%2Fa%2finbox /users/%C3%A9/inbox
			//inbox /users//a///inbox// /inbox/ /inbox%2F /inbox.json /inbox%2ejson /inbox.a%2Fb /inbox%20
			/./inbox /inbox/. /x/../inbox /inbox/x/.. /inbox;a /inbox? /inbox?a=/b /inbox#a /users\a\inbox /users%5Cinbox
			/inbox.a%2F..%2Fb /u/..%2Fapi/inbox /u/..%2F.fedigate/inbox`)
		for _, target := range targets {
			s.deliver(alice, target, "hello", forwarded, viaGate)
			s.deliver(alice, target, spam, dropped)
		}
		s.expectVerified(2 * len(targets))

		unsigned := s.request(http.MethodPost, "/inbox", post(alice, "hello").Bytes())
		if got := s.do(unsigned).status; got != http.StatusUnauthorized {
			t.Errorf("an unsigned delivery got %d", got)
		}
		s.arrived("/inbox")
	})
}

func TestNginxNamesTheClient(t *testing.T) {
	eachLayout(t, func(t *testing.T, layout string) {
		// nginx reaches the gate from 127.0.0.1, and the sender reaches nginx from 127.0.0.9.
		s := startSite(t, siteOptions{layout: layout, policy: `trusted_proxies = ["127.0.0.1"]` + spamRule})
		s.client.Transport.(*http.Transport).DialContext = (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 9)}}).DialContext
		alice := s.actor("alice@remote.test")
		req := s.delivery(alice, "/inbox", post(alice, spam).Bytes())
		req.Header.Set("X-Forwarded-For", "127.0.0.66")
		s.do(req)
		contains(t, s.run("log", "--json"), `"127.0.0.9"`)
	})
}

func TestNginxPassesOtherTraffic(t *testing.T) {
	eachLayout(t, func(t *testing.T, layout string) {
		s := startSite(t, siteOptions{layout: layout})
		for _, target := range []string{"/api/v1/a%2Fb//c/../d?q=%zz+%2B&q",
			"/api/v1/tags/%C3%A9/follow", "/api/admin/queue/inbox-delayed"} {
			s.do(s.request(http.MethodPost, target, []byte("a=b")))
			s.arrived(target, s.ordinary())
		}
		s.passesLargeCookies()
		s.passesUpload()
		s.passesWebSocket()
		s.passesEventStream()
	})
}

// passesLargeCookies comes close to the four lines of 8 KB that nginx allows.
func (s *site) passesLargeCookies() {
	req := s.request(http.MethodGet, "/api/cookies", nil)
	cookie := "a=" + strings.Repeat("c", 8000)
	req.Header["Cookie"] = []string{cookie, cookie, cookie}
	s.do(req)
	got := s.arrived("/api/cookies", s.ordinary())[0].Header["Cookie"]
	if strings.Join(got, "; ") != strings.Join(req.Header["Cookie"], "; ") {
		s.t.Errorf("the cookies have changed to %.100q", got)
	}
}

func (s *site) passesUpload() {
	body := make([]byte, 40<<20)
	if s.layout == lemmy { // the limit in Lemmy's own file
		body = body[:20<<20]
	}
	_, _ = rand.NewChaCha8([32]byte{}).Read(body) // cannot fail
	if got := s.do(s.request(http.MethodPost, "/api/media", body)).status; got != http.StatusOK {
		s.t.Errorf("the upload got %d", got)
	}
	if got := s.arrived("/api/media", s.ordinary())[0].Body; !bytes.Equal(got, body) {
		s.t.Errorf("the upload has changed: %d bytes of %d", len(got), len(body))
	}
}

func (s *site) passesWebSocket() {
	s.app.handle("/api/ws", websocket.Handler(func(c *websocket.Conn) { _, _ = io.Copy(c, c) }).ServeHTTP)
	conn := must(net.Dial("tcp", s.front))
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(patience))
	ws, err := websocket.NewClient(must(websocket.NewConfig("ws://"+ownDomain+"/api/ws", "https://"+ownDomain)), conn)
	if err != nil {
		s.t.Fatal(err)
	}
	in := bufio.NewReader(ws)
	for _, message := range []string{"one", "two"} {
		must(fmt.Fprintln(ws, message))
		if got := readLine(s.t, in); got != message {
			s.t.Errorf("the WebSocket echoed %q for %q", got, message)
		}
	}
	s.arrived("/api/ws", s.ordinary())
}

// passesEventStream reads an event from an answer that has not ended.
func (s *site) passesEventStream() {
	s.app.handle("/api/events", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Accel-Buffering", "no")
		fmt.Fprint(w, "data: first\n\n")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
	resp, err := s.client.Do(s.request(http.MethodGet, "/api/events", nil))
	if err != nil {
		s.t.Fatal(err)
	}
	defer resp.Body.Close()
	if got := readLine(s.t, bufio.NewReader(resp.Body)); got != "data: first" {
		s.t.Errorf("the stream began with %q", got)
	}
	s.arrived("/api/events", s.ordinary())
}

func TestNginxServesTheServiceActor(t *testing.T) {
	eachLayout(t, func(t *testing.T, layout string) {
		s := startSite(t, siteOptions{layout: layout})
		get := func(target, accept string) string {
			req := s.request(http.MethodGet, target, nil)
			req.Header.Set("Accept", accept)
			return s.do(req).body
		}
		const id = `"https://home.test/.fedigate/actor"`
		for _, accept := range []string{"application/activity+json", "*/*"} {
			contains(t, get("/.fedigate/actor", accept), id, "publicKeyPem")
			contains(t, get("/.fedigate/outbox", accept), "OrderedCollection")
			contains(t, get("/.well-known/webfinger?resource=acct:fedigate_gate@home.test", accept), id)
			contains(t, get("/.well-known/webfinger?resource=acct%3Afedigate_gate%40home.test", accept), id)
		}
		if got := s.do(s.request(http.MethodPost, "/.fedigate/inbox", []byte("{}"))).status; got != http.StatusAccepted {
			t.Errorf("the actor's inbox answered %d", got)
		}
		const other = "/.well-known/webfinger?resource=acct:bob@home.test"
		get(other, "application/jrd+json")
		s.arrived(other, s.ordinary())

		// Mastodon's proxy_cache would keep the old key for a week.
		old := get("/.fedigate/actor", "application/activity+json")
		s.stop()
		if err := os.RemoveAll(filepath.Join(s.dir, "data")); err != nil {
			t.Fatal(err)
		}
		s.gate.start() // s.start would bring back the key that all tests share
		renewed := get("/.fedigate/actor", "application/activity+json")
		contains(t, renewed, "publicKeyPem")
		if renewed == old {
			t.Error("nginx still serves the key of a store that is gone")
		}
	})
}

func TestNginxKeepsEachSitesOwnRoutes(t *testing.T) {
	t.Parallel()
	type route struct {
		method, target, accept string
		status                 int
		doors                  []door
	}
	for layout, routes := range map[string][]route{
		lemmy: {
			{"GET", "/post/1", "text/html", 200, []door{sideApp}},
			{"GET", "/post/1", "application/activity+json", 200, []door{viaGate}},
			{"HEAD", "/post/1", `application/ld+json; profile="x"`, 200, []door{viaGate}},
			{"GET", "/pictrs/image/a.png", "image/*", 200, []door{viaGate}},
			{"GET", "/.well-known/security.txt", "*/*", 200, []door{sideApp}},
		},
		mastodon: {
			{"GET", "/robots.txt", "*/*", 200, nil},
			{"GET", "/api/v1/streaming/public", "*/*", 200, []door{sideApp}},
			{"GET", "/about", "text/html", 200, []door{viaGate}},
		},
		inboxOnly: {
			{"GET", "/inbox", "text/html", 200, []door{direct}},
			{"POST", "/search?q=/inbox", "*/*", 200, []door{direct}},
			{"POST", "/%61dmin/a.inbox", "*/*", 403, nil},
			{"GET", "/.fedigate/../admin", "*/*", 403, nil},
			{"POST", "/.fedigate/_pass", "*/*", 404, nil},
		},
	} {
		t.Run(layout, func(t *testing.T) {
			t.Parallel()
			s := startSite(t, siteOptions{layout: layout})
			s.putFile("robots.txt", "User-agent: *\n")
			for _, r := range routes {
				req := s.request(r.method, r.target, nil)
				req.Header.Set("Accept", r.accept)
				if got := s.do(req).status; got != r.status {
					t.Errorf("%s %s: got %d, want %d", r.method, r.target, got, r.status)
				}
				s.arrived(r.target, r.doors...)
			}
		})
	}
}

func TestNginxNamesTheVisitorBehindLemmysOuterProxy(t *testing.T) {
	t.Parallel()
	// The test is the outer proxy, and loopback takes the place of Docker's network.
	s := startSite(t, siteOptions{layout: lemmy, edit: strings.NewReplacer("172.16.0.0/12", "127.0.0.1")})
	req := s.request(http.MethodGet, "/api/v3/site", nil)
	req.Header.Set("X-Forwarded-For", "127.0.0.66, 127.0.0.9")
	s.do(req)
	if got := s.arrived("/api/v3/site", viaGate)[0].Header.Get("X-Real-IP"); got != "127.0.0.9" {
		t.Errorf("the visitor is %q", got)
	}
}

func TestNginxStartsWhileLemmyUIHasNoAddress(t *testing.T) {
	t.Parallel()
	// An nginx that looked the name up at its start would refuse to run. No request here needs it.
	s := startSite(t, siteOptions{layout: lemmy, edit: strings.NewReplacer("lemmy-ui:1234", "lemmy-ui.invalid:1")})
	s.deliver(s.actor("alice@remote.test"), "/inbox", "hello", forwarded, viaGate)
}

func TestNginxKeepsMastodonsUploadsInert(t *testing.T) {
	t.Parallel()
	s := startSite(t, siteOptions{layout: mastodon})
	if err := os.Mkdir(filepath.Join(s.files, "system"), 0o755); err != nil {
		t.Fatal(err)
	}
	s.putFile("system/upload.html", "<script></script>")
	resp, err := s.client.Do(s.request(http.MethodGet, "/system/upload.html", nil))
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	contains(t, resp.Header.Get("X-Content-Type-Options"), "nosniff")
	contains(t, resp.Header.Get("Content-Security-Policy"), "default-src 'none'")
}

func TestNginxOverUnixSockets(t *testing.T) {
	t.Parallel()
	s := startSite(t, siteOptions{layout: misskey, policy: spamRule, sockets: true})
	alice := s.actor("alice@remote.test")
	s.deliver(alice, "/inbox", "hello", forwarded, viaGate)
	s.deliver(alice, "/inbox", spam, dropped)
	s.expectVerified(2)
	s.passesWebSocket()
	s.passesUpload()
	s.stop()
	s.deliver(alice, "/inbox", "hello", forwarded, direct)
}

func TestNginxThatRewritesHostIsExplained(t *testing.T) {
	t.Parallel()
	s := startSite(t, siteOptions{layout: mastodon, edit: strings.NewReplacer("proxy_set_header Host ", "proxy_set_header X-Host ")})
	s.deliver(s.actor("alice@remote.test"), "/inbox", "hello", http.StatusServiceUnavailable)
	eventually(t, "the advice", func() bool { return strings.Contains(s.log.String(), "proxy_set_header Host $host;") })
	contains(t, s.log.String(), `rewritten the Host header to \"backend\"`)
}
