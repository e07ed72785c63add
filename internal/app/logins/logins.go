// Package logins decides who may use the console. An admin grants a named moderator a
// link that works once; using it starts a session, which stands or falls with its
// grant. The store holds only digests of the secrets.
package logins

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"fedigate/internal/store"
)

// The prefixes of the keys in store.Logins, which end in the digest of a link's token.
const (
	grantPrefix   = "grant/"
	sessionPrefix = "session/"
)

// ErrInvalid is returned for a link or a session that is wrong, used, expired or revoked.
var ErrInvalid = errors.New("not a valid login")

// grant is the stored record of a link.
type grant struct {
	Name  string    `json:"name"`
	Admin bool      `json:"admin,omitempty"`
	Made  time.Time `json:"made"`
	// Until is when the link stops working, and Session how long its session may last.
	Until   time.Time     `json:"until"`
	Session time.Duration `json:"session_ns"`
}

// use is the stored record that a link was used.
type use struct {
	Digest string    `json:"digest"`
	At     time.Time `json:"at"`
}

// Session is a moderator's login in one browser.
type Session struct {
	// ID is no secret. Cookie is.
	ID, Cookie string
	Name       string
	Admin      bool
	Until      time.Time
}

// CSRF returns what the session's forms carry. Only its browser can know it.
func (s Session) CSRF() string { return digest("csrf " + s.Cookie) }

// Book is safe for concurrent use, also by several gates.
type Book struct {
	Store store.Store
	Now   func() time.Time
}

func digest(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

func get[T any](ctx context.Context, b Book, key string) (T, error) {
	v, err := store.GetJSON[T](ctx, b.Store, store.Logins, key)
	if errors.Is(err, store.ErrNotFound) {
		err = ErrInvalid
	}
	return v, err
}

// Peek returns the name that a link is for, without using it up.
func (b Book) Peek(ctx context.Context, token string) (string, error) {
	g, err := b.unused(ctx, digest(token))
	return g.Name, err
}

func (b Book) unused(ctx context.Context, id string) (grant, error) {
	g, err := get[grant](ctx, b, grantPrefix+id)
	if err != nil {
		return grant{}, err
	}
	switch _, err := get[use](ctx, b, sessionPrefix+id); {
	case err == nil, !b.Now().Before(g.Until):
		return grant{}, ErrInvalid
	case !errors.Is(err, ErrInvalid):
		return grant{}, err
	}
	return g, nil
}

// Redeem uses a link up, and returns its session.
func (b Book) Redeem(ctx context.Context, token string) (Session, error) {
	id, secret := digest(token), rand.Text()
	g, err := b.unused(ctx, id)
	if err != nil {
		return Session{}, err
	}
	value, err := json.Marshal(use{digest(secret), b.Now().UTC()})
	if err != nil {
		return Session{}, err
	}
	if _, err := b.Store.Claim(ctx, store.Change{Bucket: store.Logins, Key: sessionPrefix + id, Value: value, Expires: g.Until.Add(g.Session)}); err != nil {
		return Session{}, err
	}
	return b.Session(ctx, id+"."+secret) // which fails if another's claim stands
}

// Session returns the session that a cookie belongs to.
func (b Book) Session(ctx context.Context, cookie string) (Session, error) {
	id, secret, _ := strings.Cut(cookie, ".")
	if len(id) != 2*sha256.Size {
		return Session{}, ErrInvalid
	}
	u, err := get[use](ctx, b, sessionPrefix+id)
	if err != nil {
		return Session{}, err
	}
	g, err := get[grant](ctx, b, grantPrefix+id)
	if err != nil {
		return Session{}, err
	}
	until := u.At.Add(g.Session)
	if subtle.ConstantTimeCompare([]byte(u.Digest), []byte(digest(secret))) != 1 || !b.Now().Before(until) {
		return Session{}, ErrInvalid
	}
	return Session{ID: id, Cookie: cookie, Name: g.Name, Admin: g.Admin, Until: until}, nil
}

// End logs a session out.
func (b Book) End(ctx context.Context, s Session) error {
	return b.Store.Write(ctx, store.Durable, store.Change{Bucket: store.Logins, Key: grantPrefix + s.ID})
}
