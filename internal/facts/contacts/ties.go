package contacts

import (
	"context"
	"fmt"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/base/span"
	"fedigate/internal/match/history"
)

const (
	// approachWait is how long after an author's first approach to a user they have a tie.
	// Without the wait, a spammer's first post or follow would excuse the next one.
	approachWait = span.Day
	// maxUsers bounds the users that are looked up or recorded for one item. The rest are strangers.
	maxUsers = 16
)

// Ties knows which local users have a tie to which remote authors. There is a tie if
//   - the user has followed, mentioned or answered the author, or
//   - the author followed, mentioned or answered the user more than a day ago, and no rule objected.
//
// Each is one record in the Book, under a name that starts with the author's id.
type Ties struct {
	Book *Book
	// Hosts lists the hosts of the gate's own server.
	Hosts []string
}

// The names of the records hold a hash of the user, so that the store shows no list of who writes to whom.
func fromUser(author, user string) string {
	return fmt.Sprintf("%s from %x", author, history.Sum(author, user))
}

func fromAuthor(author, user string) string {
	return fmt.Sprintf("%s to %x", author, history.Sum(author, user))
}

// isLocalUser reports whether id is an account on the gate's own server, and no community.
func (t *Ties) isLocalUser(id string) bool {
	if !slices.Contains(t.Hosts, domain.Of(id)) {
		return false
	}
	handle, _ := identity.HandleInID(id)
	return !handle.Group
}

func (t *Ties) localUsers(ids []string) (users []string) {
	for _, id := range ids {
		if t.isLocalUser(id) {
			users = append(users, id)
		}
	}
	return users
}

// Strangers implements gatefacts.Ties. A local author has no strangers, because the gate
// does not see how local users follow each other.
func (t *Ties) Strangers(ctx context.Context, ev *inspect.Event) (strangers []string, err error) {
	if slices.Contains(t.Hosts, ev.Host) {
		return nil, nil
	}
	users := t.localUsers(ev.Content.Mentions)
	if !isCredible(ev) { // anyone can write a friend's name
		return users, nil
	}
	for i, user := range users {
		isTied := false
		if i < maxUsers {
			isTied, err = t.hasTie(context.WithoutCancel(ctx), ev.Author, user)
		}
		if err != nil {
			return nil, err
		}
		if !isTied {
			strangers = append(strangers, user)
		}
	}
	return strangers, nil
}

// isCredible reports whether an item's author is believed in the matter of ties. A verified
// community's word is enough: few Lemmy users ever sign anything for us.
func isCredible(ev *inspect.Event) bool {
	return ev.Stored || ev.Proof >= inspect.ProvenHost || ev.Carrier.Verified && ev.Carrier.Group
}

func (t *Ties) hasTie(ctx context.Context, author, user string) (bool, error) {
	first, err := t.Book.First(ctx, fromAuthor(author, user))
	if err != nil || !first.IsZero() && t.Book.now().Sub(first) >= approachWait {
		return err == nil, err
	}
	first, err = t.Book.First(ctx, fromUser(author, user))
	return !first.IsZero(), err
}

// Learn records the ties that an item shows. Call it only for items that no rule has stopped.
func (t *Ties) Learn(ctx context.Context, ev *inspect.Event) error {
	names := t.namesIn(ev)
	for _, name := range names[:min(len(names), maxUsers)] {
		if err := t.Book.Record(ctx, name); err != nil {
			return err
		}
	}
	return nil
}

// namesIn returns the names of the records that an item adds to.
func (t *Ties) namesIn(ev *inspect.Event) (names []string) {
	addressed := ev.Content.Mentions
	switch {
	case ev.Local:
		for _, id := range addressed {
			if !slices.Contains(t.Hosts, domain.Of(id)) {
				names = append(names, fromUser(id, ev.Author))
			}
		}
		return names
	case !isCredible(ev) || ev.Referenced:
		return nil
	case ev.Follower != "" && ev.Proof == inspect.ProvenAuthor && t.isLocalUser(ev.Follower):
		// The gate does not see our user's Follow go out, but it sees the Accept come back.
		return []string{fromUser(ev.Author, ev.Follower)}
	case ev.Kind == inspect.KindFollow:
		addressed = ev.Targets
	}
	for _, user := range t.localUsers(addressed) {
		names = append(names, fromAuthor(ev.Author, user))
	}
	return names
}
