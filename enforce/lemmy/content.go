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

// flag is a switch on an item, in one position.
type flag struct {
	path string
	form form
	log  logKind
	isOn func(view) bool
}

func (s *server) flag(t target, on bool) (flag, error) {
	f, reason := flag{form: t.itemForm()}, t.Text
	if !on {
		reason = undoing(reason)
	}
	switch {
	case t.Op == backend.Remove, t.Op == backend.RemoveCommunity:
		f.path, f.form.Removed, f.form.Reason = "/remove", &on, s.dialect.reason(reason)
		f.isOn, f.log = view.removed, removalLog(t.kind())
	case t.Op == backend.Lock && (!t.Item.Comment || !s.dialect.v3()):
		f.path, f.form.Locked, f.form.Reason = "/lock", &on, s.dialect.pick("", s.dialect.reason(reason), "")
		f.isOn = func(v view) bool { return v.item().Locked }
		f.log = (logKind{"ModLockPost", "mod_lock_post", "locked_posts"})
		if t.Item.Comment {
			f.log = logKind{v4: "mod_lock_comment"}
		}
	case t.Op == backend.Pin && !t.Item.Comment:
		f.path, f.form.Featured, f.form.FeatureType = "/feature", &on, s.dialect.word("Community")
		f.isOn = func(v view) bool { return v.Post.pinned() }
		f.log = logKind{"ModFeaturePost", "mod_feature_post_community", "featured_posts"}
	case t.Op == backend.PinSite && !t.Item.Comment:
		f.path, f.form.Featured, f.form.FeatureType = "/feature", &on, s.dialect.word("Local")
		f.isOn = func(v view) bool { return v.Post.pinnedOnSite() }
		f.log = logKind{"ModFeaturePost", "admin_feature_post_site", "featured_posts"}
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

// setFlag removes, locks or pins an item, or removes a community, or takes that back.
func (s *server) setFlag(ctx context.Context, t target, on bool) (r backend.Receipt, err error) {
	f, err := s.flag(t, on)
	if err != nil {
		return r, err
	}
	state, err := s.readItem(ctx, t)
	if err != nil && !missing(err) { // if the item is missing, the write says so too
		return r, err
	}
	if s.dialect == piefed && t.Op == backend.Remove && !on {
		if err := checkRestorable(t, state.view(), err); err != nil {
			return r, err
		}
	}
	err = s.writeFlag(ctx, t, f, state.view(), on)
	if err == nil && t.Op == backend.Remove {
		r.Prospect = s.prospect(state.view())
	}
	return r, err
}

// writeFlag sets a flag on the item that v shows, unless there is a reason not to.
func (s *server) writeFlag(ctx context.Context, t target, f flag, v view, on bool) error {
	deleted := backend.ErrAlready
	if on {
		deleted = backend.ErrUnknown
	}
	switch {
	case v.id() == t.item && f.isOn(v) == on:
		return backend.ErrAlready
	// Lemmy lets nobody touch a deleted comment. A deleted post is restored, and stays deleted.
	case v.deleted() && (on || t.Item.Comment):
		return deleted
	case !on && !t.Anyones:
		last, err := s.lastChange(ctx, t, f.log, cmp.Or(v.author(), t.person))
		if err != nil || last.moderators() {
			return cmp.Or(err, backend.ErrSuperseded)
		}
	}
	var after itemAnswer
	err := s.call(ctx, request{path: f.path, form: &f.form, into: &after})
	now := after.view()
	switch {
	case t.Item.Comment && hasCode(err, "couldnt_update_comment", "couldnt_update"):
		return deleted
	case s.dialect == v1 && t.Op == backend.Lock && v.removed() && gone(err):
		return whileRemoved(on)
	case on && t.Op == backend.Remove && hasCode(err, "deleted"): // it went with its community
		return backend.ErrUnknown
	case err == nil && s.dialect == piefed && now.id() != 0 && f.isOn(now) != on: // it answers 200 all the same
		return refusal("the server ignored %s: the gate's account may need to be a moderator of the community", f.path)
	}
	return err
}

func (s *server) lastChange(ctx context.Context, t target, kind logKind, author id) (*entry, error) {
	if t.Item.Group { // before 1.0, a community's own log leaves its removal out
		return s.latest(ctx, kind, nil, func(e entry) bool { return e.community == t.item })
	}
	filter := url.Values{}
	if s.dialect != v018 {
		filter = t.itemQuery()
	}
	if s.dialect.v3() && author != 0 { // early releases of 0.19 cannot filter by item either
		filter.Set("other_person_id", author.String())
	}
	return s.latest(ctx, kind, filter, func(e entry) bool {
		return e.item == t.item && (s.dialect == v1 || e.siteWide == (t.Op == backend.PinSite))
	})
}

// setTag adds or takes away one tag. The server takes the whole list.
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
		if present.called(t.Text) {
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
		i := slices.IndexFunc(offered, func(o tag) bool { return o.called(t.Text) && !o.Deleted })
		if i < 0 {
			return refusal("the community has no tag %q", clip.Start(t.Text, 100))
		}
		ids = append(ids, offered[i].ID)
	}
	if s.dialect == piefed {
		return s.post(ctx, "/post/assign_flair", form{PostID: t.item, Flair: ids})
	}
	err = s.call(ctx, request{method: http.MethodPut, path: "/post/mod_edit", form: &form{PostID: t.item, Tags: ids}})
	if post.removed() && gone(err) {
		return whileRemoved(on)
	}
	return err
}

// whileRemoved is the failure of a lock or a tag on a removed post, which Lemmy 1.0 says it does
// not have. Taking one back is tried again, as the same undo may be about to restore the post.
func whileRemoved(on bool) error {
	f := &api.Failure{Trouble: api.Flaky, Request: "admin API", Detail: "Lemmy changes no lock or tag of a removed post; restore it first"}
	if on {
		f.Trouble = api.Refused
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
	if gone(err) {
		return backend.ErrAlready
	}
	return err
}
