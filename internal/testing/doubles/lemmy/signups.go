package lemmy

import (
	"slices"
	"strings"
	"time"

	"fedigate/internal/testing/doubles"
)

// applicationOffset makes an application's id differ from its person's, so that a mix-up fails.
const applicationOffset = 1 << 20

// people lists the accounts that match, newest first.
func (s *Server) people(matches func(*doubles.Account) bool) []*doubles.Account {
	all := newestFirst(s.w.Accounts, func(a *doubles.Account) (time.Time, int) { return a.Created, a.ID })
	return slices.DeleteFunc(all, func(a *doubles.Account) bool { return !a.Stored || a.Purged || !matches(a) })
}

// searchPeople honours listing_type from Lemmy 0.19.4 on.
func (s *Server) searchPeople(c *call) answer {
	own := c.text("listing_type") == "Local" && s.dialect != v018 && !s.Early
	found := s.people(func(a *doubles.Account) bool {
		return strings.Contains(a.Name, c.text("q")+c.text("search_term")) &&
			(!own || isLocal(a) && (s.dialect != piefed || !s.Unverified[a]))
	})
	if c.text("sort") != "New" {
		slices.Reverse(found)
	}
	return pagedAs(s, c, "users", found, s.personView)
}

func (s *Server) localUser(a *doubles.Account) object {
	return object{"email": a.Email, "email_verified": !s.Unverified[a], "accepted_application": !a.Pending && !a.Denied}
}

func (s *Server) users(c *call) answer {
	return pagedAs(s, c, "", s.people(isLocal), func(a *doubles.Account) object {
		return object{"person": s.person(a), "local_user": s.localUser(a), "banned": a.Banned}
	})
}

func (s *Server) application(a *doubles.Account) object {
	if s.dialect == piefed { // its user_name is the display name
		return object{
			"user_id":    a.ID,
			"user_name":  a.DisplayName,
			"answer":     a.Answer,
			"email":      a.Email,
			"ip_address": "192.0.2.7",
			"status":     "awaiting review",
		}
	}

	row := object{"id": a.ID + applicationOffset, "answer": a.Answer, s.timeKey("published"): s.timestamp(a.Created)}
	if !a.Pending {
		row["admin_id"] = s.w.Human.ID
	}
	return object{"registration_application": row, "creator_local_user": s.localUser(a), "creator": s.person(a)}
}

func (s *Server) applications(c *call) answer {
	pending := c.flag("unread_only") || s.dialect == piefed && c.text("pending_only") != "false"
	all := s.people(func(a *doubles.Account) bool { return (a.Pending || a.Applied && !pending) && !s.Unverified[a] })
	if pending && (s.dialect == v019 || s.dialect == v1) {
		slices.Reverse(all)
	}
	return pagedAs(s, c, s.pick("registration_applications", "registration_applications", "", "registrations"), all,
		s.application)
}

// readApplication also shows an application whose e-mail address is not verified.
func (s *Server) readApplication(c *call) answer {
	a := s.accountByID(c.number("person_id"))
	switch {
	case s.Early:
		return noRoute()
	case a == nil || !a.Applied && !a.Pending:
		return s.noSuch("registration_application")
	default:
		return ok(object{"registration_application": s.application(a)})
	}
}

// decideApplication overrules an earlier decision on Lemmy. PieFed deletes an applicant whom it
// denies.
func (s *Server) decideApplication(c *call) answer {
	a := s.accountByID(max(c.number("id")-applicationOffset, c.number("user_id")))
	switch {
	case s.dialect == piefed && (a == nil || !a.Pending || s.Unverified[a]):
		return s.refuse("Problem finding registration for this user")
	case a == nil || !a.Applied && !a.Pending:
		return s.noSuch("registration_application")
	}
	a.Applied, a.Pending, a.Denied = true, false, !c.flag("approve")
	if s.dialect == piefed {
		a.Purged = a.Denied
		return ok(nil)
	}
	return ok(object{"registration_application": s.application(a)})
}

func (s *Server) addAdmin(c *call) answer {
	a := s.accountByID(c.number("person_id"))
	if a == nil || !isLocal(a) {
		return s.refuse("object_not_local")
	}
	a.Admin = c.flag("added")
	return ok(object{"admins": views(s.people(func(a *doubles.Account) bool { return a.Admin }), s.personView)})
}
