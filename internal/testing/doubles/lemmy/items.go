package lemmy

import (
	"fmt"
	"html"
	"slices"
	"unicode/utf8"

	"fedigate/internal/testing/doubles"
)

func (s *Server) cannotUpdate() answer {
	return s.refuse(s.pick("couldnt_update_comment", "couldnt_update_comment", "couldnt_update",
		"No row was found when one was required"))
}

// isFrozen reports whether an item is in a removed community, where Lemmy lets nobody moderate.
func (s *Server) isFrozen(i *doubles.Item) bool {
	return s.dialect != piefed && s.communityOf(i).Removed
}

// outranks reports whether a became an admin before the caller. World.Human is the first admin.
func (s *Server) outranks(a, caller *doubles.Account) bool {
	return a == s.w.Human && a.Admin && caller != a
}

func (s *Server) remove(c *call) answer {
	i, kind := s.itemIn(c)
	on := c.flag("removed")
	switch {
	case i == nil:
		return s.noSuch(kind)
	case s.isFrozen(i):
		return s.refuse("deleted")
	case (s.dialect == v019 || s.dialect == v1) && s.outranks(i.Author, c.user):
		return s.refuse("not_higher_mod")
	case kind == "post", s.dialect == v018:
	case s.dialect == piefed && i.Visible() != on, s.dialect != piefed && i.Deleted:
		return s.cannotUpdate()
	case s.dialect == piefed && !on && !s.mayChangeComment(c.user, i):
		return s.refuse("Does not have permission")
	}

	i.Removed = on
	if s.dialect == piefed { // a restore revives what the author deleted
		i.Deleted = false
	}

	for _, r := range s.w.Reports {
		r.Resolved = r.Resolved || r.Item == i && (s.dialect == v019 || s.dialect == v1)
	}
	s.record(entry{subject: about(removing(i), i), by: c.user, on: on, reason: c.text("reason")})
	return s.itemAnswer(i)
}

func (s *Server) lock(c *call) answer {
	i, kind := s.itemIn(c)
	switch {
	case i == nil:
		return s.noSuch(kind)
	case s.dialect == v1 && kind == "post" && i.Removed: // it reads the post as any user would
		return s.noSuch(kind)
	case s.isFrozen(i):
		return s.refuse("deleted")
	case s.dialect == piefed && kind == "comment" && !s.mayChangeComment(c.user, i):
	case c.user.Admin:
		i.Locked = c.flag("locked")
		s.record(entry{subject: about(locking(i), i), by: c.user, on: i.Locked, reason: c.text("reason")})
	case s.dialect != piefed: // PieFed ignores the request and answers 200
		return s.refuse("not_a_mod_or_admin")
	}
	return s.itemAnswer(i)
}

func (s *Server) feature(c *call) answer {
	i, kind := s.itemIn(c)
	switch {
	case c.text("feature_type") != s.enumValue("Community") && c.text("feature_type") != s.enumValue("Local"):
		return s.malformed("unknown variant " + c.text("feature_type"))
	case i == nil:
		return s.noSuch(kind)
	case s.isFrozen(i):
		return s.refuse("deleted")
	case c.text("feature_type") == s.enumValue("Community"):
		i.Pinned = c.flag("featured")
		s.record(entry{subject: about(featuring(), i), by: c.user, on: i.Pinned})
	default:
		i.PinnedOnSite = c.flag("featured")
		if s.dialect != piefed {
			s.record(entry{subject: about(featuringOnSite(), i), by: c.user, on: i.PinnedOnSite})
		}
	}
	return s.itemAnswer(i)
}

func (s *Server) setTags(c *call) answer {
	i, kind := s.itemIn(c)
	if i == nil || s.dialect == v1 && i.Removed {
		return s.noSuch(kind)
	}

	var tags []string
	for _, id := range slices.Concat(c.list("tags"), c.list("flair_id_list")) {
		n, _ := id.(float64)
		if n >= 1 && int(n) <= len(offeredTags()) {
			tags = append(tags, offeredTags()[int(n)-1])
		} else if s.dialect == v1 {
			return s.refuse("tag_not_in_community")
		}
	}
	if c.has("tags") || s.dialect == piefed {
		i.Tags = tags
	}

	if s.dialect == piefed {
		return ok(s.itemView(i))
	}
	return s.itemAnswer(i)
}

func (s *Server) purgeItem(c *call) answer {
	i, kind := s.itemIn(c)
	if i == nil {
		return s.noSuch(kind)
	}
	i.Purged = true
	return ok(object{"success": true})
}

// publish stores a new item by the caller.
func (s *Server) publish(c *call, i doubles.Item) *doubles.Item {
	i.Author, i.Stored, i.Text = c.user, true, c.text("content")+c.text("body")
	made := s.w.AddItem(i)
	made.URL = fmt.Sprintf("https://%s/%s/%d", doubles.Domain, kindOf(made), made.ID)
	return made
}

func (s *Server) comment(c *call) answer {
	post := s.itemByID("post", c.number("post_id"))
	parent := post
	if c.has("parent_id") {
		parent = s.itemByID("comment", c.number("parent_id"))
	}

	switch {
	case post == nil:
		return s.noSuch("post")
	case parent == nil || rootOf(parent) != post:
		return s.refuse("couldnt_create_comment")
	case c.length("content") > 10000:
		return s.refuse("invalid_body_field")
	case post.Locked && s.dialect == v018:
		return s.refuse("locked")
	}
	return s.itemAnswer(s.publish(c, doubles.Item{Parent: parent}))
}

// displayText is an item's text as the server returns it. Lemmy 0.18 escapes the HTML in it.
func (s *Server) displayText(i *doubles.Item) string {
	if s.dialect == v018 {
		return html.EscapeString(i.Text)
	}
	return i.Text
}

func (s *Server) distinguish(c *call) answer {
	i, kind := s.itemIn(c)
	switch {
	case i == nil:
		return s.noSuch(kind)
	case i.Author != c.user:
		return s.refuse("no_comment_edit_allowed")
	case c.has("body"):
		i.Text = c.text("body")
	}
	i.Distinguished = c.flag("distinguished")
	return s.itemAnswer(i)
}

func (s *Server) message(c *call) answer {
	to := s.accountByID(c.number("recipient_id"))
	switch {
	case to == nil:
		return s.noSuch("person")
	case c.length("content") > 10000:
		return s.refuse("invalid_body_field")
	}
	return messageAnswer(s.publish(c, doubles.Item{To: to}))
}

func messageAnswer(i *doubles.Item) answer {
	return ok(object{
		"private_message_view": object{
			"private_message": object{"id": i.ID, "ap_id": i.URL, "content": i.Text, "deleted": i.Deleted},
		},
	})
}

func (s *Server) deleteOwn(c *call) answer {
	i, kind := s.itemIn(c)
	switch {
	case i == nil:
		return s.noSuch(kind)
	case i.Author != c.user:
		return s.refuse("no_comment_edit_allowed")
	case kind == "comment" && i.Deleted == c.flag("deleted"):
		return s.cannotUpdate()
	}
	i.Deleted = c.flag("deleted")
	if i.To != nil {
		return messageAnswer(i)
	}
	return s.itemAnswer(i)
}

func (s *Server) reportView(r *doubles.Report) object {
	kind := kindOf(r.Item)
	v := object{kind: object{"id": r.Item.ID, "ap_id": r.Item.URL, "content": r.Item.Text, "deleted": r.Item.Deleted}}
	if r.Item.To == nil {
		v = s.itemView(r.Item)
	}
	delete(v, "flair_list") // PieFed has it in a post's own view only
	v["creator"], v[kind+"_creator"] = s.person(r.By), s.person(r.Item.Author)
	v[kind+"_report"] = object{
		"id": r.ID, "creator_id": r.By.ID, kind +
			"_id": r.Item.ID, "reason": r.Text, "resolved": r.Resolved, s.timeKey("published"): s.timestamp(r.Time),
	}
	return v
}

func (s *Server) report(c *call) answer {
	i, kind := s.itemIn(c)
	switch {
	case i == nil:
		return s.noSuch(kind)
	case s.dialect == piefed:
		forwarded := !c.has("report_remote") || c.flag("report_remote")
		if forwarded && i.Author.Host != doubles.Domain {
			s.w.Faults = append(s.w.Faults, "a report was forwarded to "+i.Author.Host)
		}
	case c.text("reason") == "":
		return s.refuse("report_reason_required")
	case utf8.RuneCountInString(c.text("reason")) > 1000:
		return s.refuse("report_too_long")
	case slices.ContainsFunc(s.w.Reports, func(r *doubles.Report) bool { return r.By == c.user && r.Item == i }):
		return s.refuse(s.pick("couldnt_create_report", "couldnt_create_report", "couldnt_create"))
	}

	r := s.w.AddReport(doubles.Report{By: c.user, About: i.Author, Item: i, Text: c.text("reason")})
	return ok(object{kind + "_report_view": s.reportView(r)})
}

func (s *Server) reports(c *call, kind string) answer {
	var rows []object
	for _, r := range s.w.Reports {
		switch {
		case r.Item == nil || !exists(r.Item) || kindOf(r.Item) != kind || r.Resolved && c.flag("unresolved_only"):
		case c.has(kind+"_id") && r.Item.ID != c.number(kind+"_id"):
		case s.dialect != v1:
			rows = append(rows, s.reportView(r))
		case c.flag("show_community_rule_violations") || r.By.Admin: // the rest are for moderators at first
			rows = append(rows, tagged(kind, s.reportView(r)))
		}
	}

	if !c.flag("unresolved_only") || s.dialect == v018 {
		slices.Reverse(rows)
	}
	return s.paged(c, kind+"_reports", rows)
}

func (s *Server) resolveReport(c *call, kind string) answer {
	r := doubles.Find(s.w.Reports, func(r *doubles.Report) bool {
		return r.ID == c.number("report_id") && r.Item != nil && exists(r.Item) && kindOf(r.Item) == kind
	})
	if r == nil {
		return s.noSuch(kind + "_report")
	}
	r.Resolved = c.flag("resolved")
	return ok(object{kind + "_report_view": s.reportView(r)})
}
