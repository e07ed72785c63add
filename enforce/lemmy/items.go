package lemmy

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"slices"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
)

const (
	maxItemPages = backend.MaxItems / pageSize
	// maxRecentPages bounds the listings that a delivery may wait for.
	maxRecentPages = 4
)

// callAnonymously makes a request without a token. The server then fetches nothing from other servers.
func (s *server) callAnonymously(ctx context.Context, r request) error { return s.send(ctx, r, "") }

func (s *server) isLocal(link string) bool {
	return strings.HasPrefix(link, "https://"+s.opts.Domain+"/")
}

// resolve asks for the object with an ActivityPub id. If ask sends a token, the server fetches an
// object that it does not have.
func (s *server) resolve(ctx context.Context, link string, ask func(context.Context, request) error) (view, error) {
	if domain.Of(link) == "" { // the server would read it as a handle
		return view{}, backend.ErrUnknown
	}
	var tagged view
	r := request{path: "/resolve_object", query: url.Values{"q": {link}}, into: &tagged}
	if s.dialect == v1 {
		err := ask(ctx, r)
		return tagged, err
	}
	var one struct{ Comment, Post, Person, Community *view }
	r.into = &one
	err := ask(ctx, r)
	return *cmp.Or(one.Comment, one.Post, one.Person, one.Community, &view{}), err
}

// resolveStored resolves an id from the server's database, and never makes the server fetch it.
func (s *server) resolveStored(ctx context.Context, link string) (view, error) {
	found, err := s.resolve(ctx, link, s.callAnonymously)
	// A local id is safe to try again with a token, because Lemmy never fetches from itself, and only
	// a token shows a local-only community. It is not safe on PieFed, which would fetch the remote
	// community in a local URL such as /c/name@host.
	if (isMissing(err) || needsToken(err)) && s.isLocal(link) && s.dialect != piefed {
		found, err = s.resolve(ctx, link, s.read)
	}
	return found, unknownIfMissing(err)
}

// fetch makes the server download an item, by resolving it with a token.
func (s *server) fetch(ctx context.Context, link string) error {
	found, err := s.resolve(ctx, link, s.read)
	if err == nil && found.item().ID == 0 {
		return backend.ErrUnknown
	}
	return unknownIfMissing(err)
}

// itemList lists a person's posts and comments, including removed ones.
func (s *server) itemList(person id) listing {
	if s.dialect == piefed {
		return piefedItemList(person)
	}
	l := listing{
		path:  "/person/content",
		query: url.Values{"person_id": {person.String()}},
		keys:  []string{"posts", "comments"},
	}
	if s.dialect != v1 {
		l.path = "/user"
		l.query.Set("sort", "New")
	}
	return l
}

// eachItem visits a person's items on at most that many pages. A longer list is not an error.
func (s *server) eachItem(ctx context.Context, person id, pages int, visit func(view) bool) error {
	l := s.itemList(person)
	l.pages = pages
	if err := eachRow(ctx, s, l, visit); !isIncomplete(err) {
		return err
	}
	return nil
}

// findItem returns the first of a person's items that matches, or ErrUnknown.
func (s *server) findItem(ctx context.Context, person id, pages int, matches func(view) bool) (view, error) {
	if person == 0 {
		return view{}, backend.ErrUnknown
	}
	var found *view
	err := s.eachItem(ctx, person, pages, func(v view) bool {
		if matches(v) {
			found = &v
		}
		return found == nil
	})
	if found == nil {
		return view{}, cmp.Or(unknownIfMissing(err), backend.ErrUnknown)
	}
	return *found, nil
}

func (v view) asItem() backend.Item {
	if v.item().ID == 0 {
		return backend.Item{ID: v.Community.ID.String(), URL: v.Community.url(), Group: true}
	}
	return backend.Item{
		ID: v.item().ID.String(), URL: v.item().APID, Comment: v.Comment.ID != 0,
		Post:      cmp.Or(v.Comment.PostID, v.Post.ID).String(),
		Community: cmp.Or(v.Community.ID, v.Post.CommunityID).String(),
	}
}

// itemBy finds an item that is thought to be by person, without fetching it.
func (s *server) itemBy(ctx context.Context, person id, link string) (view, error) {
	isIt := func(v view) bool { return v.item().APID == link }
	// On Lemmy 1.0, try the author's newest items first. It counts resolving as a search, of which it
	// allows 60 in ten minutes, and without a token it resolves nothing in a private community.
	if s.dialect == v1 {
		if found, err := s.findItem(ctx, person, 1, isIt); !errors.Is(err, backend.ErrUnknown) {
			return found, err
		}
	}
	found, err := s.resolveStored(ctx, link)
	if needsToken(err) {
		return s.findItem(ctx, person, maxItemPages, isIt)
	}
	return found, err
}

func (s *server) Item(ctx context.Context, author backend.Account, link string) (backend.Item, error) {
	person, err := parseID(author.ID)
	if err != nil {
		return backend.Item{}, err
	}
	found, err := s.itemBy(ctx, person, link)
	if err != nil {
		return backend.Item{}, err
	}
	// Anyone can give their activity the id of somebody else's post.
	byAnother := person != 0 && found.author() != 0 && found.author() != person
	if found.item().ID == 0 || found.item().APID != link || !found.visible() || byAnother {
		return backend.Item{}, backend.ErrUnknown
	}
	return found.asItem(), nil
}

func (s *server) Items(ctx context.Context, author backend.Account) ([]backend.Item, error) {
	person, err := parseID(author.ID)
	if err != nil {
		return nil, err
	}

	// With an expired token, the server would silently return a shorter list.
	if err := s.checkToken(ctx); err != nil {
		return nil, err
	}

	var views []view
	seen := map[backend.Item]bool{} // numbered pages overlap when the author posts meanwhile
	err = s.eachItem(ctx, person, maxItemPages, func(v view) bool {
		item := v.asItem()
		if v.visible() && !seen[item] && cmp.Or(v.author(), person) == person {
			seen[item] = true
			views = append(views, v)
		}
		return true
	})
	if err != nil {
		return nil, unknownIfMissing(err)
	}

	// The server lists posts and comments separately, and pinned posts first.
	slices.SortStableFunc(views, func(a, b view) int { return b.published().Compare(a.published()) })
	items := make([]backend.Item, min(len(views), backend.MaxItems))
	for i := range items {
		items[i] = views[i].asItem()
	}
	return items, nil
}

func (s *server) Karma(ctx context.Context, a backend.Account) (int, error) {
	person, err := parseID(a.ID)
	if err != nil {
		return 0, err
	}
	if s.dialect == v018 { // later releases do not show the sums
		p, err := s.readProfile(ctx, person)
		if err == nil && p.PersonView.Person.ID == 0 {
			err = backend.ErrUnknown
		}
		return p.PersonView.Counts.PostScore + p.PersonView.Counts.CommentScore, err
	}

	sum := 0
	err = s.eachItem(ctx, person, maxRecentPages, func(v view) bool {
		sum += cmp.Or(v.Counts.Score, v.item().Score)
		return true
	})
	return sum, unknownIfMissing(err)
}
