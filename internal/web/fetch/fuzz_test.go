package fetch

import (
	"encoding/json"
	"net"
	"net/url"
	"testing"

	"fedigate/internal/base/domain"
)

// A document is credited to the host that package domain reads in its id, so that
// must be the host that is dialled.
func FuzzURL(f *testing.F) {
	for _, seed := range []string{"https://u@A.test.:443/a b?q#f", `https://a.test\@b.test/`, "http://[::1%25x]:80",
		"https://bücher.test"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		u, err := parseURL(&url.URL{}, raw)
		if err != nil {
			return
		}
		if host := domain.Of(raw); host != u.Hostname() && host != "" {
			t.Errorf("dials %q, but is credited to %q", u.Hostname(), host)
		}
	})
}

func FuzzDocumentID(f *testing.F) {
	f.Add([]byte(`{"id":"a","x":{"id":"b"},"@id":"a"}`))
	f.Fuzz(func(t *testing.T, doc []byte) {
		id, err := documentID(doc)
		if err != nil {
			return
		}
		var folded struct{ ID string }
		if err := json.Unmarshal(doc, &folded); err != nil || folded.ID != id {
			t.Errorf("id is %q, but a struct gets %q, %v", id, folded.ID, err)
		}
	})
}

func FuzzRoute(f *testing.F) {
	f.Add("*.test", "http://[::1]:9000")
	f.Add("a.test", "b.test:1")
	f.Fuzz(func(t *testing.T, pattern, target string) {
		if r, err := ParseRoute(pattern, target); err == nil {
			if host, port, err := net.SplitHostPort(r.address); err != nil || host == "" || !validPort(port) {
				t.Errorf("address %q: %v", r.address, err)
			}
		}
	})
}
