package held

import (
	"testing"

	"fedigate/inspect"
)

func TestABoostIsExemptOnlyIfTheServerIsKnownToHaveThePost(t *testing.T) {
	const id, author = "https://a.test/1", "https://a.test/ann"
	boosted := &inspect.Event{
		Kind: inspect.KindPost, ID: id, Author: author, Proof: inspect.ProvenAuthor,
		Carrier: inspect.Carrier{ID: "https://b.test/bob"},
	}
	for name, c := range map[string]struct {
		ref  Ref
		want bool
	}{
		"released":                 {Ref{State: Released, Everyone: true}, true},
		"unconfirmed":              {Ref{State: Unconfirmed, Everyone: true}, false},
		"on a carrier's word":      {Ref{State: Released}, false},
		"only an edit of it":       {Ref{State: Released, Everyone: true, MayHave: true}, false},
		"unconfirmed but the same": {Ref{State: Unconfirmed, Versions: []string{contentDigest(boosted)}}, true},
	} {
		c.ref.Author, c.ref.Exact = author, digest(id)
		if c.ref.Approves(boosted) != c.want {
			t.Errorf("%s: want %t", name, c.want)
		}
	}
}
