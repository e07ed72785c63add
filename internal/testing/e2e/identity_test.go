package e2e

import (
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"

	"fedigate/internal/app/standin"
	"fedigate/internal/testing/doubles"
)

// webFingerWorld answers WebFinger for any number of domains. Like real servers, it ignores case, and answers 404
// for a name that it does not know.
type webFingerWorld struct {
	*world
	answers sync.Map
}

func fingerURL(host string) string { return "https://" + host + "/.well-known/webfinger" }

func (f *webFingerWorld) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	answer, ok := f.answers.Load(r.Host + " " + strings.ToLower(r.URL.Query().Get("resource")))
	if body, _ := answer.([]byte); ok {
		standin.Page("application/jrd+json", body)(w, r)
	} else {
		http.NotFound(w, r)
	}
}

// point has a handle's domain say whose it is.
func (f *webFingerWorld) point(handle, subject string, owners ...*actor) {
	_, host, _ := strings.Cut(handle, "@")
	links := []doc{{"rel": "http://webfinger.net/rel/profile-page", "type": "text/html", "href": "https://" + host + "/page"}}
	for _, a := range owners {
		links = append(links, doc{
			"rel": "self", "type": "application/activity+json", "href": a.ID,
			"properties": doc{"https://www.w3.org/ns/activitystreams#type": a.Doc["type"]},
		})
	}
	f.answers.Store(host+" acct:"+strings.ToLower(handle), doc{"subject": "acct:" + subject, "links": links}.Bytes())
	f.remote.Handle(fingerURL(host), f.ServeHTTP)
}

// at publishes an actor with any id.
func (w *world) at(id, name string, more doc) *actor {
	a := w.remote.Actor("unused", must(url.Parse(id)).Host, nil)
	a.ID, a.Doc = id, a.Doc.With(doc{"id": id, "preferredUsername": name}).With(more)
	a.UseKey(a.Signer.Key.(*rsa.PrivateKey))
	return a
}

type person struct {
	*actor
	handle string
}

// people publishes one account in the shape of each server whose ids hold no handle.
func (f *webFingerWorld) people() []person {
	var all []person
	for _, p := range []struct {
		id, name, handle string
		more             doc
	}{
		{"https://mastodon.test/ap/users/115000000000000001", "Eve", "Eve@mastodon.test", nil},
		{"https://misskey.test/users/9x7k2m9q4z", "mika", "mika@misskey.test", nil},
		{"https://bsky.bridge.test/ap/did:plc:ewvi7nxzyoun6zhxrhs64oiz", "sky.bsky.test", "sky.bsky.test@bsky.bridge.test", nil},
		{"https://www.blog.test/?author=1", "editor", "editor@blog.test", doc{"webfinger": "editor@blog.test"}},
		{"https://hosting.test/ap/users/115000000000000002", "sam", "sam@vanity.test", nil},
		{"https://gts.test/users/gil", "gil", "gil@other.test", nil},
	} {
		a := f.at(p.id, p.name, p.more)
		f.remote.Handle("https://www.blog.test/", func(w http.ResponseWriter, r *http.Request) { activityPage(all[3].Doc)(w, r) })
		f.point(p.handle, p.handle, a)
		if p.more == nil {
			f.point(p.name+"@"+a.Host, p.handle, a)
		}
		all = append(all, person{a, p.handle})
	}
	return all
}

// forgers publishes accounts that would pass for those of people.
func (f *webFingerWorld) forgers() []*actor {
	bySubject := f.at("https://evil.test/ap/users/2", "sam", nil)
	f.point("sam@evil.test", "sam@vanity.test", bySubject)
	return []*actor{
		bySubject,
		f.at("https://evil.test/ap/users/1", "Eve", doc{"webfinger": "Eve@mastodon.test"}),
		f.at("https://mastodon.test/ap/users/115000000000000009", "Eve", nil),
		f.at("https://mastodon.test/users/eve", "mallory", nil),
		f.at("https://misskey.test/files/mika", "mika", nil),
		f.at("https://hosting.test/ap/users/115000000000000008", "sam", doc{"webfinger": "sam@vanity.test"}),
	}
}

const peoplesHandles = `["eve@mastodon.test", "@mika@misskey.test", "https://bsky.bridge.test/@sky.bsky.test", "editor@blog.test",
	"sam@vanity.test", "gil@other.test"]`

func TestRulesKnowAnAccountByItsHandle(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule+"unless.author.id = "+peoplesHandles+
		"\n[[rule]]\nname = 'named'\nthen = ['drop']\nwhen.text = 'named'\nwhen.author.id = "+peoplesHandles)
	f := &webFingerWorld{world: w}
	for _, p := range f.people() {
		w.expect(forwarded, p.actor, post(p.actor, spam))
		w.expect(dropped, p.actor, post(p.actor, "named"))
		if got := w.lastDecision(); got.ConfirmedHandle() != p.handle {
			t.Errorf("%s is logged as %+v", p.handle, got.Label)
		}
	}
	for _, forger := range f.forgers() {
		w.expect(dropped, forger, post(forger, spam))
		if got := w.lastDecision().ConfirmedHandle(); got != "" && strings.Contains(peoplesHandles, strings.ToLower(got)) {
			t.Errorf("%s is logged as %s", forger.ID, got)
		}
		w.expect(forwarded, forger, post(forger, "named"))
	}
}

func TestProtectedHandlesAreNotBanned(t *testing.T) {
	t.Parallel()
	w := startWorld(t, onSpam("drop ban", "[enforce]\nprotect = "+peoplesHandles))
	f := &webFingerWorld{world: w}
	for _, p := range f.people() {
		w.expect(dropped, p.actor, post(p.actor, spam))
		w.expect(forwarded, p.actor, post(p.actor, "hello"))
		contains(t, w.fails(1, "ban", p.ID), "enforce.protect")
	}
	for _, forger := range f.forgers() {
		w.expect(dropped, forger, post(forger, spam))
		w.expect(dropped, forger, post(forger, "hello"))
	}
	contains(t, w.fails(1, "mod", "defederate", "hosting.test"), "enforce.protect")
}

func TestAPenaltyWaitsForTheHandle(t *testing.T) {
	t.Parallel()
	w := startWorld(t, onSpam("drop ban", "[enforce]\nprotect = ['eve@m.test']"))
	eve, other := w.at("https://m.test/ap/users/1", "eve", nil), w.at("https://m.test/ap/users/2", "bob", nil)
	w.remote.Handle(fingerURL("m.test"), failing(http.StatusServiceUnavailable))
	w.expect(dropped, eve, post(eve, spam))
	contains(t, w.run("actions"), "proving", "unknown whether the author is in enforce.protect", "claims to be eve@m.test")
	w.expect(forwarded, eve, post(eve, "hello"))
	// An account with another name cannot be Eve, whatever WebFinger would say.
	w.expect(dropped, other, post(other, spam))
	w.expect(dropped, other, post(other, "hello"))

	(&webFingerWorld{world: w}).point("eve@m.test", "eve@m.test", eve)
	w.stop()
	w.start() // which forgets the failure
	eventually(t, "the ban is called off", func() bool { return strings.Contains(w.run("actions", "--state", "skipped"), "(eve@m.test)") })
	w.remote.Handle(fingerURL("m.test"), failing(http.StatusServiceUnavailable))
	w.stop()
	w.start()
	contains(t, w.fails(1, "ban", eve.ID), "is not banned: the author is in enforce.protect")
}

func TestACleanDeliveryAsksForNoHandle(t *testing.T) {
	t.Parallel()
	w := startWorld(t, onSpam("drop ban", "[enforce]\nprotect = ['eve@m.test']\n[[rule]]\nname = 'b'\n"+
		"when.author.id = 'troll@m.test'\nthen = ['drop']"))
	eve, group, member := w.at("https://m.test/ap/users/1", "eve", nil), w.group("news@l.test"), w.at("https://l.test/u/ann", "ann", nil)
	w.expect(forwarded, eve, post(eve, "hello"))
	w.expect(forwarded, group, group.Activity("Announce", post(member, "hello")))
	asked := fmt.Sprint(w.remote.RequestCount(fingerURL("m.test")),
		w.remote.RequestCount(fingerURL("l.test")), w.remote.RequestCount(member.ID), w.remote.RequestCount(eve.ID))
	if asked != "0 0 0 1" {
		t.Errorf("the counts of requests are %s", asked)
	}
}

func TestACommunityDoesNotPassForItsNamesake(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule+"unless.author.id = 'ann@l.test'")
	user, group := w.at("https://l.test/u/ann", "ann", nil), w.at("https://l.test/c/ann", "ann", doc{"type": "Group"})
	(&webFingerWorld{world: w}).point("ann@l.test", "ann@l.test", user, group)
	w.expect(forwarded, user, post(user, spam))
	w.expect(dropped, group, post(group, spam))
	contains(t, w.run("ban", "!ann@l.test"), group.ID)
	w.expect(forwarded, user, post(user, "hello"))
}

func TestModeratorsSeeAndUseHandles(t *testing.T) {
	t.Parallel()
	hook := newReceiver(t, "ops")
	w := startWorld(t, "[[rule]]\nname = 'spam'\nwhen.text = 'blogspam'\nthen = ['drop', 'notify']\nreason = 'By {handle}'\n"+
		reviewRule+hook.table)
	console := w.loggedIn("mod")
	for i, p := range (&webFingerWorld{world: w}).people() {
		w.expect(dropped, p.actor, post(p.actor, spam))
		if i == 0 {
			eventually(t, "an alert comes", func() bool { return len(hook.titled("")) > 0 })
			if got := hook.titled("")[0].Hits[0]; got.Handle != p.handle || got.Reason != "By "+p.handle {
				t.Errorf("the alert has %+v", got)
			}
		}
		typed := "@" + strings.ToUpper(p.handle)
		if got := w.decisions("--author", typed); len(got) != 1 || got[0].Author != p.ID {
			t.Errorf("--author %s finds %+v", typed, got)
		}
		contains(t, w.run("explain", w.lastDecision().ID), p.handle)
		w.expect(dropped, p.actor, post(p.actor, "doubtful"))
		contains(t, w.run("held", "list", "--author", typed), p.handle)
		for _, page := range []string{"/log?q=" + p.handle, "/held?author=" + p.handle, authorPage(p.actor)} {
			contains(t, console.read(page), p.handle)
		}
		w.run("held", "release", "--trust", "--author", typed)
		contains(t, w.run("held", "trusted"), p.handle)
		contains(t, w.run("held", "distrust", typed), "no longer trusted")

		contains(t, w.run("ban", typed), p.ID)
		w.expect(dropped, p.actor, post(p.actor, "hello"))
		contains(t, w.run("actions", "--author", typed), p.handle)
		w.run("unban", typed)
		w.expect(forwarded, p.actor, post(p.actor, "hello"))
	}
}

func TestRecordsWithoutAHandleAreFoundByIt(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	people := (&webFingerWorld{world: w}).people()
	// Nothing is looked up for a sender whose key cannot be had, so these records are as an earlier release's.
	stranger := w.actor("relay@down.test")
	stranger.UseKey(must(rsa.GenerateKey(rand.Reader, 2048)))
	w.remote.Handle(stranger.ID, failing(http.StatusServiceUnavailable))
	for _, p := range people {
		w.expect(dropped, stranger, post(p.actor, spam))
	}
	found := func(p person) {
		t.Helper()
		if got := w.decisions("--author", p.handle); len(got) != 1 || got[0].Author != p.ID || got[0].Handle != "" {
			t.Errorf("--author %s finds %+v", p.handle, got)
		}
	}
	for _, p := range people {
		found(p)
	}
	// Once its server is gone, the stored profile has to do.
	w.expect(forwarded, people[0].actor, post(people[0].actor, "hello"))
	w.remote.Handle(fingerURL("mastodon.test"), failing(http.StatusBadGateway))
	w.stop()
	found(people[0])
	contains(t, w.run("ban", people[0].handle), people[0].ID)
}

func TestAFollowedAuthorIsFoundUnderItsHandle(t *testing.T) {
	t.Parallel()
	for _, d := range allDoubles() {
		if d.Driver != "Mastodon" && d.Driver != "GoToSocial" && d.Driver != "Akkoma" && d.Driver != "Misskey" {
			continue
		}
		t.Run(d.Driver, func(t *testing.T) {
			t.Parallel()
			b := startBackendWorld(t, d.Driver, "[[rule]]\nname = 'stranger'\nwhen.author.followed = false\nthen = ['drop']\n")
			f := &webFingerWorld{world: b.world}
			for _, p := range f.people() {
				name, host, _ := strings.Cut(p.handle, "@")
				if d.Driver == "Misskey" { // which files an account under the host of its id
					host = p.Host
				}
				b.withDB(func() {
					b.db.AddAccount(doubles.Account{URL: p.ID, Name: name, Host: host, Stored: true, Followed: true})
				})
				b.expect(forwarded, p.actor, post(p.actor, "hello"))
			}
			for _, forger := range f.forgers() {
				b.expect(dropped, forger, post(forger, "hello"))
			}
		})
	}
}
