package actors

import (
	"context"
	"crypto"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"fedigate/internal/base/lookup"
	"fedigate/internal/store"
)

const wrongKey = "signature does not match the key"

func TestWhoSigned(t *testing.T) {
	const (
		stub  = alice + "/main-key"
		bare  = alice + "/publickey"
		other = "https://b.test/actor"
	)
	type docs = map[string]string
	multibase := "u" + base64.RawURLEncoding.EncodeToString(append([]byte{0xed, 1}, keyNamed("k")...))
	multikey := fmt.Sprintf(`{"id":%q,"type":"Multikey","controller":%q,"publicKeyMultibase":%q}`, bare, alice, multibase)
	asserting := func(methods string) string {
		return actorDoc(alice, keyDoc(aliceKey, alice, "old")+`,"assertionMethod":[`+methods+"]")
	}
	// Every signature is made with the key "k", on an activity that names Alice.
	for name, tt := range map[string]struct {
		keyID string
		docs  docs
		want  string
	}{
		"fragment":            {aliceKey, docs{alice: aliceWith("k")}, alice},
		"actor's id as keyId": {alice, docs{alice: aliceWith("k")}, alice},
		"second key of an array": {alice + "#2",
			docs{alice: actorDoc(alice, "["+keyDoc(aliceKey, alice, "old")+","+keyDoc("#2", alice, "k")+"]")}, alice},
		"GoToSocial's stub": {stub, docs{stub: actorDoc(alice, keyDoc(stub, alice, "k")),
			alice: actorDoc(alice, keyDoc(stub, alice, "k"))}, alice},
		"Misskey's bare key":     {bare, docs{bare: keyDoc(bare, alice, "k"), alice: aliceWith("k")}, alice},
		"key listed by id":       {bare, docs{bare: keyDoc(bare, alice, "k"), alice: actorDoc(alice, `"`+bare+`"`)}, alice},
		"embedded Multikey":      {bare, docs{bare: multikey, alice: asserting(multikey)}, alice},
		"Multikey listed by id":  {bare, docs{bare: multikey, alice: asserting(`"` + bare + `"`)}, alice},
		"relay":                  {other + "#k", docs{other: actorDoc(other, keyDoc(other+"#k", other, "k"))}, other},
		"acct: name":             {"acct:alice@a.test", docs{alice: aliceWith("k")}, alice},
		"keyId is no URL":        {"main", docs{alice: aliceWith("k")}, alice},
		"keyId's server is down": {other, docs{other: "503", alice: aliceWith("k")}, alice},
		"keyId names a neighbour": {alice + "2",
			docs{alice + "2": actorDoc(alice+"2", keyDoc("#k", alice+"2", "old")), alice: aliceWith("k")}, alice},

		"another key":                 {aliceKey, docs{alice: aliceWith("old")}, wrongKey},
		"key that claims a victim":    {other, docs{other: keyDoc(other, alice, "k"), alice: aliceWith("old")}, wrongKey},
		"key of its host, not listed": {bare, docs{bare: keyDoc(bare, alice, "k"), alice: aliceWith("old")}, wrongKey},
		"actor whose key claims a victim": {other,
			docs{other: actorDoc(other, keyDoc(other, alice, "k")), alice: aliceWith("old")}, other},
		"actor that claims a victim's id":  {other, docs{other: aliceWith("k"), alice: aliceWith("old")}, wrongKey},
		"upload that poses as a neighbour": {stub, docs{stub: aliceWith("k"), alice: aliceWith("old")}, wrongKey},
		"open redirect": {bare,
			docs{bare: other, other: actorDoc(bare, keyDoc(bare, bare, "k")), alice: aliceWith("old")}, "not confirmed"},
		"post with a key": {bare, docs{bare: strings.Replace(actorDoc(bare, keyDoc(bare, bare, "k")), "Person",
			"Note", 1)}, "neither an actor nor a key"},
		"key that owns itself": {bare, docs{bare: keyDoc(bare, bare, "k")}, "is not the id of an actor"},
		"stub whose actor refuses us": {stub, docs{stub: aliceWith("k"), alice: "401"},
			"cannot be had: fetch " + alice + ": status 401"},
		"key of an unknown kind": {aliceKey, docs{alice: actorDoc(alice, `{"id":"#main-key","publicKeyPem":"?"}`)},
			"cannot be had: the actor lists no usable key"},
		"absent on the actor's host":    {bare, docs{alice: aliceWith("old")}, wrongKey},
		"acct: on the actor's host":     {"acct:alice@a.test", docs{alice: aliceWith("old")}, wrongKey},
		"absent on another host":        {other, docs{alice: aliceWith("old")}, "cannot be had: gone"},
		"down on the actor's host":      {bare, docs{bare: "503", alice: aliceWith("old")}, "status 503"},
		"forbidden on the actor's host": {bare, docs{bare: "403", alice: aliceWith("old")}, "status 403"},
		"very long keyId":               {other + strings.Repeat("x", maxURL), docs{}, "URL is over 2048 bytes"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, tt.docs)
			for range 2 { // from the network, then from the store
				signer, err := w.Verify(t.Context(), tt.keyID, alice, signedBy("k"))
				wantOutcome(t, signer, err, tt.want)
				if err != nil && errors.Is(err, ErrWrongKey) == errors.Is(err, ErrUnavailable) {
					t.Errorf("%v is not of exactly one kind", err)
				}
				w.restart()
			}
		})
	}
}

func TestFloodOfFragmentsIsOneFetchThatOutlivesItsCallers(t *testing.T) {
	w := newWorld(t, map[string]string{alice: aliceWith("k")})
	w.gate = make(chan struct{})
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	var wg sync.WaitGroup
	for i := range 100 {
		wg.Go(func() {
			_, err := w.Verify(ended, fmt.Sprint(alice, "#", i), alice, signedBy("k"))
			if !errors.Is(err, lookup.ErrLate) || !errors.Is(err, ErrUnavailable) {
				t.Errorf("late caller: %v", err)
			}
		})
	}
	wg.Wait()
	close(w.gate)
	w.try("k", alice)
	w.wantHits(1)
}

func TestRotation(t *testing.T) {
	w := newWorld(t, map[string]string{alice: aliceWith("1")})
	w.try("forged", wrongKey)
	w.wantHits(1) // a key that has only just been fetched is not fetched again

	w.setAlice(aliceWith("2"))
	w.try("2", alice)
	for range 20 {
		w.try("1", wrongKey)
	}
	w.wantHits(2)

	w.clock.Advance(minRenewInterval)
	w.setAlice("503")
	w.try("3", "cannot be had")
	w.try("3", "cannot be had")
	w.try("2", alice)
	w.wantHits(3)

	w.clock.Advance(minRenewInterval)
	w.setAlice(aliceWith("3"))
	w.try("3", alice)
	w.restart()
	w.try("3", alice)
	w.wantHits(4)
}

func TestFailuresAreRemembered(t *testing.T) {
	for status, wait := range map[string]time.Duration{"410": 24 * time.Hour, "404": 5 * time.Minute, "403": 5 * time.Minute,
		"401": 10 * time.Second, "503": 10 * time.Second} {
		w := newWorld(t, map[string]string{alice: status})
		_, err := w.Verify(t.Context(), aliceKey, alice, signedBy("k"))
		if errors.Is(err, ErrGone) != (status == "410" || status == "404") {
			t.Errorf("%s: %v", status, err)
		}
		w.setAlice(aliceWith("k"))
		w.clock.Advance(wait - time.Second)
		w.try("k", "status "+status)
		w.clock.Advance(time.Second)
		w.try("k", alice)
		w.wantHits(2)
	}
}

func TestOldKeyWorksUntilItsServerWithdrawsIt(t *testing.T) {
	w := newWorld(t, map[string]string{alice: aliceWith("1")})
	w.try("1", alice)
	w.setAlice("503")
	w.clock.Advance(keepFor - time.Hour)
	w.restart()
	w.try("1", alice)
	w.try("2", "status 503") // waits for the refetch that the line above began
	w.try("1", alice)

	w.setAlice(aliceWith("2"))
	w.clock.Advance(minRenewInterval)
	w.gate = make(chan struct{})
	w.try("1", alice)
	close(w.gate)
	_, _ = w.renewed.Get(t.Context(), alice, func(context.Context) (*record, time.Duration, error) {
		t.Error("no refetch was under way")
		return nil, 0, errNotCached
	})
	w.try("1", wrongKey)
	w.wantHits(3)

	w.setAlice("503")
	w.clock.Advance(keepFor)
	w.try("2", "status 503")
}

func TestVerifyCachedNeverFetches(t *testing.T) {
	const stub = alice + "/main-key"
	w := newWorld(t, map[string]string{stub: aliceWith("k"), alice: aliceWith("k")})
	try := func(name, want string) {
		t.Helper()
		signer, err := w.VerifyCached(t.Context(), stub, signedBy(name))
		wantOutcome(t, signer, err, want)
	}
	try("k", "cannot be had: not cached")
	w.wantHits(0)
	if _, err := w.Verify(t.Context(), stub, alice, signedBy("k")); err != nil {
		t.Fatal(err)
	}
	w.restart()
	w.clock.Advance(2 * renewAfter)
	try("k", alice)
	try("forged", wrongKey)
	w.wantHits(2)
}

func TestProfile(t *testing.T) {
	w := newWorld(t, map[string]string{alice: aliceWith("k"), "https://b.test/": alice})
	rename := func(name string) { w.setAlice(strings.Replace(aliceWith("k"), "Alice", name, 1)) }
	want := func(name string, hits int) {
		t.Helper()
		if p, err := w.Profile(t.Context(), alice); err != nil || p.ID != alice || p.DisplayName[0] != name {
			t.Fatalf("profile is %+v (%v), want %s", p, err, name)
		}
		w.wantHits(hits)
	}
	w.try("k", alice)
	rename("B")
	want("Alice", 1)

	w.Changed(t.Context(), alice)
	w.try("k", alice)
	w.wantHits(1)
	want("B", 2)

	rename("C") // an edit within the throttle is put off, not lost
	w.Changed(t.Context(), alice)
	want("B", 2)
	w.clock.Advance(minRenewInterval)
	want("C", 3)

	rename("D")
	w.Changed(t.Context(), alice)
	w.restart()
	want("D", 4)

	w.setAlice("503")
	w.clock.Advance(renewAfter + time.Second)
	want("D", 5)
	rename("E")
	w.clock.Advance(minRenewInterval)
	want("E", 6)

	_, err := w.Profile(t.Context(), "https://b.test/")
	wantOutcome(t, Signer{}, err, "is not the id of an actor")
}

// hungStore answers nothing until the caller gives up.
type hungStore struct{ store.Store }

func (hungStore) Get(ctx context.Context, _ store.Bucket, _ string) ([]byte, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func (hungStore) Write(context.Context, store.Durability, ...store.Change) error {
	return errors.New("disk full")
}

func TestStoreFaultsFailNothing(t *testing.T) {
	w := newWorld(t, map[string]string{alice: aliceWith("k")})
	for _, damaged := range []string{"{", "null", `{"actor":"x","keys":[{"spki":"AAAA"}]}`} {
		w.put(damaged)
		w.try("k", alice)
	}
	w.store = hungStore{}
	w.restart()
	w.try("k", alice)
	w.try("k", alice)
	w.wantHits(4)
}

func (w *world) put(value string) {
	w.t.Helper()
	err := w.store.Write(w.t.Context(), store.Lazy, store.Change{Bucket: store.Actors, Key: alice, Value: []byte(value)})
	if err != nil {
		w.t.Fatal(err)
	}
	w.restart()
}

func TestStoredFormat(t *testing.T) {
	w := newWorld(t, nil)
	w.put(`{"actor":"` + alice + `","group":true,"fetched":"2026-03-01T12:00:00Z",
		"keys":[{"id":"k","spki":"MCowBQYDK2VwAyEAJrQLj5P/89iXES9+vFgrIy29clF9CC/oPPsw3c5D0bs="}],
		"profile":{"name":"n","display_name":["d"],"bio":["b"],"bot":true,"published":"2020-01-01T00:00:00Z",
			"birthday":"2000-01-01T00:00:00Z","images":[{"url":"u","blurhash":"h","role":"profile"},{"url":"e","role":"emoji"}]}}`)
	signer, err := w.Verify(t.Context(), aliceKey, alice, func(crypto.PublicKey) bool { return true })
	if err != nil || signer != (Signer{alice, "a.test", true}) {
		t.Errorf("signer is %+v, %v", signer, err)
	}
	p, err := w.Profile(t.Context(), alice)
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprintln(p.Name, p.DisplayName, p.Bio, p.Bot, p.Group, p.Published.Year(), p.Birthday.Year(), p.Images)
	if got != "n [d] [b] true true 2020 2000 [{u h profile} {e  emoji}]\n" {
		t.Errorf("profile is %s", got)
	}
}
