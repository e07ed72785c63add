package e2e

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/testing/doubles"
)

const oldSignatures = "[signatures]\nmax_age = '1d'\n"

// signedAgo makes an actor's signatures as old as if they had been held that long.
func signedAgo(a *actor, age time.Duration) *actor {
	a.Signer.Now = func() time.Time { return time.Now().Add(-age) }
	return a
}

// interceptUpstream puts a handler before the upstream, for the next configure. It may pass a request on.
func (w *world) interceptUpstream(h func(rw http.ResponseWriter, r *http.Request, upstream http.Handler)) {
	upstream := httputil.NewSingleHostReverseProxy(must(url.Parse(w.upstream.URL)))
	front := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) { h(rw, r, upstream) }))
	w.t.Cleanup(front.Close)
	w.upstream.URL = front.URL
}

func TestAReleaseThatFailsLeavesTheItemHeld(t *testing.T) {
	t.Parallel()
	w := newWorld(t, "")
	var status atomic.Int64
	w.interceptUpstream(func(rw http.ResponseWriter, r *http.Request, upstream http.Handler) {
		if status.Load() == 0 {
			upstream.ServeHTTP(rw, r)
		} else {
			rw.WriteHeader(int(status.Load()))
		}
	})
	w.configure(holdRule)
	w.start()
	ann := w.actor("ann@a.test")
	activity := post(ann, "doubtful")
	id := w.hold(ann, activity)
	for code, want := range map[int64]string{
		http.StatusBadGateway:   "answered 502: try again later",
		http.StatusUnauthorized: "it cannot be delivered: the server refused it with 401; without a [backend]",
	} {
		status.Store(code)
		contains(t, w.fails(1, "held", "release", id), want, "1 of 1 not known to be delivered")
		contains(t, w.expectQueue(1)[0].Note, want)
	}
	status.Store(0)
	w.run("held", "release", id)
	w.expectPosted(activity)
}

func TestACrashInMidReleaseSendsNothingTwice(t *testing.T) {
	t.Parallel()
	for name, arrives := range map[string]bool{"the server has it": true, "nobody knows": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newBackendWorld(t, "Lemmy 0.19", "")
			b.interceptUpstream(func(_ http.ResponseWriter, r *http.Request, upstream http.Handler) {
				upstream.ServeHTTP(httptest.NewRecorder(), r)
				<-r.Context().Done()
			})
			b.configure(holdRule + b.table)
			b.start()
			ann, account := b.addRemoteAccount("ann@a.test", doubles.Account{Stored: true})
			note := ann.Note("doubtful")
			create := ann.Activity("Create", note)
			id := b.hold(ann, create)
			b.shortenBudget() // the deletion below waits for all of it
			release := b.command("held", "release", id)
			must(0, release.Start())
			eventually(t, "the delivery", func() bool { return len(b.posted()) == 1 })
			b.expect(kept, ann, create)
			b.expect(http.StatusServiceUnavailable, ann, ann.Activity("Delete", note.ID()))
			b.signal(syscall.SIGKILL)
			if release.Wait() == nil {
				t.Error("the command reported success")
			}
			b.addItem(doubles.Item{URL: note.ID(), Author: account, Stored: arrives})
			b.start()
			want := map[bool]string{true: "the server has it from an earlier release",
				false: "held: the gate stopped while sending it, so it may have arrived"}[arrives]
			eventually(t, "the outcome", func() bool { return strings.Contains(b.run("held", "show", id), want) })
			b.expectPosted(create)
		})
	}
}

func TestEachServerIsReleasedToInTheWayThatItTakes(t *testing.T) {
	t.Parallel()
	// The oldest signature that each takes; the others take any.
	windows := map[string]time.Duration{
		"lemmy": time.Hour, "mastodon": 65 * time.Minute, "misskey": 5 * time.Minute,
		"sharkey": 5 * time.Minute, "akkoma": 2 * time.Hour, "piefed": time.Hour,
	}
	for _, driver := range drivers.Drivers() {
		t.Run(driver.Name, func(t *testing.T) {
			t.Parallel()
			window := windows[driver.Software[0]]
			b := startBackendWorld(t, driver.Name, holdRule+oldSignatures)
			ann, account := b.addRemoteAccount("ann@a.test", doubles.Account{Stored: true})
			first := ann.Note("doubtful")
			fresh := ann.Activity("Create", first)
			b.stores(driver.Software[0], b.addItem(doubles.Item{URL: first.ID(), Author: account}))
			age := window / 2
			if window == 0 {
				age = 20 * time.Hour
			}
			contains(t, b.run("held", "release", b.hold(signedAgo(ann, age), fresh)), "replayed as it came")
			b.expectPosted(fresh)
			if window == 0 {
				return
			}

			note := b.remote.Publish(ann.Note("doubtful"))
			item := b.addItem(doubles.Item{URL: note.ID(), Author: account})
			id := b.hold(signedAgo(ann, window+time.Minute), ann.Activity("Create", note))
			if _, can := driver.Can[backend.Fetch]; can {
				contains(t, b.run("held", "release", id), "the server has fetched it")
				b.expectNow("it is there", item.Visible)
			} else {
				contains(t, b.fails(1, "held", "release", id), "cannot be asked to fetch it")
			}

			message := ann.Note("a doubtful confidence").With(doc{"to": []string{ann.ID + "/followers"}})
			id = b.hold(ann, ann.Activity("Create", message))
			contains(t, b.fails(1, "held", "release", id), "it cannot be delivered",
				"takes none older than", "cannot fetch what is private")
			contains(t, b.run("held", "show", id), "  held: ", "| a doubtful confidence")
			b.expectPosted(fresh)
			b.expectNow("the message was not asked for", func() bool { return !slices.Contains(b.db.Fetched, message.ID()) })
		})
	}
}

func TestAFetchBringsInOnlyWhatAModeratorCouldRead(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Misskey", holdRule+oldSignatures)
	ann, account := b.addRemoteAccount("ann@a.test", doubles.Account{Stored: true})
	note := ann.Note("doubtful")
	item := b.addItem(doubles.Item{URL: note.ID(), Author: account})
	id := b.hold(signedAgo(ann, time.Hour), ann.Activity("Create", note))
	b.remote.Publish(note.With(doc{"content": "switched"}))
	contains(t, b.fails(1, "held", "release", id), "it has changed on its own server")
	b.expectNow("nothing was fetched", func() bool { return !item.Visible() })
	contains(t, b.run("held", "show", id), "| doubtful", "| switched")
	b.run("held", "release", id)
	b.expectNow("it is there", item.Visible)

	// Having the post is not having its edit.
	id = b.hold(ann, ann.Activity("Update", note.With(doc{"content": "doubtful again"})))
	contains(t, b.fails(1, "held", "release", id), "a server does not fetch an edit")
	id = b.hold(ann, ann.Activity("Create", b.remote.Publish(ann.Note("doubtful and out of reach"))))
	contains(t, b.fails(1, "held", "release", id), "the server could not fetch it")
}

func TestMisskeyIsForwardedWhatHasItsAuthorsProof(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, "Misskey", "")
	var taken atomic.Pointer[doubles.Item]
	b.interceptUpstream(func(rw http.ResponseWriter, r *http.Request, upstream http.Handler) {
		if item := taken.Swap(nil); item != nil {
			b.addItem(*item)
		}
		upstream.ServeHTTP(rw, r)
	})
	b.configure(holdRule + oldSignatures + b.table)
	b.start()
	ann, account := b.addRemoteAccount("ann@a.test", doubles.Account{Stored: true})
	proof := doc{"signature": doc{"type": "RsaSignature2017", "creator": ann.Signer.KeyID, "signatureValue": "AA=="}}
	note := ann.Note("doubtful")
	confirmed, lost := ann.Activity("Create", note).With(proof), post(ann, "doubtful too").With(proof)

	taken.Store(&doubles.Item{URL: note.ID(), Author: account, Stored: true})
	contains(t, b.run("held", "release", b.hold(signedAgo(ann, time.Hour), confirmed)), "under the gate's key, and the server has it")
	contains(t, b.upstream.Arrivals()[0].Header.Get("Signature"), "/.fedigate/actor#main-key", "digest")

	id := b.hold(ann, lost)
	contains(t, b.fails(1, "held", "release", id), "unconfirmed", "before it checks the author's proof")
	contains(t, b.run("held", "show", id), "| doubtful too")
	b.expectPosted(confirmed, lost)
}

func TestWhatIsHeldTooLateIsRemovedPendingReview(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Lemmy 0.19", "budget = '200ms'\n[[rule]]\nname = 'old'\nwhen.instance.software = 'oldware'\n"+
		"then = ['hold']\n")
	for verb, visible := range map[string]bool{"release": true, "discard": false} {
		host := verb + ".test"
		ann, account := b.addRemoteAccount("ann@"+host, doubles.Account{Stored: true})
		const schema = "http://nodeinfo.diaspora.software/ns/schema/2.0"
		b.remote.Handle("https://"+host+"/nodeinfo",
			jsonPage(doc{"version": "2.0", "software": doc{"name": "oldware", "version": "1.0.0"}}))
		answer := b.stall("https://"+host+"/.well-known/nodeinfo",
			jsonPage(doc{"links": []doc{{"rel": schema, "href": "https://" + host + "/nodeinfo"}}}))
		note := b.remote.Publish(ann.Note("hello"))
		item := b.addItem(doubles.Item{URL: note.ID(), Author: account, Stored: true})
		b.expect(forwarded, ann, ann.Activity("Create", note))
		answer()
		b.waitUntil("it is removed", func() bool { return item.Removed })
		it := b.expectQueue(1)[0]
		contains(t, b.run("held", "show", it.ID), "removed pending review", "| hello")
		if verb == "release" {
			b.stop()
		}
		b.run("held", verb, it.ID)
		if verb == "release" {
			b.start()
		}
		b.waitForActions()
		b.expectNow("it is as the moderator said", func() bool { return item.Visible() == visible })
	}
}

func jsonPage(d doc) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(d.Bytes())
	}
}

func TestAPostIsReleasedThoughItsAuthorBlocksTheGate(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "GoToSocial", holdRule)
	ann, account := b.addRemoteAccount("ann@a.test", doubles.Account{Stored: true, BlocksBot: true})
	note := ann.Note("doubtful")
	create := ann.Activity("Create", note)
	b.stores("gotosocial", b.addItem(doubles.Item{URL: note.ID(), Author: account}))
	id := b.hold(ann, create)
	contains(t, b.run("held", "release", id), "released", "its author blocks the gate's account")
	b.expectPosted(create)
	contains(t, b.run("held", "show", id), "| doubtful")
}
