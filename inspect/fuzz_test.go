package inspect_test

import (
	"encoding/json"
	"net/url"
	"testing"

	"fedigate/inspect"
)

func FuzzParse(f *testing.F) {
	for _, doc := range samples(f, "testdata") {
		f.Add(doc)
	}
	f.Add(expand(activity("Announce", "$GROUP", "["+create(note(`"Content":{"@value":"x"}`))+",$BOB]")))
	f.Add(expand(`{"@context":["https://x.test",{"o":{"@id":"as:object","@container":"@id",` +
		`"@context":{"@base":"x:"}}}],"o":{"a":{}},$SIGNED}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		if p, err := inspect.ParseProfile(body); err == nil && p.ID == "" {
			t.Error("a profile without an id")
		}
		d, err := inspect.Parse(body)
		if err != nil {
			return
		}
		if !json.Valid(body) {
			t.Error("invalid JSON was accepted")
		}
		for _, c := range []inspect.Carrier{signer(ann), signer(group), {ID: ann, Host: "a.test"}} {
			d.SignedBy(c)
			if len(d.Events) == 0 {
				t.Errorf("no Event when signed by %s", c.ID)
			}
			for _, e := range d.Events {
				if e.Proof > inspect.Unproven && (!c.Verified || e.Host != c.Host) || e.Proof == inspect.ProvenAuthor && e.Author != c.ID {
					t.Errorf("%s proves %s", c.ID, headline(e))
				}
			}
		}
	})
}

func FuzzCheckQuery(f *testing.F) {
	f.Add("x=1&%6fbject=2")
	f.Fuzz(func(t *testing.T, query string) {
		values, _ := url.ParseQuery(query)
		if inspect.CheckQuery(query) == nil && (values.Has("object") || values.Has("to") || values.Has("_json")) {
			t.Errorf("%q passed", query)
		}
	})
}
