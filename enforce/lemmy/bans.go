package lemmy

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

// piefedTime is the one layout that PieFed reads.
const piefedTime = "2006-01-02T15:04:05.000000Z"

// banForm is Lemmy's form for a ban, or its end, on the site or in a community.
func (s *server) banForm(person id, t term, reason string) form {
	f := form{PersonID: person, Ban: &t.banned, Reason: s.dialect.reason(reason)}
	switch {
	case t.until.IsZero():
	case s.dialect == v1:
		f.ExpiresAt = t.until.Unix()
	default:
		f.Expires = t.until.Unix()
	}
	return f
}

func undoing(reason string) string { return "Undone: " + reason }

func (s *server) setBan(ctx context.Context, person id, t term, reason string) error {
	switch {
	case s.dialect != piefed:
		return s.post(ctx, s.dialect.pick("/user/ban", "/admin/ban", ""), s.banForm(person, t, reason))
	case t.banned:
		return s.post(ctx, "/user/ban", form{PersonID: person, Reason: cut(reason, maxPiefedBan), PurgeContent: new(false), BanIPAddress: new(false)})
	default:
		return s.post(ctx, "/user/unban", form{PersonID: person})
	}
}

// Until implements backend.Timed.
func (s *server) Until(ctx context.Context, c backend.Call) (time.Time, error) {
	t, err := targetOf(c)
	if err != nil {
		return time.Time{}, err
	}
	current, err := s.currentTerm(ctx, t)
	if err != nil || !current.inForce(s.opts.Now()) {
		return time.Time{}, err
	}
	return current.until, nil
}

func (s *server) currentTerm(ctx context.Context, t target) (term, error) {
	if t.Op == backend.Ban {
		p, err := s.profile(ctx, t.person)
		return p.ban(), err
	}
	community, err := s.community(ctx, t)
	if errors.Is(err, backend.ErrUnknown) {
		return term{}, nil
	}
	if err != nil {
		return term{}, err
	}
	last, err := s.lastCommunityBan(ctx, t.person, community)
	return cmp.Or(last, &entry{}).term, err
}

func banLog() logKind { return logKind{"ModBan", "admin_ban", "banned"} }

func (s *server) lastBan(ctx context.Context, person id) (*entry, error) {
	filter := url.Values{"other_person_id": {person.String()}}
	return s.latest(ctx, banLog(), filter, func(e entry) bool { return e.person == person })
}

func (s *server) ban(ctx context.Context, t target) error {
	wanted, now := term{true, t.Until}, s.opts.Now()
	if s.dialect == piefed {
		wanted.until = time.Time{}
	}
	if !wanted.inForce(now) { // it ran out while it waited, and Lemmy refuses a past expiry
		return backend.ErrAlready
	}
	p, err := s.profile(ctx, t.person)
	if err != nil {
		return err
	}
	if p.ban().inForce(now) {
		if !t.Ours || !p.ban().endsBefore(wanted.until) {
			return backend.ErrAlready
		}
		last, err := s.lastBan(ctx, t.person)
		if err != nil || last.moderators() {
			return cmp.Or(err, backend.ErrAlready)
		}
	}
	if err := s.setBan(ctx, t.person, wanted, t.Text); err != nil {
		return err
	}
	if !wanted.until.IsZero() {
		_ = s.keepCommunityBans(ctx, t.person) // the ban is made: failing now would disown it
	}
	return nil
}

func (s *server) unban(ctx context.Context, t target) error {
	p, err := s.profile(ctx, t.person)
	if err != nil {
		return err
	}
	// Lemmy goes on enforcing a ban that has run out, until its hourly clean-up clears the flag.
	if p.PersonView.Person.ID != 0 && !p.ban().banned {
		// An earlier try may have got no further than the unban.
		return cmp.Or(s.keepCommunityBans(ctx, t.person), backend.ErrAlready)
	}
	// A purge leaves the account banned, without a line in the mod log. PieFed's unban would even revive it.
	if p.PersonView.Person.Deleted && (s.dialect == piefed || !t.Anyones) {
		return backend.ErrSuperseded
	}
	if last, err := s.lastBan(ctx, t.person); err != nil || last.moderators() && !t.Anyones {
		return cmp.Or(err, backend.ErrSuperseded)
	}
	err = s.setBan(ctx, t.person, term{}, undoing(t.Text))
	if p.PersonView.Person.ID == 0 && hasCode(err, "couldnt_update_user", "couldnt_update") { // purged
		return backend.ErrAlready
	}
	if err != nil {
		return err
	}
	return s.keepCommunityBans(ctx, t.person)
}

func communityBanLog() logKind {
	return logKind{"ModBanFromCommunity", "mod_ban_from_community", "banned_from_community"}
}

// keepCommunityBans puts back moderators' community bans. Lemmy 0.19 copies a remote
// account's site ban, and its end, over those in the local communities it posted in.
func (s *server) keepCommunityBans(ctx context.Context, person id) error {
	if s.dialect != v019 {
		return nil
	}
	var lost []entry
	now, current, settled := s.opts.Now(), map[id]term{}, map[id]bool{}
	err := s.eachEntry(ctx, communityBanLog(), url.Values{"other_person_id": {person.String()}}, func(e entry) bool {
		ours, overwritten := current[e.community]
		switch {
		case e.person != person || !e.localCommunity || settled[e.community]:
		case !e.ours:
			settled[e.community] = true
			if overwritten && e.inForce(now) && (!ours.banned || ours.endsBefore(e.until)) {
				lost = append(lost, e)
			}
		case !overwritten:
			current[e.community] = e.term
		}
		return true
	})
	if len(lost) > 0 && err == nil {
		lost, err = s.withoutCopies(ctx, person, lost)
		if err != nil {
			return err
		}
	}
	for _, e := range lost {
		// A refusal is of a community that is gone.
		if failed := s.setCommunityBan(ctx, person, e.community, e.term, e.reason); !hasTrouble(failed, api.Refused) {
			err = cmp.Or(err, failed)
		}
	}
	return err
}

// withoutCopies drops the community bans that a moderator's site ban brought with it,
// which are meant to end with it.
func (s *server) withoutCopies(ctx context.Context, person id, bans []entry) ([]entry, error) {
	err := s.eachEntry(ctx, banLog(), url.Values{"other_person_id": {person.String()}}, func(site entry) bool {
		bans = slices.DeleteFunc(bans, func(e entry) bool {
			after := e.when.Sub(site.when)
			return site.moderators() && site.person == person && e.reason == site.reason && e.until.Equal(site.until) && after >= 0 && after < settling
		})
		return len(bans) > 0
	})
	return bans, err
}

func (s *server) setCommunityBan(ctx context.Context, person, community id, t term, reason string) error {
	if s.dialect != piefed {
		f := s.banForm(person, t, reason)
		f.CommunityID = community
		return s.post(ctx, "/community/ban_user", f)
	}
	f := form{UserID: person, CommunityID: community}
	if !t.banned {
		return s.call(ctx, request{method: http.MethodPut, path: "/community/moderate/unban", form: &f})
	}
	// Given neither, PieFed bans for a year.
	f.Reason, f.Permanent = s.dialect.reason(reason), t.until.IsZero()
	if !f.Permanent {
		f.ExpiresAt = t.until.UTC().Format(piefedTime)
	}
	return s.post(ctx, "/community/moderate/ban", f)
}

// community finds the Call's community without fetching it.
func (s *server) community(ctx context.Context, t target) (id, error) {
	named := func(v view) bool { return v.Community.ID != 0 && v.Community.url() == t.Community }
	found, err := s.lookUp(ctx, t.Community)
	if closed(err) {
		found, err = s.findItem(ctx, t.person, recentPages, named)
	}
	if err == nil && !named(found) {
		err = backend.ErrUnknown
	}
	return found.Community.ID, err
}

// lastCommunityBan returns nil if the server has no record either way.
func (s *server) lastCommunityBan(ctx context.Context, person, community id) (*entry, error) {
	filter := url.Values{"community_id": {community.String()}}
	if s.dialect != piefed {
		filter.Set("other_person_id", person.String())
		return s.latest(ctx, communityBanLog(), filter, func(e entry) bool { return e.person == person && e.community == community })
	}
	me, err := s.me(ctx)
	if err != nil {
		return nil, err
	}
	type row struct {
		User    actor `json:"banned_user"`
		By      actor `json:"banned_by"`
		Expired bool  `json:"expired"`
		Expires stamp `json:"expires_at"`
	}
	found := &entry{}
	err = each(ctx, s, listing{path: "/community/moderate/bans", query: filter, keys: []string{"items"}, pages: itemPages}, func(r row) bool {
		if r.User.ID == person {
			found = &entry{term: term{!r.Expired, r.Expires.time()}, theirs: me != 0 && r.By.ID != me}
		}
		return r.User.ID != person
	})
	if err != nil {
		return nil, optional(err)
	}
	return found, nil
}

func (s *server) communityBan(ctx context.Context, t target) (r backend.Receipt, err error) {
	wanted, now := term{true, t.Until}, s.opts.Now()
	if !wanted.inForce(now) {
		return r, backend.ErrAlready
	}
	community, err := s.community(ctx, t)
	if err != nil {
		return r, err
	}
	last, err := s.lastCommunityBan(ctx, t.person, community)
	if err != nil {
		return r, err
	}
	if last != nil && last.inForce(now) && (!t.Ours || last.theirs || !last.endsBefore(t.Until)) {
		return r, backend.ErrAlready
	}
	if err := s.setCommunityBan(ctx, t.person, community, wanted, t.Text); err != nil {
		return r, err
	}
	return receiptOf(community), nil
}

func (s *server) communityUnban(ctx context.Context, t target, communities []id) (err error) {
	community := cmp.Or(communities...)
	if community == 0 {
		community, err = s.community(ctx, t)
		if errors.Is(err, backend.ErrUnknown) {
			return backend.ErrAlready
		}
		if err != nil {
			return err
		}
	}
	switch last, err := s.lastCommunityBan(ctx, t.person, community); {
	case err != nil:
		return err
	case last != nil && !last.inForce(s.opts.Now()):
		return backend.ErrAlready
	case last.moderators() && !t.Anyones:
		return backend.ErrSuperseded
	}
	return s.setCommunityBan(ctx, t.person, community, term{}, undoing(t.Text))
}
