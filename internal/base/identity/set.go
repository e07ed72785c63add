package identity

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"fedigate/internal/base/domain"
)

// maxHandlesAsked limits the WebFinger requests for one actor whose profile cannot be fetched.
const maxHandlesAsked = 32

// Set holds accounts, each given by its URL or its handle. The zero Set is empty. Once it is
// filled, it is safe for concurrent use.
type Set struct {
	// ids maps an id in small letters to the entry as it was written.
	ids map[string]string
	// byName has the handles under their user names, in small letters.
	byName  map[string][]Handle
	handles int
}

// Add adds an actor's URL or a handle. It returns false for a text that is neither.
func (s *Set) Add(text string) bool {
	text = strings.TrimSpace(text)
	h, isHandle := ParseHandle(text)
	isURL := domain.Of(text) != ""
	if s.ids == nil {
		s.ids, s.byName = map[string]string{}, map[string][]Handle{}
	}
	if isURL {
		s.ids[IDKey(text)] = text
	}
	name := Lower(h.Name)
	if isHandle && !slices.Contains(s.byName[name], h) {
		s.byName[name] = append(s.byName[name], h)
		s.handles++
	}
	return isURL || isHandle
}

// IDKey is the same for the spellings of an id that a Set takes as equal.
func IDKey(actorID string) string { return Lower(strings.TrimSuffix(actorID, "/")) }

// IDs returns the URLs in the Set, as IDKey has them, in order.
func (s *Set) IDs() []string { return slices.Sorted(maps.Keys(s.ids)) }

// Handles returns the handles in the Set, in order.
func (s *Set) Handles() []Handle {
	all := slices.Concat(slices.Collect(maps.Values(s.byName))...)
	slices.SortFunc(all, func(a, b Handle) int { return strings.Compare(a.Key(), b.Key()) })
	return all
}

// HasHandles reports whether Find may need a look-up.
func (s *Set) HasHandles() bool { return s.handles > 0 }

// FindID returns the entry that is the actor's URL, if any.
func (s *Set) FindID(actorID string) (entry string, ok bool) {
	entry, ok = s.ids[IDKey(actorID)]
	return entry, ok
}

// Named returns the handles that have the user name of one of claims, on whatever domain.
// No other handle can be that account's.
func (s *Set) Named(claims []Handle) (handles []Handle) {
	for i, claim := range claims {
		if !slices.ContainsFunc(claims[:i], claim.SameName) {
			handles = append(handles, s.byName[Lower(claim.Name)]...)
		}
	}
	return handles
}

// Query says whom Find looks for.
type Query struct {
	ActorID string
	// Group is set if only a group can be meant, so that its handle needs no "!".
	Group bool
	// Thorough makes Find ask the domain of every handle if the actor's profile cannot be
	// fetched. Otherwise an account could delay a penalty by hiding its profile.
	Thorough bool
}

// Find returns the entry that is the actor's, or "". It asks WebFinger only about handles with
// a user name that the actor claims.
//
// An error means that the answer is not known. The entry is then a handle that the actor
// claims without confirmation, or "".
func (s *Set) Find(ctx context.Context, src Source, q Query) (entry string, err error) {
	entry, found := s.FindID(q.ActorID)
	if found || s.handles == 0 || q.ActorID == "" {
		return entry, nil
	}
	claims, err := src.Claims(ctx, q.ActorID)
	candidates := s.Named(claims)
	if err != nil {
		if guess, ok := Guess(q.ActorID); ok {
			claims = []Handle{guess}
		}
		candidates = s.Named(claims)
		if q.Thorough && s.handles <= maxHandlesAsked {
			candidates, err = append(candidates, s.Handles()...), nil
		}
	}
	for _, h := range candidates {
		h.Group = h.Group || q.Group
		has, failure := src.Has(ctx, q.ActorID, h)
		if has {
			return h.String(), nil
		}
		if failure != nil && slices.ContainsFunc(claims, func(claim Handle) bool { return claim.Key() == h.Key() }) {
			entry = h.String()
		}
		err = cmp.Or(err, failure)
	}
	return entry, err
}
