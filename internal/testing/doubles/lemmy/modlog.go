package lemmy

import (
	"net/http"
	"slices"
	"time"

	"fedigate/internal/testing/doubles"
)

// action is a kind of mod log entry, with its names.
type action struct {
	// v3 and v4 are its type_ before Lemmy 1.0 and in it.
	v3, v4 string
	// list, row and flag are its keys in an answer before 1.0.
	list, row, flag string
}

func banning() action {
	return action{v3: "ModBan", v4: "admin_ban", list: "banned", row: "mod_ban", flag: "banned"}
}

func communityBanning() action {
	return action{
		v3:   "ModBanFromCommunity",
		v4:   "mod_ban_from_community",
		list: "banned_from_community",
		row:  "mod_ban_from_community",
		flag: "banned",
	}
}

func removing(i *doubles.Item) action {
	if i.Parent != nil {
		return action{
			v3:   "ModRemoveComment",
			v4:   "mod_remove_comment",
			list: "removed_comments",
			row:  "mod_remove_comment",
			flag: "removed",
		}
	}

	return action{
		v3:   "ModRemovePost",
		v4:   "mod_remove_post",
		list: "removed_posts",
		row:  "mod_remove_post",
		flag: "removed",
	}
}

func locking(i *doubles.Item) action {
	if i.Parent != nil {
		return action{v4: "mod_lock_comment"}
	}
	return action{v3: "ModLockPost", v4: "mod_lock_post", list: "locked_posts", row: "mod_lock_post", flag: "locked"}
}

func featuring() action {
	return action{
		v3:   "ModFeaturePost",
		v4:   "mod_feature_post_community",
		list: "featured_posts",
		row:  "mod_feature_post",
		flag: "featured",
	}
}

func featuringOnSite() action {
	a := featuring()
	a.v4 = "admin_feature_post_site"
	return a
}

func removingCommunity() action {
	return action{
		v3:   "ModRemoveCommunity",
		v4:   "admin_remove_community",
		list: "removed_communities",
		row:  "mod_remove_community",
		flag: "removed",
	}
}

func allowing() action { return action{v4: "admin_allow_instance"} }

func blocking() action { return action{v4: "admin_block_instance"} }

// subject is what an entry is about.
type subject struct {
	action    action
	person    *doubles.Account
	item      *doubles.Item
	community *doubles.Community
	domain    string
}

func about(a action, i *doubles.Item) subject { return subject{action: a, person: i.Author, item: i} }

// entry is a row of the mod log.
type entry struct {
	subject
	id     int
	when   time.Time
	by     *doubles.Account
	on     bool
	until  time.Time
	reason string
}

func (s *Server) record(e entry) {
	e.id = len(s.log) + 1
	e.when = s.w.Now()
	s.log = append(s.log, e)
	s.logged[e.subject] = e
}

// catchUp lifts expired bans as Lemmy's hourly job does, and logs what a test has changed in the
// World.
func (s *Server) catchUp() {
	due := func(until time.Time) bool { return !until.IsZero() && s.w.Now().Sub(until) >= time.Hour }
	notice := func(about subject, on bool) {
		if s.logged[about].on != on {
			s.record(entry{subject: about, by: s.w.Human, on: on})
		}
	}

	for ; s.restored < len(s.w.Restorations); s.restored++ {
		r := s.w.Restorations[s.restored]
		what := subject{action: removingCommunity(), community: r.Community}
		if r.Item != nil {
			what = about(removing(r.Item), r.Item)
		}
		s.record(entry{subject: what, by: r.By})
	}

	for _, c := range s.w.Communities {
		notice(subject{action: removingCommunity(), community: c}, c.Removed)
	}
	for _, a := range s.w.Accounts {
		site, community := subject{action: banning(), person: a}, subject{action: communityBanning(), person: a}
		if due(a.BannedUntil) {
			a.Banned, a.BannedUntil = false, time.Time{}
			delete(s.logged, site)
		}
		if due(s.logged[community].until) {
			a.CommunityBans = without(a.CommunityBans, doubles.CommunityURL)
			delete(s.logged, community)
		}
		notice(site, a.Banned)
		notice(community, slices.Contains(a.CommunityBans, doubles.CommunityURL))
	}

	for _, i := range s.w.Items {
		notice(about(removing(i), i), i.Removed)
		notice(about(locking(i), i), i.Locked)
		notice(about(featuring(), i), i.Pinned)
		notice(about(featuringOnSite(), i), i.PinnedOnSite && s.dialect != piefed)
	}
}

func without(all []string, one string) []string {
	return slices.DeleteFunc(all, func(s string) bool { return s == one })
}

func (s *Server) modlog(c *call) answer {
	if s.NoModlog {
		return answer{http.StatusBadRequest, object{"error": "not_yet_implemented"}}
	}
	if s.dialect == v1 {
		return s.paged(c, "", s.logRows(c))
	}

	post := &doubles.Item{}
	lists := object{}
	actions := []action{
		banning(), communityBanning(), removingCommunity(), featuring(), locking(post), removing(post),
		removing(&doubles.Item{Parent: post}),
	}

	for _, a := range actions {
		lists[a.list] = []object{}
		if a.v3 == c.text("type_") {
			lists[a.list], _ = pageOf(c, s.logRows(c))
		}
	}
	return ok(lists)
}

// logRows returns the rows that match a request's filters. Each empty case is a reason to leave a row
// out.
func (s *Server) logRows(c *call) (rows []object) {
	for _, e := range slices.Backward(s.log) {
		switch {
		case c.text("type_") != s.pick(e.action.v3, e.action.v3, e.action.v4, e.action.v3):
		case c.has("other_person_id") && (e.person == nil || e.person.ID != c.number("other_person_id")):
		case c.has("other_person_id") && s.dialect == v1 && e.action == featuring(): // it logs no author there
		case e.item != nil && e.item.Purged, e.community != nil &&
			(e.community.Purged || c.has("community_id") && s.dialect != v1):
		case c.has("community_id") && c.number("community_id") != s.w.Communities[0].ID:
		case c.has("post_id") && (e.item == nil || rootOf(e.item).ID != c.number("post_id")):
		case c.has("comment_id") && (e.item == nil || e.item.ID != c.number("comment_id")):
		default:
			rows = append(rows, s.logRow(c, e))
		}
	}
	return rows
}

func (s *Server) logRow(c *call, e entry) object {
	view := object{}
	if c.user != nil { // by default, only moderators see who acted
		view["moderator"] = s.person(e.by)
	}

	target, group := s.pick("", "", "target_", ""), e.community
	if e.item != nil {
		group = s.communityOf(e.item)
		view[target+"post"], view[target+kindOf(e.item)] = s.content(rootOf(e.item)), s.content(e.item)
	} else if e.action == communityBanning() {
		group = s.w.Communities[0]
	}
	if group != nil {
		view[target+"community"] = s.community(group.URL)
	}
	if s.dialect == v1 {
		view["modlog"] = object{
			"id":           e.id,
			"published_at": s.timestamp(e.when),
			"kind":         e.action.v4,
			"is_revert":    !e.on,
			"reason":       e.reason,
			"expires_at":   s.timestamp(e.until),
		}
		if e.person != nil {
			view["target_person"] = s.person(e.person)
		}
		if e.domain != "" {
			view["target_instance"] = object{"domain": e.domain}
		}
		return view
	}

	row := object{
		"id":            e.id,
		"when_":         s.timestamp(e.when),
		"mod_person_id": e.by.ID,
		e.action.flag:   e.on,
		"reason":        e.reason,
	}

	switch {
	case e.item != nil:
		row[kindOf(e.item)+"_id"] = e.item.ID
	case e.community != nil:
		row["community_id"] = group.ID
	case group != nil:
		row["community_id"] = s.w.Communities[0].ID
		fallthrough
	default:
		row["other_person_id"], row["expires"] = e.person.ID, s.timestamp(e.until)
	}
	if e.action.row == featuring().row {
		row["is_featured_community"] = e.action == featuring()
	}

	if e.action.row == featuring().row || e.item != nil && e.action == locking(e.item) {
		delete(row, "reason")
	}
	view[e.action.row] = row
	return view
}
