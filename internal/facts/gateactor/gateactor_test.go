package gateactor

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/signature"
)

const id = "https://gate.test/.fedigate/actor"

func load(t testing.TB, domain string) (*Actor, *testkit.Clock) {
	t.Helper()
	clock := testkit.NewClock()
	a, err := Load(t.Context(), testkit.Store(t, clock.Now), domain, clock.Now)
	if err != nil {
		t.Fatal(err)
	}
	return a, clock
}

func get(t *testing.T, a *Actor, target, wantType string) map[string]any {
	t.Helper()
	contentType, body, _ := a.Answer(http.MethodGet, target)
	var doc map[string]any
	if err := json.Unmarshal(body, &doc); err != nil || contentType != wantType {
		t.Fatalf("%s gives %q: %v", target, contentType, err)
	}
	return doc
}

// The steps of a server in secure mode that gets our signed GET.
func TestPeerCanVerifyUs(t *testing.T) {
	a, clock := load(t, "Gate.test")
	r := httptest.NewRequest(http.MethodGet, "https://peer.test/users/a", nil)
	if err := a.Sign(r); err != nil {
		t.Fatal(err)
	}
	s, err := signature.Parse(signature.Request{Method: r.Method, Target: r.URL.Path, Host: r.Host, Header: r.Header}, clock.Now(),
		signature.Window{})
	if err != nil {
		t.Fatal(err)
	}
	url, _, _ := strings.Cut(s.KeyID, "#")
	actor := get(t, a, url, "application/activity+json")
	listed := actor["publicKey"].(map[string]any)
	key, err := signature.ParseKey(listed["publicKeyPem"].(string))
	if err != nil || !s.Verify(key, "peer.test") || url != id || listed["id"] != s.KeyID || listed["owner"] != id {
		t.Errorf("key %v does not verify: %v", listed, err)
	}
	for name, want := range map[string]string{
		"id": id, "type": "Application", "name": "fedigate", "inbox": "https://gate.test" + Inbox, "published": "2026-03-01T12:00:00Z",
	} {
		if actor[name] != want {
			t.Errorf("%s is %v", name, actor[name])
		}
	}
	outbox := get(t, a, actor["outbox"].(string), "application/activity+json")
	if outbox["id"] != actor["outbox"] || outbox["totalItems"] != 0.0 {
		t.Errorf("outbox is %v", outbox)
	}
	name := actor["preferredUsername"].(string)
	finger := get(t, a, "/.well-known/webfinger?resource=acct:"+name+"@gate.test", "application/jrd+json")
	self := finger["links"].([]any)[0].(map[string]any)
	if !regexp.MustCompile(`^\w+$`).MatchString(name) || finger["subject"] != "acct:"+name+"@gate.test" ||
		self["rel"] != "self" || self["type"] != "application/activity+json" || self["href"] != id {
		t.Errorf("WebFinger gives %v", finger)
	}
}

func TestOnlyOurOwnTargetsAreAnswered(t *testing.T) {
	a, _ := load(t, "gate.test")
	const finger = "GET /.well-known/webfinger?resource="
	for request, want := range map[string]bool{
		"HEAD /.fedigate/actor":                   true,
		"GET /.fedigate/actor?x=https://a.test/":  true,
		"POST /.fedigate/actor":                   false,
		"GET /.fedigate/actor/":                   false,
		"GET /web/https://a.test/.fedigate/actor": false,
		"GET /actor":                              false,
		"GET ":                                    false,
		"GET /.well-known/webfinger":              false,
		finger + "ACCT%3aFedigate%5FGate%40GATE.test&rel=self": true,
		finger + "fedigate_gate@gate.test":                     true,
		finger + "https%3A%2F%2Fgate.test%2F.fedigate%2Factor": true,
		finger + "acct:alice@gate.test":                        false,
		finger + "acct:fedigate_gate@gate.test.other.test":     false,
		finger + id + "&resource=acct:alice@gate.test":         false,
		finger + "%zz": false,
	} {
		method, target, _ := strings.Cut(request, " ")
		if _, _, ok := a.Answer(method, target); ok != want {
			t.Errorf("%s: answered %v", request, ok)
		}
	}
}

func TestDomainIsSpeltAsPeersSpellIt(t *testing.T) {
	a, _ := load(t, "Bücher.test:8443")
	if got := get(t, a, actorPath, activityJSON)["id"]; got != "https://xn--bcher-kva.test:8443/.fedigate/actor" {
		t.Errorf("id is %v", got)
	}
	for _, bad := range []string{"", "https://gate.test", "gate.test/x", "a@gate.test"} {
		if _, err := authority(bad); err == nil || !strings.Contains(err.Error(), "is not a host name") {
			t.Errorf("%q: %v", bad, err)
		}
	}
}

func TestReplicasAndRestartsShareOneKey(t *testing.T) {
	clock := testkit.NewClock()
	s := testkit.Store(t, clock.Now)
	var docs [3][]byte
	start := func(i int) {
		a, err := Load(t.Context(), s, "gate.test", clock.Now)
		if err != nil {
			t.Error(err)
			return
		}
		_, docs[i], _ = a.Answer(http.MethodGet, actorPath)
	}
	var wg sync.WaitGroup
	wg.Go(func() { start(0) })
	wg.Go(func() { start(1) })
	wg.Wait()
	clock.Advance(10000 * time.Hour)
	start(2)
	if !bytes.Equal(docs[0], docs[1]) || !bytes.Equal(docs[0], docs[2]) {
		t.Errorf("actors differ: %s", docs)
	}

	err := s.Write(t.Context(), store.Lazy, store.Change{Bucket: store.Meta, Key: keyName, Value: []byte(`{"key":"AAAA"}`)})
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Load(t.Context(), s, "gate.test", clock.Now); err == nil ||
		err.Error() != `the gate's own key: record "service-key" in meta is damaged` {
		t.Errorf("damaged key: %v", err)
	}
}

func FuzzAnswer(f *testing.F) {
	a, _ := load(f, "gate.test")
	f.Add("/.well-known/webfinger?resource=acct:fedigate_gate@gate.test")
	f.Add(id)
	f.Fuzz(func(t *testing.T, target string) {
		_, _, ok := a.Answer(http.MethodGet, target)
		if ok && !strings.Contains(target, "/.fedigate/") && !strings.Contains(target, webFingerPath+"?") {
			t.Errorf("%q is taken from the upstream", target)
		}
	})
}
