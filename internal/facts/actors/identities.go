package actors

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
)

// Identities is the identity.Source that goes by profiles and WebFinger. A handle is an actor's if
// both sides say so:
//
//   - The actor claims it. Its profile has it, or its own host names it as the WebFinger subject.
//   - The handle's domain points at the actor. On the actor's own host it is enough that WebFinger
//     names nobody else, since that host served the profile too.
type Identities struct {
	Directory *Directory
	// Hosts are those of the gate's own server, which the gate often cannot reach by name.
	Hosts []string
	// LocalName, if not nil, asks that server for a user's name. It returns "" for an unknown one.
	LocalName func(ctx context.Context, actorID string) (string, error)
	// LabelTimeout is how long Label waits for a handle. The look-up then goes on, so the next call has it.
	LabelTimeout time.Duration

	offline bool
}

// Offline returns a Source that makes no request, and goes by the id where nothing is stored.
func (s Identities) Offline() Identities {
	s.offline, s.LocalName = true, nil
	return s
}

func (s Identities) isLocal(actorID string) bool { return slices.Contains(s.Hosts, domain.Of(actorID)) }

// ClaimsAtHand implements identity.Source.
func (s Identities) ClaimsAtHand(actorID string) ([]identity.Handle, bool) {
	r, ok := s.Directory.known.Peek(documentURL(actorID))
	if ok && !r.Changed && !s.Directory.isStale(r) {
		return withNumericHandle(r.claims(actorID), actorID), true
	}
	if h, ok := identity.HandleInForumID(actorID); ok {
		return []identity.Handle{h}, true
	}
	return nil, false
}

// Claims implements identity.Source.
func (s Identities) Claims(ctx context.Context, actorID string) ([]identity.Handle, error) {
	if claims, ok := s.ClaimsAtHand(actorID); ok {
		return claims, nil
	}
	claims, err := s.claims(ctx, actorID)
	if err != nil {
		return nil, err
	}
	return withNumericHandle(claims, actorID), nil
}

// numericHandle returns a handle such as 115000000000000001@host, made from the number in an actor id. Earlier
// releases showed accounts in that way, so configurations still have such handles. One stands for the actor
// unless a user has that name.
func numericHandle(actorID string) (identity.Handle, bool) {
	h, ok := identity.Guess(actorID)
	h.Serial = ok && identity.LooksGenerated(h.Name)
	return h, h.Serial
}

func withNumericHandle(claims []identity.Handle, actorID string) []identity.Handle {
	if h, ok := numericHandle(actorID); ok {
		return append(claims, h)
	}
	return claims
}

// claims returns the handles in an actor's profile, best first.
func (s Identities) claims(ctx context.Context, actorID string) ([]identity.Handle, error) {
	spelled, isSpelled := identity.HandleInID(actorID)
	_, always := identity.HandleInForumID(actorID)
	if s.isLocal(actorID) && (always || isSpelled && s.LocalName == nil) {
		return []identity.Handle{spelled}, nil
	}
	r, err := s.profile(ctx, actorID)
	if err == nil {
		return r.claims(actorID), nil
	}
	guess, ok := identity.Guess(actorID)
	if ok && s.offline && !identity.LooksGenerated(guess.Name) {
		return []identity.Handle{guess}, nil
	}
	gone := errors.Is(err, ErrGone)
	switch {
	case isSpelled && (gone || s.isLocal(actorID)):
		return []identity.Handle{spelled}, nil
	case gone, s.offline:
		return nil, nil
	}
	return nil, fmt.Errorf("no profile: %w", err)
}

// profile returns an actor's record. It does not wait for a stale one to be fetched again, because names
// seldom change.
func (s Identities) profile(ctx context.Context, actorID string) (*record, error) {
	d, url := s.Directory, documentURL(actorID)
	if s.offline {
		return d.cached(ctx, url)
	}
	if s.LocalName != nil && s.isLocal(actorID) {
		name, err := s.LocalName(ctx, actorID)
		if err != nil || name != "" {
			return &record{Actor: actorID, Profile: &storedProfile{Name: name}}, err
		}
	}
	r, err := d.get(ctx, url)
	if err == nil && (r.Changed || d.isStale(r)) {
		d.renewLater(url)
	}
	return r, err
}

// claims returns the handles that the profile in r claims, best first.
func (r *record) claims(actorID string) (claims []identity.Handle) {
	if r.Profile == nil || r.Actor != actorID {
		return nil
	}
	if h, ok := identity.ParseHandle(r.Profile.WebFinger); ok {
		claims = append(claims, h)
	}
	h, ok := identity.NewHandle(r.Profile.Name, domain.Of(actorID))
	if ok && !isClaimed(claims, h) {
		claims = append(claims, h)
	}
	for i := range claims {
		claims[i].Group = r.Group
	}
	return claims
}

func isClaimed(claims []identity.Handle, h identity.Handle) bool {
	return slices.ContainsFunc(claims, func(claim identity.Handle) bool { return claim.Key() == h.Key() })
}

// webFinger returns the WebFinger answer for a handle. Offline, it returns an empty answer if none is cached.
func (s Identities) webFinger(ctx context.Context, h identity.Handle, actorID string) (*answer, error) {
	if !s.offline {
		return s.Directory.webFinger(ctx, h, actorID)
	}
	if a, ok := s.Directory.knownAnswer(ctx, h); ok {
		return a, nil
	}
	return &answer{}, nil
}

// Has implements identity.Source.
func (s Identities) Has(ctx context.Context, actorID string, h identity.Handle) (bool, error) {
	claims, profileErr := s.claims(ctx, actorID)
	number, hasNumber := numericHandle(actorID)
	byNumber := hasNumber && number.Key() == h.Key()
	named := slices.ContainsFunc(claims, h.SameName)
	switch {
	case profileErr == nil && !named && !byNumber:
		return false, nil
	case slices.Contains(s.Hosts, h.Domain) && s.isLocal(actorID):
		// A local account needs no WebFinger. A group does not have the handle of a user with the same name.
		byName := named && (h.Group || !claims[0].Group)
		return byName || byNumber && profileErr == nil, profileErr
	case slices.Contains(s.Hosts, h.Domain):
		return false, nil // a remote actor never has one of our server's handles
	}

	isOwnHost := h.Domain == domain.Of(actorID)
	if !isOwnHost && profileErr == nil {
		// The handle's domain is asked first. If it says no, the actor's own host, which may be slow, need not be asked.
		a, err := s.webFinger(ctx, h, actorID)
		if err == nil && !slices.Contains(a.idsFor(h), actorID) {
			return false, nil
		}
		if ok, err := s.claimsOnOtherDomain(ctx, actorID, claims, h); !ok {
			return false, err
		}
	}
	a, err := s.webFinger(ctx, h, actorID)
	switch {
	case err != nil:
		// An allowed account keeps its exemption while WebFinger fails, if its id and its profile agree.
		spelled, ok := identity.HandleInID(actorID)
		if ok && spelled.Key() == h.Key() && isClaimed(claims, h) && (h.Group || !spelled.Group) {
			return true, nil
		}
		return false, err
	case len(a.Owners) == 0 && isOwnHost: // the host names nobody else, so the profile decides
		if byNumber {
			return true, nil
		}
		return isClaimed(claims, h), profileErr
	case !slices.Contains(a.idsFor(h), actorID):
		return false, nil
	case isOwnHost:
		return true, nil
	}
	return profileErr == nil, profileErr
}

// claimsOnOtherDomain reports whether an actor claims a handle on another domain. Without that, any
// domain could give a stranger's account a name that is banned.
func (s Identities) claimsOnOtherDomain(ctx context.Context, actorID string, claims []identity.Handle, h identity.Handle) (bool, error) {
	if isClaimed(claims, h) {
		return true, nil
	}
	own := identity.Handle{Name: h.Name, Domain: domain.Of(actorID)}
	a, err := s.webFinger(ctx, own, actorID)
	if err != nil {
		return false, err
	}
	subject, ok := identity.ParseHandle(a.Subject)
	return ok && subject.Key() == h.Key() && a.lists(actorID), nil
}

// Identify implements identity.Source.
func (s Identities) Identify(ctx context.Context, actorID string) (identity.Account, error) {
	account := identity.Of(actorID)
	claims, err := s.claims(ctx, actorID)
	for _, claim := range claims {
		candidates := []identity.Handle{claim}
		if claim.Domain == account.Host && !s.isLocal(actorID) {
			a, failure := s.webFinger(ctx, claim, actorID)
			if err = cmp.Or(err, failure); failure == nil {
				subject, ok := identity.ParseHandle(a.Subject)
				if ok && subject.SameName(claim) && a.lists(actorID) {
					subject.Group = claim.Group
					candidates = []identity.Handle{subject, claim}
				}
			}
		}
		for _, h := range candidates {
			has, failure := s.Has(ctx, actorID, h)
			if has {
				return account.Named(h, true), err
			}
			err = cmp.Or(err, failure)
			if failure != nil && h.Domain == account.Host {
				account = account.Named(h, false)
			}
		}
	}
	return account, err
}
