// Package lemmy drives the admin APIs of Lemmy 0.18, 0.19 and 1.0, and that of PieFed, which is
// modelled on Lemmy 0.19. Start with Drivers and server.Do. A dialect holds the differences between
// the four.
//
// These servers carry out every request, even if it overwrites a moderator's ban or federates a
// removal twice. So each step reads the current state first, and each undo reads the mod log. A ban
// never asks the server to remove the account's data, because that erases its profile and removes its
// communities forever.
//
// No list here can be asked for the rows after an id, and every list hides or misplaces some rows. So
// Poll keeps track of every id: see position and holeSearch.
package lemmy

import (
	"context"
	"errors"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"fedigate/internal/backend"
)

type abilities = map[backend.Op]backend.Ability

// Drivers returns the drivers for Lemmy 0.18, 0.19 and 1.0, and for PieFed.
func Drivers() []backend.Driver {
	common := abilities{
		backend.Ban:          {Expires: true},
		backend.CommunityBan: {Expires: true},
		backend.Remove:       {},
		backend.Lock:         {},
		backend.Pin:          {Caveat: "posts only"},
		backend.PinSite:      {Caveat: "posts only"},
		backend.ReportItem:   {},
		backend.Reply:        {},
		backend.Message:      {},
		backend.Post:         {OneWay: true, Caveat: "in a community"},
		backend.Karma:        {Caveat: "of the newest 200 posts and 200 comments"},
		backend.Moderator:    {},
		backend.Fetch:        {OneWay: true},
		backend.Approve:      {OneWay: true},
		backend.Deny:         {OneWay: true},
		backend.Posts:        {},
		backend.Comments:     {},
		backend.Restorations: {},
		backend.Communities:  {Caveat: "not all old remote ones"},
		backend.Signups:      {Caveat: "e-mail addresses of applicants only"},
	}

	lemmy := with(common, abilities{
		backend.PurgeAccount:    {Final: true},
		backend.PurgeItem:       {Final: true},
		backend.Resolve:         {},
		backend.BlockHost:       {Caveat: "not subdomains"},
		backend.AllowHost:       {},
		backend.RemoveCommunity: {},
		backend.Admin:           {},
		backend.Reports:         {},
	})

	postsOnly := backend.Ability{Caveat: "posts only"}
	unlocked := backend.Ability{Caveat: "cannot be locked"}

	// The drivers are in the order of the dialects.
	drivers := []backend.Driver{
		driver("Lemmy 0.18", "lemmy", "0.18.0", v018, with(lemmy, abilities{
			backend.Lock:  postsOnly,
			backend.Reply: unlocked,
			backend.Karma: {},
		})),
		driver("Lemmy 0.19", "lemmy", "0.19.0", v019, with(lemmy, abilities{
			backend.Lock:    postsOnly,
			backend.Reply:   unlocked,
			backend.Signups: {Caveat: "e-mail addresses of applicants, or by webhook"},
		})),
		driver("Lemmy 1.0", "lemmy", "1.0.0", v1, with(lemmy, abilities{
			backend.Tag:     postsOnly,
			backend.Karma:   {Caveat: "of the newest 200 items"},
			backend.Signups: {},
		})),
		driver("PieFed", "piefed", "", piefed, with(common, abilities{
			backend.Ban:          {},
			backend.CommunityBan: {Expires: true, Caveat: "local communities only; other servers are not told of an undo"},
			backend.Remove: {
				Limited: true,
				Caveat:  "erased 7 days after it was posted; a comment can be restored only where the gate's account is a moderator",
			},
			backend.Lock:         {Caveat: "comments only where the gate's account is a moderator"},
			backend.Reply:        {Caveat: "can be locked only where the gate's account is a moderator"},
			backend.Fetch:        {OneWay: true, Caveat: "posts only"},
			backend.ReportItem:   {OneWay: true},
			backend.Tag:          {Caveat: "post flair"},
			backend.Deny:         {Final: true, Caveat: "deletes the account"},
			backend.Restorations: {Caveat: "not communities; needs 1.6.10"},
		})),
	}

	drivers[v019].Webhook = webhook()
	return drivers
}

func with(base, more abilities) abilities {
	all := maps.Clone(base)
	maps.Copy(all, more)
	return all
}

func driver(name, software, since string, d dialect, can abilities) backend.Driver {
	return backend.Driver{
		Name:     name,
		Software: []string{software},
		Since:    since,
		Can:      can,
		Inbox:    d.inbox(),
		Password: true,
		Markup:   backend.Markdown,
		MaxText:  maxBody - len(spoilerStart+spoilerEnd) - 1,
		Open: func(o backend.Options) backend.Backend {
			s := &server{
				opts:     o,
				dialect:  d,
				can:      can,
				limiters: newPollLimiters(),
				login:    login{turn: make(chan struct{}, 1)},
			}
			s.opts.API = o.API.Paced(s.limits())
			return s
		},
	}
}

// inbox describes how the dialect's server treats deliveries.
func (d dialect) inbox() backend.Inbox {
	if d == piefed { // shared_inbox in activitypub/routes.py
		return backend.Inbox{
			AcceptsUnsignedHost:  true,
			MaxSignatureAge:      time.Hour, // checked since 1.6.22
			IgnoresAnnouncedPost: true,
			FetchNotifiesFor:     backend.AnyAge,
			CannotFetchComments:  true, // 1.6.27 fails in PostReply.new, on the activity that it makes up
		}
	}

	// A download never notifies: Lemmy notifies when it receives a Create, not when it stores a comment.
	return backend.Inbox{
		AcceptsUnsignedHost: true,
		MaxSignatureAge:     time.Hour,
		ProcessesFirst:      true,
		FetchesReported:     true,    // community/report.rs
		FetchesLinked:       d == v1, // it turns links to posts into local ones (markdown_links.rs)
	}
}

// server implements backend.Backend for one server.
type server struct {
	opts    backend.Options
	dialect dialect
	can     abilities
	login   login
	// selfID is the person id of the gate's account, once it is known.
	selfID   atomic.Int64
	limiters pollLimiters
	// languages holds the language codes by id, once they are known.
	languages atomic.Pointer[map[id]string]
	// hostListMu is held from reading the blocklist or the allowlist until writing it.
	hostListMu sync.Mutex
}

// Followed is unsupported: people follow communities here, not other people.
func (s *server) Followed(context.Context, backend.Account) (bool, error) {
	return false, backend.ErrUnsupported
}

func (s *server) Do(ctx context.Context, c backend.Call) (r backend.Receipt, err error) {
	if _, ok := s.can[c.Op]; !ok {
		return r, backend.ErrUnsupported
	}
	if c.Op == backend.Post {
		return s.staffPost(ctx, c)
	}

	t, err := targetOf(c)
	if err != nil {
		return r, err
	}

	switch c.Op {
	case backend.Ban:
		err = s.ban(ctx, t)
	case backend.CommunityBan:
		r, err = s.banFromCommunity(ctx, t)
	case backend.PurgeAccount, backend.PurgeItem:
		err = s.purge(ctx, t)
	case backend.Remove, backend.Lock, backend.Pin, backend.PinSite, backend.RemoveCommunity:
		r, err = s.setFlag(ctx, t, true)
	case backend.Approve, backend.Deny:
		err = s.decideApplication(ctx, t)
	case backend.Moderator:
		err = s.setModerator(ctx, t, true)
	case backend.Admin:
		err = s.setAdmin(ctx, t, true)
	case backend.Fetch:
		err = s.fetch(ctx, c.Item.URL)
	case backend.Tag:
		err = s.setTag(ctx, t, true)
	case backend.ReportItem:
		r, err = s.fileReport(ctx, t)
	case backend.Resolve:
		r, err = s.resolveReports(ctx, t)
	case backend.Reply:
		r, err = s.postReply(ctx, t)
	case backend.Message:
		r, err = s.sendMessage(ctx, t)
	case backend.BlockHost, backend.AllowHost:
		r, err = s.addHosts(ctx, t)
	default:
		err = backend.ErrUnsupported
	}

	if isNotFound(err) {
		err = backend.ErrUnknown
	}
	return r, err
}

func (s *server) Undo(ctx context.Context, c backend.Call, r backend.Receipt) error {
	can, ok := s.can[c.Op]
	if !ok || can.Final || can.OneWay {
		return backend.ErrUnsupported
	}

	t, err := targetOf(c)
	if err != nil {
		return err
	}

	made, err := parseIDs(r.IDs)
	if err != nil {
		return err
	}

	switch c.Op {
	case backend.Ban:
		err = s.unban(ctx, t)
	case backend.CommunityBan:
		err = s.unbanFromCommunity(ctx, t, made)
	case backend.Remove, backend.Lock, backend.Pin, backend.PinSite, backend.RemoveCommunity:
		_, err = s.setFlag(ctx, t, false)
	case backend.Moderator:
		err = s.setModerator(ctx, t, false)
		if errors.Is(err, backend.ErrUnknown) {
			err = backend.ErrAlready
		}
	case backend.Admin:
		err = s.setAdmin(ctx, t, false)
	case backend.Tag:
		err = s.setTag(ctx, t, false)
	case backend.ReportItem:
		err = s.withdrawReport(ctx, t, made)
	case backend.Resolve:
		err = s.reopenReports(ctx, t, made)
	case backend.Reply:
		err = s.deleteReply(ctx, t, made)
	case backend.Message:
		err = s.deleteMessage(ctx, made)
	case backend.BlockHost, backend.AllowHost:
		err = s.removeHosts(ctx, t, r.Domains)
	default:
		err = backend.ErrUnsupported
	}

	if isNotFound(err) {
		return backend.ErrAlready
	}
	return err
}
