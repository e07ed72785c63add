package catchrate

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"html"
	"image"
	"image/png"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/app/setup"
	"fedigate/internal/app/wire"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/span"
	"fedigate/internal/config"
	"fedigate/internal/match/campaign"
	"fedigate/internal/match/history"
	"fedigate/internal/match/imagehash"
	"fedigate/internal/testing/testkit"
	"fedigate/policy"
)

const (
	home   = "home.example"
	public = "https://www.w3.org/ns/activitystreams#Public"
)

// gate judges deliveries by the rules that `init` writes, with no backend, on its first day.
// Profiles and pictures come from memory, so nothing is fetched.
type gate struct {
	t        *testing.T
	clock    *testkit.Clock
	policy   *policy.Policy
	facts    policy.Facts
	profiles profiles
	isForum  bool
	sent     int
}

func newGate(t *testing.T, software string) *gate {
	site := setup.Site{Domain: home, Upstream: "http://127.0.0.1:1", Listen: "127.0.0.1:8480"}
	site.Software, _ = setup.FindSoftware(software)
	path := filepath.Join(t.TempDir(), "config.toml")
	g := &gate{t: t, clock: testkit.NewClock(), isForum: site.Software.Forum}
	must(site.Write(path))

	draft := config.Read(path)
	base := must(wire.Open(t.Context(), must(draft.Settings()), wire.Options{Store: testkit.Store(t, g.clock.Now), Now: g.clock.Now}))
	t.Cleanup(base.Close)
	cfg := must(draft.Compile(t.Context(), base.Facts.Env()))
	g.policy, g.facts = cfg.Policy, base.Facts.Local(cfg)
	g.facts.Gate.Pictures = onePicture{noise()}
	return g
}

// reset makes the gate forget all traffic, and puts its clock back.
func (g *gate) reset() {
	g.clock.Advance(g.facts.Contacts.Started().Sub(g.clock.Now()))
	g.profiles = profiles{}
	g.facts.Authors = g.profiles
	g.facts.Gate.History = history.New(nil)
	g.facts.Gate.Campaigns = campaign.New(g.clock.Now)
}

type profiles map[string]*inspect.Profile

func (p profiles) Profile(_ context.Context, id string) (*inspect.Profile, error) { return p[id], nil }

type onePicture struct{ print *imagehash.Print }

func (p onePicture) Print(_ context.Context, url string, _ bool) (*imagehash.Print, error) {
	if strings.HasSuffix(url, ".png") {
		return p.print, nil
	}
	return nil, nil
}

func noise() *imagehash.Print {
	picture := image.NewGray(image.Rect(0, 0, 32, 32))
	_, _ = rand.NewChaCha8([32]byte{}).Read(picture.Pix) // never fails
	var file bytes.Buffer
	if err := png.Encode(&file, picture); err != nil {
		panic(err)
	}
	return must(imagehash.NewDecoder().Print(context.Background(), file.Bytes(), false))
}

// The ages of accounts. Misskey's have no date.
const (
	newAccount = time.Hour
	undated    = time.Duration(0)
	oldAccount = 700 * span.Day
)

// post is one item to deliver.
type post struct {
	kind inspect.Kind
	// author numbers the account, and mentions the local users.
	author     int
	age        time.Duration
	mentions   []int
	text       string
	hasPicture bool
}

// isHeld delivers a post, some time after the one before.
func (g *gate) isHeld(p post, after time.Duration) bool {
	g.clock.Advance(after)
	g.sent++
	host := fmt.Sprintf("server%d.example", p.author%17)
	profile := &inspect.Profile{ID: fmt.Sprintf("https://%s/users/person%d", host, p.author), Name: fmt.Sprint("person", p.author)}
	if p.age != undated {
		profile.Published = g.clock.Now().Add(-p.age)
	}
	g.profiles[profile.ID] = profile

	activity, carrier := g.activity(p, profile.ID)
	delivery := must(inspect.Parse(must(json.Marshal(activity))))
	delivery.SignedBy(inspect.Carrier{ID: carrier, Host: domain.Of(carrier), Verified: true, Group: carrier != profile.ID})
	ev := &delivery.Events[len(delivery.Events)-1]
	if ev.Kind != p.kind {
		g.t.Fatalf("a %s was read as a %s", p.kind, ev.Kind)
	}
	return g.policy.Evaluate(g.t.Context(), ev, g.clock.Now(), g.facts).Verdict != policy.Forward
}

// object is an ActivityStreams object.
type object map[string]any

var (
	linkInText    = regexp.MustCompile(`https?://[!#-;=?-~]+`)
	hashtagInText = regexp.MustCompile(`#\pL+`)
)

// activity returns the post in the form that Mastodon or Lemmy delivers, and who signs it.
func (g *gate) activity(p post, author string) (activity object, carrier string) {
	id := fmt.Sprint(author, "/statuses/", g.sent)
	content := linkInText.ReplaceAllString(html.EscapeString(p.text), `<a href="$0">$0</a>`)
	var tags []object
	var mentioned []string
	for _, n := range p.mentions {
		user := fmt.Sprintf("https://%s/users/local%d", home, n)
		mentioned = append(mentioned, user)
		tags = append(tags, object{"type": "Mention", "href": user, "name": fmt.Sprintf("@local%d@%s", n, home)})
		if !g.isForum || p.kind != inspect.KindMessage {
			content = fmt.Sprintf(`<a href="%s" class="u-url mention">@local%d</a> %s`, user, n, content)
		}
	}
	for _, name := range hashtagInText.FindAllString(p.text, -1) {
		tags = append(tags, object{"type": "Hashtag", "name": name})
	}

	note := object{"type": "Note", "id": id, "attributedTo": author, "content": "<p>" + content + "</p>", "tag": tags}
	note["to"], note["cc"] = []string{public}, mentioned
	if p.hasPicture {
		note["attachment"] = []object{{"type": "Document", "mediaType": "image/png", "url": id + ".png"}}
	}
	activity = object{"type": "Create", "id": id + "/activity", "actor": author, "object": note}
	if p.kind == inspect.KindComment {
		note["inReplyTo"] = fmt.Sprintf("https://%s/post/%d", home, g.sent)
	}
	if p.kind == inspect.KindMessage {
		note["to"], note["cc"] = mentioned, nil
	}
	if p.kind == inspect.KindMessage || !g.isForum {
		return activity, author
	}

	community := fmt.Sprintf("https://forum%d.example/c/topic%d", g.sent%3, g.sent%12)
	note["audience"] = community
	if p.kind == inspect.KindPost {
		note["type"] = "Page"
	}
	return object{"type": "Announce", "id": fmt.Sprint(community, "/", g.sent), "actor": community, "object": activity}, community
}

// sample is a line of a file in the corpus.
type sample struct {
	Text, Author string
	Spam         bool
}

func readCorpus(t *testing.T, name string, spam bool) (samples []sample) {
	for line := range bytes.Lines(must(os.ReadFile(testkit.Corpus(t, "text", name+".jsonl")))) {
		var s sample
		if err := json.Unmarshal(line, &s); err != nil {
			t.Fatal(err)
		}
		if s.Spam == spam {
			samples = append(samples, s)
		}
	}
	return samples
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
