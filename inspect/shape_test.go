package inspect_test

import (
	"reflect"
	"testing"

	"fedigate/inspect"
)

func TestShapes(t *testing.T) {
	post := note(`"content":"hi"`)
	addressed := func(members string) string {
		return create(`{"id":"https://a.test/1","type":"Note","attributedTo":$ANN,"content":"hi",` + members + `}`)
	}
	by := func(author string) string {
		return `{"id":"https://a.test/1","type":"Note","attributedTo":` + author + `,$PUBLIC,"content":"hi"}`
	}
	like := activity("Like", "$BOB", `"https://a.test/1"`)
	unverified := func(id string) inspect.Carrier {
		c := signer(id)
		c.Verified = false
		return c
	}
	for _, tt := range []struct {
		name, doc string
		by        inspect.Carrier
		want      string
	}{
		{"author signs", create(post), signer(ann), "public post a.test/ann author"},
		{"neighbour signs", create(post), signer(al), "public post a.test/ann host"},
		{"unverified signer proves nothing", create(post), unverified(ann), "public post a.test/ann unproven"},
		{"forwarded post is fetched", create(post), signer(bob), "public post a.test/ann unproven; fetch a.test/1"},
		{"relayed post with a signature is not", with(create(post), "$SIGNED"), signer(bob), "public post a.test/ann unproven"},
		{"nor one with a proof", with(create(post), `"proof":{}`), signer(bob), "public post a.test/ann unproven"},
		{"both claimants are judged", create(by("$BOB")), signer(ann), "public post b.test/bob unproven; public post a.test/ann author"},
		{"actor among the authors stands alone", create(by("[$BOB,$ANN]")), signer(ann), "public post a.test/ann author"},
		{"moderator's edit is not their own text", activity("Update", "$BOB", post), signer(bob),
			"public post a.test/ann unproven; public post b.test/bob host"},

		{"forwarder is not framed as author", with(create(by("$BOB")), "$SIGNED"), signer(bob),
			"public post b.test/bob unproven; public post a.test/ann unproven"},
		{"relay is not framed by an inner activity", activity("Announce", "$ANN",
			activity("Create", "$BOB", `{"type":"Note",$PUBLIC,"content":"hi"}`)), signer(bob),
			"direct boost a.test/ann unproven; public post b.test/bob unproven; fetch a.test/act"},
		{"group is not framed as author", activity("Announce", "$GROUP", create(by("$GROUP"))), signer(group),
			"public post g.test/c/club unproven; public post a.test/ann unproven"},
		{"group is not framed as co-author", activity("Announce", "$GROUP", by("[$ANN,$GROUP]")), signer(group),
			"public post a.test/ann unproven; public post g.test/c/club unproven; fetch a.test/1"},
		{"forwarder is not framed by a second reading", with(activity("Create", "$BOB", by("$BOB")),
			`"@context":["$AS",{"actor":null}],"as:actor":$ANN,$SIGNED`), signer(bob),
			"public post b.test/bob unproven; public post a.test/ann unproven"},
		{"forwarder is not framed under an unknown context", with(activity("Create", "$BOB", by("$BOB")),
			`"@context":"https://a.test/ns",$SIGNED`), signer(bob), "public post b.test/bob unproven"},
		{"signature's creator is no author", with(activity("Create", "$BOB", by("$BOB")), "$SIGNED"), signer(bob),
			"public post b.test/bob author"},

		{"group's Announce is its inner activity", activity("Announce", "$GROUP", create(post)), signer(group),
			"public post a.test/ann unproven"},
		{"nested in a group's Announce", activity("Announce", "$GROUP", activity("Announce", "$GROUP", post)),
			signer(group), "public post a.test/ann unproven"},
		{"batch as an array", activity("Announce", "$GROUP", "["+like+","+create(post)+"]"), signer(group),
			"vote b.test/bob unproven; public post a.test/ann unproven"},
		{"batch as a collection", activity("Announce", "$GROUP", `{"type":"OrderedCollection","orderedItems":[`+like+
			","+create(post)+"]}"), signer(group), "vote b.test/bob unproven; public post a.test/ann unproven"},
		{"unverified group boosts", activity("Announce", "$GROUP", create(post)), unverified(group),
			"direct boost g.test/c/club unproven; public post a.test/ann unproven"},
		{"group's Announce of a URL", activity("Announce", "$GROUP", `"https://a.test/1"`), signer(group),
			"direct boost g.test/c/club author; fetch a.test/1"},
		{"boost of one's own embedded post", with(activity("Announce", "$ANN", post), "$PUBLIC"), signer(ann),
			"public boost a.test/ann author; public post a.test/ann author"},
		{"boost of a foreign embedded post", with(activity("Announce", "$BOB", post), "$PUBLIC"), signer(bob),
			"public boost b.test/bob author; public post a.test/ann unproven; fetch a.test/1"},
		{"Collection as the activity", `{"type":"Collection","actor":$ANN,"items":[` + create(post) +
			`,"https://a.test/2"]}`, signer(ann), "public post a.test/ann author; fetch a.test/2"},
		{"Collection of URLs", `{"type":"Collection","actor":$ANN,"items":"https://a.test/2"}`, signer(ann),
			"other a.test/ann author; fetch a.test/2"},

		{"object by URL", create(`"https://a.test/1"`), signer(ann), "post a.test/ann author; fetch a.test/1"},
		{"object as a stub", with(create(`{"id":"https://a.test/1","type":"Note"}`), "$PUBLIC"), signer(ann),
			"public post a.test/ann author; fetch a.test/1"},
		{"object as a Link", create(`{"type":"Link","href":"https://a.test/1","name":"x"}`), signer(ann),
			"post a.test/ann author; fetch a.test/1"},
		{"object as a bearcap", create(`"bear:?u=https%3A%2F%2Fa.test%2F1&t=x"`), signer(ann), "post a.test/ann author; fetch a.test/1"},
		{"message by URL", with(create(`"https://a.test/1"`), `"to":$BOB`), signer(ann),
			"direct message a.test/ann author; fetch a.test/1"},
		{"profile by URL", activity("Update", "$ANN", "$ANN"), signer(ann), "profile a.test/ann author; fetch a.test/ann"},
		{"bare object", post, signer(ann), "public post a.test/ann author"},
		{"empty object", `{}`, signer(ann), "other unproven"},

		{"Add with its post embedded", activity("Add", "$ANN", post), signer(ann),
			"other a.test/ann author; public post a.test/ann author"},
		{"QuoteRequest imports its instrument", with(activity("QuoteRequest", "$ANN", `"https://b.test/1"`),
			`"instrument":`+post), signer(ann), "other a.test/ann author; public post a.test/ann author"},
		{"deleting spam is no post", activity("Delete", "$ANN", post), signer(ann), "delete a.test/ann author"},
		{"reporting spam is no post", activity("Flag", "$BOB", post), signer(bob), "report b.test/bob author"},
		{"every type of an activity", `{"type":["Delete","Create"],"actor":$ANN,"object":` + post + `}`, signer(ann),
			"delete a.test/ann author; public post a.test/ann author"},
		{"every type of an object", create(`{"id":$ANN,"type":["Person","Note"],$PUBLIC,"content":"hi"}`), signer(ann),
			"profile a.test/ann author; public post a.test/ann author"},
		{"a Note that is also a Like keeps its actor",
			create(`{"type":["Like","Note"],"attributedTo":$BOB,$PUBLIC,"content":"hi"}`), signer(ann),
			"vote a.test/ann author; public post b.test/bob unproven; public post a.test/ann author"},

		{"reply", addressed(`"cc":"Public","inReplyTo":{"id":"https://b.test/1"}`), signer(ann), "unlisted comment a.test/ann author"},
		{"followers only", addressed(`"to":"https://a.test/ann/followers"`), signer(ann), "private post a.test/ann author"},
		{"a stranger's followers leave it direct", addressed(`"to":[$BOB,"https://x.test/x/followers"]`), signer(ann),
			"direct message a.test/ann author"},
		{"private community",
			addressed(`"to":[$GROUP,"https://g.test/c/club/followers"],"cc":$BOB,"inReplyTo":"https://b.test/1"`),
			signer(ann), "private comment a.test/ann author"},
		{"addressing only on the activity", with(addressed(`"tag":[]`), "$PUBLIC"), signer(ann), "public post a.test/ann author"},
		{"direct on Mastodon, public on Misskey", with(addressed(`"to":$BOB`), "$PUBLIC"), signer(ann),
			"direct message a.test/ann author; public post a.test/ann author"},
		{"an audience does not hide a message", addressed(`"to":$BOB,"audience":$GROUP`), signer(ann),
			"direct message a.test/ann author; private post a.test/ann author"},
		{"a poll answer with a picture is shown", create(`{"type":"Note","name":"x",` +
			`"to":$BOB,"inReplyTo":"https://b.test/1","attachment":{"url":"https://a.test/i"}}`), signer(ann),
			"direct message a.test/ann author"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			d := deliver(t, tt.doc, tt.by)
			if got := outline(d); got != tt.want {
				t.Errorf("got  %s\nwant %s", got, tt.want)
			}
			for _, e := range d.Events {
				if e.Carrier != tt.by {
					t.Errorf("carrier = %v", e.Carrier)
				}
			}
		})
	}
}

func TestCompatibilityCopyEqualsCreate(t *testing.T) {
	page := `{"id":"https://a.test/1","type":"Page","attributedTo":$ANN,"to":[$GROUP,"as:Public"],"name":"T","content":"<p>hi</p>"}`
	first := deliver(t, activity("Announce", "$GROUP", with(create(page), `$PUBLIC,"cc":[$GROUP]`)), signer(group)).Events
	second := deliver(t, activity("Announce", "$GROUP", page), signer(group)).Events
	if len(first) != 1 || len(second) != 1 || first[0].Community != group {
		t.Fatalf("got %+v and %+v", first, second)
	}
	second[0].Types = first[0].Types
	if !reflect.DeepEqual(first, second) {
		t.Errorf("got\n%+v\n%+v", first, second)
	}
}

func TestRemoteParse(t *testing.T) {
	post := note(`"content":"hi"`)
	boost := activity("Announce", "$GROUP", `"https://a.test/1"`)
	for _, tt := range []struct{ name, doc, want string }{
		{"its own server proves the author", post, "public post a.test/ann author"},
		{"an activity", create(post), "public post a.test/ann author"},
		{"an author elsewhere is unproven",
			`{"id":"https://a.test/1","type":"Note","attributedTo":$BOB,$PUBLIC,"content":"hi"}`,
			"public post b.test/bob unproven"},
		{"a further URL", create(`"https://a.test/2"`), "post a.test/ann author; fetch a.test/2"},
		{"no id, no origin", `{"type":"Note","attributedTo":$ANN,$PUBLIC,"content":"hi"}`, "public post a.test/ann unproven"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			d, err := deliver(t, boost, signer(group)).Remote[0].Parse(expand(tt.doc))
			if err != nil {
				t.Fatal(err)
			}
			if e := d.Events[0]; outline(d) != tt.want || e.Carrier != signer(group) || e.Community != group {
				t.Errorf("got %s: %+v\nwant %s", outline(d), e, tt.want)
			}
		})
	}
	t.Run("an edit stays one", func(t *testing.T) {
		d, err := deliver(t, activity("Update", "$ANN", `"https://a.test/1"`), signer(ann)).Remote[0].Parse(expand(post))
		if err != nil || !d.Events[0].Edited {
			t.Errorf("got %+v, %v", d, err)
		}
	})
}

func TestSelfDelete(t *testing.T) {
	plain := activity("Delete", "$ANN", "$ANN")
	for _, tt := range []struct {
		name, doc string
		want      bool
	}{
		{"by URL", with(plain, `"@context":"$AS",$PUBLIC,$SIGNED`), true},
		{"as a Tombstone", activity("Delete", "$ANN", `{"id":$ANN,"type":"Tombstone"}`), true},
		{"as an actor's stub", activity("Delete", "$ANN", `{"id":$ANN,"type":"Person"}`), true},
		{"of someone else", activity("Delete", "$ANN", "$AL"), false},
		{"of a list", activity("Delete", "$ANN", "[$ANN,$AL]"), false},
		{"with a type array", `{"type":["Delete"],"actor":$ANN,"object":$ANN}`, false},
		{"with text in the stub", activity("Delete", "$ANN", `{"id":$ANN,"type":"Person","name":"x"}`), false},
		{"with a reason", with(plain, `"summary":"x"`), false},
		{"with a batch", with(plain, `"items":"https://a.test/1"`), false},
		{"with an alias", with(plain, `"@context":{"Delete":"as:Update"}`), false},
		{"under an unknown context", with(plain, `"@context":"https://a.test/ns",$SIGNED`), false},
	} {
		t.Run(tt.name, func(t *testing.T) {
			if got := deliver(t, tt.doc, inspect.Carrier{}).SelfDelete; got != tt.want {
				t.Errorf("SelfDelete = %v", got)
			}
		})
	}
}
