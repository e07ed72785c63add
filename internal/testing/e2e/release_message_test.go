package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"fedigate/internal/app/standin"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/moderation/held"
	"fedigate/internal/testing/doubles"
)

// reader adds a local user, under the id that the driver's server would give it.
func (b *backendWorld) reader(driver, name string) (a *doubles.Account) {
	b.withDB(func() {
		a = b.db.AddAccount(doubles.Account{Name: name, Host: ownDomain, Stored: true, URL: "https://" + ownDomain + "/users/" + name})
		if strings.HasPrefix(driver, "Lemmy") || driver == "PieFed" {
			a.URL = "https://" + ownDomain + "/u/" + name
		} else if driver == "Misskey" || driver == "Sharkey" {
			a.URL = fmt.Sprintf("https://%s/users/%010d", ownDomain, a.ID)
		}
	})
	return a
}

func privateMessage(from *actor, html string, to ...*doubles.Account) doc {
	var ids []string
	for _, a := range to {
		ids = append(ids, a.URL)
	}
	return from.Activity("Create", from.Note(html).With(doc{"to": ids}))
}

// mail returns the messages that the gate's account has sent to a user, and checks that they reach nobody else.
func (b *backendWorld) mail(to *doubles.Account) (texts []string) {
	b.withDB(func() {
		for _, i := range b.db.Items {
			if i.Author != b.db.Bot || i.To != to {
				continue
			}
			texts = append(texts, i.Text)
			if slices.ContainsFunc(i.Posted.Notified, func(a *doubles.Account) bool { return a != to }) {
				b.t.Errorf("others are notified of %q", i.Text)
			}
		}
	})
	return texts
}

// interceptMessages puts a handler before the API's calls that send a message, and writes the configuration.
func (b *backendWorld) interceptMessages(config string, h func(rw http.ResponseWriter, r *http.Request, api http.Handler)) {
	address := regexp.MustCompile(`http://[^"]+`).FindString(b.table)
	api := httputil.NewSingleHostReverseProxy(must(url.Parse(address)))
	front := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/private_message") {
			h(rw, r, api)
		} else {
			api.ServeHTTP(rw, r)
		}
	}))
	b.t.Cleanup(front.Close)
	b.configure(config + strings.Replace(b.table, address, front.URL, 1))
}

func TestAnOldPrivateMessageReachesItsRecipient(t *testing.T) {
	t.Parallel()
	for _, driver := range drivers.Drivers() {
		t.Run(driver.Name, func(t *testing.T) {
			t.Parallel()
			b := startBackendWorld(t, driver.Name, holdRule+oldSignatures)
			if driver.Name == "GoToSocial" { // it takes a signature of any age, but not of a key that is gone
				b.upstream.ActAs("misskey", func(standin.Arrival) bool { return false })
			}
			ann, _ := b.addRemoteAccount("ann@a.test", doubles.Account{Stored: true})
			bob, eve := b.reader(driver.Name, "bob"), b.reader(driver.Name, "eve")
			var words []string
			for i := range driver.MaxText / 7 {
				words = append(words, fmt.Sprintf("w%05dx", i))
			}
			const file = "https://a.test/files/my_notes.pdf"
			note := ann.Note("doubtful @eve @eve@home.test **bold** &lt;/plain&gt; " + strings.Join(words, " ")).With(doc{
				"to": []string{bob.URL, "https://c.test/users/cy"}, "published": "2025-03-04T05:06:07Z",
				"attachment": []doc{{"type": "Document", "url": file}},
			})
			id := b.hold(signedAgo(ann, 3*time.Hour), ann.Activity("Create", note))
			contains(t, b.ways(id), `{"way":"message"}]`)
			contains(t, b.run("held", "release", id), "released by", "the gate's account sent its text to bob")

			parts := b.mail(bob)
			all := strings.Join(parts, "\n")
			contains(t, all, append(words, "Private message from", ann.ID, "2025-03-04 05:06 UTC", "**bold**", file, "part 2 of")...)
			if strings.Contains(all, "unproven") || strings.Contains(all, "…") || len(b.mail(eve)) > 0 {
				t.Errorf("eve got %q, and bob %q", b.mail(eve), parts)
			}
			contains(t, b.run("held", "show", id), "(no longer kept)")
		})
	}
}

func TestAMessageIsSentInItsLatestVersionAndNamesAnUnprovenSender(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Lemmy 0.19", holdRule+oldSignatures)
	ann, bob := signedAgo(b.actor("ann@a.test"), 2*time.Hour), b.reader("Lemmy", "bob")
	note := ann.Note("doubtful").With(doc{"to": []string{bob.URL}})
	id := b.hold(ann, ann.Activity("Create", note))
	b.expect(kept, ann, ann.Activity("Update", note.With(doc{"content": "second thoughts"})))
	b.run("held", "release", id)

	nobody := signedAgo(b.actor("nobody@b.test"), 2*time.Hour)
	b.remote.Handle(nobody.ID, failing(http.StatusInternalServerError))
	b.run("held", "release", b.hold(nobody, privateMessage(nobody, "doubtful too", bob)))
	got := b.mail(bob)
	if len(got) != 2 || strings.Contains(got[0], "doubtful") {
		t.Fatalf("bob got %q", got)
	}
	contains(t, got[0], "`second thoughts`")
	contains(t, got[1], "(unproven")

	id = b.hold(ann, privateMessage(ann, "doubtful and astray", &doubles.Account{URL: "https://" + ownDomain + "/u/gone"}))
	contains(t, b.fails(1, "held", "release", id), "  held: ", "none of its recipients has an active account")
}

func TestAMessageThatTheServerRefusesNeedsASecondRelease(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Lemmy 0.19", holdRule)
	b.upstream.ActAs("lemmy", func(standin.Arrival) bool { return false })
	ann, bob := b.actor("ann@a.test"), b.reader("Lemmy", "bob")
	id := b.hold(ann, privateMessage(ann, "doubtful", bob))
	contains(t, b.fails(1, "held", "release", id), "may have blocked the sender")
	before := len(b.mail(bob))
	b.run("held", "release", id)
	if before != 0 || len(b.mail(bob)) != 1 {
		t.Errorf("bob got %d messages, and then %q", before, b.mail(bob))
	}
}

func TestMessagesOutliveALimitAFailureAndACrash(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, "Lemmy 0.19", "")
	var calls atomic.Int64
	b.interceptMessages(holdRule+oldSignatures, func(rw http.ResponseWriter, r *http.Request, api http.Handler) {
		switch calls.Add(1) {
		case 2:
			rw.Header().Set("Retry-After", "1")
			rw.WriteHeader(http.StatusTooManyRequests)
		case 4:
			rw.WriteHeader(http.StatusInternalServerError)
		case 6:
			api.ServeHTTP(httptest.NewRecorder(), r)
			<-r.Context().Done()
		default:
			api.ServeHTTP(rw, r)
		}
	})
	b.start()
	ann := signedAgo(b.actor("ann@a.test"), 2*time.Hour)
	var readers []*doubles.Account
	for i := range 5 {
		readers = append(readers, b.reader("Lemmy", fmt.Sprint("reader", i)))
	}
	expect := func(want string) {
		t.Helper()
		got := ""
		for _, a := range readers {
			got += fmt.Sprint(len(b.mail(a)))
		}
		if got != want {
			t.Fatalf("the readers have %s messages, want %s", got, want)
		}
	}
	id := b.hold(ann, privateMessage(ann, "doubtful", readers...))
	contains(t, b.fails(1, "held", "release", id), "a message to reader2 may have arrived")
	expect("11000")

	release := b.command("held", "release", id)
	must(0, release.Start())
	eventually(t, "the fourth message", func() bool { return len(b.mail(readers[3])) == 1 })
	b.signal(syscall.SIGKILL)
	_ = release.Wait() // it has lost its gate
	b.start()
	eventually(t, "the outcome", func() bool { return b.state(id) == held.Held })
	contains(t, b.run("held", "show", id), "one more may have arrived", "| doubtful")
	expect("11110")
	b.run("held", "release", id)
	expect("11121") // only the message whose answer was lost comes twice, and only because a person asked
}

func TestThoseMentionedAreToldWhereAFetchNotifiesNobody(t *testing.T) {
	t.Parallel()
	for driver, want := range map[string]int{"Misskey": 1, "Lemmy 0.19": 1, "PieFed": 0, "Mastodon": 0} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			b := startBackendWorld(t, driver, holdRule+oldSignatures)
			ann, account := b.addRemoteAccount("ann@a.test", doubles.Account{Stored: true})
			bob := b.reader(driver, "bob")
			note := b.remote.Publish(ann.Note("doubtful").With(doc{"tag": []doc{{"type": "Mention", "href": bob.URL}}}))
			b.addItem(doubles.Item{URL: note.ID(), Author: account})
			contains(t, b.run("held", "release", b.hold(signedAgo(ann, 3*time.Hour), ann.Activity("Create", note))), "has fetched it")
			if got := b.mail(bob); len(got) != want {
				t.Errorf("bob got %q", got)
			} else if want > 0 {
				contains(t, got[0], "Mention from", "doubtful", note.ID())
			}
		})
	}
}
