package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"
)

const (
	ownDomain = "home.test"
	public    = "https://www.w3.org/ns/activitystreams#Public"
	// spamLink is what the last rule of every policy stops.
	spamLink = "https://blogspam.example/offer"
)

// actor is the number of an account. Each server has five, and every fourth is a Lemmy community.
type actor int

func (a actor) host() string  { return fmt.Sprintf("social%d.test", a/5%5000) }
func (a actor) isGroup() bool { return a%4 == 3 }
func (a actor) name() string  { return fmt.Sprintf("user%d", a) }

func (a actor) id() string {
	if a.isGroup() {
		return "https://" + a.host() + "/c/" + a.name()
	}
	return "https://" + a.host() + "/users/" + a.name()
}

// item says what one delivery holds. Its text follows from its number.
type item struct {
	number  int
	by      actor
	picture bool
	spam    bool
}

func (v *vocabulary) activity(it item) string {
	rng := seeded(it.number + 1)
	link := fmt.Sprintf("https://www.%s.example/%s/%d", v.word(rng), v.word(rng), it.number)
	if it.spam {
		link = spamLink
	}
	// A third of the texts are not ASCII, and have to be folded.
	nonASCII := []string{"", "", " It’s a café — très bien 🎉"}[rng.IntN(3)]
	if it.by.isGroup() {
		return v.lemmyComment(rng, it, link, nonASCII)
	}
	return v.mastodonPost(rng, it, link, nonASCII)
}

// mastodonPost has the form that Mastodon 4 sends, with a mention, a hashtag and a link.
func (v *vocabulary) mastodonPost(rng *rand.Rand, it item, link, nonASCII string) string {
	by, friend, tag := it.by, actor(4*rng.IntN(1000)), v.word(rng)
	id := fmt.Sprintf("%s/statuses/%d", by.id(), 113_000_000_000_000_000+it.number)
	content := fmt.Sprintf(`<p><span class="h-card"><a href="https://%s/@%s" class="u-url `+
		`mention">@<span>%[2]s</span></a></span> %s</p>`+
		`<p><a href="%s" rel="nofollow noopener"><span class="invisible">https://www.</span><span>%s</span></a> `+
		`<a href="https://%s/tags/%s" class="mention hashtag" rel="tag">#<span>%[7]s</span></a></p>`,
		friend.host(), friend.name(), v.prose(rng, 100+rng.IntN(150))+nonASCII, link,
		strings.TrimPrefix(link, "https://www."), by.host(), tag)
	attachment := ""
	if it.picture {
		attachment = fmt.Sprintf(`{"type":"Document","mediaType":"image/jpeg","url":"https://%s/media/%d.jpg","name":%q,`+
			`"blurhash":"UBL_:rOpGG-oBUNG,qRj2so|=eE1w^n4S5NH","width":1280,"height":720}`, by.host(), it.number,
			v.prose(rng, 40))
	}
	audience := fmt.Sprintf(`"published":%q,"to":[%q],"cc":["%s/followers",%q]`, time.Now().UTC().Format(time.RFC3339),
		public, by.id(), friend.id())
	return fmt.Sprintf(`{"@context":["https://www.w3.org/ns/activitystreams",{"ostatus":"http://ostatus.org#",`+
		`"atomUri":"ostatus:atomUri",`+
		`"inReplyToAtomUri":"ostatus:inReplyToAtomUri","conversation":"ostatus:conversation","sensitive":"as:sensitive",`+
		`"toot":"http://joinmastodon.org/ns#","votersCount":"toot:votersCount","blurhash":"toot:blurhash",`+
		`"Hashtag":"as:Hashtag"}],`+
		`"id":"%[1]s/activity","type":"Create","actor":%[2]q,%[3]s,"object":{"id":%[1]q,"type":"Note",`+
		`"summary":null,"inReplyTo":null,%[3]s,`+
		`"url":"https://%[4]s/@%[5]s/%[6]d","attributedTo":%[2]q,"sensitive":false,"atomUri":%[1]q,"inReplyToAtomUri":null,`+
		`"conversation":"tag:%[4]s,2026-03-01:objectId=%[6]d:objectType=Conversation",`+
		`"content":%[7]q,"contentMap":{"en":%[7]q},"attachment":[%[8]s],`+
		`"tag":[{"type":"Mention","href":%[9]q,"name":"@%[10]s@%[11]s"},{"type":"Hashtag",`+
		`"href":"https://%[4]s/tags/%[12]s","name":"#%[12]s"}],`+
		`"replies":{"id":"%[1]s/replies","type":"Collection","first":{"type":"CollectionPage",`+
		`"next":"%[1]s/replies?page=true","partOf":"%[1]s/replies","items":[]}}}}`,
		id, by.id(), audience, by.host(), by.name(), it.number, content, attachment, friend.id(), friend.name(),
		friend.host(), tag)
}

// lemmyComment has the form in which a community of Lemmy 0.19 passes on a comment.
func (v *vocabulary) lemmyComment(rng *rand.Rand, it item, link, nonASCII string) string {
	group := it.by
	// Each community has one regular writer, on another server, whom the gate meets during the warm-up.
	writer := (group/4 + 500) % 1000
	parent := actor(rng.IntN(1000))
	person := func(a actor) string { return "https://" + a.host() + "/u/" + a.name() }
	quoted, said, stressed, label := v.prose(rng, 80), v.prose(rng, 250+rng.IntN(300))+nonASCII, v.word(rng), v.word(rng)
	source := fmt.Sprintf("> %s\n\n%s *%s* [%s](%s)", quoted, said, stressed, label, link)
	content := fmt.Sprintf("<blockquote>\n<p>%s</p>\n</blockquote>\n<p>%s <em>%s</em> <a href=\"%s\">%s</a></p>\n",
		quoted, said, stressed, link, label)
	audience := fmt.Sprintf(`"to":[%q],"cc":[%q,%q],"tag":[{"href":%[3]q,"name":"@%s@%s","type":"Mention"}],"audience":%[2]q`,
		public, group.id(), person(parent), parent.name(), parent.host())
	return fmt.Sprintf(`{"@context":["https://join-lemmy.org/context.json",`+
		`"https://www.w3.org/ns/activitystreams"],"actor":%[1]q,"to":[%[2]q],`+
		`"object":{"id":"https://%[3]s/activities/create/%036[4]d","actor":%[5]q,%[6]s,"type":"Create",`+
		`"object":{"type":"Note","id":"https://%[3]s/comment/%[4]d",`+
		`"attributedTo":%[5]q,%[6]s,"content":%[7]q,"inReplyTo":"https://%[8]s/comment/%[9]d",`+
		`"mediaType":"text/html","source":{"content":%[10]q,"mediaType":"text/markdown"},`+
		`"published":%[11]q,"distinguished":false,`+
		`"language":{"identifier":"en","name":"English"},"attachment":[]}},`+
		`"cc":["%[1]s/followers"],"type":"Announce","id":"https://%[12]s/activities/announce/create/%036[4]d"}`,
		group.id(), public, writer.host(), it.number, person(writer), audience, content, parent.host(), rng.Uint32(), source,
		v.created.Format(time.RFC3339Nano), group.host())
}

// comment returns the comment in an item of a community, as its writer's server serves it.
func (v *vocabulary) comment(it item) ([]byte, error) {
	var announce struct {
		Object struct{ Object json.RawMessage }
	}
	err := json.Unmarshal([]byte(v.activity(it)), &announce)
	return announce.Object.Object, err
}

// actorDocument returns the document that an actor's server serves. Like Fedify's, it lists a key of
// each kind.
func (v *vocabulary) actorDocument(a actor, rsaPEM, multikey string) string {
	rng, kind := seeded(int(a)), "Person"
	if a.isGroup() {
		kind = "Group"
	}
	return fmt.Sprintf(`{"@context":["https://www.w3.org/ns/activitystreams","https://w3id.org/security/v1"],`+
		`"id":%[1]q,"type":%[2]q,`+
		`"inbox":"%[1]s/inbox","outbox":"%[1]s/outbox","followers":"%[1]s/followers",`+
		`"preferredUsername":%[3]q,"name":%[4]q,"summary":"<p>%[5]s</p>",`+
		`"published":"2022-11-07T00:00:00Z","icon":{"type":"Image","url":"https://%[6]s/avatars/%[3]s.jpg"},`+
		`"image":{"type":"Image","url":"https://%[6]s/headers/%[3]s.jpg"},"publicKey":{"id":"%[1]s#main-key",`+
		`"owner":%[1]q,"publicKeyPem":%[7]q},`+
		`"assertionMethod":[{"id":"%[1]s#ed25519-key","type":"Multikey","controller":%[1]q,"publicKeyMultibase":%[8]q}]}`,
		a.id(), kind, a.name(), v.word(rng)+" "+v.word(rng), v.prose(rng, 200), a.host(), rsaPEM, multikey)
}
