package lemmy

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"

	"fedigate/internal/backend"
	"fedigate/internal/base/clip"
	"fedigate/internal/web/api"
)

// flagChange is the request that turns an item's flag on or off: removed, locked or pinned. log and
// isOn say where the flag's history and state can be read.
type flagChange struct {
	path string
	form form
	log  logKind
	isOn func(view) bool
}

// flagChange builds the change for t's operation, or returns ErrUnsupported.
func (s *server) flagChange(t target, on bool) (flagChange, error) {
	f, reason := flagChange{form: t.itemForm()}, t.Text
	if !on {
		reason = undoReason(reason)
	}

	switch {
	case t.Op == backend.Remove, t.Op == backend.RemoveCommunity:
		f.path = "/remove"
		f.form.Removed = &on
		f.form.Reason = s.dialect.reason(reason)
		f.isOn = view.removed
		f.log = removalLog(t.kind())
	case t.Op == backend.Lock && (!t.Item.Comment || !s.dialect.isV3()):
		f.path = "/lock"
		f.form.Locked = &on
		f.form.Reason = s.dialect.pick("", s.dialect.reason(reason), "")
		f.isOn = func(v view) bool { return v.item().Locked }
		f.log = logKind{v3: "ModLockPost", v4: "mod_lock_post", key: "locked_posts"}
		if t.Item.Comment {
			f.log = logKind{v4: "mod_lock_comment"}
		}
	case t.Op == backend.Pin && !t.Item.Comment:
		f.path = "/feature"
		f.form.Featured = &on
		f.form.FeatureType = s.dialect.enumValue("Community")
		f.isOn = func(v view) bool { return v.Post.pinned() }
		f.log = logKind{v3: "ModFeaturePost", v4: "mod_feature_post_community", key: "featured_posts"}
	case t.Op == backend.PinSite && !t.Item.Comment:
		f.path = "/feature"
		f.form.Featured = &on
		f.form.FeatureType = s.dialect.enumValue("Local")
		f.isOn = func(v view) bool { return v.Post.pinnedOnSite() }
		f.log = logKind{v3: "ModFeaturePost", v4: "admin_feature_post_site", key: "featured_posts"}
	default:
		return f, backend.ErrUnsupported
	}

	f.path = "/" + t.kind() + f.path
	return f, nil
}

func (s *server) readItem(ctx context.Context, t target) (a itemAnswer, err error) {
	err = s.read(ctx, request{path: "/" + t.kind(), query: url.Values{"id": {t.item.String()}}, into: &a})
	return a, err
}

// setFlag removes, locks or pins an item, or removes a community. If on is false, it undoes that.
func (s *server) setFlag(ctx context.Context, t target, on bool) (r backend.Receipt, err error) {
	f, err := s.flagChange(t, on)
	if err != nil {
		return r, err
	}

	state, err := s.readItem(ctx, t)
	if err != nil && !isMissing(err) { // if the item is missing, the write says so too
		return r, err
	}
	if s.dialect == piefed && t.Op == backend.Remove && !on {
		if err := checkRestorable(t, state.view(), err); err != nil {
			return r, err
		}
	}

	err = s.writeFlag(ctx, t, f, state.view(), on)
	if err == nil && t.Op == backend.Remove {
		r.Reversibility = s.reversibilityOf(state.view())
	}
	return r, err
}

// writeFlag changes a flag of the item in v. It changes nothing if the flag is already right, the item
// is deleted, or the change would overrule a moderator.
func (s *server) writeFlag(ctx context.Context, t target, f flagChange, v view, on bool) error {
	deleted := backend.ErrAlready
	if on {
		deleted = backend.ErrUnknown
	}

	switch {
	case v.id() == t.item && f.isOn(v) == on:
		return backend.ErrAlready
	// Lemmy lets nobody change a deleted comment. A deleted post can be restored, and stays deleted.
	case v.deleted() && (on || t.Item.Comment):
		return deleted
	case !on && !t.ByAnyone:
		last, err := s.lastChange(ctx, t, f.log, cmp.Or(v.author(), t.person))
		if err != nil || last.isByModerator() {
			return cmp.Or(err, backend.ErrSuperseded)
		}
	}

	var after itemAnswer
	err := s.call(ctx, request{path: f.path, form: &f.form, into: &after})
	now := after.view()
	switch {
	case t.Item.Comment && hasCode(err, "couldnt_update_comment", "couldnt_update"):
		return deleted
	case s.dialect == v1 && t.Op == backend.Lock && v.removed() && isNotFound(err):
		return removedPostError(on)
	// The item's community is removed or deleted, and the item with it.
	case on && t.Op == backend.Remove && hasCode(err, "deleted"):
		return backend.ErrUnknown
	// PieFed answers 200 even if it ignores the request.
	case err == nil && s.dialect == piefed && now.id() != 0 && f.isOn(now) != on:
		return refusal("the server ignored %s: the gate's account may need to be a moderator of the community", f.path)
	}
	return err
}

// lastChange returns the newest mod log entry of a kind about t's item, or nil.
func (s *server) lastChange(ctx context.Context, t target, kind logKind, author id) (*logEntry, error) {
	if t.Item.Group { // before 1.0, a community's own log leaves its removal out
		return s.latestLogEntry(ctx, kind, nil, func(e logEntry) bool { return e.community == t.item })
	}
	filter := url.Values{}
	if s.dialect != v018 {
		filter = t.itemQuery()
	}
	if s.dialect.isV3() && author != 0 { // early releases of 0.19 cannot filter by item either
		filter.Set("other_person_id", author.String())
	}
	return s.latestLogEntry(ctx, kind, filter, func(e logEntry) bool {
		return e.item == t.item && (s.dialect == v1 || e.siteWide == (t.Op == backend.PinSite))
	})
}

// setTag adds or removes one tag. The server accepts only the whole list, so that is read first.
func (s *server) setTag(ctx context.Context, t target, on bool) error {
	if t.Item.Comment {
		return backend.ErrUnsupported
	}

	state, err := s.readItem(ctx, t)
	if err != nil {
		return err
	}

	post, community := state.PostView, state.CommunityView
	if post.Post.ID != t.item {
		return refusal("the answer does not show the tags that post %d has", t.item)
	}

	ids, has := []id{}, false
	for _, present := range slices.Concat(post.Tags, post.Flair) {
		if present.hasName(t.Text) {
			has = true
		} else if !present.Deleted {
			ids = append(ids, present.ID)
		}
	}
	if has == on {
		return backend.ErrAlready
	}
	if on {
		offered := slices.Concat(community.Tags, community.Flair)
		i := slices.IndexFunc(offered, func(o tag) bool { return o.hasName(t.Text) && !o.Deleted })
		if i < 0 {
			return refusal("the community has no tag %q", clip.Start(t.Text, 100))
		}
		ids = append(ids, offered[i].ID)
	}

	if s.dialect == piefed {
		return s.post(ctx, "/post/assign_flair", form{PostID: t.item, Flair: ids})
	}
	err = s.call(ctx, request{method: http.MethodPut, path: "/post/mod_edit", form: &form{PostID: t.item, Tags: ids}})
	if post.removed() && isNotFound(err) {
		return removedPostError(on)
	}
	return err
}

// removedPostError is the failure to change the lock or a tag of a removed post, which Lemmy 1.0
// reports as not found. An undo may be tried again, because a later step of it may restore the post.
func removedPostError(on bool) error {
	f := &api.Failure{
		Kind:    api.Flaky,
		Request: "admin API",
		Detail:  "Lemmy changes no lock or tag of a removed post; restore it first",
	}
	if on {
		f.Kind = api.Refused
	}
	return f
}

func (s *server) purge(ctx context.Context, t target) error {
	kind, f := t.kind(), t.itemForm()
	if t.Op == backend.PurgeAccount {
		kind, f = personKind, form{PersonID: t.person}
	}
	f.Reason = s.dialect.reason(t.Text)
	err := s.post(ctx, "/admin/purge/"+kind, f)
	if isNotFound(err) {
		return backend.ErrAlready
	}
	return err
}
