package logins

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"fedigate/internal/store"
)

const maxNameLength = 64

// Order is an admin's request: to make a login link for a moderator, or to revoke their access.
type Order struct {
	Name   string `json:"name"`
	Revoke bool   `json:"revoke,omitempty"`
	// Admin lets the session appoint and dismiss the server's staff.
	Admin bool `json:"admin,omitempty"`
	// Link is how long the link works, and Session how long its login lasts.
	Link    time.Duration `json:"link_ns,omitempty"`
	Session time.Duration `json:"session_ns,omitempty"`
}

// Receipt is the answer to an Order.
type Receipt struct {
	Token   string `json:"token,omitempty"`
	Revoked int    `json:"revoked,omitempty"`
}

// CheckName returns an error unless name is safe to print in a line of the log.
func CheckName(name string) error {
	isUnprintable := func(r rune) bool { return !unicode.IsPrint(r) || r == utf8.RuneError }
	isValidLength := name != "" && utf8.RuneCountInString(name) <= maxNameLength
	if !isValidLength || name != strings.TrimSpace(name) || strings.ContainsFunc(name, isUnprintable) {
		return fmt.Errorf("%.80q is not a moderator's name: "+
			"use 1 to %d printable characters, with no space at either end", name, maxNameLength)
	}
	return nil
}

// Execute makes a login link or revokes a moderator's access, as o says.
func (b Manager) Execute(ctx context.Context, o Order) (Receipt, error) {
	if err := CheckName(o.Name); err != nil {
		return Receipt{}, err
	}
	if o.Revoke {
		return b.revoke(ctx, o.Name)
	}
	token, now := rand.Text(), b.Now().UTC()
	g := grant{Name: o.Name, Admin: o.Admin, Made: now, Until: now.Add(o.Link), Session: o.Session}
	change := store.Change{Bucket: store.Logins, Key: grantPrefix + digest(token), Expires: g.Until.Add(g.Session)}
	return Receipt{Token: token}, store.PutJSON(ctx, b.Store, store.Durable, change, g)
}

func (b Manager) revoke(ctx context.Context, name string) (Receipt, error) {
	all, err := b.List(ctx)
	if err != nil {
		return Receipt{}, err
	}
	var changes []store.Change
	for _, a := range all {
		if strings.EqualFold(a.Name, name) {
			changes = append(changes, store.Change{Bucket: store.Logins, Key: grantPrefix + a.id})
		}
	}
	if len(changes) == 0 {
		return Receipt{}, fmt.Errorf("%q has no link and no session; `fedigate console list` shows who has", name)
	}
	return Receipt{Revoked: len(changes)}, b.Store.Write(ctx, store.Durable, changes...)
}

// Access is an unused link or a session. Its JSON form is what `console list --json` prints.
type Access struct {
	Name  string `json:"name"`
	Admin bool   `json:"admin"`
	// Kind is "link" or "session".
	Kind  string    `json:"kind"`
	Since time.Time `json:"since"`
	Until time.Time `json:"until"`

	id string
}

// List returns the unused links and the sessions that are still valid, sorted by name.
func (b Manager) List(ctx context.Context) ([]Access, error) {
	grants := map[string]grant{}
	// Each key ends in hexadecimal digits, which all sort before "g".
	grantKeys := store.Range{Bucket: store.Logins, From: grantPrefix, To: grantPrefix + "g"}
	err := b.Store.Scan(ctx, grantKeys, func(key string, value []byte) bool {
		var g grant
		if json.Unmarshal(value, &g) == nil {
			grants[strings.TrimPrefix(key, grantPrefix)] = g
		}
		return true
	})
	if err != nil {
		return nil, err
	}

	var all []Access
	for id, g := range grants {
		a := Access{Name: g.Name, Admin: g.Admin, Kind: "link", Since: g.Made, Until: g.Until, id: id}
		u, err := getRecord[redemption](ctx, b, sessionPrefix+id)
		if err == nil {
			a.Kind = "session"
			a.Since = u.At
			a.Until = u.At.Add(g.Session)
		} else if !errors.Is(err, ErrInvalid) {
			return nil, err
		}
		if b.Now().Before(a.Until) {
			all = append(all, a)
		}
	}
	slices.SortFunc(all, func(a, b Access) int { return cmp.Or(strings.Compare(a.Name, b.Name), a.Since.Compare(b.Since)) })
	return all, nil
}
