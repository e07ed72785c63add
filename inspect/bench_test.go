package inspect_test

import (
	"os"
	"strings"
	"testing"

	"fedigate/inspect"
	"fedigate/internal/testing/testkit"
)

func BenchmarkParse(b *testing.B) {
	for name, file := range map[string]string{
		"mastodon create": "mastodon/activities-create_note.json",
		"lemmy vote":      "lemmy/captured-body_1.json",
		"lemmy comment":   "lemmy/captured-body_3.json",
		"long article":    "wordpress/objects-page.json",
	} {
		b.Run(name, func(b *testing.B) {
			body, err := os.ReadFile(testkit.Corpus(b, "activities", file))
			if err != nil {
				b.Fatal(err)
			}
			measure(b, body)
		})
	}
}

// BenchmarkHostile shows the cost of the worst documents known that are not refused.
func BenchmarkHostile(b *testing.B) {
	for name, doc := range map[string]string{
		"many keys":    create(note(repeat(`"k#N":1`, 80_000))),
		"many aliases": with(create(note(repeat(`"k#N":"v#N"`, 9000))), `"@context":{`+repeat(`"k#N":"as:content"`, 9000)+`}`),
		"many swept":   with(create(note(repeat(`"k#N":"<b>#N"`, 9000))), `"@context":"https://a.test/ns",$SIGNED`),
		"many titles":  create(note(`"name":[` + repeat(`"*#N*<"`, 9000) + `]`)),
		"much Markdown": create(note(`"source":{"mediaType":"text/markdown","content":[` +
			repeat(`"<#N`+strings.Repeat(strings.Repeat("[", 390)+`\n\n`, 300)+`"`, 8) + `]}`)),
		"many recipients": create(note(`"cc":[` + repeat(`"https://b.test/#N"`, 40_000) + `]`)),
		"full batch":      activity("Announce", "$GROUP", "["+repeat(create(note(`"content":"<p>#N</p>"`)), 999)+"]"),
	} {
		b.Run(name, func(b *testing.B) { measure(b, expand(doc)) })
	}
}

func measure(b *testing.B, body []byte) {
	b.SetBytes(int64(len(body)))
	b.ReportAllocs()
	carrier := signer(ann)
	for b.Loop() {
		d, err := inspect.Parse(body)
		if err != nil {
			b.Fatal(err)
		}
		d.SignedBy(carrier)
	}
}
