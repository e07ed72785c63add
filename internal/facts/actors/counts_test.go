package actors

import (
	"fmt"
	"strings"
	"testing"
)

func aliceListing(followers string) string {
	return fmt.Sprintf(`{"id":%q,"type":"Person","followers":%q,"outbox":"%s/outbox"}`, alice, followers, alice)
}

func TestCounts(t *testing.T) {
	const unknown = -1
	for _, tc := range []struct {
		name, doc        string
		followers, posts int
	}{
		{"Mastodon", `{"totalItems":12,"first":"x"}`, 12, 12},
		{"a new account on Mastodon", `{"totalItems":0,"first":"x"}`, 0, 0},
		{"Mastodon hides the list but not the count", `{"totalItems":7}`, 7, 7},
		{"a zero with nothing to list", `{"totalItems":0}`, unknown, unknown},
		{"PieFed's followers, and its and Lemmy's outbox", `{"totalItems":0,"orderedItems":[]}`, 0, unknown},
		{"Akkoma and GoToSocial leave the count out", `{"first":"x"}`, unknown, unknown},
		{"Misskey refuses", "403", unknown, unknown},
		{"the server fails", "500", unknown, unknown},
		{"null", `{"totalItems":null,"first":"x"}`, unknown, unknown},
		{"negative", `{"totalItems":-5,"first":"x"}`, unknown, unknown},
		{"too large", `{"totalItems":5,"first":"` + strings.Repeat("x", maxCollection) + `"}`, unknown, unknown},
		{"a redirect to another server", "https://famous.test/followers", unknown, unknown},
	} {
		t.Run(tc.name, func(t *testing.T) {
			w := newWorld(t, map[string]string{
				alice: aliceListing(alice + "/followers"), alice + "/followers": tc.doc, alice + "/outbox": tc.doc,
				"https://famous.test/followers": `{"totalItems":9000}`,
			})
			orUnknown := func(n int, err error) int {
				if err != nil {
					return unknown
				}
				return n
			}
			followers, posts := orUnknown(w.Followers(t.Context(), alice)), orUnknown(w.Posts(t.Context(), alice))
			if followers != tc.followers || posts != tc.posts {
				t.Errorf("got %d followers and %d posts", followers, posts)
			}
		})
	}
}

func TestCountsAreCachedAndFetchedOnlyFromTheActorsServer(t *testing.T) {
	w := newWorld(t, map[string]string{alice: aliceListing("https://famous.test/followers"), alice + "/outbox": `{"totalItems":50}`})
	if n, err := w.Followers(t.Context(), alice); err == nil {
		t.Errorf("borrowed %d followers", n)
	}
	w.wantHits(1)
	w.restart() // the addresses are in the store
	for _, hits := range []int{2, 2, 3} {
		if n, err := w.Posts(t.Context(), alice); n != 50 || err != nil {
			t.Fatalf("got %d, %v", n, err)
		}
		w.wantHits(hits)
		w.clock.Advance(countFor * 2 / 3)
	}
}

func FuzzTotalItems(f *testing.F) {
	f.Add([]byte(`{"totalItems":0,"first":{}}`))
	f.Fuzz(func(t *testing.T, doc []byte) {
		if n, ok := totalItems(doc, nil); ok && n <= 0 {
			t.Errorf("believed %d", n)
		}
	})
}
