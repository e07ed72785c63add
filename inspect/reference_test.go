package inspect_test

import (
	"slices"
	"strings"
	"testing"

	"fedigate/inspect"
)

const bobsSpam = `{"id":"https://b.test/2","type":"Note","attributedTo":$BOB,$PUBLIC,"content":"spam"}`

func TestReferences(t *testing.T) {
	quoting := func(members string) string { return create(note(`"content":"look",` + members)) }
	const own, url = "public post a.test/ann author", `"https://b.test/2"`
	const fetched, bobs = "; fetch b.test/2", "; public post b.test/bob unproven"
	collection := `{"id":"https://a.test/c","type":"FeaturedCollection","attributedTo":$ANN,"name":"spam",` +
		`"orderedItems":["https://a.test/i"]}`
	for _, tt := range []struct{ name, doc, want string }{
		{"quote", quoting(`"quote":` + url), own + fetched},
		{"quoteUrl", quoting(`"quoteUrl":` + url), own + fetched},
		{"quoteURL", quoting(`"quoteURL":` + url), own + fetched},
		{"quoteUri", quoting(`"quoteUri":` + url), own + fetched},
		{"_misskey_quote", quoting(`"_misskey_quote":` + url), own + fetched},
		{"quote as a full IRI", quoting(`"https://w3id.org/fep/044f#quote":` + url), own + fetched},
		{"object link", quoting(`"tag":[{"type":"Link","mediaType":"application/activity+json","name":"RE","href":` +
			url + `}]`), own + fetched},
		{"link to a page", quoting(`"tag":[{"type":"Link","mediaType":"text/html","href":` + url + `}]`), own},
		{"decoys after the quote", quoting(`"quote":[` + url + `,"https://b.test/3"]`), own + fetched},
		{"inline quote of another server", quoting(`"quote":` + bobsSpam), own + bobs + fetched},
		{"inline quote with an href", quoting(`"quote":` + with(bobsSpam, `"href":`+url)), own + bobs + fetched},
		{"inline quote of oneself", quoting(`"quote":` + note(`"content":"spam"`)), own + "; " + own},
		{"inline quote of a neighbour", quoting(`"quote":{"type":"Note","attributedTo":$AL,$PUBLIC,"content":"spam"}`),
			own + "; public post a.test/al host"},
		{"anonymous quote is not the quoter's", quoting(`"quote":{"type":"Note",$PUBLIC,"content":"spam"}`),
			own + "; public post a.test/ann unproven"},
		{"deleted quote", quoting(`"quote":{"type":"Tombstone"}`), own},
		{"tagged collection", quoting(`"tag":{"type":"FeaturedCollection","id":` + url + `}`), own + fetched},

		{"pin by URL", activity("Add", "$ANN", url), "other a.test/ann author" + fetched},
		{"pin of another's post", activity("Add", "$ANN", bobsSpam), "other a.test/ann author" + bobs + fetched},
		{"pin to a target named like moderators", with(activity("Add", "$ANN", url),
			`"target":"https://a.test/moderators"`), "other a.test/ann author" + fetched},
		{"pin under a false type", activity("Add", "$ANN", `{"type":"Person","id":`+url+`}`), "other a.test/ann author" + fetched},
		{"new collection", activity("Add", "$ANN", collection), "other a.test/ann author; other a.test/ann author"},
		{"edited collection is no message", activity("Update", "$ANN", collection), "other a.test/ann author"},
		{"FeatureRequest", with(activity("FeatureRequest", "$ANN", "$BOB"), `"instrument":`+url), "other a.test/ann author" + fetched},
		{"Block around a post", activity("Block", "$ANN", bobsSpam), "other a.test/ann author" + bobs},
		{"Remove around a post", activity("Remove", "$ANN", bobsSpam), "other a.test/ann author" + bobs},
	} {
		t.Run(tt.name, func(t *testing.T) {
			d := deliver(t, tt.doc, signer(ann))
			if got := outline(d); got != tt.want {
				t.Errorf("got  %s\nwant %s", got, tt.want)
			}
			spam := slices.IndexFunc(d.Events, func(e inspect.Event) bool { return strings.Contains(allText(e.Content), "spam") })
			if strings.Contains(tt.doc, "spam") && spam != len(d.Events)-1 {
				t.Errorf("the spam is not in the last Event alone:\n%s", describe(d))
			}
			for i, e := range d.Events {
				if e.Referenced != (i > 0) || e.Referenced && e.Moderation {
					t.Errorf("Event %d: %+v", i, e)
				}
			}
			for _, r := range d.Remote {
				if !r.Referenced {
					t.Errorf("%s is not marked as referenced", r.URL)
				}
			}
		})
	}
}

func TestAFetchedQuoteStandsAlone(t *testing.T) {
	edit := activity("Announce", "$GROUP", activity("Update", "$ANN", note(`"content":"look","quote":"https://b.test/2"`)))
	remote := deliver(t, edit, signer(group)).Remote[0]
	d, err := remote.Parse(expand(with(bobsSpam, `"quote":"https://b.test/3"`)))
	if err != nil {
		t.Fatal(err)
	}
	e := d.Events[0]
	if outline(d) != "public post b.test/bob author; fetch b.test/3" || e.Edited || e.Community != "" || !e.Referenced {
		t.Errorf("got %s: %+v", outline(d), e)
	}
	d, err = remote.Parse(expand(`{"id":$BOB,"type":"Person","name":"Bob"}`))
	if err != nil || len(d.Events) != 0 {
		t.Errorf("a profile gives %+v, %v", d, err)
	}
}

func TestWhatElseAServerShowsIsRead(t *testing.T) {
	collection := func(members string) string {
		return activity("Add", "$ANN", `{"id":"https://a.test/c","type":"FeaturedCollection","attributedTo":$ANN,"name":"x",`+members+`}`)
	}
	for name, doc := range map[string]string{
		"preview":                  create(note(`"preview":{"type":"Note","content":"sp<b>a</b>m"}`)),
		"preview's attachment":     create(note(`"preview":{"attachment":{"url":"https://a.test/i","name":"spam"}}`)),
		"event's link":             create(note(`"onlineLink":"https://spam.example/"`)),
		"collection's description": collection(`"summaryMap":{"en":"<p>spam</p>"}`),
		"collection's topic":       collection(`"topic":{"type":"Hashtag","name":"#spam"}`),
		"collection's address":     collection(`"url":"https://spam.example/"`),
		"featured hashtag":         with(activity("Add", "$ANN", `{"type":"Hashtag","name":"#spam"}`), `"audience":$GROUP`),
		"ReplyRequest":             with(activity("ReplyRequest", "$ANN", `"https://b.test/1"`), `"instrument":`+note(`"content":"spam"`)),
		"quote within a quote":     create(note(`"quote":` + note(`"content":"x","quote":`+bobsSpam))),
		"Block that is a Create":   `{"type":["Block","Create"],"actor":$ANN,"object":` + note(`"content":"spam"`) + `}`,
		"Block that is a Like":     `{"type":["Block","Like"],"actor":$ANN,"object":$BOB,"content":"spam"}`,
		"Block aliased to a Like":  with(activity("Block", "$ANN", "$BOB"), `"@context":["$AS",{"Block":"as:Like"}],"content":"spam"`),
		"inline actor": with(activity("Block", `{"id":$ANN,"type":"Person","name":"spam"}`, "$BOB"),
			`"@context":"https://a.test/ns",$SIGNED`),
	} {
		t.Run(name, func(t *testing.T) {
			d := deliver(t, doc, signer(ann))
			if !slices.ContainsFunc(d.Events, func(e inspect.Event) bool {
				return !e.Moderation &&
					strings.Contains(allText(e.Content), "spam")
			}) {
				t.Errorf("no Event shows it:\n%s", describe(d))
			}
		})
	}
}

func TestAttachmentsThatAreLinks(t *testing.T) {
	const url = "https://x.test/1"
	for _, tt := range []struct {
		name, members string
		want          []string
	}{
		{"Document with an href", `"attachment":{"type":"Document","href":"$URL"}`, []string{url}},
		{"href without a type", `"attachment":{"href":"$URL"}`, []string{url}},
		{"href beside a picture", `"attachment":{"type":"Image","url":"https://a.test/i","href":"$URL"}`, []string{url}},
		{"Pleroma's picture", `"attachment":{"type":"Document","url":[{"type":"Link","href":"$URL"}]}`, nil},
		{"file on a microblog", `"attachment":{"type":"Document","url":"$URL"}`, nil},
		{"file in a community", `"cc":$GROUP,"attachment":{"type":"Document","url":"$URL"}`, []string{url}},
		{"picture in a community", `"cc":$GROUP,"attachment":{"type":"Document","mediaType":"image/png","url":"$URL"}`, nil},
	} {
		d := deliver(t, create(note(strings.ReplaceAll(tt.members, "$URL", url))), signer(ann))
		wantList(t, tt.name, d.Events[0].Content.Links, tt.want...)
	}
}

func TestModeration(t *testing.T) {
	const post = `"https://b.test/1"`
	removal := with(activity("Delete", "$ANN", post), `"summary":""`)
	for doc, want := range map[string]bool{
		activity("Block", "$ANN", "$BOB"):                           true,
		activity("Undo", "$ANN", activity("Block", "$ANN", "$BOB")): true,
		activity("Lock", "$ANN", post):                              true,
		activity("Warn", "$ANN", post):                              true,
		removal:                                                     true,
		activity("Undo", "$ANN", removal):                           true,
		with(activity("Remove", "$ANN", "$BOB"), `"target":"https://g.test/c/club/moderators"`): true,
		with(activity("Add", "$ANN", post), `"cc":$GROUP`):                                      true,
		with(activity("Add", "$ANN", post), `"target":"https://a.test/ann/featured"`):           false,
		with(activity("Delete", "$ANN", "$ANN"), `"summary":"bye"`):                             false,
		activity("Delete", "$ANN", post):                                                        false,
		activity("Undo", "$ANN", activity("Like", "$ANN", post)):                                false,
		activity("Undo", "$ANN", "[]"):                                                          false,
		activity("Flag", "$ANN", post):                                                          false,
		activity("Move", "$ANN", "$ANN"):                                                        false,
	} {
		if got := deliver(t, doc, signer(ann)).Events[0].Moderation; got != want {
			t.Errorf("Moderation = %t for %s", got, doc)
		}
	}
}

func TestAnInlineActorIsNoPost(t *testing.T) {
	const actor = `{"id":$ANN,"type":"Person","preferredUsername":"ann","name":"Ann","summary":"<p>Hello</p>"}`
	for _, doc := range []string{
		activity("Follow", actor, "$BOB"), activity("Follow", "$ANN", actor), activity("Like", actor, `"https://b.test/1"`),
		activity("Undo", actor, activity("Follow", actor, "$BOB")), activity("Accept", "$ANN", activity("Follow", actor, "$ANN")),
	} {
		d := deliver(t, with(doc, `"@context":"https://a.test/ns",$SIGNED`), signer(ann))
		got := outline(d)
		if !strings.HasSuffix(got, " a.test/ann author; other a.test/ann unproven") || len(d.Events) != 2 {
			t.Errorf("got %s for %s", got, doc)
		}
	}
}

func TestABarePageThatWasUpdatedIsAnEdit(t *testing.T) {
	page := `{"id":"https://a.test/1","type":"Page","attributedTo":$ANN,$PUBLIC,"name":"T","published":"2026-01-01T00:00:00Z"}`
	const later = `"updated":"2026-01-01T00:05:00.123456Z"`
	for object, want := range map[string]bool{
		page:              false,
		with(page, later): true,
		with(page, `"updated":"2026-01-01T00:00:00+00:00"`): false,
		create(with(page, later)):                           false,
		note(`"content":"a boosted toot",` + later):         false,
	} {
		d := deliver(t, activity("Announce", "$GROUP", object), signer(group))
		if d.Events[0].Edited != want {
			t.Errorf("Edited = %t for %s", !want, object)
		}
		for _, r := range d.Remote {
			if fetched, err := r.Parse(expand(object)); err != nil || fetched.Events[0].Edited != want {
				t.Errorf("the fetched copy of %s gives %+v, %v", object, fetched, err)
			}
		}
	}
}

func TestShapesThatOnlyLemmyReadsAreRefused(t *testing.T) {
	const page = `["Page","https://a.test/1",$ANN,["as:Public"],null,"spam"]`
	for _, tt := range []struct{ doc, want string }{
		{create(page), `"object" holds an array`},
		{activity("Announce", "$GROUP", create(page)), `"object" holds an array`},
		{create(`[{"Page":null},"https://a.test/1",$ANN]`), `"object" holds an array`},
		{activity("Undo", "$ANN", `[$ANN,"https://a.test/1","Like","https://a.test/2"]`), `"object" holds an array`},
		{`{"type":"OrderedCollection","orderedItems":[` + page + `]}`, `"orderedItems" holds an array`},
		{create(note(`"attachment":[["https://x.test",null,"Link"]]`)), `"attachment" holds an array`},
		{create(note(`"attachment":[["Image","https://x.test","spam"]]`)), `"attachment" holds an array`},
		{create(note(`"source":["sp**a**m","text/markdown"]`)), `"source" holds an array`},
		{create(note(`"image":["Image","https://x.test"]`)), `"image" holds an array`},
		{create(note(`"tag":[[$BOB,null,"Mention"]]`)), `"tag" holds an array`},
		{create(`{"type":"Page","attributedTo":[["Person",$BOB]]}`), `"attributedTo" holds an array`},
		{`{"type":{"Create":null},"actor":$ANN}`, `"type" is an object`},
		{create(note(`"mediaType":{"text/markdown":null}`)), `"mediaType" is an object`},
	} {
		_, err := inspect.Parse(expand(tt.doc))
		wantError(t, err, tt.want)
	}
	for _, doc := range []string{
		activity("Flag", "$ANN", `[$BOB,"https://b.test/1",null,""]`),
		create(note(`"tag":["Image","Link",[]],"attachment":[[],[{"type":"Image","url":"https://a.test/i"}]]`)),
		create(note(`"attachment":[{"type":"Image","focalPoint":[0,0]}],"language":["en","de"],"icon":["https://a.test/i"]`)),
		create(note(`"location":{"type":"Place","coordinates":[[1,2],[3,4]]},"source":[]`)),
		with(create(note(`"content":"hi"`)), `"@context":["$AS",{"type":{"@id":"@type"}}]`),
	} {
		if _, err := inspect.Parse(expand(doc)); err != nil {
			t.Errorf("%s: %v", doc, err)
		}
	}
}
