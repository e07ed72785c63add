package lemmy

import (
	"cmp"
	"context"
	"maps"
	"net/url"
	"time"
)

// logKind is one kind of mod log entry: its type_ before Lemmy 1.0 and in it, and
// the name of its list before 1.0. A name is "" where there is no such kind.
type logKind struct{ v3, v4, key string }

func removalLog(kind string) logKind {
	switch kind {
	case commentKind:
		return logKind{"ModRemoveComment", "mod_remove_comment", "removed_comments"}
	case communityKind:
		return logKind{"ModRemoveCommunity", "admin_remove_community", "removed_communities"}
	}
	return logKind{"ModRemovePost", "mod_remove_post", "removed_posts"}
}

// removableKinds are those that can be removed and put back.
func (s *server) removableKinds() []string {
	if s.dialect == piefed {
		return []string{postKind, commentKind}
	}
	return []string{postKind, commentKind, communityKind}
}

// logged is an entry's own row. Of its flags, an entry has one.
type logged struct {
	ID            id     `json:"id"`
	When          stamp  `json:"when_"`
	PublishedAt   stamp  `json:"published_at"`
	ModPersonID   id     `json:"mod_person_id"`
	OtherPersonID id     `json:"other_person_id"`
	CommunityID   id     `json:"community_id"`
	PostID        id     `json:"post_id"`
	CommentID     id     `json:"comment_id"`
	Banned        bool   `json:"banned"`
	Removed       bool   `json:"removed"`
	Locked        bool   `json:"locked"`
	Featured      bool   `json:"featured"`
	IsRevert      bool   `json:"is_revert"`
	InCommunity   *bool  `json:"is_featured_community"`
	Reason        string `json:"reason"`
	Expires       stamp  `json:"expires"`
	ExpiresAt     stamp  `json:"expires_at"`
}

type logRow struct {
	Ban             *logged `json:"mod_ban"`
	CommunityBan    *logged `json:"mod_ban_from_community"`
	RemovePost      *logged `json:"mod_remove_post"`
	RemoveComment   *logged `json:"mod_remove_comment"`
	RemoveCommunity *logged `json:"mod_remove_community"`
	Lock            *logged `json:"mod_lock_post"`
	Feature         *logged `json:"mod_feature_post"`
	Moderator       actor   `json:"moderator"`
	Community       actor   `json:"community"`
	Post            content `json:"post"`
	Comment         content `json:"comment"`

	// Lemmy 1.0 has one row for all kinds, and its ids only in the targets.
	Modlog          *logged  `json:"modlog"`
	TargetPerson    actor    `json:"target_person"`
	TargetCommunity actor    `json:"target_community"`
	TargetPost      content  `json:"target_post"`
	TargetComment   content  `json:"target_comment"`
	TargetInstance  instance `json:"target_instance"`
}

// entry is a line of the mod log, in any dialect.
type entry struct {
	// term.banned says of any kind that it was done, not reversed.
	term
	// ours and theirs are both unset if the log does not say who acted.
	ours, theirs             bool
	person, community, item  id
	localCommunity, siteWide bool
	domain, reason           string
	when                     time.Time
}

func (r logRow) logged() *logged {
	return cmp.Or(r.Modlog, r.Ban, r.CommunityBan, r.RemoveComment, r.RemovePost, r.RemoveCommunity, r.Lock, r.Feature, &logged{})
}

// subject is what a removal is about, as it is now. It has no author.
func (r logRow) subject() view {
	v := view{Post: cmp.Or(r.Post, r.TargetPost), Comment: cmp.Or(r.Comment, r.TargetComment), Community: cmp.Or(r.Community, r.TargetCommunity)}
	if v.Post.ID == 0 && r.RemovePost != nil || v.Comment.ID == 0 && r.RemoveComment != nil { // PieFed's log outlives them
		return view{}
	}
	return v
}

func (r logRow) entry(me id) entry {
	l := r.logged()
	by := cmp.Or(l.ModPersonID, r.Moderator.ID)
	done := l.Banned || l.Removed || l.Locked || l.Featured || r.Modlog != nil && !l.IsRevert
	return entry{
		term: term{done, cmp.Or(l.Expires, l.ExpiresAt).time()},
		ours: me != 0 && by == me, theirs: me != 0 && by != 0 && by != me,
		person:         cmp.Or(l.OtherPersonID, r.TargetPerson.ID),
		community:      cmp.Or(l.CommunityID, r.TargetCommunity.ID),
		item:           cmp.Or(l.CommentID, r.TargetComment.ID, l.PostID, r.TargetPost.ID),
		localCommunity: r.Community.Local, siteWide: l.InCommunity != nil && !*l.InCommunity,
		domain: r.TargetInstance.Domain, reason: l.Reason, when: cmp.Or(l.When, l.PublishedAt).time(),
	}
}

func (s *server) logList(kind logKind, filter url.Values) listing {
	query := url.Values{"type_": {s.dialect.pick(kind.v3, kind.v4, kind.v3)}}
	maps.Copy(query, filter)
	if s.dialect == v1 {
		query.Set("show_bulk", "true") // or what a moderator removed with a ban is left out
	}
	return listing{path: "/modlog", query: query, keys: []string{kind.key}, pages: surePages}
}

// eachEntry visits the mod log, newest first. A server without one has no entries.
func (s *server) eachEntry(ctx context.Context, kind logKind, filter url.Values, visit func(entry) bool) error {
	l := s.logList(kind, filter)
	if l.query.Get("type_") == "" {
		return nil
	}
	if s.dialect == v1 {
		if err := s.checkToken(ctx); err != nil { // with a dead one it may not say who acted
			return err
		}
	}
	me, err := s.me(ctx)
	if err != nil {
		return err
	}
	return optional(each(ctx, s, l, func(r logRow) bool { return visit(r.entry(me)) }))
}

// latest returns the newest entry that matches, or nil. Older releases ignore some
// filters, so matches has to check them again.
func (s *server) latest(ctx context.Context, kind logKind, filter url.Values, matches func(entry) bool) (found *entry, err error) {
	err = s.eachEntry(ctx, kind, filter, func(e entry) bool {
		if matches(e) {
			found = &e
		}
		return found == nil
	})
	return found, err
}

// moderators reports whether the entry exists, and is another's doing that stands.
func (e *entry) moderators() bool { return e != nil && e.theirs && e.banned }
