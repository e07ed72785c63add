// Package gateactor is the gate's own actor. A server in secure mode shows its
// actors only to a signed GET, and checks that signature by fetching the signer.
// So the gate keeps a key, and serves an actor and its WebFinger entry on the
// domain of the server behind it.
package gateactor

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/store"
	"fedigate/internal/web/signature"
)

// Inbox is the path of the actor's inbox. The caller answers 202 to posts there.
const Inbox = "/.fedigate/inbox"

const (
	actorPath     = "/.fedigate/actor"
	outboxPath    = "/.fedigate/outbox"
	webFingerPath = "/.well-known/webfinger"

	username = "fedigate_gate"
	keyName  = "service-key" // in store.Meta
	keyBits  = 2048
)

// Actor signs the gate's requests, and holds the documents that other servers fetch to check them. It is
// safe for concurrent use.
type Actor struct {
	signer                   signature.Signer
	id, handle               string
	actor, outbox, webFinger []byte
}

// storedKey is the key as it is kept in the store. Its JSON is a stored format.
type storedKey struct {
	Key     []byte    `json:"key"` // PKCS #8
	Created time.Time `json:"created"`
}

// Load returns the actor for a domain, which may have a port. Its key is made on
// first use; replicas that share a store agree on one.
func Load(ctx context.Context, s store.Store, domain string, now func() time.Time) (*Actor, error) {
	host, err := authority(domain)
	if err != nil {
		return nil, err
	}
	key, created, err := loadKey(ctx, s, now)
	if err != nil {
		return nil, fmt.Errorf("the gate's own key: %w", err)
	}
	origin := "https://" + host
	a := &Actor{id: origin + actorPath, handle: username + "@" + host}
	a.signer = signature.Signer{KeyID: a.id + "#main-key", Key: key, Now: now}
	if err := a.render(origin, &key.PublicKey, created); err != nil {
		return nil, err
	}
	return a, nil
}

// authority returns a host name, with its port if it has one, in normal form.
func authority(name string) (string, error) {
	u, err := url.Parse("//" + name)
	if err != nil || u.Host != name || domain.Normal(u.Hostname()) == "" {
		return "", fmt.Errorf("domain %.80q is not a host name", name)
	}
	return strings.Replace(name, u.Hostname(), domain.Normal(u.Hostname()), 1), nil
}

func loadKey(ctx context.Context, s store.Store, now func() time.Time) (*rsa.PrivateKey, time.Time, error) {
	raw, err := s.Get(ctx, store.Meta, keyName)
	if errors.Is(err, store.ErrNotFound) {
		raw, err = claimKey(ctx, s, now())
	}
	if err != nil {
		return nil, time.Time{}, err
	}
	var id storedKey
	if json.Unmarshal(raw, &id) == nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(id.Key)
		if key, ok := parsed.(*rsa.PrivateKey); ok {
			return key, id.Created, nil
		}
	}
	return nil, time.Time{}, fmt.Errorf("record %q in %s is damaged", keyName, store.Meta)
}

// claimKey makes a key and stores it, unless another gate was first. It returns the record that is in the
// store.
func claimKey(ctx context.Context, s store.Store, now time.Time) ([]byte, error) {
	key, err := rsa.GenerateKey(rand.Reader, keyBits)
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	raw, err := json.Marshal(storedKey{der, now.UTC().Truncate(time.Second)})
	if err != nil {
		return nil, err
	}
	return s.Claim(ctx, store.Change{Bucket: store.Meta, Key: keyName, Value: raw})
}

// Sign signs a request that has no body.
func (a *Actor) Sign(r *http.Request) error { return a.signer.Sign(r, nil) }

// SignBody signs a request that will have the given body.
func (a *Actor) SignBody(r *http.Request, body []byte) error { return a.signer.Sign(r, body) }

// Answer returns the document for a raw request target, if that is one of the actor's. All other requests
// belong to the upstream. Answer never blocks, because a server asks for the actor while the gate is
// waiting for that server. The body is shared, so nobody may change it.
func (a *Actor) Answer(method, target string) (contentType string, body []byte, ok bool) {
	if method != http.MethodGet && method != http.MethodHead {
		return "", nil, false
	}
	path, query, _ := strings.Cut(target, "?")
	_, rest, absolute := strings.Cut(path, "://")
	if absolute && path[0] != '/' {
		path = rest[max(strings.IndexByte(rest, '/'), 0):]
	}
	switch {
	case path == actorPath:
		return activityJSON, a.actor, true
	case path == outboxPath:
		return activityJSON, a.outbox, true
	case path == webFingerPath && a.isAskedFor(query):
		return jrdJSON, a.webFinger, true
	}
	return "", nil, false
}

// isAskedFor reports whether a WebFinger query asks about this actor, and about nobody else.
func (a *Actor) isAskedFor(query string) bool {
	values, _ := url.ParseQuery(query) // the pairs that it could read are enough
	resources := values["resource"]
	return len(resources) > 0 && !slices.ContainsFunc(resources, func(resource string) bool {
		resource = strings.ToLower(resource)
		handle := strings.TrimPrefix(strings.TrimPrefix(resource, "acct:"), "@")
		return handle != a.handle && resource != a.id
	})
}
