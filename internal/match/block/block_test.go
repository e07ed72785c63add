package block

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"fedigate/inspect"
)

func mustBlock(t testing.TB, kind Kind, value string) *Block {
	t.Helper()
	b, err := New(kind, value)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func post(text string, links ...string) *inspect.Event {
	return &inspect.Event{
		Kind: inspect.KindPost, Author: "https://a.test/users/eve", Host: "a.test",
		Content: inspect.Content{Body: []string{text}, Links: links},
	}
}

func TestValuesGetOneSpellingOrAClearError(t *testing.T) {
	for _, test := range []struct {
		kind        Kind
		typed, want string
	}{
		{Phrase, "  free \n crypto ", "free crypto"},
		{Phrase, "a", "too short"},
		{Phrase, "\u200b\u200b", "too short"},
		{Phrase, "bad\x1b[0m", "control character"},
		{Phrase, "bad\xff", "not UTF-8"},
		{Link, "HTTP://www.Spam.example:80/a/./b/?z=1&utm_source=x&a=2#top", "https://spam.example/a/b?a=2&z=1"},
		{Link, "spam.example/offer", "https://spam.example/offer"},
		{Link, "www.Spam.example/", "spam.example"},
		{Link, "bücher.example", "xn--bcher-kva.example"},
		{Link, "https://matrix.to/#/#room:a.test", "https://matrix.to#/#room:a.test"},
		{Link, "co.uk", "many unrelated domains"},
		{Link, "ftp://spam.example/x", "not an http or https link"},
		{Link, "two words", "has a space"},
		{Server, "https://Evil.example/about", "evil.example"},
		{Server, "com", "not a domain"},
		{Account, "@Eve@A.test", "Eve@a.test"},
		{Account, "eve", "not an account"},
		{Picture, "nonsense", "`fedigate hash`"},
		{"word", "x", "not a kind of block"},
	} {
		b, err := New(test.kind, test.typed)
		if err != nil && !strings.Contains(err.Error(), test.want) || err == nil && b.Value != test.want {
			t.Errorf("%s %q: got %+v, %v; want %s", test.kind, test.typed, b, err, test.want)
		}
	}
}

func FuzzNew(f *testing.F) {
	f.Add("https://www.spam.example/a%20b/?b=1&a=2#x")
	f.Add("free crypto")
	f.Fuzz(func(t *testing.T, typed string) {
		for _, kind := range Kinds() {
			b, err := New(kind, typed)
			if err != nil {
				continue
			}
			hit := NewSet([]*Block{b}).Find(post(b.Value, b.Value))
			if hit == nil && (kind == Phrase || kind == Link && !b.IsDomain()) {
				t.Errorf("%s %q does not match its own value %q", kind, typed, b.Value)
			}
			TOML([]*Block{b})
		}
	})
}

func TestAPhraseIsLiteralAndFolded(t *testing.T) {
	set := NewSet([]*Block{mustBlock(t, Phrase, "Free crypto"), mustBlock(t, Phrase, "win.*now")})
	for text, want := range map[string]bool{
		"get FREE\n crypto!": true, "𝐟𝐫𝐞𝐞 cryp\u200bto": true, "win.*now": true,
		"free cryptography": false, "win it now": false,
	} {
		if got := set.Find(post(text)) != nil; got != want {
			t.Errorf("%q: got %t", text, got)
		}
	}
}

func TestLinks(t *testing.T) {
	blocks := []*Block{
		mustBlock(t, Link, "https://bit.ly/AbC"), mustBlock(t, Link, "https://youtube.com/watch?v=bad"),
		mustBlock(t, Link, "https://matrix.to/#/#spam:a.test"), mustBlock(t, Link, "spam.example"),
	}
	for link, want := range map[string]bool{
		"http://www.bit.ly/AbC/?x=1#y": true, "https://bit.ly/%41bC": true, `https://user@BIT.LY\x\..\AbC`: true,
		"https://bit.ly/abc": false, "https://bit.ly/AbCd": false,
		"https://youtube.com/watch?a=1&v=bad&t=3": true, "https://youtube.com/watch?v=badger": false,
		"https://matrix.to/#/#spam:a.test": true, "https://matrix.to/#/#fine:a.test": false,
		"https://a.spam.example/x": true, "https://notspam.example/": false, "https://a.test/spam.example": false,
	} {
		if got := NewSet(blocks).Find(post("see", link)) != nil; got != want {
			t.Errorf("%s: got %t", link, got)
		}
	}

	exported := regexp.MustCompile(linkRegex(blocks[1].Value))
	if !exported.MatchString("https://www.youtube.com/watch?a=1&v=bad&t=3") || exported.MatchString("https://youtube.com/watch?v=badger") {
		t.Errorf("the rule's pattern differs from the block: %s", exported)
	}
}

func TestWarnings(t *testing.T) {
	for value, want := range map[string]string{
		"bit.ly": "every link through it", "https://bit.ly/x": "one short link", "github.io": "shared host",
		"www.youtube.com": "shared host", "https://youtube.com/watch?v=x": "", "spammer.github.io": "", "spam.example": "",
	} {
		got := mustBlock(t, Link, value).Warning()
		if !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s: got %q, want %q", value, got, want)
		}
	}
}

func TestSendersAreStoppedButNotTheirDeletionsOrModeration(t *testing.T) {
	for _, b := range []*Block{
		mustBlock(t, Server, "a.test"), mustBlock(t, Account, "https://a.test/users/Eve/"), mustBlock(t, Account, "EVE@a.test"),
	} {
		set := NewSet([]*Block{b})
		for kind, want := range map[inspect.Kind]bool{
			inspect.KindPost: true, inspect.KindFollow: true, inspect.KindVote: true,
			inspect.KindDelete: false, inspect.KindUndo: false, inspect.KindReport: false,
		} {
			ev := post("hello")
			ev.Kind = kind
			if got := set.Find(ev) != nil; got != want {
				t.Errorf("%s, %s: got %t", b, kind, got)
			}
		}

		other, ban := post("hello"), post("hello")
		other.Author, other.Host = "https://aa.test/users/eve", "aa.test"
		ban.Kind, ban.Moderation = inspect.KindOther, true
		if set.Find(other) != nil || set.Find(ban) != nil {
			t.Errorf("%s stops too much", b)
		}
	}
}

func TestADropWinsOverAHold(t *testing.T) {
	holds, drops := mustBlock(t, Server, "a.test"), mustBlock(t, Phrase, "casino")
	holds.Hold = true
	if hit := NewSet([]*Block{holds, drops}).Find(post("casino")); hit.Block != drops {
		t.Errorf("got %s", hit.Block)
	}
}

const scam = "Your account will be suspended tonight unless you confirm your wallet details with our support team"

func TestALikeBlockRecognisesVariantsAndKeepsNoText(t *testing.T) {
	made := &Block{Kind: Like, Value: "p1"}
	if made.AddText(&post("Good morning all").Content) || !made.AddText(&post(scam).Content) {
		t.Fatal("only the longer text should be taken")
	}
	stored, _ := json.Marshal(made)
	var b Block
	if err := json.Unmarshal(stored, &b); err != nil || strings.Contains(string(stored), "wallet") {
		t.Fatalf("%v: %s", err, stored)
	}

	for text, want := range map[string]bool{
		scam: true,
		"@bob " + strings.Replace(scam, "tonight", "tomorrow", 1) + " https://new.example/x 8812": true,
		"Our support team will be away tonight, so please be patient with your reports":           false,
	} {
		if got := NewSet([]*Block{&b}).Find(post(text)) != nil; got != want {
			t.Errorf("%q: got %t", text, got)
		}
	}
}

func TestAStoredLikeBlockStillMatches(t *testing.T) {
	const stored = `{"kind": "like", "sketches": [{"words": [
		10913648, 16729489, 92271888, 418190176, 526855112, 850200649, 967448984, 1209428360, 1989609465,
		2312829657, 2627721944, 2714521096, 3046315320, 3185768993, 3538457465
	], "keys": [
		59292743423941781, 1117312018010804698, 1631616043474372676, 2435910535580973032, 3682685910372772552,
		4247831858687673768, 4370648540814622666, 4977258204993584436, 5549317127017005806, 7484276862836843668,
		9062210823693400612, 9090148709821680260
	]}]}`
	var b Block
	if err := json.Unmarshal([]byte(stored), &b); err != nil {
		t.Fatal(err)
	}
	if NewSet([]*Block{&b}).Find(post(scam)) == nil {
		t.Error("words are now hashed in another way, so the blocks that people have stored no longer match")
	}
}

// manyBlocks returns n blocks, of every kind that needs no picture.
func manyBlocks(t testing.TB, n int) (blocks []*Block) {
	word := func(i int) string {
		return strings.Map(func(digit rune) rune { return rune("bdfgklmnpr"[digit-'0']) }, fmt.Sprint(i)) + "a"
	}
	for i := range n / 5 {
		like := &Block{Kind: Like, Value: fmt.Sprint("p", i)}
		var text string
		for _, stem := range strings.Fields("sala mero tuni keno rabi sole vima dure") {
			text += stem + strings.Join(strings.Split(word(i), ""), "o") + " "
		}
		if !like.AddText(&post(text).Content) {
			t.Fatalf("%q is too short", text)
		}
		blocks = append(blocks, like,
			mustBlock(t, Phrase, "buy "+word(i)), mustBlock(t, Link, fmt.Sprint("https://video.example/watch?v=", i)),
			mustBlock(t, Server, word(i)+".example"), mustBlock(t, Account, "https://a.test/users/x"+word(i)))
	}
	return blocks
}

func cleanPost() *inspect.Event {
	return post(strings.Repeat(scam+". I would buy a bike, but the shop is closed. ", 3), "https://video.example/watch?v=fine")
}

func TestManyBlocksAllocateNoMoreThanFewAndAreAllFound(t *testing.T) {
	blocks := manyBlocks(t, 10_000)
	few, many, ev := NewSet(blocks[:10]), NewSet(blocks), cleanPost()
	withFew, withMany := testing.AllocsPerRun(20, func() { few.Find(ev) }), testing.AllocsPerRun(20, func() { many.Find(ev) })
	if many.Find(ev) != nil || withMany > withFew {
		t.Errorf("%v allocations with many blocks, %v with few", withMany, withFew)
	}
	for _, b := range blocks {
		if (b.Kind == Phrase || b.Kind == Link) && many.Find(post(b.Value, b.Value)).Block != b {
			t.Fatalf("%s is not found", b)
		}
	}
}

func BenchmarkFind(b *testing.B) {
	for _, n := range []int{10, 10_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			set, ev := NewSet(manyBlocks(b, n)), cleanPost()
			set.Find(ev)
			for b.Loop() {
				set.Find(ev)
			}
		})
	}
}
