package lemmy

import (
	"cmp"
	"context"
	"maps"
	"net/url"
	"time"
)

// logKind is one kind of mod log entry. v3 and v4 are its type_ before Lemmy 1.0 and in 1.0. key is
// the name of its list in an answer before 1.0. A name is "" where the kind does not exist.
type logKind struct{ v3, v4, key string }

func removalLog(kind string) logKind {
	switch kind {
	case commentKind:
		return logKind{v3: "ModRemoveComment", v4: "mod_remove_comment", key: "removed_comments"}
	case communityKind:
		return logKind{v3: "ModRemoveCommunity", v4: "admin_remove_community", key: "removed_communities"}
	}
	return logKind{v3: "ModRemovePost", v4: "mod_remove_post", key: "removed_posts"}
}

// removableKinds lists the kinds of item that can be removed and restored.
func (s *server) removableKinds() []string {
	if s.dialect == piefed {
		return []string{postKind, commentKind}
	}
	return []string{postKind, commentKind, communityKind}
}

// logAction is the action in a row of the mod log. Each kind of action uses only one of the flags.
type logAction struct {
	ID            id        `json:"id"`
	When          timestamp `json:"when_"`
	PublishedAt   timestamp `json:"published_at"`
	ModPersonID   id        `json:"mod_person_id"`
	OtherPersonID id        `json:"other_person_id"`
	CommunityID   id        `json:"community_id"`
	PostID        id        `json:"post_id"`
	CommentID     id        `json:"comment_id"`
	Banned        bool      `json:"banned"`
	Removed       bool      `json:"removed"`
	Locked        bool      `json:"locked"`
	Featured      bool      `json:"featured"`
	IsRevert      bool      `json:"is_revert"`
	InCommunity   *bool     `json:"is_featured_community"`
	Reason        string    `json:"reason"`
	Expires       timestamp `json:"expires"`
	ExpiresAt     timestamp `json:"expires_at"`
}

// logRow is a row of the mod log as the API returns it: an action, and what the server joins to it.
type logRow struct {
	Ban             *logAction `json:"mod_ban"`
	CommunityBan    *logAction `json:"mod_ban_from_community"`
	RemovePost      *logAction `json:"mod_remove_post"`
	RemoveComment   *logAction `json:"mod_remove_comment"`
	RemoveCommunity *logAction `json:"mod_remove_community"`
	Lock            *logAction `json:"mod_lock_post"`
	Feature         *logAction `json:"mod_feature_post"`
	Moderator       actor      `json:"moderator"`
	Community       actor      `json:"community"`
	Post            content    `json:"post"`
	Comment         content    `json:"comment"`

	// Lemmy 1.0 has one row for all kinds, and its ids only in the targets.
	Modlog          *logAction `json:"modlog"`
	TargetPerson    actor      `json:"target_person"`
	TargetCommunity actor      `json:"target_community"`
	TargetPost      content    `json:"target_post"`
	TargetComment   content    `json:"target_comment"`
	TargetInstance  instance   `json:"target_instance"`
}

// logEntry is a row of the mod log in a form that is the same for all dialects.
type logEntry struct {
	// banState.banned is used for every kind of entry: it is true for an action and false for its
	// undo.
	banState
	// ours is set if the gate's account acted, and theirs if another did. Both are false if the log
	// does not say.
	ours, theirs             bool
	person, community, item  id
	localCommunity, siteWide bool
	domain, reason           string
	when                     time.Time
}

func (r logRow) action() *logAction {
	return cmp.Or(r.Modlog, r.Ban, r.CommunityBan, r.RemoveComment, r.RemovePost, r.RemoveCommunity, r.Lock, r.Feature,
		&logAction{})
}

// subject returns the current state of the item that a removal is about. The view has no author.
func (r logRow) subject() view {
	v := view{
		Post:      cmp.Or(r.Post, r.TargetPost),
		Comment:   cmp.Or(r.Comment, r.TargetComment),
		Community: cmp.Or(r.Community, r.TargetCommunity),
	}
	// PieFed keeps the row after the item is erased.
	postErased := r.RemovePost != nil && v.Post.ID == 0
	commentErased := r.RemoveComment != nil && v.Comment.ID == 0
	if postErased || commentErased {
		return view{}
	}
	return v
}

func (r logRow) entry(me id) logEntry {
	l := r.action()
	by := cmp.Or(l.ModPersonID, r.Moderator.ID)
	done := l.Banned || l.Removed || l.Locked || l.Featured || r.Modlog != nil && !l.IsRevert
	return logEntry{
		banState:       banState{banned: done, until: cmp.Or(l.Expires, l.ExpiresAt).time()},
		ours:           me != 0 && by == me,
		theirs:         me != 0 && by != 0 && by != me,
		person:         cmp.Or(l.OtherPersonID, r.TargetPerson.ID),
		community:      cmp.Or(l.CommunityID, r.TargetCommunity.ID),
		item:           cmp.Or(l.CommentID, r.TargetComment.ID, l.PostID, r.TargetPost.ID),
		localCommunity: r.Community.Local,
		siteWide:       l.InCommunity != nil && !*l.InCommunity,
		domain:         r.TargetInstance.Domain,
		reason:         l.Reason,
		when:           cmp.Or(l.When, l.PublishedAt).time(),
	}
}

func (s *server) logList(kind logKind, filter url.Values) listing {
	query := url.Values{"type_": {s.dialect.pick(kind.v3, kind.v4, kind.v3)}}
	maps.Copy(query, filter)
	if s.dialect == v1 {
		// Without show_bulk, the items that a moderator removed together with a ban are left out.
		query.Set("show_bulk", "true")
	}
	return listing{path: "/modlog", query: query, keys: []string{kind.key}, pages: maxSafePages}
}

// eachLogEntry visits the mod log, newest first. A server without a mod log has no entries.
func (s *server) eachLogEntry(ctx context.Context, kind logKind, filter url.Values, visit func(logEntry) bool) error {
	l := s.logList(kind, filter)
	if l.query.Get("type_") == "" {
		return nil
	}
	if s.dialect == v1 {
		// With an expired token, the log may not say who acted.
		if err := s.checkToken(ctx); err != nil {
			return err
		}
	}

	me, err := s.ownID(ctx)
	if err != nil {
		return err
	}
	return ignoreMissing(eachRow(ctx, s, l, func(r logRow) bool { return visit(r.entry(me)) }))
}

// latestLogEntry returns the newest entry that matches, or nil. Older releases ignore some filters, so
// matches has to check them again.
func (s *server) latestLogEntry(
	ctx context.Context, kind logKind, filter url.Values, matches func(logEntry) bool,
) (found *logEntry, err error) {
	err = s.eachLogEntry(ctx, kind, filter, func(e logEntry) bool {
		if matches(e) {
			found = &e
		}
		return found == nil
	})
	return found, err
}

// isByModerator reports whether the entry exists, and is an action (not an undo) by someone other than
// the gate.
func (e *logEntry) isByModerator() bool { return e != nil && e.theirs && e.banned }
