package e2e

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"fedigate/internal/record/journal"
)

func TestVerdicts(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule+`
[[rule]]
name = "rude"
when.text = { words = ["rude"] }
then = ["reject"]
[[rule]]
name = "busy"
when.text = 'later'
then = ["defer"]
defer.retry_after = "90s"
`)
	alice := w.actor("alice@a.test")
	w.expect(forwarded, alice, post(alice, "prudent words"))
	w.expect(dropped, alice, post(alice, spam))
	if got := w.expect(http.StatusForbidden, alice, post(alice, "rude, later "+spam)); got.body != "Forbidden" {
		t.Errorf("the sender is told %q", got.body)
	}
	if got := w.expect(http.StatusTooManyRequests, alice, post(alice, "later")).header.Get("Retry-After"); got != "90" {
		t.Errorf("Retry-After = %q", got)
	}
	if n := w.remote.RequestCount(alice.ID); n != 1 {
		t.Errorf("the key was fetched %d times", n)
	}
	contains(t, w.metrics(), `fedigate_deliveries_total{verdict="drop"} 1`, `fedigate_deliveries_total{verdict="forward"} 1`,
		`fedigate_rule_hits_total{rule="spam-site"} 2`,
		`fedigate_signatures_total{result="verified"} 4`, `fedigate_answers_total{code="429"} 1`)
	contains(t, w.run("health"), "ok")
}

func TestEverySpellingOfAnInboxIsJudged(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	alice := w.actor("alice@a.test")
	for _, target := range []string{"/users/bob/inbox", "/%69nbox", "//inbox/",
		"/inbox.json", "/site_inbox", "/c/x/../y/INBOX", "/inbox?x=1"} {
		bad, good := post(alice, spam).Bytes(), post(alice, "hello").Bytes()
		w.expectRequest(dropped, w.request(alice, target, bad), bad)
		req := w.request(alice, target, good)
		w.expectRequest(forwarded, req, good)
		all := w.upstream.Arrivals()
		got := all[len(all)-1]
		if got.Target != target || got.Host != ownDomain || got.Header.Get("Signature") != req.Header.Get("Signature") {
			t.Errorf("%s arrived as %s on %s", target, got.Target, got.Host)
		}
	}
	body := []byte(spam)
	w.expectRequest(forwarded, must(http.NewRequest(http.MethodPost, w.url+"/api/v1/statuses", bytes.NewReader(body))), body)
}

// refusals lists requests that fail a check, each as a way to spoil a good one.
type refusal struct {
	name   string
	status int
	cause  journal.Cause
	reason string
	build  func(w *world) (*http.Request, []byte)
}

func refusals() []refusal {
	withBody := func(body string) func(*world) (*http.Request, []byte) {
		return func(w *world) (*http.Request, []byte) {
			return w.request(w.actor("alice@a.test"), "/inbox", []byte(body)), []byte(body)
		}
	}
	spoilt := func(target string, spoil func(*world, *http.Request, []byte)) func(*world) (*http.Request, []byte) {
		return func(w *world) (*http.Request, []byte) {
			alice := w.actor("alice@a.test")
			body := post(alice, "hello").Bytes()
			req := w.request(alice, target, body)
			spoil(w, req, body)
			return req, body
		}
	}
	header := func(name, value string) func(*world) (*http.Request, []byte) {
		return spoilt("/inbox", func(_ *world, r *http.Request, _ []byte) { r.Header.Set(name, value) })
	}
	resigned := func(change func(*world, *http.Request) (signAs string, at time.Time)) func(*world) (*http.Request, []byte) {
		return spoilt("/inbox", func(w *world, r *http.Request, body []byte) {
			signer, sent := w.actor("alice@a.test").Signer, r.Host
			host, at := change(w, r)
			r.Host, signer.Now = host, func() time.Time { return at }
			must(0, signer.Sign(r, body))
			r.Host = sent
		})
	}
	return []refusal{
		{"no signature", 401, journal.BySignature, "no signature", spoilt("/inbox", func(_ *world, r *http.Request, _ []byte) {
			r.Header.Del("Signature")
		})},
		{"changed body", 401, journal.BySignature, "wrong digest", spoilt("/inbox", func(_ *world, r *http.Request, body []byte) {
			copy(body, bytes.Replace(body, []byte("hello"), []byte("HELLO"), 1))
			r.Body = io.NopCloser(bytes.NewReader(body))
		})},
		{"another key", 401, journal.BySignature, "does not match the key", spoilt("/inbox", func(w *world, r *http.Request, body []byte) {
			signer := w.actor("alice@a.test").Signer
			signer.Key = must(rsa.GenerateKey(rand.Reader, 2048))
			must(0, signer.Sign(r, body))
		})},
		{"stale date", 401, journal.BySignature, "out of date", resigned(func(*world, *http.Request) (string, time.Time) {
			return ownDomain, time.Now().Add(-3 * time.Hour)
		})},
		{"captured from another server", 401, journal.BySignature, "does not match the key",
			resigned(func(*world, *http.Request) (string, time.Time) { return "other.test", time.Now() })},
		{"replayed with that server's Host", 401, journal.BySignature, "server.aliases",
			spoilt("/inbox", func(w *world, r *http.Request, body []byte) {
				r.Host = "other.test"
				must(0, w.actor("alice@a.test").Signer.Sign(r, body))
			})},
		{"Host rewritten by nginx", 503, journal.ByHost, "proxy_set_header Host",
			spoilt("/inbox", func(_ *world, r *http.Request, _ []byte) { r.Host = "127.0.0.1:8480" })},
		{"not an object", 400, journal.ByMalformed, "object", withBody(`[1]`)},
		{"duplicate keys", 400, journal.ByMalformed, "content", withBody(`{"type":"Create","object":{"content":"a","content":"b"}}`)},
		{"too deep", 400, journal.ByMalformed, "deep", withBody(`{"a":` + strings.Repeat("[", 5000) + strings.Repeat("]", 5000) + `}`)},
		{"content in the query", 400, journal.ByMalformed, "query",
			spoilt("/inbox?object%5Bcontent%5D=x", func(*world, *http.Request, []byte) {})},
		{"compressed", 415, journal.ByEncoding, "compressed", header("Content-Encoding", "gzip")},
		{"declared as a form", 415, journal.ByEncoding, "form", header("Content-Type", "application/x-www-form-urlencoded")},
		{"declared as UTF-7", 415, journal.ByEncoding, "UTF-8", header("Content-Type", `application/json; charset="UTF-7"`)},
		{"too large", 413, journal.BySize, "server.max_body", withBody(`{"a":"` + strings.Repeat("x", 1<<20) + `"}`)},
	}
}

func TestRefusals(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	for _, r := range refusals() {
		req, body := r.build(w)
		w.expectRequest(r.status, req, body)
		got := w.lastDecision()
		if got.Cause != r.cause || got.Status != r.status || !strings.Contains(got.Reason, r.reason) {
			t.Errorf("%s: logged as %+v", r.name, got)
		}
	}
	contains(t, w.log.String(), "level=ERROR", "proxy_set_header Host $host;")
}

func TestObserveModeForwardsEverything(t *testing.T) {
	t.Parallel()
	w := startWorld(t, `mode = "observe"`+spamRule)
	for _, r := range refusals() {
		req, body := r.build(w)
		w.expectRequest(forwarded, req, body)
	}
	alice := w.actor("alice@a.test")
	note := alice.Note(spam)
	w.expect(forwarded, alice, alice.Activity("Create", note))
	w.expect(forwarded, alice, alice.Activity("Like", note.ID()))
	records := w.decisions()
	if want := len(refusals()) + 2; len(records) != want {
		t.Errorf("%d decisions, want %d", len(records), want)
	}
	for _, r := range records {
		if !r.Observed {
			t.Errorf("not marked as observed: %+v", r)
		}
	}
	contains(t, w.log.String(), `msg="would drop"`)
	contains(t, w.run("log"), "would drop")

	// The server has that post, so there is nothing to keep out once rules are enforced.
	w.configure(spamRule)
	w.reload()
	w.expect(forwarded, alice, alice.Activity("Like", note.ID()))
}

func TestAliasesAreOurHostToo(t *testing.T) {
	t.Parallel()
	w := startWorld(t, `aliases = ["WWW.home.test"]`)
	alice := w.actor("alice@a.test")
	body := post(alice, "hello").Bytes()
	w.expectRequest(forwarded, must(alice.Request(t.Context(), w.url+"/inbox", "www.home.test:443", body)), body)
}

func TestUpstreamDownIsRetryable(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	alice := w.actor("alice@a.test")
	w.upstream.Close()
	w.expect(http.StatusBadGateway, alice, post(alice, "hello"))
	contains(t, w.metrics(), "fedigate_upstream_errors_total 1")
}

func TestServiceActor(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "")
	get := func(target string) answer { return w.do(must(http.NewRequest(http.MethodGet, w.url+target, nil))) }
	actor := get("/.fedigate/actor").body
	var self struct{ ID, PreferredUsername, Inbox string }
	must(0, json.Unmarshal([]byte(actor), &self))
	contains(t, get("/.well-known/webfinger?resource=acct:"+self.PreferredUsername+"@"+ownDomain).body, self.ID)
	inbox := strings.Replace(self.Inbox, "https://"+ownDomain, w.url, 1)
	w.expectRequest(http.StatusAccepted, must(http.NewRequest(http.MethodPost, inbox, strings.NewReader("{}"))), nil)
	get("/.well-known/webfinger?resource=acct:bob@" + ownDomain)
	if len(w.upstream.Arrivals()) != 1 {
		t.Error("only WebFinger for a user should reach the upstream")
	}

	alice, signedWith := w.actor("alice@a.test"), make(chan string, 1)
	w.remote.Handle(alice.ID, func(rw http.ResponseWriter, r *http.Request) {
		signedWith <- r.Header.Get("Signature")
		activityPage(alice.Doc)(rw, r)
	})
	w.expect(forwarded, alice, post(alice, "hello"))
	contains(t, <-signedWith, `keyId="`+self.ID)

	w.stop()
	w.start()
	if get("/.fedigate/actor").body != actor {
		t.Error("the gate's key changed with a restart")
	}
}
