package lemmy

import (
	"slices"
	"time"
	"unicode/utf8"

	"fedigate/internal/testing/doubles"
)

// banEntry reads Lemmy's ban form. code is the error code if the ban is refused, and otherwise "".
func (s *Server) banEntry(c *call, a action) (e entry, code string) {
	e = entry{
		subject: subject{action: a, person: s.accountByID(c.number("person_id"))},
		by:      c.user,
		on:      c.flag("ban"),
		reason:  c.text("reason"),
	}

	if unix := c.number("expires") + c.number("expires_at"); unix != 0 {
		e.until = time.Unix(int64(unix), 0)
	}
	switch {
	case e.person == nil:
		return e, s.pick("couldnt_update_user", "couldnt_update_user", "couldnt_update")
	case c.length("reason") > 10000:
		return e, "invalid_body_field"
	case s.dialect == v018:
	case s.outranks(e.person, c.user):
		return e, "not_higher_admin"
	case !e.until.IsZero() && e.until.Before(s.w.Now()):
		return e, "ban_expiration_in_past"
	case e.until.After(s.w.Now().AddDate(0, 0, 3650)):
		e.until = time.Time{}
	}

	if c.flag("remove_data") || c.flag("remove_or_restore_data") {
		for _, i := range s.itemsBy(e.person) {
			i.Removed = e.on || s.dialect != v1 // before 1.0, even an unban removes
		}
	}
	return e, ""
}

func (s *Server) ban(c *call) answer {
	e, code := s.banEntry(c, banning())
	if code != "" {
		return s.refuse(code)
	}
	e.person.Banned, e.person.BannedUntil = e.on, e.until
	s.record(e)
	// See ban_nonlocal_user_from_local_communities, in crates/api/src/lib.rs.
	if s.dialect == v019 && !isLocal(e.person) && len(s.itemsBy(e.person)) > 0 {
		e.action = communityBanning()
		s.setCommunityBan(e)
	}
	return s.banAnswer(e)
}

func (s *Server) banAnswer(e entry) answer {
	body := object{"person_view": s.personView(e.person)}
	if s.dialect != v1 {
		body["banned"] = e.on
	}
	return ok(body)
}

func (s *Server) setCommunityBan(e entry) {
	e.person.CommunityBans = without(e.person.CommunityBans, doubles.CommunityURL)
	if e.on {
		e.person.CommunityBans = append(e.person.CommunityBans, doubles.CommunityURL)
	}
	s.record(e)
}

func (s *Server) communityBan(c *call) answer {
	if c.number("community_id") != s.w.Communities[0].ID {
		return s.noSuch("community")
	}
	e, code := s.banEntry(c, communityBanning())
	if code != "" {
		return s.refuse(code)
	}
	s.setCommunityBan(e)
	return s.banAnswer(e)
}

func (s *Server) purgePerson(c *call) answer {
	a := s.accountByID(c.number("person_id"))
	if a == nil {
		return s.noSuch("person")
	}
	s.purge(a)
	a.Banned = a.Banned || s.dialect == v019 // with no line in the mod log
	return ok(object{"success": true})
}

func (s *Server) purge(a *doubles.Account) {
	for _, i := range s.itemsBy(a) {
		i.Purged = true
	}
	a.Purged = true
}

// piefedBan serves both the ban and the unban. A request without a reason is an unban.
func (s *Server) piefedBan(c *call) answer {
	a := doubles.Find(s.w.Accounts, func(a *doubles.Account) bool { return a.ID == c.number("person_id") && a.Stored })
	switch {
	case utf8.RuneCountInString(c.text("reason")) > 50:
		return s.malformed("reason: Longer than maximum length 50.")
	case a == nil:
		return s.refuse("'NoneType' object has no attribute 'banned'")
	}

	a.Banned = c.has("reason")
	if !a.Banned {
		a.Purged = false
	}
	if c.flag("purge_content") {
		s.purge(a)
	}

	s.record(entry{subject: subject{action: banning(), person: a}, by: c.user, on: a.Banned, reason: c.text("reason")})
	return ok(object{"person_view": s.personView(a)})
}

// piefedCommunityBan serves both the ban and the unban. A request without a reason is an unban.
func (s *Server) piefedCommunityBan(c *call) answer {
	a := s.accountByID(c.number("user_id"))
	if a == nil || c.number("community_id") != s.w.Communities[0].ID {
		return s.noSuch("community")
	}

	e := entry{
		subject: subject{action: communityBanning(), person: a},
		by:      c.user,
		on:      c.has("reason"),
		reason:  c.text("reason"),
	}

	var err error
	switch {
	case !e.on && !slices.Contains(a.CommunityBans, doubles.CommunityURL):
		return s.refuse("Specified ban does not exist")
	case !e.on, c.flag("permanent"):
	case !c.has("expires_at"):
		e.until = s.w.Now().AddDate(1, 0, 0)
	default:
		e.until, err = time.Parse("2006-01-02T15:04:05.000000Z", c.text("expires_at"))
		if err != nil {
			return s.malformed(err.Error())
		}
		if e.until.Before(s.w.Now()) {
			return s.refuse("expires_at must be a time in the future.")
		}
	}

	s.setCommunityBan(e)
	return ok(s.piefedBanView(e))
}

func (s *Server) piefedBanView(e entry) object {
	return object{
		"banned_user": s.person(e.person), "banned_by": s.person(e.by), "reason": e.reason, "community": s.community(
			doubles.CommunityURL,
		),
		"expires_at": s.timestamp(e.until), "expired": !e.on || !e.until.IsZero() && e.until.Before(s.w.Now()),
	}
}

func (s *Server) piefedCommunityBans(c *call) answer {
	if c.number("community_id") != s.w.Communities[0].ID {
		return s.noSuch("community")
	}
	var rows []object
	for _, a := range s.w.Accounts {
		if e := s.logged[subject{action: communityBanning(), person: a}]; e.on {
			rows = append(rows, s.piefedBanView(e))
		}
	}
	return s.paged(c, "items", rows)
}
