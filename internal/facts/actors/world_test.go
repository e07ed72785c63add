package actors

import (
	"crypto"
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"

	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/fetch"
)

const (
	alice    = "https://a.test/users/alice"
	aliceKey = alice + "#main-key"
)

// world is a Directory, and one local server that plays every host.
type world struct {
	*Directory
	t     *testing.T
	clock *testkit.Clock
	fetch *fetch.Client
	store store.Store

	mu   sync.Mutex
	docs map[string]string // by URL: a document, a status or a URL to redirect to
	hits int
	gate chan struct{} // if set, answers wait until it is closed
}

func newWorld(t *testing.T, docs map[string]string) *world {
	t.Helper()
	w := &world{t: t, clock: testkit.NewClock(), docs: docs}
	server := httptest.NewServer(w)
	t.Cleanup(server.Close)
	route, err := fetch.ParseRoute("*", server.URL)
	if err != nil {
		t.Fatal(err)
	}
	w.fetch, w.store = fetch.New(fetch.Options{Routes: []fetch.Route{route}}), testkit.Store(t, w.clock.Now)
	t.Cleanup(w.fetch.Close)
	w.restart()
	return w
}

func (w *world) restart() {
	w.Directory = New(Options{Fetch: w.fetch, Store: w.store, Now: w.clock.Now})
	w.t.Cleanup(w.Close)
}

func (w *world) ServeHTTP(out http.ResponseWriter, r *http.Request) {
	w.mu.Lock()
	w.hits++
	doc, gate := w.docs["https://"+r.Host+r.RequestURI], w.gate
	w.mu.Unlock()
	if gate != nil {
		<-gate
	}
	code, err := strconv.Atoi(doc)
	switch {
	case doc == "":
		http.NotFound(out, r)
	case err == nil:
		out.WriteHeader(code)
	case doc[0] != '{':
		http.Redirect(out, r, doc, http.StatusFound)
	default:
		out.Header().Set("Content-Type", "application/activity+json")
		_, _ = io.WriteString(out, doc)
	}
}

func (w *world) setAlice(doc string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.docs[alice] = doc
}

func (w *world) wantHits(want int) {
	w.t.Helper()
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.hits != want {
		w.t.Fatalf("%d requests, want %d", w.hits, want)
	}
}

// try verifies a signature of Alice's, made with the named key.
func (w *world) try(name, want string) {
	w.t.Helper()
	signer, err := w.Verify(w.t.Context(), aliceKey, alice, signedBy(name))
	wantOutcome(w.t, signer, err, want)
}

// wantOutcome compares with the signer's id, or a part of the error.
func wantOutcome(t *testing.T, signer Signer, err error, want string) {
	t.Helper()
	if strings.HasPrefix(want, "https:") {
		if err != nil || signer.ID != want {
			t.Fatalf("signer is %q (%v), want %s", signer.ID, err, want)
		}
	} else if err == nil || signer != (Signer{}) || !strings.Contains(err.Error(), want) {
		t.Fatalf("signer is %q (%v), want error %q", signer.ID, err, want)
	}
}

func keyNamed(name string) ed25519.PublicKey {
	seed := sha256.Sum256([]byte(name))
	return ed25519.NewKeyFromSeed(seed[:]).Public().(ed25519.PublicKey)
}

func signedBy(name string) func(crypto.PublicKey) bool { return keyNamed(name).Equal }

func keyDoc(id, owner, name string) string {
	der, _ := x509.MarshalPKIXPublicKey(keyNamed(name))
	return fmt.Sprintf(`{"id":%q,"owner":%q,"publicKeyPem":%q}`, id, owner, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))
}

func actorDoc(id, keys string) string {
	return fmt.Sprintf(`{"id":%q,"type":"Person","name":"Alice","inbox":"%s/inbox","publicKey":%s}`, id, id, keys)
}

func aliceWith(name string) string { return actorDoc(alice, keyDoc(aliceKey, alice, name)) }
