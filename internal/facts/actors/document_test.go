package actors

import (
	"crypto"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/signature"
)

// The corpus names real hosts, so its documents are parsed and never fetched.
func TestCorpusActors(t *testing.T) {
	files, _ := filepath.Glob(testkit.Corpus(t, "activities", "*", "*.json"))
	count := 0
	for _, file := range files {
		doc, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		var actor struct {
			ID        string
			PublicKey struct{ ID, PublicKeyPem string }
		}
		if json.Unmarshal(doc, &actor) != nil || actor.PublicKey.ID == "" {
			continue
		}
		count++
		name := filepath.Join(filepath.Base(filepath.Dir(file)), filepath.Base(file))
		r, err := parseDocument(actor.ID, doc)
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		published, _ := signature.ParseKey(actor.PublicKey.PublicKeyPem)
		isPublished := func(key crypto.PublicKey) bool { return reflect.DeepEqual(key, published) }
		signer, err := verify(actor.ID, actor.PublicKey.ID, isPublished, func(string) (*record, error) { return r, nil })
		if err != nil || signer.ID != actor.ID {
			t.Errorf("%s: signer is %q, %v", name, signer.ID, err)
		}
		want, err := inspect.ParseProfile(doc)
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		want.Published, want.Birthday = want.Published.UTC(), want.Birthday.UTC()
		if !reflect.DeepEqual(r.profile, want) {
			t.Errorf("%s: kept %+v of %+v", name, r.profile, want)
		}
	}
	if count < 30 {
		t.Errorf("only %d actors", count)
	}
}

func TestHugeProfileIsBoundedWithoutHidingShortFields(t *testing.T) {
	padding := strings.Repeat("é", 1<<19)
	r := record{Profile: boundProfile(&inspect.Profile{
		Name: padding, DisplayName: slices.Repeat([]string{"x"}, 10000), Bio: []string{padding, padding, "spam.test"},
		Published: time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC),
		Images:    append([]inspect.Image{{URL: padding}}, slices.Repeat([]inspect.Image{{URL: "u"}}, 10000)...),
	})}
	raw, err := json.Marshal(r)
	if err != nil || len(raw) > 64<<10 || r.size() > 64<<10 {
		t.Errorf("%d bytes stored, %d held: %v", len(raw), r.size(), err)
	}
	if r.Profile.Bio[2] != "spam.test" || r.Profile.Images[0].URL != "u" {
		t.Error("padding pushed out a short field")
	}
}

func FuzzDocument(f *testing.F) {
	f.Add(aliceWith("k"))
	f.Add(keyDoc(alice, "https://b.test/", "k"))
	f.Add(actorDoc(alice, `["#a",null,{"id":{"id":1}}]`))
	f.Fuzz(func(t *testing.T, doc string) {
		r, err := parseDocument(alice, []byte(doc))
		if err != nil {
			return
		}
		if !r.Pointer && documentURL(r.Actor) != alice || len(r.Keys) > maxKeys {
			t.Errorf("%d keys speak for %q", len(r.Keys), r.Actor)
		}
		raw, err := json.Marshal(r)
		var back record
		if err != nil || json.Unmarshal(raw, &back) != nil || back.prepare() != nil || !reflect.DeepEqual(r, &back) {
			t.Errorf("%+v comes back as %+v: %v", r, back, err)
		}
	})
}
