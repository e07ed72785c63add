package inspect_test

import (
	"slices"
	"strings"
	"testing"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
)

const (
	ann   = "https://a.test/ann"
	al    = "https://a.test/al" // on Ann's server
	bob   = "https://b.test/bob"
	group = "https://g.test/c/club"
)

// expand fills in the short names that the tests' documents use.
func expand(doc string) []byte {
	return []byte(strings.NewReplacer(
		"$ANN", `"`+ann+`"`, "$AL", `"`+al+`"`, "$BOB", `"`+bob+`"`, "$GROUP", `"`+group+`"`,
		"$AS", "https://www.w3.org/ns/activitystreams", "$PUBLIC", `"to":"as:Public"`,
		"$SIGNED", `"signature":{"type":"RsaSignature2017","creator":"`+ann+`#main-key"}`,
	).Replace(doc))
}

// note returns Ann's public Note with some more members.
func note(members string) string {
	return `{"id":"https://a.test/1","type":"Note","attributedTo":$ANN,$PUBLIC,` + members + `}`
}

func activity(kind, actor, object string) string {
	return `{"id":"https://a.test/act","type":"` + kind + `","actor":` + actor + `,"object":` + object + `}`
}

func create(object string) string { return activity("Create", "$ANN", object) }

// with adds members to an object.
func with(object, members string) string { return object[:len(object)-1] + "," + members + "}" }

func signer(id string) inspect.Carrier {
	return inspect.Carrier{ID: id, Host: domain.Of(id), Verified: true, Group: id == group}
}

func deliver(t testing.TB, doc string, by inspect.Carrier) *inspect.Delivery {
	t.Helper()
	d, err := inspect.Parse(expand(doc))
	if err != nil {
		t.Fatal(err)
	}
	d.SignedBy(by)
	return d
}

// outline gives each Event's visibility, kind, author and proof, and then each Remote.
func outline(d *inspect.Delivery) string {
	var parts []string
	for _, e := range d.Events {
		parts = append(parts, headline(e))
	}
	for _, r := range d.Remote {
		parts = append(parts, "fetch "+strings.TrimPrefix(r.URL, "https://"))
	}
	return strings.Join(parts, "; ")
}

func allText(c inspect.Content) string {
	return strings.Join(slices.Concat(c.Title, c.Body, c.CW, c.Alt, c.Other, c.Links), "\n")
}

func wantList(t *testing.T, what string, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s = %q, want %q", what, got, want)
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("error = %v, want %q", err, want)
	}
}
