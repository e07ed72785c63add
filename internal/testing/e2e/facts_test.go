package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"image"
	"image/png"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/makiuchi-d/gozxing"
	"github.com/makiuchi-d/gozxing/qrcode"

	"fedigate/internal/app/standin"
	"fedigate/internal/testing/testkit"
)

// dropRule returns a rule that drops what the conditions in lines match.
func dropRule(name, lines string) string {
	return fmt.Sprintf("\n[[rule]]\nname = %q\nthen = [\"drop\"]\n%s\n", name, lines)
}

// picture serves a sample under a name and a type that say nothing of it.
func (w *world) picture(sample string) string {
	url := "https://media.test/" + strings.ReplaceAll(sample, ".", "-")
	w.remote.Handle(url, standin.Page("application/octet-stream", must(os.ReadFile(samplePath(w.t, sample)))))
	return url
}

func samplePath(t testing.TB, sample string) string {
	return filepath.Join(testkit.Root(t), "internal", "match", "imagehash", "testdata", "imagehash", sample)
}

func withPicture(a *standin.Actor, url string) doc {
	return a.Activity("Create", a.Note("").With(doc{"attachment": []doc{{"type": "Document", "url": url}}}))
}

func TestPicturesAreFoundEverywhere(t *testing.T) {
	t.Parallel()
	w := newWorld(t, "")
	hash := strings.TrimSpace(w.run("hash", samplePath(t, "scene.png")))
	if fetched := w.run("hash", w.picture("scene.png")); strings.TrimSpace(fetched) != hash {
		t.Errorf("%q by URL, %q from the file", fetched, hash)
	}
	w.configure(dropRule("picture", fmt.Sprintf("when.image.like = { hash = %q }", hash)))
	w.start()
	alice, bad := w.actor("alice@a.test"), w.picture("scene-lossy.webp")
	for _, more := range []doc{
		{"attachment": []doc{{"type": "Document", "mediaType": "text/plain", "url": bad}}},
		{"type": "Page", "name": "Look", "attachment": []doc{{"type": "Link", "href": bad}}},
		{"content": `<img src="` + bad + `">`},
		{"type": "ChatMessage", "to": []string{"https://home.test/u/bob"},
			"source": doc{"content": "![](" + bad + ")", "mediaType": "text/markdown"}},
		{"tag": []doc{{"type": "Emoji", "name": ":x:", "icon": doc{"type": "Image", "url": bad}}}},
	} {
		w.expect(dropped, alice, alice.Activity("Create", alice.Note("hi").With(more)))
	}
	w.expect(dropped, alice, alice.Activity("Update", alice.Doc.With(doc{"image": doc{"type": "Image", "url": bad}})))
	masked := w.actor("masked@b.test", doc{"icon": doc{"type": "Image", "url": bad}})
	w.expect(dropped, masked, post(masked, "hello"))
	contains(t, w.run("explain", w.lastDecision().ID), "% like "+hash[:28]+"...", "author's profile")
	if n := w.remote.RequestCount(bad); n != 1 {
		t.Errorf("downloaded %d times", n)
	}
	for _, fine := range []string{w.picture("noise.png"), w.picture("flat-blue.png"), "https://media.test/missing"} {
		w.expect(forwarded, alice, withPicture(alice, fine))
	}
}

func TestEachKindOfHashFindsWhatItShould(t *testing.T) {
	t.Parallel()
	w := newWorld(t, "")
	var printed struct{ Fingerprint, PDQ, Hash string }
	must(0, json.Unmarshal([]byte(w.run("hash", "--json", samplePath(t, "scene.png"))), &printed))
	w.write("shared.txt", printed.PDQ+",100,scene.png\n")
	w.configure("[list.shared]\nfile = \"shared.txt\"" +
		dropRule("short", fmt.Sprintf("when.image.like = %q", printed.Hash)) +
		dropRule("pdq", `when.image.like.list = "shared"`) +
		dropRule("fingerprint", fmt.Sprintf("when.image.like = %q", printed.Fingerprint)))
	w.start()

	original := must(png.Decode(bytes.NewReader(must(os.ReadFile(samplePath(t, "scene.png"))))))
	box := original.Bounds()
	mirrored, framed := image.NewRGBA(box), image.NewGray(box.Inset(-box.Dx()/10))
	for y := range box.Dy() {
		for x := range box.Dx() {
			mirrored.Set(box.Dx()-1-x, y, original.At(x, y))
			framed.Set(x, y, original.At(x, y))
		}
	}

	alice := w.actor("alice@a.test")
	for firstRule, picture := range map[string]image.Image{"short": original, "pdq": mirrored, "fingerprint": framed} {
		var file bytes.Buffer
		must(0, png.Encode(&file, picture))
		url := "https://media.test/" + firstRule
		w.remote.Handle(url, standin.Page("image/png", file.Bytes()))
		w.expect(dropped, alice, withPicture(alice, url))
		if got := w.lastDecision().Rules; got[0] != firstRule {
			t.Errorf("fired %v, want %s first", got, firstRule)
		}
	}
}

func TestPictureFilesListsAndRepeats(t *testing.T) {
	t.Parallel()
	w := newWorld(t, "[list.automod]\nfile = \"hashes.txt\""+
		dropRule("file", fmt.Sprintf("when.image.like = { file = %q, confirm = true }", samplePath(t, "scene.png")))+
		dropRule("listed", `when.image.like.list = "automod"`)+
		dropRule("again", `when.history = { within = "1h", same = "image", count = ">= 2" }`)+
		dropRule("wave", `when.campaign = { within = "1h", authors = ">= 3" }`))
	w.write("hashes.txt", "0000000000011100001111100011111000111110001111100001110000000000\n") // alpha-disc.png, by LemmyAutomod
	w.start()
	for _, tt := range []struct{ author, sample, rule string }{
		{"a@a.test", "scene-q85.jpg", "file"}, {"a@a.test", "alpha-disc.png", "listed"},
		{"a@a.test", "text-on-red.png", ""}, {"a@a.test", "text-on-red.png", "again"},
		{"b@b.test", "text-on-red.png", ""}, {"c@c.test", "text-on-red.png", "wave"},
	} {
		a := w.actor(tt.author)
		if tt.rule == "" {
			w.expect(forwarded, a, withPicture(a, w.picture(tt.sample)))
			continue
		}
		w.expect(dropped, a, withPicture(a, w.picture(tt.sample)))
		if got := w.lastDecision().Rules; got[0] != tt.rule {
			t.Errorf("%s fired %v, want %s", tt.sample, got, tt.rule)
		}
	}
}

func TestQRCodesAreRead(t *testing.T) {
	t.Parallel()
	w := startWorld(t, dropRule("qr", `when.image.qr = 'blogspam\.example'`))
	alice := w.actor("alice@a.test")
	for i, tt := range []struct {
		text     string
		inverted bool
		want     int
	}{{"https://blogspam.example/", false, dropped}, {"https://blogspam.example/", true, dropped},
		{"https://menu.example/", false, forwarded}} {
		code := must(qrcode.NewQRCodeWriter().Encode(tt.text, gozxing.BarcodeFormat_QR_CODE, 200, 200, nil))
		if tt.inverted {
			code.FlipAll()
		}
		var file bytes.Buffer
		must(0, png.Encode(&file, code))
		url := fmt.Sprint("https://media.test/qr", i)
		w.remote.Handle(url, standin.Page("image/png", file.Bytes()))
		w.expect(tt.want, alice, withPicture(alice, url))
	}
}

func (w *world) nodeInfo(host, software, version string) {
	w.remote.Handle("https://"+host+"/.well-known/nodeinfo", standin.Page("application/json",
		doc{"links": []doc{{"rel": "http://nodeinfo.diaspora.software/ns/schema/2.1", "href": "https://" + host + "/nodeinfo"}}}.Bytes()))
	w.remote.Handle("https://"+host+"/nodeinfo", standin.Page("application/json",
		doc{"version": "2.1", "software": doc{"name": software, "version": version}, "openRegistrations": true}.Bytes()))
}

func TestInstanceFacts(t *testing.T) {
	t.Parallel()
	w := startWorld(t, dropRule("old", "when.instance.software = \"lemmy\"\nwhen.instance.version = \"< 0.19.3\"")+
		dropRule("new-server", "on = [\"instance\"]\nwhen.instance.software = \"sharkey\""))
	w.nodeInfo("old.test", "lemmy", "0.19.3-rc.1")
	w.nodeInfo("patched.test", "lemmy", "0.19.3-4-gabc")
	w.nodeInfo("shark.test", "sharkey", "2024.9.1")
	w.remote.Handle("https://html.test/.well-known/nodeinfo", standin.Page("text/html", []byte("<html>lemmy 0.1")))
	for range 3 {
		for host, want := range map[string]int{"old.test": dropped,
			"patched.test": forwarded, "html.test": forwarded, "shark.test": forwarded} {
			a := w.actor("a@" + host)
			w.expect(want, a, post(a, "hello"))
		}
	}
	if n := w.remote.RequestCount("https://old.test/nodeinfo"); n != 1 {
		t.Errorf("NodeInfo was fetched %d times", n)
	}
	eventually(t, "the instance event", func() bool { return len(w.decisions("--rule", "new-server")) > 0 })
	got := w.decisions("--rule", "new-server")
	if len(got) != 1 || got[0].Host != "shark.test" || got[0].Kind != "instance" {
		t.Errorf("logged as %+v", got)
	}
}

func TestProfileRulesRunOnPostsFollowsAndUpdates(t *testing.T) {
	t.Parallel()
	w := startWorld(t, dropRule("underage", `when.author.age = "4y - 18y"`))
	born := func(yearsAgo int) doc {
		return doc{"vcard:bday": time.Now().AddDate(-yearsAgo, 0, -2).Format(time.DateOnly)}
	}
	child, adult := w.actor("child@a.test", born(17)), w.actor("adult@a.test", born(18))
	w.expect(dropped, child, post(child, "hello"))
	w.expect(dropped, child, child.Activity("Follow", "https://home.test/users/bob"))
	w.expect(forwarded, adult, post(adult, "hello"))
	w.expect(dropped, adult, adult.Activity("Update", adult.Doc.With(born(12))))
}

func TestListsFollowTheirSources(t *testing.T) {
	t.Parallel()
	const url = "https://lists.test/block.csv"
	w := newWorld(t, "[list.blocked]\nurl = \""+url+"\"\nrefresh = \"1s\"\n[list.words]\nfile = \"words.txt\""+
		dropRule("blocked", `when.host.list = "blocked"`)+dropRule("words", `when.text.list = "words"`))
	serve := func(rows string) {
		w.remote.Handle(url, standin.Page("text/csv", []byte("#domain,#severity\r\n"+rows)))
	}
	serve("a.test,suspend\r\nb.test,noop\r\n")
	w.write("words.txt", "\ufeffcasino\r\n\r\n")
	w.start()
	a, b := w.actor("x@sub.a.test"), w.actor("x@b.test")
	w.expect(dropped, a, post(a, "hello"))
	w.expect(forwarded, b, post(b, "casinos"))
	w.expect(dropped, b, post(b, "a casino"))

	serve("b.test,suspend\r\n")
	eventually(t, "the refresh", func() bool { return w.do(w.request(a, "/inbox", post(a, "hello").Bytes())).status == forwarded })
	serve(ownDomain + ",suspend\r\n")
	eventually(t, "the refusal", func() bool { return strings.Contains(w.metrics(), `list="blocked"} 0`) })
	w.expect(dropped, b, post(b, "hello"))

	w.stop()
	w.remote.Handle(url, failing(http.StatusBadGateway))
	w.start()
	w.expect(dropped, b, post(b, "hello"))
}

func TestHistorySurvivesReloadAndRestart(t *testing.T) {
	t.Parallel()
	w := startWorld(t, dropRule("flood", `when.history = { of = "author", within = "10m", count = ">= 4" }`))
	alice := w.actor("alice@a.test")
	first := post(alice, "one")
	w.expect(forwarded, alice, first)
	w.reload()
	w.expect(forwarded, alice, post(alice, "two"))
	w.stop()
	w.start()
	w.expect(forwarded, alice, first)
	w.write("next.json", string(post(alice, "three").Bytes()))
	contains(t, w.run("explain", "next.json"), `is false: saw "3"`)
	w.expect(forwarded, alice, post(alice, "three"))
	w.expect(dropped, alice, post(alice, "four"))
}

func TestAWaveIsStoppedAndChatterIsNot(t *testing.T) {
	t.Parallel()
	w := startWorld(t, dropRule("wave", `when.campaign = { within = "10m", authors = ">= 5" }`))
	popular := w.remote.Publish(w.actor("star@s.test").Note("A long and thoughtful essay about growing tomatoes on a windy balcony"))
	stopped := 0
	for i := range 100 {
		a := w.actor(fmt.Sprintf("user%d@host%d.test", i, i%30))
		text := fmt.Sprintf("@u%d@home.test Join our amazing community today and receive exclusive rewards "+
			"https://r%d.example/%d k%dz", i, i%7, i, i*7919)
		if w.do(w.request(a, "/inbox", post(a, text).Bytes())).status == dropped {
			stopped++
		}
		if i%8 == 0 {
			w.expect(forwarded, a, post(a, "Good morning everyone!"))
			w.expect(forwarded, a, post(a, "City council approves new tram line after long debate https://news.example/tram"))
			w.expect(forwarded, a, a.Activity("Announce", popular.ID()))
		}
	}
	if stopped < 94 {
		t.Errorf("%d of 100 were stopped", stopped)
	}
}
