package lemmy

import (
	"context"
	"net/url"
	"slices"
	"strings"

	"fedigate/internal/backend"
)

// The limits on a post's title.
const minTitle, maxTitle = 3, 200

// A spoiler serves as a content warning.
const spoilerStart, spoilerEnd = "::: spoiler ", "\n:::"

func (s *server) Local(ctx context.Context, name string) (backend.Account, error) {
	if name == "" || strings.Contains(name, "@") { // the server would fetch a handle
		return backend.Account{}, backend.ErrUnknown
	}
	var p profile
	err := s.read(ctx, request{path: s.dialect.personPath(), query: url.Values{"username": {name}}, into: &p})
	if err != nil {
		return backend.Account{}, unknownIfMissing(err)
	}
	if person := p.PersonView.Person; !person.Local || person.Deleted {
		return backend.Account{}, backend.ErrUnknown
	}
	return s.toAccount(p), nil
}

// communityVisibility reads CommunityVisibility, which came with Lemmy 0.19.4 and has more values in
// 1.0. A community without it counts as public.
func communityVisibility(community actor) (_ backend.Visibility, localOnly bool) {
	if community.Hidden && community.Domain != "" {
		return backend.Followers, true
	}
	switch community.Visibility {
	case "private":
		return backend.Followers, false
	case "unlisted":
		return backend.Unlisted, false
	case "local_only_private":
		return backend.Followers, true
	case "LocalOnly", "local_only_public":
		return backend.Public, true
	}
	return backend.Public, false
}

// staffCommunity finds the community for a staff post, and checks that it is private enough. The
// result is not cached, because a post gets the visibility that its community has at that moment.
func (s *server) staffCommunity(ctx context.Context, c backend.Call) (id, error) {
	if c.Community == "" || len(c.Draft.Audience) > 0 {
		return 0, refusal(`a post here goes to a community; set community in place of audience, or use type = "message"`)
	}

	found, err := s.resolveStored(ctx, c.Community)
	if err != nil {
		return 0, err
	}
	if found.Community.ID == 0 || found.Community.url() != c.Community {
		return 0, backend.ErrUnknown
	}

	order := []backend.Visibility{backend.Direct, backend.Followers, backend.Unlisted, backend.Public}
	visibility, localOnly := communityVisibility(found.Community)
	switch {
	case slices.Index(order, visibility) > slices.Index(order, c.Draft.Visibility):
		return 0, refusal(
			`not posted, as the community is %s; accept that with visibility = %[1]q, or use type = "message"`,
			visibility,
		)
	case c.Draft.LocalOnly && !localOnly:
		return 0, refusal(
			"not posted, as the server does not say that the community is local only; make it so, or leave local_only out",
		)
	}
	return found.Community.ID, nil
}

func (s *server) staffPost(ctx context.Context, c backend.Call) (backend.Receipt, error) {
	community, err := s.staffCommunity(ctx, c)
	if err != nil {
		return backend.Receipt{}, err
	}

	f := form{CommunityID: community, Name: truncate(c.Draft.Title, maxTitle), Body: truncate(c.Text, maxBody)}
	if len([]rune(f.Name)) < minTitle {
		f.Name = strings.TrimSpace("Notice " + f.Name)
	}
	if c.Draft.Warning != "" {
		f.Body = spoilerStart + c.Draft.Warning + "\n" + f.Body + spoilerEnd
	}
	if s.dialect == piefed {
		f.Title, f.Name = f.Name, ""
	}

	var answer itemAnswer
	err = s.call(ctx, request{path: "/post", form: &f, into: &answer})
	return receiptOf(answer.PostView.Post.ID), err
}
