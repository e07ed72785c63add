package main

import (
	"bytes"
	"encoding/json"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"slices"
	"strings"
)

const (
	// baselineVariable makes this program the baseline. It holds the upstream's address.
	baselineVariable = "FEDIGATE_BENCH_BASELINE"
	baselineWords    = 1000
)

func (h *harness) startBaseline() (*process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	p, err := h.newProcess()
	if err != nil {
		return nil, err
	}
	env := []string{oneCore, baselineVariable + "=" + h.upstream.Addr().String()}
	if err := h.start(p, env, self); err != nil {
		return nil, err
	}
	return p, p.awaitAddress(h.ctx)
}

// serveBaseline is the filter that one would write first: net/http's reverse proxy,
// encoding/json and a loop over keywords. It verifies nothing, and never returns.
func serveBaseline(upstream string) {
	l, err := listen()
	if err != nil {
		log.Fatal(err)
	}
	log.Printf("%s%s upstream=%s", listeningPrefix, l.Addr(), upstream)
	words, rng := newVocabulary(), seeded(0)
	var keywords []string
	for range baselineWords {
		keywords = append(keywords, words.spamWord(rng))
	}
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: upstream})
	proxy.Transport = &http.Transport{MaxIdleConnsPerHost: 2 * connections}
	log.Fatal(http.Serve(l, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		type object struct {
			Content string
			Object  *object
		}
		body, err := io.ReadAll(r.Body)
		post := new(object)
		if err != nil || json.Unmarshal(body, post) != nil {
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		for post.Object != nil {
			post = post.Object
		}
		text := strings.ToLower(post.Content)
		if slices.ContainsFunc(keywords, func(word string) bool { return strings.Contains(text, word) }) {
			w.WriteHeader(http.StatusAccepted)
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		proxy.ServeHTTP(w, r)
	})))
}
