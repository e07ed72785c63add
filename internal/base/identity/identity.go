// Package identity says who an account is: its actor id, and the handle (name@domain)
// that people know it by.
//
// An id need not hold the user name. Mastodon's ids from 4.5 on, Misskey's, Bridgy Fed's
// and WordPress's do not. The name is in the profile, as preferredUsername and sometimes
// as a whole handle in webfinger (FEP-2c59). Both are only claims: the handle's domain,
// which may be unrelated to the id's host, confirms or denies them through WebFinger (RFC 7033).
//
// This package does no I/O. Package actors has the Source that asks servers.
package identity

import (
	"cmp"
	"context"
	"net/url"
	"path"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"fedigate/internal/base/domain"
)

// maxNameBytes is in bytes. Bridgy Fed's user names are domain names.
const maxNameBytes = 256

// Account holds an actor's id and, if it is known, its handle.
type Account struct {
	// ID is the actor's ActivityPub id, and Host that id's host.
	ID, Host string
	// Name and Domain make up its handle. They are empty if it has none, or none is known.
	Name, Domain string
	// Confirmed is set when the handle is more than the account's own claim.
	Confirmed bool
}

// Of returns an account of which only the id is known.
func Of(actorID string) Account { return Account{ID: actorID, Host: domain.Of(actorID)} }

// Named returns a copy of the account with the given handle.
func (a Account) Named(h Handle, confirmed bool) Account {
	a.Name, a.Domain, a.Confirmed = h.Name, h.Domain, confirmed
	return a
}

// Handle returns "name@domain" if that is confirmed, or else "".
func (a Account) Handle() string {
	if !a.Confirmed {
		return ""
	}
	return a.Name + "@" + a.Domain
}

// Handle is a user name and a domain. The domain is in the form that domain.Normal gives.
type Handle struct {
	Name, Domain string
	// Group is set if it was written with "!". On Lemmy a community may have the same name
	// as a user, and a handle without "!" is then the user's alone.
	Group bool
	// Serial is set if Name is no user name, but the last part of an id that a machine made. See Opaque.
	Serial bool
}

// NewHandle returns false for a name or a domain that no handle can have.
func NewHandle(name, host string) (Handle, bool) {
	isForbidden := func(r rune) bool {
		return r == utf8.RuneError || r == ' ' || !unicode.IsPrint(r) || strings.ContainsRune(`@/\`, r)
	}
	host = domain.Normal(host)
	if host == "" || name == "" || len(name) > maxNameBytes || strings.ContainsFunc(name, isForbidden) {
		return Handle{}, false
	}
	return Handle{Name: name, Domain: host}, true
}

// ParseHandle reads name@domain, with or without "@", "!" or "acct:" before it. It also reads
// a profile's address in a browser, such as https://host/@name, which is seldom the actor's id.
func ParseHandle(text string) (Handle, bool) {
	text = strings.TrimSpace(text)
	if host := domain.Of(text); host != "" {
		u, err := url.Parse(text)
		if err != nil || !strings.HasPrefix(u.Path, "/@") {
			return Handle{}, false
		}
		name, handleDomain, _ := strings.Cut(strings.TrimSuffix(u.Path[2:], "/"), "@")
		return NewHandle(name, cmp.Or(handleDomain, host))
	}
	name, host, _ := strings.Cut(strings.TrimLeft(strings.TrimPrefix(text, "acct:"), "@!"), "@")
	h, ok := NewHandle(name, host)
	h.Group = ok && text[0] == '!'
	return h, ok
}

func (h Handle) String() string { return h.Name + "@" + h.Domain }

// Key is the same for all spellings of a handle.
func (h Handle) Key() string { return Lower(h.Name) + "@" + h.Domain }

// SameName reports whether two handles have the same user name, on whatever domains.
func (h Handle) SameName(other Handle) bool { return Lower(h.Name) == Lower(other.Name) }

// Lower returns a name or an id in lower case. Unlike strings.ToLower, it never turns a
// non-ASCII letter into an ASCII one (the Kelvin sign into "k"), because one account
// could then pose as another.
func Lower(name string) string {
	return strings.Map(func(r rune) rune {
		small := unicode.ToLower(r)
		if r < utf8.RuneSelf || small >= utf8.RuneSelf {
			return small
		}
		return r
	}, name)
}

// Guess returns the handle that the last part of an id suggests. It is often wrong, so
// it is only for where nothing better is known, and proves nothing.
func Guess(actorID string) (Handle, bool) {
	u, err := url.Parse(actorID)
	if err != nil {
		return Handle{}, false
	}
	return NewHandle(strings.TrimPrefix(path.Base(u.Path), "@"), domain.Of(actorID))
}

// HandleInID returns the handle that an id contains, if the id has a form in which servers
// put the user name, such as https://host/users/name. The result can be trusted, because
// a user cannot get such an id with somebody else's name in it.
func HandleInID(actorID string) (Handle, bool) {
	h, folder := splitFolderID(actorID)
	return h, h.Group || folder == "u" || folder == "users" && !LooksGenerated(h.Name)
}

// HandleInForumID is Spelled for the ids of Lemmy, PieFed and Mbin, which always hold the name.
// Their communities bring many authors, whose profiles therefore need not be fetched.
func HandleInForumID(actorID string) (Handle, bool) {
	h, folder := splitFolderID(actorID)
	return h, (h.Group || folder == "u") && !isNumber(h.Name)
}

// splitFolderID splits an id of the form https://host/folder/name.
func splitFolderID(actorID string) (h Handle, folder string) {
	rest, _ := strings.CutPrefix(actorID, "https://")
	host, rest, _ := strings.Cut(rest, "/")
	folder, name, _ := strings.Cut(rest, "/")
	h, ok := NewHandle(name, host)
	if !ok || strings.ContainsAny(name, "?#%") {
		return Handle{}, ""
	}
	h.Group = folder == "c" || folder == "m"
	return h, folder
}

// LooksGenerated reports whether the last part of an id looks made by a machine: a number, or one
// of Misskey's ids, which have the lengths below.
func LooksGenerated(last string) bool {
	const digits, letters = "0123456789", "abcdefghijklmnopqrstuvwxyz"
	hasMisskeyLength := slices.Contains([]int{10, 16, 24, 26}, len(last))
	isAlphanumeric := strings.Trim(Lower(last), digits+letters) == ""
	return isNumber(last) || hasMisskeyLength && isAlphanumeric && strings.ContainsAny(last, digits)
}

func isNumber(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }

// Source finds out who actors are. An error means that the answer is not known.
type Source interface {
	// Claims returns the handles that an actor says it has.
	Claims(ctx context.Context, actorID string) ([]Handle, error)
	// ClaimsAtHand is Claims from memory alone. It returns false if they are not there.
	ClaimsAtHand(actorID string) ([]Handle, bool)
	// Has reports whether a handle is confirmed to be an actor's.
	Has(ctx context.Context, actorID string, h Handle) (bool, error)
	// Identify returns an actor with the handle that it is known by. With an error it
	// returns as much as is known.
	Identify(ctx context.Context, actorID string) (Account, error)
}

// Stated is a Source that believes a given user name, on the actor's own host. It is used
// when the backend or a [[test]] gives the name, and when nothing can be looked up.
type Stated struct {
	// Name is the user name. If it is empty, the name is guessed from the id.
	Name string
	// Others, if not nil, is asked about the same name on other domains.
	Others Source
}

// Claims implements Source.
func (s Stated) Claims(_ context.Context, actorID string) ([]Handle, error) {
	claims, _ := s.ClaimsAtHand(actorID)
	return claims, nil
}

// ClaimsAtHand implements Source.
func (s Stated) ClaimsAtHand(actorID string) ([]Handle, bool) {
	if h, ok := s.handle(actorID); ok {
		return []Handle{h}, true
	}
	return nil, true
}

// Has implements Source.
func (s Stated) Has(ctx context.Context, actorID string, h Handle) (bool, error) {
	own, ok := s.handle(actorID)
	if ok && own.Domain != h.Domain && own.SameName(h) && s.Others != nil {
		return s.Others.Has(ctx, actorID, h)
	}
	return ok && own.Key() == h.Key(), nil
}

// Identify implements Source.
func (s Stated) Identify(_ context.Context, actorID string) (Account, error) {
	h, ok := s.handle(actorID)
	return Of(actorID).Named(h, ok), nil
}

func (s Stated) handle(actorID string) (Handle, bool) {
	if s.Name == "" {
		return Guess(actorID)
	}
	return NewHandle(s.Name, domain.Of(actorID))
}
