package misskey

import (
	"net/http"
	"strings"

	"fedigate/internal/doubles"
)

func (s *server) user(userID string) *doubles.Account {
	return doubles.Find(s.w.Accounts, func(a *doubles.Account) bool { return id(a.ID) == userID && a.Stored && !a.Purged })
}

// named also finds an account that the server has not met, if none that it has has the name.
func (s *server) named(r request) *doubles.Account {
	if r.UserID != "" {
		return s.user(r.UserID)
	}
	var unmet *doubles.Account
	for _, a := range s.w.Accounts {
		if a.Purged || !strings.EqualFold(a.Name, r.Username) || (a.Host != r.Host && (r.Host != "" || a.Host != doubles.Domain)) {
			continue
		}
		if a.Stored {
			return a
		}
		unmet = a
	}
	return unmet
}

// packUser shows only public roles, and the role of the local staff is not one.
func packUser(a *doubles.Account, me *doubles.Account) object {
	o := object{
		"id": id(a.ID), "username": a.Name, "host": a.Host, "uri": a.URL, "roles": []object{},
		"isSuspended": a.Banned, "isSilenced": a.Silenced,
	}
	if a.Host == doubles.Domain {
		o["host"] = nil
	} else if a.Admin {
		o["roles"] = []object{{"id": "9guests", "isModerator": true, "isAdministrator": false}}
	}
	if a.URL == home+"/users/"+id(a.ID) {
		o["uri"] = nil
	}
	if me.Admin {
		o["moderationNote"] = a.Note
	}
	return o
}

func (s *server) i(r request) reply {
	o := packUser(r.me, r.me)
	o["isAdmin"], o["isModerator"] = r.me.Admin, r.me.Admin
	return ok(o)
}

func (s *server) download(url string, stored *bool) {
	if !*stored {
		s.w.Fetched, *stored = append(s.w.Fetched, url), true
	}
}

func (s *server) showUser(r request) reply {
	a := s.named(r)
	switch {
	case a == nil && r.Host != "":
		s.w.Fetched = append(s.w.Fetched, "https://"+r.Host+"/.well-known/webfinger")
		return fail(http.StatusInternalServerError, "FAILED_TO_RESOLVE_REMOTE_USER")
	case a == nil || (a.Banned && !r.me.Admin):
		return fail(http.StatusNotFound, "NO_SUCH_USER")
	}
	s.download(a.URL, &a.Stored)
	return ok(packUser(a, r.me))
}

func (s *server) apShow(r request) reply {
	if a := doubles.Find(s.w.Accounts, func(a *doubles.Account) bool { return a.URL == r.URI && !a.Purged }); a != nil && !s.blocked(a.Host) {
		s.download(a.URL, &a.Stored)
		return ok(object{"type": "User", "object": packUser(a, r.me)})
	}
	if i := doubles.Find(s.w.Items, func(i *doubles.Item) bool { return i.URL == r.URI }); i != nil && !s.blocked(i.Author.Host) {
		s.download(i.URL, &i.Stored)
		return ok(object{"type": "Note", "object": packNote(i)})
	}
	return fail(http.StatusBadRequest, "NO_SUCH_OBJECT")
}

func (s *server) showUsers(r request) reply {
	found := []object{}
	for _, a := range s.w.Accounts {
		local := a.Host == doubles.Domain
		switch {
		case !a.Stored, a.Purged, len(found) == r.Limit:
		case r.Origin == "remote" && local, r.Origin == "local" && !local:
		case r.Hostname != "" && (local || a.Host != r.Hostname):
		case strings.HasPrefix(strings.ToLower(a.Name), strings.ToLower(r.Username)):
			found = append(found, packUser(a, r.me))
		}
	}
	return ok(found)
}

// followers gives each local account a remote follower, which is newer than any local one.
func (s *server) followers(r request) reply {
	a := s.named(r)
	if a == nil || !a.Stored {
		return fail(http.StatusBadRequest, "NO_SUCH_USER")
	}
	var all []object
	if a.Followed {
		all = append(all, object{"id": id(1), "followeeId": id(a.ID), "follower": packUser(s.w.Human, r.me)})
	}
	if a.Host == doubles.Domain {
		all = append(all, object{"id": id(2), "followeeId": id(a.ID), "follower": object{"username": "fan", "host": "elsewhere.test"}})
	}
	return page(r, all)
}
