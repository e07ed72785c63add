package policy

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"fedigate/inspect"
	"fedigate/internal/match/gatefacts"
)

// parsed returns the Event of an object by Alice, from its further members as JSON.
func parsed(t *testing.T, kind, members string) *inspect.Event {
	t.Helper()
	doc := fmt.Sprintf(`{"id":%q,"type":%q,"attributedTo":%[1]q,"to":"as:Public",%[3]s}`, alice, kind, members)
	d, err := inspect.ParseObject([]byte(doc))
	if err != nil {
		t.Fatal(err)
	}
	// As `replay` has it.
	var ev inspect.Event
	if raw, err := json.Marshal(d.Events[0]); err != nil || json.Unmarshal(raw, &ev) != nil {
		t.Fatal("the Event does not survive JSON")
	}
	return &ev
}

func TestProseInEveryMarkup(t *testing.T) {
	const link = "https://news.example/big_old_casino-closes-today"
	html := func(s string) string { return fmt.Sprintf(`"content":%q`, s) }
	source := func(mediaType, s string) string {
		return fmt.Sprintf(`"source":{"mediaType":%q,"content":%q}`, mediaType, s)
	}
	markdown := func(s string) string { return source("text/markdown", s) }
	mfm := func(s string) string { return source("text/x.misskeymarkdown", s) }
	prose, text := dropWhen(t, "when.prose = 'casino'"), dropWhen(t, "when.text = 'casino'")
	for members, want := range map[string]string{
		html(`Read <a href="` + link +
			`"><span class="invisible">https://</span><span class="ellipsis">news.example/big_old_casino-cl</span>` +
			`<span class="invisible">oses-today</span></a>`): "missed",
		html(`<a href="` + link + `">a story</a>`):                                                    "missed",
		html(`<a href="https://b.example/@casino" class="u-url mention">@<span>casino</span></a> hi`): "missed",
		markdown("*see* [a story](" + link + ") and <" + link + ">"):                                  "missed",
		markdown("[a story][1]\n\n[1]: " + link):                                                      "missed",
		markdown("![](" + link + ".png) [here](/c/casino) !casino@b.example"):                         "missed",
		markdown("[@casino@b.example](https://b.example/u/casino)"):                                   "missed",
		mfm("$[x2 see] ?[a story](" + link + ") @casino@b.example"):                                   "missed",
		`"attachment":{"type":"Link","href":"` + link + `"}`:                                          "missed",
		html(`<a href="` + link + `">casino</a>`):                                                     "fired",
		html(`<a href="` + link + `">` + link + `</a>casino`):                                         "fired",
		html(`<a href="https://a.example/tags/casino" class="mention hashtag">#casino</a>`):           "fired",
		markdown("[best casino](https://a.example/)"):                                                 "fired",
		markdown("[cas](https://a.example/)ino"):                                                      "fired",
		mfm("?[$[x2 casino]](https://a.example/)"):                                                    "fired",
		`"name":"casino"`:    "fired",
		`"summary":"casino"`: "fired",
	} {
		ev := parsed(t, "Note", members)
		if got := outcomes(t, prose, ev, Facts{}); got != want || outcomes(t, text, ev, Facts{}) != "fired" {
			t.Errorf("%s: got %s, want %s, from %q", members, got, want, proseOf(&ev.Content).texts)
		}
	}
}

func TestAvatar(t *testing.T) {
	p := dropWhen(t, "when.author.avatar = false")
	for members, want := range map[string]string{
		`"name":"Alice"`: "fired",
		`"image":{"type":"Image","url":"https://a.example/banner.png"}`:               "fired",
		`"icon":{"type":"Image","url":"https://a.example/identicon/alice@a.example"}`: "fired",
		`"icon":{"type":"Image","url":"https://a.example/files/me.png"}`:              "missed",
		`"icon":{"type":"Image","url":"https://secure.gravatar.com/avatar/1?d=mm"}`:   "unknown",
	} {
		if got := outcomes(t, p, parsed(t, "Person", `"summary":"Hello",`+members), Facts{}); got != want {
			t.Errorf("%s: got %s, want %s", members, got, want)
		}
	}
	stored := &fakeLookups{profile: &inspect.Profile{ID: alice}} // by a release that did not keep it
	if got := outcomes(t, p, signed(alice, "hi"), stored.facts()); got != "unknown" {
		t.Errorf("an old profile: got %s", got)
	}
}

func TestNewFieldsInTests(t *testing.T) {
	for _, tc := range []struct{ when, hit, miss string }{
		{"prose.words = 'casino'", "text = 'a casino'", "text = 'https://a.example/casino @casino'"},
		{"prose = '^$'", "text = 'https://a.example/'", "prose = 'hi'"},
		{"hashtags = '>= 2'", "hashtag = ['a', 'b']", "hashtag = ['a', 'A']"},
		{"hashtags = '>= 2'", "hashtags = 2", "text = 'hi'"},
		{"target = 'bob@home.example'", "target = 'bob@home.example'", "target = 'jimbob@home.example'"},
		{"target = 'bob@home.example'", "target = 'https://home.example/users/bob'", "on = 'follow'"},
		{"author.followers = '< 1'", "author.followers = 0", "text = 'unknown is not zero'"},
		{"author.posts = '< 3'", "author.posts = 2", "author.posts = 3"},
		{"author.avatar = false", "author.avatar = false", "text = 'unknown is not false'"},
		{"author.email_domain = 'mail.example'", "author.email = 'Jo@EU.Mail.Example'", "author.email = 'jo@uni-mail.example'"},
		{"author.email_domain = 'mail.example'", "author.email_domain = 'mail.example'", `author.email = '"a@mail.example"@b.example'`},
		{"author.email_domain = 'bücher.example'", "author.email = 'a@xn--bcher-kva.example'", "author.email = 'bücher.example'"},
		{"not.author.email_domain = 'uni.example'", "author.email = 'a@b.example'", "on = 'signup'"},
	} {
		compile(t, fmt.Sprintf("%son = ['post', 'follow', 'signup']\nwhen.%s\n[[test]]\n%s\nexpect = 'drop'\n"+
			"[[test]]\n%s\nexpect = 'forward'",
			ruleHead, tc.when, tc.hit, tc.miss))
	}
}

// fakeAuthors maps a post to its author.
type fakeAuthors map[string]string

func (k fakeAuthors) Writer(_ context.Context, id string) (string, error) {
	if k[id] == "" {
		return "", errDown
	}
	return k[id], nil
}

func (k fakeAuthors) Answered(ctx context.Context, id string) (string, error) {
	return k.Writer(ctx, "parent of "+id)
}

func TestTarget(t *testing.T) {
	const bob, eve = "https://home.example/users/bob", "https://home.example/users/eve"
	const bobs, eves, lost = "https://home.example/post/1", "https://home.example/post/2", "https://home.example/post/3"
	facts := Facts{Gate: gatefacts.Facts{ItemAuthors: fakeAuthors{bobs: bob, eves: eve, "parent of local": bob}}}
	p := dropWhen(t, "when.target = 'bob@home.example'")
	ids := strings.Fields
	to := func(list string) inspect.Content { return inspect.Content{Mentions: ids(list)} }
	for _, tc := range []struct {
		name, want string
		ev         inspect.Event
	}{
		{"a follow", "fired", inspect.Event{Kind: inspect.KindFollow, Targets: ids(bob)}},
		{"a follow of another", "missed", inspect.Event{Kind: inspect.KindFollow, Targets: ids(eve)}},
		{"a message", "fired", inspect.Event{Kind: inspect.KindMessage, Content: to(eve + " " + bob)}},
		{"a message to too many", "unknown",
			inspect.Event{Kind: inspect.KindMessage, Content: to(strings.Repeat(eve+" ", maxRecipients) + bob)}},
		{"a vote", "fired", inspect.Event{Kind: inspect.KindVote, Targets: ids(bobs)}},
		{"a vote on a status", "fired", inspect.Event{Kind: inspect.KindVote, Targets: ids(bob + "/statuses/11")}},
		{"a vote on what cannot be had", "unknown", inspect.Event{Kind: inspect.KindVote, Targets: ids(lost)}},
		{"a reply", "fired", inspect.Event{Kind: inspect.KindComment, Parents: ids(bobs)}},
		{"a reply that only mentions him", "missed", inspect.Event{Kind: inspect.KindComment, Parents: ids(eves), Content: to(bob)}},
		{"a reply to a private post", "fired",
			inspect.Event{Kind: inspect.KindComment, Parents: ids(lost), Content: to(bob + " " + alice)}},
		{"the same with two there", "unknown", inspect.Event{Kind: inspect.KindComment, Parents: ids(lost), Content: to(bob + " " + eve)}},
		{"a local reply", "fired", inspect.Event{Kind: inspect.KindComment, ID: "local", Stored: true, Local: true}},
		{"a post that mentions him", "missed", inspect.Event{Kind: inspect.KindPost, Content: to(bob)}},
	} {
		if got := outcomes(t, p, &tc.ev, facts); got != tc.want {
			t.Errorf("%s: got %s, want %s", tc.name, got, tc.want)
		}
	}
}
