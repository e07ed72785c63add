// Package fediseer is a stateful double of Fediseer 0.25.1, including its quirks. Start with New.
package fediseer

import (
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	// APIKey is the key of Home, which starts out claimed and guaranteed.
	APIKey = "fediseer-key-of-home"
	// Home is the server that APIKey speaks for.
	Home = "home.test"
)

// Kind is what one server says of another.
type Kind string

// The kinds. The first two are spelt as the client's judgements are.
const (
	Censure     Kind = "censure"
	Hesitation  Kind = "hesitation"
	Endorsement Kind = "endorsement"
	Guarantee   Kind = "guarantee"
)

// Entry is the text of one judgement.
type Entry struct{ Reason, Evidence string }

type listKey struct {
	kind Kind
	by   string
}

// Double serves /api/v1. It is safe for concurrent use. Unlike Fediseer, it does
// not cache its answers for ten seconds.
type Double struct {
	now func() time.Time
	mux *http.ServeMux

	mu       sync.Mutex
	known    map[string]bool
	private  map[string]bool
	lists    map[listKey]map[string]Entry
	recent   map[string][]time.Time
	requests []string
	limited  int
}

// New returns a Fediseer that knows only Home and its guarantor.
func New(now func() time.Time) *Double {
	d := &Double{
		now: now, mux: http.NewServeMux(), known: map[string]bool{}, private: map[string]bool{},
		lists: map[listKey]map[string]Entry{}, recent: map[string][]time.Time{},
	}

	d.Add(Guarantee, "fediseer.test", Home, Entry{})
	givenRoutes := map[Kind]string{
		Censure:     "censures_given",
		Hesitation:  "hesitations_given",
		Endorsement: "approvals",
		Guarantee:   "guarantors",
	}

	for kind, route := range givenRoutes {
		d.route("GET", route, 45, kind, d.given)
		d.route("GET", string(kind)+"s", 90, kind, d.received)
	}

	for _, kind := range []Kind{Censure, Hesitation} {
		for _, method := range []string{"PUT", "PATCH", "DELETE"} {
			d.route(method, string(kind)+"s", 90, kind, d.write)
		}
	}

	d.mux.HandleFunc("GET /api/v1/find_instance", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Apikey") != APIKey {
			refuse(http.StatusUnauthorized, wrongKey).send(w)
			return
		}
		reply{http.StatusOK, object{"domain": Home}}.send(w)
	})

	d.mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		w.WriteHeader(http.StatusNotFound)
		_, _ = w.Write([]byte("<!doctype html><title>404 Not Found</title>"))
	})
	return d
}

// Add records what the server by says of domain, and so registers both.
func (d *Double) Add(kind Kind, by, domain string, e Entry) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.add(kind, by, domain, e)
}

func (d *Double) add(kind Kind, by, domain string, e Entry) {
	key := listKey{kind, by}
	if d.lists[key] == nil {
		d.lists[key] = map[string]Entry{}
	}
	d.lists[key][domain] = e
	d.known[by] = true
	d.known[domain] = true
}

// Remove undoes Add. Both servers stay registered.
func (d *Double) Remove(kind Kind, by, domain string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.lists[listKey{kind, by}], domain)
}

// Given returns what a server has given, by domain.
func (d *Double) Given(kind Kind, by string) map[string]Entry {
	d.mu.Lock()
	defer d.mu.Unlock()
	return maps.Clone(d.lists[listKey{kind, by}])
}

// SetPrivate hides a server's judgements from all others, or shows them again.
func (d *Double) SetPrivate(server string, private bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.private[server] = private
}

// Forget deletes a server, with all that it gave and received.
func (d *Double) Forget(server string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.known, server)
	for key, list := range d.lists {
		delete(list, server)
		if key.by == server {
			delete(d.lists, key)
		}
	}
}

// Requests returns the method and target of each request so far.
func (d *Double) Requests() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.requests)
}

// Limited counts the requests that went over a rate limit.
func (d *Double) Limited() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.limited
}

func (d *Double) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.requests = append(d.requests, r.Method+" "+r.URL.RequestURI())
	d.mux.ServeHTTP(w, r)
}

func (d *Double) route(method, name string, perMinute int, kind Kind, serve func(Kind, string, *http.Request) reply) {
	pattern := method + " /api/v1/" + name + "/{domain}"
	d.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		// Flask-Limiter sends these with every answer.
		w.Header().Set("Retry-After", "60")
		w.Header().Set("X-RateLimit-Reset", strconv.FormatInt(d.now().Add(time.Minute).Unix(), 10))
		path := method + " " + r.URL.Path
		if d.isOverLimit(pattern, perMinute) || d.isOverLimit(path, 30) {
			refuse(http.StatusTooManyRequests, "Too many requests per 1 minute").send(w)
			return
		}
		d.count(pattern)
		d.count(path)
		serve(kind, strings.ToLower(r.PathValue("domain")), r).send(w)
	})
}

func (d *Double) count(key string) { d.recent[key] = append(d.recent[key], d.now()) }

func (d *Double) isOverLimit(key string, perMinute int) bool {
	d.recent[key] = slices.DeleteFunc(d.recent[key], func(t time.Time) bool { return d.now().Sub(t) >= time.Minute })
	if len(d.recent[key]) < perMinute {
		return false
	}
	d.limited++
	return true
}

type object map[string]any

type reply struct {
	status int
	body   object
}

func refuse(status int, message string) reply { return reply{status, object{"message": message}} }

func (r reply) send(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(r.status)
	_ = json.NewEncoder(w).Encode(r.body) // the client may have gone
}
