// Package logins decides who may use the console. An admin gives a named moderator a link that
// works once. Using the link starts a session, which ends if the link's grant is deleted. The
// store holds only digests of the secrets.
//
// Links are made and revoked in admin.go. This file has the browser's side: start at Redeem.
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

// The prefixes of the keys in store.Logins. Each key ends in the digest of a link's token.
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

// redemption is the stored record that a link was used, and so of its session.
type redemption struct {
	// Digest is the digest of the secret in the session's cookie.
	Digest string    `json:"digest"`
	At     time.Time `json:"at"`
}

// Session is a moderator's login in one browser.
type Session struct {
	// ID identifies the session, and is not secret.
	ID string
	// Cookie is the secret that the browser sends.
	Cookie string
	Name   string
	Admin  bool
	Until  time.Time
}

// CSRF returns the token that the session's forms must carry. Only its browser can know it.
func (s Session) CSRF() string { return digest("csrf " + s.Cookie) }

// Manager makes and checks logins. It is safe for concurrent use, also by several gates.
type Manager struct {
	Store store.Store
	Now   func() time.Time
}

func digest(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

// getRecord reads a record, and returns ErrInvalid if there is none.
func getRecord[T any](ctx context.Context, b Manager, key string) (T, error) {
	v, err := store.GetJSON[T](ctx, b.Store, store.Logins, key)
	if errors.Is(err, store.ErrNotFound) {
		err = ErrInvalid
	}
	return v, err
}

// Peek returns the name that a link is for, without using it up.
func (b Manager) Peek(ctx context.Context, token string) (string, error) {
	g, err := b.unusedGrant(ctx, digest(token))
	return g.Name, err
}

// unusedGrant returns the grant of a link that is neither used nor expired.
func (b Manager) unusedGrant(ctx context.Context, id string) (grant, error) {
	g, err := getRecord[grant](ctx, b, grantPrefix+id)
	if err != nil {
		return grant{}, err
	}
	_, err = getRecord[redemption](ctx, b, sessionPrefix+id)
	switch {
	case err == nil, !b.Now().Before(g.Until):
		return grant{}, ErrInvalid
	case !errors.Is(err, ErrInvalid):
		return grant{}, err
	}
	return g, nil
}

// Redeem uses a link up, and returns its session.
func (b Manager) Redeem(ctx context.Context, token string) (Session, error) {
	id, secret := digest(token), rand.Text()
	g, err := b.unusedGrant(ctx, id)
	if err != nil {
		return Session{}, err
	}

	value, err := json.Marshal(redemption{Digest: digest(secret), At: b.Now().UTC()})
	if err != nil {
		return Session{}, err
	}

	change := store.Change{Bucket: store.Logins, Key: sessionPrefix + id, Value: value, Expires: g.Until.Add(g.Session)}
	if _, err := b.Store.Claim(ctx, change); err != nil {
		return Session{}, err
	}
	// If another request claimed the link first, the stored digest is not ours and this fails.
	return b.Session(ctx, id+"."+secret)
}

// Session returns the session that a cookie belongs to.
func (b Manager) Session(ctx context.Context, cookie string) (Session, error) {
	id, secret, _ := strings.Cut(cookie, ".")
	if len(id) != 2*sha256.Size {
		return Session{}, ErrInvalid
	}

	u, err := getRecord[redemption](ctx, b, sessionPrefix+id)
	if err != nil {
		return Session{}, err
	}

	g, err := getRecord[grant](ctx, b, grantPrefix+id)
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
func (b Manager) End(ctx context.Context, s Session) error {
	return b.Store.Write(ctx, store.Durable, store.Change{Bucket: store.Logins, Key: grantPrefix + s.ID})
}
