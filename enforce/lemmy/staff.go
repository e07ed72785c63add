package lemmy

import (
	"context"
	"net/url"
	"slices"

	"fedigate/internal/backend"
)

func (s *server) readModerators(ctx context.Context, community id) (mods []backend.Account, err error) {
	var answer struct {
		Moderators []struct{ Moderator actor }
	}
	err = s.read(ctx, request{path: "/community", query: url.Values{"id": {community.String()}}, into: &answer})
	for _, m := range answer.Moderators {
		mods = append(mods, s.toPerson(m.Moderator).Account)
	}
	return mods, unknownIfMissing(err)
}

func (s *server) Moderators(ctx context.Context, community backend.Item) ([]backend.Account, error) {
	n, err := parseID(community.ID)
	if err != nil {
		return nil, err
	}
	if !community.Group {
		return nil, backend.ErrUnknown
	}

	mods, err := s.readModerators(ctx, n)
	if err != nil {
		return nil, err
	}

	const maxModerators = 20
	mods = mods[:min(maxModerators, len(mods))]
	for i, mod := range mods {
		person, _ := parseID(mod.ID) // cannot fail: the id was formatted from a number
		p, err := s.readProfile(ctx, person)
		if err != nil {
			return nil, err
		}
		p.Moderates = slices.DeleteFunc(p.Moderates, func(m view) bool { return m.Community.ID == n })
		mods[i].Staff = p.isStaff(s.opts.Now())
		mods[i].Banned = s.toAccount(p).Banned
	}
	return mods, nil
}

func (s *server) setModerator(ctx context.Context, t target, on bool) error {
	community, err := s.findCommunity(ctx, t)
	if err != nil {
		return err
	}
	mods, err := s.readModerators(ctx, community)
	if err != nil {
		return err
	}
	isModerator := slices.ContainsFunc(mods, func(a backend.Account) bool { return a.ID == t.person.String() })
	if isModerator == on {
		return backend.ErrAlready
	}
	return s.post(ctx, "/community/mod", form{CommunityID: community, PersonID: t.person, Added: &on})
}

func (s *server) setAdmin(ctx context.Context, t target, on bool) error {
	p, err := s.readProfile(ctx, t.person)
	switch {
	case err != nil:
		return err
	case p.PersonView.Person.ID == 0:
	case !p.PersonView.Person.Local:
		return refusal("only one of the server's own users can be an admin")
	case p.isAdmin() == on:
		return backend.ErrAlready
	}
	return s.post(ctx, "/admin/add", form{PersonID: t.person, Added: &on})
}
