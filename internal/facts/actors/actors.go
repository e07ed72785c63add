// Package actors finds who owns a key, what that actor says of itself, and its handle.
//
// Anyone can name a victim as a key's owner, so only one thing counts: the document that is
// served at the actor's own id. A keyId may also lead to a bare key, an alias or GoToSocial's
// stub of an actor. Those only point at the actor. Mastodon does the same.
//
// Start reading at Directory.Verify for keys, and at Identities for handles.
package actors

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/lookup"
	"fedigate/internal/store"
	"fedigate/internal/web/fetch"
)

var (
	// ErrWrongKey means that the key was found, and did not make the signature.
	ErrWrongKey = errors.New("signature does not match the key")
	// ErrUnavailable means that the actor or its key could not be fetched. It is wrapped with its cause, which
	// is lookup.ErrLate if the context ended first.
	ErrUnavailable = errors.New("actor cannot be had")
	// ErrGone is a cause of ErrUnavailable: the server answered 404 or 410.
	ErrGone = errors.New("gone")

	errNotCached = errors.New("not cached")
	errNoKey     = errors.New("the actor lists no usable key")
	errAccount   = errors.New("keyId is an acct: name")
)

// Options sets up a Directory. Only Log may be nil.
type Options struct {
	Fetch *fetch.Client
	Store store.Store
	Now   func() time.Time
	Log   *slog.Logger
}

// Signer is an actor whose key made a signature.
type Signer struct {
	ID, Host string
	Group    bool
}

// Directory fetches actors, and caches them in memory and in the store. It is safe for concurrent use.
type Directory struct {
	opts Options
	// known holds a record or a failure for each document, by its URL.
	known *lookup.Cache[*record]
	// renewed holds the outcome of each document's last refetch, which throttles the next.
	renewed *lookup.Cache[*record]
	// answers and renewedAnswers are like known and renewed, but hold WebFinger answers by handle.
	answers, renewedAnswers *lookup.Cache[*answer]
	// counts holds the size of each collection, by its URL.
	counts *lookup.Cache[int]
	// fetches numbers the fetches as they start.
	fetches atomic.Uint64
}

// New returns a Directory. Close it before its store.
func New(opts Options) *Directory {
	if opts.Log == nil {
		opts.Log = slog.New(slog.DiscardHandler)
	}
	return &Directory{
		opts:           opts,
		known:          newCache(opts.Now, knownBytes),
		renewed:        newCache(opts.Now, renewedBytes),
		answers:        newAnswerCache(opts.Now),
		renewedAnswers: newAnswerCache(opts.Now),
		counts:         newCountCache(opts.Now),
	}
}

// Close ends the fetches under way.
func (d *Directory) Close() {
	d.known.Close()
	d.renewed.Close()
	d.answers.Close()
	d.renewedAnswers.Close()
	d.counts.Close()
}

// Verify returns the owner of the key that check accepts. The owner need not be actorID, which is the
// activity's actor. That actor's keys are tried only when keyID leads to no key that fits. The error is
// ErrWrongKey or wraps ErrUnavailable. check is not called after Verify returns.
func (d *Directory) Verify(ctx context.Context, keyID, actorID string, check func(crypto.PublicKey) bool) (Signer, error) {
	signer, err := d.verifyAt(ctx, keyID, keyID, check)
	if err == nil || actorID == "" || documentURL(actorID) == documentURL(keyID) {
		return signer, wrapUnavailable(err)
	}
	isWrongKey := errors.Is(err, ErrWrongKey)
	isOwnHost := keyHost(keyID) == domain.Of(actorID)
	if isWrongKey && !isOwnHost {
		return Signer{}, err
	}
	// Lemmy and PieFed ignore keyId, so a sender may have a wrong one and not know. Try the actor's own keys.
	signer, actorErr := d.verifyAt(ctx, actorID, keyID, check)
	absent := errors.Is(err, ErrGone) || errors.Is(err, errAccount)
	switch {
	case actorErr == nil:
		return signer, nil
	case errors.Is(actorErr, ErrWrongKey) && absent && isOwnHost:
		return Signer{}, ErrWrongKey
	case errors.Is(actorErr, lookup.ErrLate) && !isWrongKey:
		return Signer{}, wrapUnavailable(actorErr)
	}
	// The signature may be that of a relay whose key is out of reach.
	return Signer{}, wrapUnavailable(err)
}

// VerifyCached is Verify with the cached keys only, however old they are. It never fetches.
func (d *Directory) VerifyCached(ctx context.Context, keyID string, check func(crypto.PublicKey) bool) (Signer, error) {
	signer, err := verify(keyID, keyID, check, func(url string) (*record, error) { return d.cached(ctx, url) })
	return signer, wrapUnavailable(err)
}

// Profile returns an actor's profile. While the actor's server fails, it returns the old one. The result is
// shared, so nobody may change it.
func (d *Directory) Profile(ctx context.Context, actorID string) (*inspect.Profile, error) {
	r, err := d.current(ctx, actorID)
	if err != nil {
		return nil, err
	}
	return r.profile, nil
}

// current returns an actor's record, which it fetches again if the record is stale or the actor has
// announced an edit.
func (d *Directory) current(ctx context.Context, actorID string) (*record, error) {
	url := documentURL(actorID)
	r, err := d.get(ctx, url)
	if err != nil {
		return nil, wrapUnavailable(err)
	}
	if r.Changed || d.isStale(r) {
		if renewed, err := d.renew(ctx, url); err == nil {
			r = renewed
		}
	}
	if r.profile == nil || r.Actor != actorID {
		return nil, fmt.Errorf("%w: %.100q is not the id of an actor with a profile", ErrUnavailable, actorID)
	}
	return r, nil
}

// Changed makes Profile fetch an actor again, as soon as the throttle allows. Its
// keys work meanwhile.
func (d *Directory) Changed(ctx context.Context, actorID string) {
	url := documentURL(actorID)
	r, err := d.cached(ctx, url)
	if err == nil && !r.Changed {
		marked := *r
		marked.Changed = true
		d.known.Put(url, &marked, d.timeToLive(r))
		d.put(ctx, url, &marked, marked.Fetched)
	}
}

// verifyAt tries the cached keys that link leads to. If none fits, it fetches them again, in case they were
// replaced.
func (d *Directory) verifyAt(ctx context.Context, link, keyID string, check func(crypto.PublicKey) bool) (Signer, error) {
	if strings.HasPrefix(link, "acct:") {
		return Signer{}, errAccount
	}
	before := d.fetches.Load()
	signer, err := verify(link, keyID, check, func(url string) (*record, error) {
		r, err := d.get(ctx, url)
		if err == nil && d.isStale(r) {
			d.renewLater(url) // so that a withdrawn key stops working
		}
		return r, err
	})
	if !errors.Is(err, ErrWrongKey) && !errors.Is(err, errNoKey) {
		return signer, err
	}
	return verify(link, keyID, check, func(url string) (*record, error) {
		r, ok := d.known.Peek(url)
		if ok && r.fetchNumber > before {
			return r, nil // fetched after the signature arrived
		}
		return d.renew(ctx, url)
	})
}

// verify follows link to an actor and tries its keys.
func verify(link, keyID string, check func(crypto.PublicKey) bool, get func(url string) (*record, error)) (Signer, error) {
	first, err := get(documentURL(link))
	if err != nil {
		return Signer{}, err
	}
	actor := first
	if first.Pointer {
		actor, err = get(documentURL(first.Actor))
		if err != nil {
			return Signer{}, err
		}
		if actor.Pointer {
			return Signer{}, fmt.Errorf("owner %.100q is not the id of an actor", first.Actor)
		}
	}
	err = errNoKey
	for _, k := range actor.candidates(keyID) {
		public := k.public
		if public == nil { // the actor lists this key by its id alone
			public = first.key(k.ID)
		}
		if public == nil {
			continue
		}
		if check(public) {
			return Signer{ID: actor.Actor, Host: domain.Of(actor.Actor), Group: actor.Group}, nil
		}
		err = ErrWrongKey
	}
	return Signer{}, err
}

// wrapUnavailable wraps every error but ErrWrongKey in ErrUnavailable.
func wrapUnavailable(err error) error {
	if err == nil || errors.Is(err, ErrWrongKey) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}

// documentURL returns an id without its fragment, which is not sent when the id is fetched.
func documentURL(id string) string {
	url, _, _ := strings.Cut(id, "#")
	return url
}

func keyHost(keyID string) string {
	if account, ok := strings.CutPrefix(keyID, "acct:"); ok {
		return domain.Of("https://" + account)
	}
	return domain.Of(keyID)
}
