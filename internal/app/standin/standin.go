// Package standin simulates the servers around the gate on loopback, for the demo and for tests.
// Remote stands in for other servers, whose actors sign deliveries. Upstream stands in for the
// server behind the gate.
package standin

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"maps"
	"net"
	"net/http"
	"sync"
	"time"

	"fedigate/internal/web/signature"
)

// Public is the collection that addresses everyone (ActivityPub §5.6).
const Public = "https://www.w3.org/ns/activitystreams#Public"

const activityJSON = "application/activity+json"

// Doc is a JSON object.
type Doc map[string]any

// With returns a copy of d with more members.
func (d Doc) With(more Doc) Doc {
	merged := maps.Clone(d)
	maps.Copy(merged, more)
	return merged
}

// ID returns the document's id.
func (d Doc) ID() string { return fmt.Sprint(d["id"]) }

// Bytes returns the document as JSON. It panics if that fails, which is a mistake in the calling code.
func (d Doc) Bytes() []byte {
	raw, err := json.Marshal(d)
	if err != nil {
		panic(err)
	}
	return raw
}

// server is an HTTP server on a free loopback port.
type server struct {
	// URL is the server's address, as "http://127.0.0.1:port".
	URL  string
	http *http.Server
}

func serve(h http.Handler) (server, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return server{}, err
	}
	s := server{URL: "http://" + l.Addr().String(), http: &http.Server{Handler: h, ReadHeaderTimeout: time.Minute}}
	go func() { _ = s.http.Serve(l) }() // until Close
	return s, nil
}

// Close stops the server.
func (s server) Close() { _ = s.http.Close() }

// Remote answers for any number of hosts, by the Host header. Route them to its
// URL with fetch.connect_to.
type Remote struct {
	server
	now func() time.Time
	key *rsa.PrivateKey

	mu            sync.Mutex
	pages         map[string]http.HandlerFunc
	requestCounts map[string]int
	serial        int
}

// actorKey is the key of every stand-in actor. It is made once, as that takes a tenth of a
// second and the tests start hundreds of Remotes.
var actorKey = sync.OnceValues(func() (*rsa.PrivateKey, error) { return rsa.GenerateKey(rand.Reader, 2048) })

// NewRemote starts a Remote that has no documents yet.
func NewRemote(now func() time.Time) (*Remote, error) {
	key, err := actorKey()
	if err != nil {
		return nil, err
	}

	r := &Remote{now: now, key: key, pages: map[string]http.HandlerFunc{}, requestCounts: map[string]int{}}
	r.server, err = serve(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		url := "https://" + req.Host + req.URL.Path
		r.mu.Lock()
		page := r.pages[url]
		if page == nil {
			page = r.pages["*"]
		}
		r.requestCounts[url]++
		r.mu.Unlock()
		if page == nil {
			page = http.NotFound
		}
		page(w, req)
	}))
	return r, err
}

// Handle sets the handler of a URL, or removes it if h is nil. The URL "*" matches all other URLs.
func (r *Remote) Handle(url string, h http.HandlerFunc) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pages[url] = h
}

// Page returns a handler that serves a fixed body.
func Page(contentType string, body []byte) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", contentType)
		_, _ = w.Write(body)
	}
}

// Publish serves a document at its id.
func (r *Remote) Publish(d Doc) Doc {
	r.Handle(d.ID(), Page(activityJSON, d.With(Doc{"@context": "https://www.w3.org/ns/activitystreams"}).Bytes()))
	return d
}

// RequestCount returns how often a URL was requested.
func (r *Remote) RequestCount(url string) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.requestCounts[url]
}

func (r *Remote) newID(host, kind string) string {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.serial++
	return fmt.Sprintf("https://%s/%s/%d", host, kind, r.serial)
}

// Actor is an account on a Remote.
type Actor struct {
	ID, Host string
	// Doc is the actor's document, and Signer signs its requests.
	Doc    Doc
	Signer signature.Signer

	remote *Remote
}

// Actor publishes an account. All accounts share one key, because keys are slow to generate.
func (r *Remote) Actor(name, host string, more Doc) *Actor {
	id := "https://" + host + "/users/" + name
	doc := Doc{"id": id, "type": "Person", "preferredUsername": name, "inbox": id + "/inbox"}
	a := &Actor{ID: id, Host: host, Doc: doc.With(more), remote: r}
	a.UseKey(r.key)
	return a
}

// UseKey gives the actor a key, and publishes its document.
func (a *Actor) UseKey(key *rsa.PrivateKey) {
	der, _ := x509.MarshalPKIXPublicKey(&key.PublicKey) // cannot fail for RSA
	a.Signer = signature.Signer{KeyID: a.ID + "#main-key", Key: key, Now: a.remote.now}
	publicKey := Doc{
		"id":           a.Signer.KeyID,
		"owner":        a.ID,
		"publicKeyPem": string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})),
	}
	a.Doc = a.remote.Publish(a.Doc.With(Doc{"publicKey": publicKey}))
}

// Note returns a public post by the actor. It is not published.
func (a *Actor) Note(html string) Doc {
	return Doc{
		"id": a.remote.newID(a.Host,
			"notes"),
		"type":         "Note",
		"attributedTo": a.ID,
		"content":      html,
		"to":           []string{Public},
		"published":    a.remote.now().UTC().Format(time.RFC3339),
	}
}

// Activity returns an activity by the actor, whose object is a Doc or a URL.
func (a *Actor) Activity(kind string, object any) Doc {
	return Doc{
		"@context": "https://www.w3.org/ns/activitystreams",
		"id":       a.remote.newID(a.Host, "activities"),
		"type":     kind,
		"actor":    a.ID,
		"object":   object,
	}
}

// Request returns a signed POST of body to url, with host as its Host.
func (a *Actor) Request(ctx context.Context, url, host string, body []byte) (*http.Request, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Host = host
	req.Header.Set("Content-Type", activityJSON)
	return req, a.Signer.Sign(req, body)
}
