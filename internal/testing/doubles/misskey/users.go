package misskey

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"fedigate/internal/testing/doubles"
)

func (s *server) isGone(a *doubles.Account) bool { return a.Purged && !slices.Contains(s.emptied, a) }

func (s *server) user(userID string) *doubles.Account {
	return doubles.Find(s.w.Accounts, func(a *doubles.Account) bool {
		return id(a.ID) == userID && a.Stored && !s.isGone(a)
	})
}

// findUser finds the account that a request names. If no stored account has the name, it returns one
// that the server could fetch.
func (s *server) findUser(r request) *doubles.Account {
	if r.UserID != "" {
		return s.user(r.UserID)
	}

	var notStored *doubles.Account
	for _, a := range s.w.Accounts {
		if s.isGone(a) || !strings.EqualFold(a.Name, r.Username) ||
			(a.Host != r.Host && (r.Host != "" || a.Host != doubles.Domain)) {
			continue
		}
		if a.Stored {
			return a
		}
		notStored = a
	}
	return notStored
}

// packLite is the summary in a note, which lacks the uri.
func packLite(a *doubles.Account) object {
	o := object{
		"id":        id(a.ID),
		"username":  a.Name,
		"name":      a.DisplayName,
		"host":      a.Host,
		"avatarUrl": home + "/identicon/" + a.Name + "@" + a.Host,
	}
	if a.Host == doubles.Domain {
		o["host"] = nil
	}
	return o
}

// lastPosted is a user's updatedAt, which each new note sets.
func (s *server) lastPosted(a *doubles.Account) (last time.Time) {
	for _, i := range s.w.Items {
		if i.Author == a && i.Stored && i.Published.After(last) {
			last = i.Published
		}
	}
	return last
}

// packUser returns a profile. It shows only public roles, and the role of local staff is not public.
func (s *server) packUser(a *doubles.Account, me *doubles.Account) object {
	pinned := []string{}
	for _, i := range s.w.Items {
		if i.Author == a && i.Pinned {
			pinned = append(pinned, id(i.ID))
		}
	}

	o := packLite(a)
	maps.Copy(o, object{
		"uri": a.URL, "roles": []object{}, "isSuspended": a.Banned, "isSilenced": a.Silenced, "description": a.Bio,
		"createdAt": timestamp(a.Created), "updatedAt": timestamp(s.lastPosted(a)), "pinnedNoteIds": pinned,
	})
	if s.software == "sharkey" {
		o["approved"] = !a.Pending
	}
	if a.Host != doubles.Domain && a.Admin {
		o["roles"] = []object{{"id": "9guests", "isModerator": true, "isAdministrator": false}}
	}
	if a.URL == home+"/users/"+id(a.ID) {
		o["uri"] = nil
	}

	if a.BlocksBot && me == s.w.Bot {
		o["isBlocked"] = true
	}
	if me.Admin {
		o["moderationNote"] = a.Note
	}
	return o
}

func (s *server) showSelf(r request) reply {
	o := s.packUser(r.me, r.me)
	o["isAdmin"], o["isModerator"] = r.me.Admin, r.me.Admin
	o["policies"] = object{"rateLimitFactor": s.rateLimitFactor()}
	return ok(o)
}

func (s *server) download(url string, stored *bool) {
	if !*stored {
		s.w.Fetched, *stored = append(s.w.Fetched, url), true
	}
}

func (s *server) showUser(r request) reply {
	if r.UserIDs != nil {
		found := []object{}
		for _, userID := range r.UserIDs {
			a := s.user(userID)
			if a != nil && (!a.Banned || r.me.Admin) {
				found = append(found, s.packUser(a, r.me))
			}
		}
		return ok(found)
	}

	a := s.findUser(r)
	switch {
	case a == nil && r.Host != "":
		s.w.Fetched = append(s.w.Fetched, "https://"+r.Host+"/.well-known/webfinger")
		return fail(http.StatusInternalServerError, "FAILED_TO_RESOLVE_REMOTE_USER")
	case a == nil || (a.Banned && !r.me.Admin):
		return fail(http.StatusNotFound, "NO_SUCH_USER")
	}

	s.download(a.URL, &a.Stored)
	return ok(s.packUser(a, r.me))
}

func (s *server) apShow(r request) reply {
	a := doubles.Find(s.w.Accounts, func(a *doubles.Account) bool { return a.URL == r.URI && !s.isGone(a) })
	if a != nil && !s.blocked(a.Host) {
		s.download(a.URL, &a.Stored)
		return ok(object{"type": "User", "object": s.packUser(a, r.me)})
	}
	i := doubles.Find(s.w.Items, func(i *doubles.Item) bool { return i.URL == r.URI })
	if i != nil && !s.blocked(i.Author.Host) {
		s.download(i.URL, &i.Stored)
		return ok(object{"type": "Note", "object": s.packNote(i)})
	}
	return fail(http.StatusBadRequest, "NO_SUCH_OBJECT")
}

func (s *server) showUsers(r request) reply {
	var all []*doubles.Account
	for _, a := range s.w.Accounts {
		local := a.Host == doubles.Domain
		switch {
		case !a.Stored, s.isGone(a):
		case r.Origin == "remote" && local, r.Origin == "local" && !local:
		case r.Hostname != "" && (local || a.Host != r.Hostname):
		case r.State == "approved" && !a.Pending: // Sharkey's word for the unapproved
		case strings.HasPrefix(strings.ToLower(a.Name), strings.ToLower(r.Username)):
			all = append(all, a)
		}
	}

	switch {
	case r.State == "approved" && s.software != "sharkey":
		return fail(http.StatusBadRequest, "INVALID_PARAM")
	case r.Sort == "+createdAt": // a plus sorts downwards
		slices.Reverse(all)
	case r.Sort == "+updatedAt":
		slices.SortStableFunc(all, func(a, b *doubles.Account) int { return s.lastPosted(b).Compare(s.lastPosted(a)) })
	}

	found := []object{}
	for _, a := range all[min(r.Offset, len(all)):min(r.Offset+r.Limit, len(all))] {
		found = append(found, s.packUser(a, r.me))
	}
	return ok(found)
}

// followers gives each local account a remote follower, which is newer than any local one.
func (s *server) followers(r request) reply {
	a := s.findUser(r)
	if a == nil || !a.Stored {
		return fail(http.StatusBadRequest, "NO_SUCH_USER")
	}

	var all []object
	if a.Followed {
		all = append(all, object{"id": id(1), "followeeId": id(a.ID), "follower": s.packUser(s.w.Human, r.me)})
	}
	if a.Host == doubles.Domain {
		all = append(all, object{
			"id":         id(2),
			"followeeId": id(a.ID),
			"follower":   object{"username": "fan", "host": "elsewhere.test"},
		})
	}
	return page(r, all)
}
