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

// banForm returns Lemmy's form for a ban or an unban, on the site or in a community.
func (s *server) banForm(person id, t banState, reason string) form {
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

// undoReason returns the reason that the mod log shows for an undo.
func undoReason(reason string) string { return "Undone: " + reason }

func (s *server) setBan(ctx context.Context, person id, t banState, reason string) error {
	switch {
	case s.dialect != piefed:
		return s.post(ctx, s.dialect.pick("/user/ban", "/admin/ban", ""), s.banForm(person, t, reason))
	case t.banned:
		return s.post(ctx, "/user/ban", form{
			PersonID:     person,
			Reason:       truncate(reason, maxPiefedBan),
			PurgeContent: new(false),
			BanIPAddress: new(false),
		})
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
	current, err := s.currentBan(ctx, t)
	if err != nil || !current.inForce(s.opts.Now()) {
		return time.Time{}, err
	}
	return current.until, nil
}

// currentBan returns the state of the site ban or community ban that t names.
func (s *server) currentBan(ctx context.Context, t target) (banState, error) {
	if t.Op == backend.Ban {
		p, err := s.readProfile(ctx, t.person)
		return p.ban(), err
	}
	community, err := s.findCommunity(ctx, t)
	if errors.Is(err, backend.ErrUnknown) {
		return banState{}, nil
	}
	if err != nil {
		return banState{}, err
	}
	last, err := s.lastCommunityBan(ctx, t.person, community)
	return cmp.Or(last, &logEntry{}).banState, err
}

func banLog() logKind { return logKind{v3: "ModBan", v4: "admin_ban", key: "banned"} }

// lastBan returns the newest mod log entry about a person's site ban, or nil.
func (s *server) lastBan(ctx context.Context, person id) (*logEntry, error) {
	filter := url.Values{"other_person_id": {person.String()}}
	return s.latestLogEntry(ctx, banLog(), filter, func(e logEntry) bool { return e.person == person })
}

// ban bans an account from the site. It overwrites a ban only to extend the gate's own.
func (s *server) ban(ctx context.Context, t target) error {
	now := s.opts.Now()
	wanted := banState{banned: true, until: t.Until}
	if s.dialect == piefed { // PieFed's site bans have no expiry
		wanted.until = time.Time{}
	}

	// The ban may have expired while it was queued. Lemmy refuses an expiry in the past.
	if !wanted.inForce(now) {
		return backend.ErrAlready
	}

	p, err := s.readProfile(ctx, t.person)
	if err != nil {
		return err
	}
	if p.ban().inForce(now) {
		if !t.ExtendOwn || !p.ban().endsBefore(wanted.until) {
			return backend.ErrAlready
		}
		last, err := s.lastBan(ctx, t.person)
		if err != nil || last.isByModerator() {
			return cmp.Or(err, backend.ErrAlready)
		}
	}

	if err := s.setBan(ctx, t.person, wanted, t.Text); err != nil {
		return err
	}
	if !wanted.until.IsZero() {
		// Ignore a failure here. The ban is made, and an error would stop the gate from recording it
		// as its own.
		_ = s.restoreCommunityBans(ctx, t.person)
	}
	return nil
}

// unban lifts a site ban, unless a moderator has banned or purged the account since.
func (s *server) unban(ctx context.Context, t target) error {
	p, err := s.readProfile(ctx, t.person)
	if err != nil {
		return err
	}

	// Lemmy goes on enforcing a ban that has run out, until its hourly clean-up clears the flag.
	if p.PersonView.Person.ID != 0 && !p.ban().banned {
		// An earlier try may have failed between the unban and the next step.
		return cmp.Or(s.restoreCommunityBans(ctx, t.person), backend.ErrAlready)
	}

	// A purge leaves the account banned, without a line in the mod log. PieFed's unban would even revive it.
	if p.PersonView.Person.Deleted && (s.dialect == piefed || !t.ByAnyone) {
		return backend.ErrSuperseded
	}

	last, err := s.lastBan(ctx, t.person)
	if err != nil || last.isByModerator() && !t.ByAnyone {
		return cmp.Or(err, backend.ErrSuperseded)
	}

	err = s.setBan(ctx, t.person, banState{}, undoReason(t.Text))
	if p.PersonView.Person.ID == 0 && hasCode(err, "couldnt_update_user", "couldnt_update") { // the account was purged
		return backend.ErrAlready
	}
	if err != nil {
		return err
	}
	return s.restoreCommunityBans(ctx, t.person)
}

func communityBanLog() logKind {
	return logKind{v3: "ModBanFromCommunity", v4: "mod_ban_from_community", key: "banned_from_community"}
}

// restoreCommunityBans puts back moderators' community bans that the gate has overwritten. When a
// remote account is banned from the site or unbanned, Lemmy 0.19 copies that to every local community
// that the account posted in.
func (s *server) restoreCommunityBans(ctx context.Context, person id) error {
	if s.dialect != v019 {
		return nil
	}

	var lost []logEntry
	now := s.opts.Now()
	current := map[id]banState{} // by community: the newest state, if the gate caused it
	settled := map[id]bool{}     // the communities whose newest entry by a moderator has been seen
	filter := url.Values{"other_person_id": {person.String()}}
	err := s.eachLogEntry(ctx, communityBanLog(), filter, func(e logEntry) bool {
		if e.person != person || !e.localCommunity || settled[e.community] {
			return true
		}
		ours, overwritten := current[e.community]
		if e.ours {
			if !overwritten {
				current[e.community] = e.banState
			}
			return true
		}
		settled[e.community] = true
		shortened := !ours.banned || ours.endsBefore(e.until)
		if overwritten && e.inForce(now) && shortened {
			lost = append(lost, e)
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
		failed := s.setCommunityBan(ctx, person, e.community, e.banState, e.reason)
		if !hasKind(failed, api.Refused) { // a refusal means that the community is gone
			err = cmp.Or(err, failed)
		}
	}
	return err
}

// withoutCopies drops the community bans that are only copies of a moderator's site ban. Those are
// meant to end with the site ban.
func (s *server) withoutCopies(ctx context.Context, person id, bans []logEntry) ([]logEntry, error) {
	err := s.eachLogEntry(ctx, banLog(), url.Values{"other_person_id": {person.String()}}, func(site logEntry) bool {
		bans = slices.DeleteFunc(bans, func(e logEntry) bool {
			after := e.when.Sub(site.when)
			sameBan := site.person == person && e.reason == site.reason && e.until.Equal(site.until)
			return site.isByModerator() && sameBan && after >= 0 && after < settleTime
		})
		return len(bans) > 0
	})
	return bans, err
}

func (s *server) setCommunityBan(ctx context.Context, person, community id, t banState, reason string) error {
	if s.dialect != piefed {
		f := s.banForm(person, t, reason)
		f.CommunityID = community
		return s.post(ctx, "/community/ban_user", f)
	}

	f := form{UserID: person, CommunityID: community}
	if !t.banned {
		return s.call(ctx, request{method: http.MethodPut, path: "/community/moderate/unban", form: &f})
	}

	// Without "permanent" or an expiry, PieFed bans for a year.
	f.Reason, f.Permanent = s.dialect.reason(reason), t.until.IsZero()
	if !f.Permanent {
		f.ExpiresAt = t.until.UTC().Format(piefedTime)
	}
	return s.post(ctx, "/community/moderate/ban", f)
}

// findCommunity finds the Call's community without fetching it.
func (s *server) findCommunity(ctx context.Context, t target) (id, error) {
	named := func(v view) bool { return v.Community.ID != 0 && v.Community.url() == t.Community }
	found, err := s.resolveStored(ctx, t.Community)
	if needsToken(err) {
		found, err = s.findItem(ctx, t.person, maxRecentPages, named)
	}
	if err == nil && !named(found) {
		err = backend.ErrUnknown
	}
	return found.Community.ID, err
}

// lastCommunityBan returns the newest record of a ban or unban in a community, or nil if there is
// none. PieFed is asked for its list of bans, and Lemmy for its mod log.
func (s *server) lastCommunityBan(ctx context.Context, person, community id) (*logEntry, error) {
	filter := url.Values{"community_id": {community.String()}}
	if s.dialect != piefed {
		filter.Set("other_person_id", person.String())
		return s.latestLogEntry(ctx, communityBanLog(), filter, func(e logEntry) bool {
			return e.person == person && e.community == community
		})
	}

	me, err := s.ownID(ctx)
	if err != nil {
		return nil, err
	}

	type row struct {
		User    actor     `json:"banned_user"`
		By      actor     `json:"banned_by"`
		Expired bool      `json:"expired"`
		Expires timestamp `json:"expires_at"`
	}

	found := &logEntry{}
	bans := listing{path: "/community/moderate/bans", query: filter, keys: []string{"items"}, pages: maxItemPages}
	err = eachRow(ctx, s, bans, func(r row) bool {
		if r.User.ID == person {
			found = &logEntry{
				banState: banState{banned: !r.Expired, until: r.Expires.time()},
				theirs:   me != 0 && r.By.ID != me,
			}
		}
		return r.User.ID != person
	})
	if err != nil {
		return nil, ignoreMissing(err)
	}
	return found, nil
}

func (s *server) banFromCommunity(ctx context.Context, t target) (r backend.Receipt, err error) {
	now := s.opts.Now()
	wanted := banState{banned: true, until: t.Until}
	if !wanted.inForce(now) {
		return r, backend.ErrAlready
	}

	community, err := s.findCommunity(ctx, t)
	if err != nil {
		return r, err
	}

	last, err := s.lastCommunityBan(ctx, t.person, community)
	if err != nil {
		return r, err
	}
	if last != nil && last.inForce(now) {
		extendsOwn := t.ExtendOwn && !last.theirs && last.endsBefore(t.Until)
		if !extendsOwn {
			return r, backend.ErrAlready
		}
	}

	if err := s.setCommunityBan(ctx, t.person, community, wanted, t.Text); err != nil {
		return r, err
	}
	return receiptOf(community), nil
}

func (s *server) unbanFromCommunity(ctx context.Context, t target, communities []id) (err error) {
	community := cmp.Or(communities...)
	if community == 0 {
		community, err = s.findCommunity(ctx, t)
		if errors.Is(err, backend.ErrUnknown) {
			return backend.ErrAlready
		}
		if err != nil {
			return err
		}
	}

	last, err := s.lastCommunityBan(ctx, t.person, community)
	switch {
	case err != nil:
		return err
	case last != nil && !last.inForce(s.opts.Now()):
		return backend.ErrAlready
	case last.isByModerator() && !t.ByAnyone:
		return backend.ErrSuperseded
	}
	return s.setCommunityBan(ctx, t.person, community, banState{}, undoReason(t.Text))
}
