package inspect_test

import (
	"bytes"
	"testing"
	"time"

	"fedigate/inspect"
)

func TestLinks(t *testing.T) {
	tags := `,"tag":[{"type":"Mention","href":"https://b.test/users/bob","name":"@bob@b.test"},{"type":"Hashtag",` +
		`"href":"https://a.test/tags/é","name":"#É"}]`
	for _, tt := range []struct {
		name, members string
		want          []string
	}{
		{"anchor and bare URL, once each",
			`"content":"<a href='https://x.test/'>x</a> https://x.test/ (https://y.test/a_(b))."`,
			[]string{"https://x.test/", "https://y.test/a_(b)"}},
		{"mention and hashtag",
			`"content":"<a href='https://b.test/@bob'>@bob</a> <a href='https://a.test/tag/%C3%A9'>#É</a>"` + tags, nil},
		{"mention's class on another site", `"content":"<a class=mention href='https://x.test/@bob'>@bob</a>"` + tags,
			[]string{"https://x.test/@bob"}},
		{"mention's class on another page", `"content":"<a class=mention href='https://b.test/shop'>@bob</a>"` + tags,
			[]string{"https://b.test/shop"}},
		{"a tag does not excuse a plain link", `"content":"<a href='https://b.test/users/bob'>here</a>"` + tags,
			[]string{"https://b.test/users/bob"}},
		{"own url", `"content":"hi","url":"https://x.test/"`, nil},
		{"own url does not excuse a link", `"content":"https://x.test/","url":"https://x.test/"`, []string{"https://x.test/"}},
		{"attachments", `"attachment":[{"type":"Link","href":"https://x.test/"},{"type":"Image",` +
			`"url":"https://y.test/i"}]`, []string{"https://x.test/"}},
	} {
		t.Run(tt.name, func(t *testing.T) {
			wantList(t, "links", deliver(t, create(note(tt.members)), signer(ann)).Events[0].Content.Links, tt.want...)
		})
	}
}

func TestPost(t *testing.T) {
	body := expand(create(note(`"content":"<p>hi <img src='https://x.test/1' alt=one></p>","contentMap":{"en":"hi"},
		"source":{"content":"![](https://x.test/2)","mediaType":"text/markdown"},"published":"2026-01-02T04:00:00+01:00",
		"cc":["https://a.test/ann/followers",$GROUP,$BOB],"bcc":$AL,"commentsEnabled":false,"stickied":true,
		"tag":[{"type":"Mention","href":$BOB},{"type":"Mention","href":"https://c.test/cy"},{"type":"Link","href":"https://q.test/1"}]`)))
	d, err := inspect.Parse(body)
	if err != nil {
		t.Fatal(err)
	}
	// Neither the caller's buffer nor the next delivery may change the result.
	copy(body, bytes.Repeat([]byte{'x'}, len(body)))
	deliver(t, create(note(`"content":"other"`)), signer(bob))

	e := d.Events[0]
	wantList(t, "ids", []string{d.ID, d.Actor, e.ID, e.Host, e.Community}, "https://a.test/act", ann, "https://a.test/1", "a.test", group)
	wantList(t, "body", e.Content.Body, "hi", "![](https://x.test/2)")
	wantList(t, "mentions", e.Content.Mentions, bob, "https://c.test/cy", al)
	wantList(t, "images", images(e.Content), "media https://x.test/1", "media https://x.test/2")
	wantList(t, "targets", e.Targets, "https://q.test/1")
	c := e.Content
	if !c.Locked || !c.Pinned || !c.Published.Equal(time.Date(2026, 1, 2, 3, 0, 0, 0, time.UTC)) || e.Proof != inspect.Unproven {
		t.Errorf("got %+v", e)
	}
}

func TestParseProfile(t *testing.T) {
	p, err := inspect.ParseProfile(samples(t, "testdata")["misskey/update-person.json"])
	wantError(t, err, `not an actor: its type is "Update"`)
	if p != nil {
		t.Errorf("got %+v", p)
	}
	_, err = inspect.ParseProfile([]byte(`{"type":"Person"}`))
	wantError(t, err, "the actor has no id")

	p, err = inspect.ParseProfile(expand(`{"id":$ANN,"type":"Service","preferredUsername":"ann","name":"Ann","summary":"<p>one</p>",
		"as:summary":"two","published":"2020-01-02T00:00:00Z","vcard:bday":"2010-05-06","icon":"https://a.test/i",
		"attachment":{"type":"PropertyValue","name":"Site","value":"<a href='https://x.test/'>here</a>"}}`))
	if err != nil {
		t.Fatal(err)
	}
	wantList(t, "names", append(p.DisplayName, p.ID, p.Name), "Ann", ann, "ann")
	wantList(t, "bio", p.Bio, "one", "two", "Site", "here", "https://x.test/")
	wantList(t, "dates", []string{p.Published.Format(time.DateOnly), p.Birthday.Format(time.DateOnly)}, "2020-01-02", "2010-05-06")
	wantList(t, "images", images(inspect.Content{Images: p.Images}), "profile https://a.test/i")
	if !p.Bot || p.Group {
		t.Errorf("got %+v", p)
	}
}
