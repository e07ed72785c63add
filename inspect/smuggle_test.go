package inspect_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"fedigate/inspect"
)

// Each document makes some server show "spam" in a post by Ann.
func TestSmuggledTextIsSeen(t *testing.T) {
	ld := func(context, doc string) string { return with(doc, `"@context":["$AS",`+context+`],$SIGNED`) }
	clean := func(members string) string { return create(note(`"content":"hi",` + members)) }
	spam := note(`"content":"spam"`)
	for name, doc := range map[string]string{
		"escaped key":           create(note(`"\u0063ontent":"sp\u0061m"`)),
		"escaped NUL":           create(note(`"content":"sp\u0000am"`)),
		"array of strings":      create(note(`"content":["hi",["spam"]]`)),
		"second language":       clean(`"contentMap":{"en":"hi","de":"spam"}`),
		"nameMap":               clean(`"nameMap":{"en":"sp*a*m"}`),
		"summaryMap":            clean(`"summaryMap":{"en":"spam"}`),
		"warning as a tag":      clean(`"summary":"<spam>"`),
		"Markdown source":       clean(`"source":{"content":"sp**a**m","mediaType":"text/markdown"}`),
		"late in much Markdown": clean(`"name":["` + strings.Repeat("x", 128<<10) + `","s[p](x)&#97;m"]`),
		"MFM source":            clean(`"source":{"content":"$[x2 sp]am","mediaType":"text/x.misskeymarkdown"}`),
		"_misskey_content":      clean(`"_misskey_content":"<small>sp</small>am"`),
		"Markdown content":      create(note(`"content":"s\u005bp\u005d(https://x.test)am","mediaType":"text/markdown"`)),
		"poll option":           clean(`"anyOf":[{"name":"spam"}]`),
		"attachment summary":    clean(`"attachment":{"url":"https://a.test/i","summary":"spam"}`),
		"edit history":          clean(`"formerRepresentations":{"orderedItems":[{"content":"spam"}]}`),
		"second object":         create("[" + note(`"content":"hi"`) + "," + spam + "]"),
		"key in another case":   clean(`"Content":"spam"`),
		"object in any case":    `{"TYPE":"Create","Actor":$ANN,"Object":` + spam + `}`,
		"long s for s":          clean(`"ſummary":"spam"`),
		"alias":                 ld(`{"x":"as:content"}`, clean(`"x":"spam"`)),
		"alias of an alias":     ld(`{"x":"y","y":{"@id":"content"}}`, clean(`"x":"spam"`)),
		"alias of a known key":  ld(`{"published":"as:content"}`, clean(`"published":"spam"`)),
		"alias of an extension": ld(`{"x":"https://misskey-hub.net/ns#_misskey_content"}`, clean(`"x":"spam"`)),
		"alias of object":       ld(`{"o":"as:object"}`, `{"type":"Create","actor":$ANN,"o":`+spam+`}`),
		"alias of type":         ld(`{"t":"@type"}`, `{"t":"Create","actor":$ANN,"object":`+spam+`}`),
		"alias of a type":       ld(`{"Like":"as:Create"}`, activity("Like", "$ANN", spam)),
		"full IRI of a type":    activity("$AS#Create", "$ANN", spam),
		"built-in prefix":       clean(`"as:content":"spam"`),
		"prefix within a word":  ld(`{"p":"$AS#con"}`, clean(`"p:tent":"spam"`)),
		"prefix restored":       with(clean(`"as:content":"spam"`), `"@context":[{"as":"https://x.test/"},"$AS"]`),
		"full IRI":              clean(`"$AS#content":"spam"`),
		"@vocab":                ld(`{"@vocab":"$AS#con"}`, clean(`"tent":"spam"`)),
		"@value":                create(note(`"content":{"@value":"spam","@language":"en"}`)),
		"alias of @value":       ld(`{"v":"@value"}`, `{"type":"Create","actor":$ANN,"object":`+note(`"as:content":{"v":"spam"}`)+`}`),
		"@list":                 create(`{"@list":[` + spam + `]}`),
		"@set":                  create(`{"@set":` + spam + `}`),
		"@nest":                 ld(`{"n":"@nest"}`, clean(`"n":{"@nest":{"content":"spam"}}`)),
		"@graph":                `{"@graph":[` + create(spam) + `]}`,
		"@included":             with(activity("Like", "$ANN", "$BOB"), `"@included":`+create(spam)),
		"@reverse":              ld(`{"r":{"@reverse":"as:object"}}`, with(activity("Like", "$ANN", "$BOB"), `"r":`+spam)),
		"index container":       ld(`{"o":{"@id":"as:object","@container":"@index"}}`, `{"type":"Create","actor":$ANN,"o":{"k":`+spam+`}}`),
		"language container":    ld(`{"x":{"@id":"as:content","@container":"@language"}}`, clean(`"x":{"en":"spam"}`)),
		"embedded context":      clean(`"@context":{"x":"as:content"},"x":"spam"`),
		"property's context":    ld(`{"object":{"@id":"as:object","@context":{"url":"as:content"}}}`, clean(`"url":"spam"`)),
		"type's context":        ld(`{"Note":{"@id":"as:Note","@context":{"url":"as:content"}}}`, clean(`"url":"spam"`)),
		"remote context":        ld(`"https://a.test/ns"`, clean(`"x":{"y":"sp<b>a</b>m"}`)),
		"imported context":      ld(`{"@import":"https://a.test/ns"}`, clean(`"x":"spam"`)),
		"remote, known key":     ld(`"https://a.test/ns"`, clean(`"published":"spam"`)),
		"remote, other kind":    ld(`"https://a.test/ns"`, activity("Delete", "$ANN", spam)),
		"remote, all renamed":   ld(`"https://a.test/ns"`, `{"actor":$ANN,"t":"C","o":{"c":"spam"}}`),
	} {
		t.Run(name, func(t *testing.T) {
			d := deliver(t, doc, signer(ann))
			if !slices.ContainsFunc(d.Events, func(e inspect.Event) bool {
				return e.Kind == inspect.KindPost && e.Author == ann && strings.Contains(allText(e.Content), "spam")
			}) {
				t.Errorf("no post by Ann shows it:\n%s", describe(d))
			}
		})
	}
}

func TestJSONLDOutline(t *testing.T) {
	for _, tt := range []struct{ name, doc, want string }{
		{"two keys for one term give one Event", create(note(`"content":"a","as:content":"b"`)), "public post a.test/ann author"},
		{"aliased id is fetched", with(create(`{"i":"h:1"}`), `"@context":{"i":"@id","h":"https://a.test/"}`),
			"other a.test/ann author; post a.test/ann author; fetch a.test/1"},
		{"relative URL is fetched", with(create(`"1"`), `"@context":{"@base":"https://a.test/"}`),
			"post a.test/ann author; post a.test/ann author; fetch a.test/1"},
		{"switching off a key changes the kind", with(create(note(`"content":"a"`)), `"@context":["$AS",{"to":null}]`),
			"public post a.test/ann author; direct message a.test/ann author"},
		{"unknown context without a signature is not followed", with(activity("Like", "$ANN", "$BOB"),
			`"@context":"https://a.test/ns","x":"y"`), "vote a.test/ann author"},
		{"unknown context over usual values adds nothing",
			with(activity("Like", "$ANN", "$BOB"),
				`"@context":"https://a.test/ns",$SIGNED,$PUBLIC,"published":"2026-01-01T00:00:00Z","content":"x"`),
			"vote a.test/ann author"},
		{"a liker is not blamed for what they like", with(activity("Like", "$ANN", `{"content":"x"}`),
			`"@context":"https://a.test/ns",$SIGNED`), "vote a.test/ann author; post a.test/ann unproven"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			if got := outline(deliver(t, tt.doc, signer(ann))); got != tt.want {
				t.Errorf("got  %s\nwant %s", got, tt.want)
			}
		})
	}
}

func repeat(format string, n int) string {
	items := make([]string, n)
	for i := range items {
		items[i] = strings.ReplaceAll(format, "#N", fmt.Sprint(i))
	}
	return strings.Join(items, ",")
}

func nest(open, inner, end string, n int) string {
	return strings.Repeat(open, n) + inner + strings.Repeat(end, n)
}

func TestRefusals(t *testing.T) {
	long := strings.Repeat("x", 100_000)
	var chain []string
	for i := range 40 {
		chain = append(chain, fmt.Sprintf(`"t%d":"t%d"`, i, i+1))
	}
	for _, tt := range []struct{ name, doc, want string }{
		{"empty", ``, "not a JSON object"},
		{"array", `[{}]`, "not a JSON object"},
		{"form", `type=Create`, "not a JSON object"},
		{"byte order mark", "\uFEFF{}", "byte order mark"},
		{"UTF-16", "{\x00}\x00", "invalid JSON at byte 1"},
		{"invalid UTF-8", "{\"a\":\"\xc0\xaf\"}", "not valid UTF-8"},
		{"raw NUL", "{\"a\":\"\x00\"}", "invalid JSON"},
		{"lone surrogate", `{"a":"\ud83d"}`, "surrogate"},
		{"unknown escape", `{"a":"\x41"}`, "invalid JSON"},
		{"comment", `{/**/}`, "invalid JSON"},
		{"trailing comma", `{"a":1,}`, "invalid JSON"},
		{"NaN", `{"a":NaN}`, "invalid JSON"},
		{"cut short", `{"a":[`, "unexpected EOF"},
		{"second document", `{}{}`, "data follows the JSON object"},
		{"duplicate key", `{"o":{"a":1,"a":2}}`, `duplicate JSON key "a"`},
		{"duplicate key once unescaped", `{"a":1,"\u0061":2}`, `duplicate JSON key "a"`},
		{"long duplicate key", `{"` + long + `":1,"` + long + `":2}`, `duplicate JSON key "xxx`},
		{"deep JSON", nest(`{"a":`, "1", "}", 65), "nested more than 64 deep"},
		{"many values", `{"a":[` + repeat("0", 100_000) + `]}`, "more than 100000 values"},
		{"deep activities", nest(`{"type":"Announce","object":`, "{}", "}", 8), "nested more than 8 deep"},
		{"many items", `{"items":[` + repeat(`{"type":"Like"}`, 1001) + `]}`, "more than 1000 items"},
		{"many URLs", `{"items":[` + repeat(`"https://a.test/#N"`, 257) + `]}`, "more than 256 objects"},
		{"many authors", `{"type":"Like","actor":[` + repeat(`"https://a.test/#N"`, 17) + `]}`, "more than 16 authors"},
		{"many texts", create(note(`"name":[` + repeat(`"#N"`, 10_001) + `]`)), "more than 10000 texts"},
		{"many types", `{"type":[` + repeat(`"T#N"`, 17) + `]}`, "more than 16 types"},
		{"many contexts", `{"@context":[` + repeat(`{}`, 65) + `]}`, "more than 64 JSON-LD contexts"},
		{"long chain of aliases", `{"@context":{` + strings.Join(chain, ",") + `},"t0":1}`, "rests on more than 32"},
		{"long prefix used often", `{"@context":{"p":"x:` + long + `"},` + repeat(`"p:#N":1`, 50) + `}`, "expand to more than 4 MiB"},
		{"large activity for many objects", with(create("["+repeat(`{}`, 100)+"]"), `"summary":"`+long+`"`), "read more than 16 times"},
		{"key that doubles at each level", `{"@context":{"url":"as:href"},"icon":` + nest(`{"url":`, `"x"`, "}", 60) +
			`}`, "read more than 16 times"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			_, err := inspect.Parse(expand(tt.doc))
			wantError(t, err, tt.want)
			if err != nil && len(err.Error()) > 200 {
				t.Errorf("the error has %d bytes", len(err.Error()))
			}
		})
	}
}

func TestCheckQuery(t *testing.T) {
	for _, query := range []string{"", "x=1", "x=[object]&y", "utm_source=a;page=2", "x=%zz"} {
		if err := inspect.CheckQuery(query); err != nil {
			t.Errorf("%q: %v", query, err)
		}
	}
	for _, query := range []string{
		"object[content]=x", "a%5Bb%5D=x", "a%255Bb=x", "x=1&cc=y", "x=1;%74o=y", "Content=x", "Object=x", "+type=x", "contentMap",
		"_method=PUT", "_json=x", "%40context=x", "as:content=x", "nickname=bob",
	} {
		wantError(t, inspect.CheckQuery(query), "could add to the activity")
	}
	wantError(t, inspect.CheckQuery("%zz=1"), `"%zz" is badly escaped`)
}
