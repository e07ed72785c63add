// Package misskey drives the admin API of Misskey, of Sharkey, and of the forks that keep that API.
// Every call is a POST of JSON to /api/NAME, with an access token. Start with Drivers and server.Do.
//
// Paths in comments are below packages/backend/src in Misskey's source.
package misskey

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"fedigate/internal/backend"
)

// Drivers returns the drivers for Misskey and for Sharkey.
func Drivers() []backend.Driver {
	return []backend.Driver{
		driver("Misskey", false, "misskey", "cherrypick"),
		driver("Sharkey", true, "sharkey"),
	}
}

func driver(name string, sharkey bool, software ...string) backend.Driver {
	can := map[backend.Op]backend.Ability{
		backend.Ban:          {FinalForLocal: true, Caveat: "ends the account's follows; other servers delete a local account"},
		backend.Silence:      {NeedsRole: true, Caveat: "needs backend.silence_role"},
		backend.PurgeAccount: {Final: true},
		backend.Remove:       {Final: true},
		backend.PurgeItem:    {Final: true},
		backend.ReportItem:   {Caveat: "reports the account, with a link"},
		backend.Report:       {},
		backend.Resolve:      {OneWay: true, Caveat: "those that link to the note"},
		backend.Reply:        {},
		backend.Message:      {},
		backend.Post:         {OneWay: true},
		backend.Note:         {},
		backend.BlockHost:    {},
		backend.SilenceHost:  {},
		backend.AllowHost:    {},
		backend.Fetch:        {OneWay: true, Caveat: "30 an hour"},
		backend.Followed:     {},
		backend.Posts:        {Caveat: "public and unlisted notes"},
		backend.Signups:      {},
		backend.Reports:      {},
	}

	if sharkey {
		can[backend.Silence] = backend.Ability{}
		can[backend.Fetch] = backend.Ability{OneWay: true}
		can[backend.Approve] = backend.Ability{OneWay: true}
		can[backend.Deny] = backend.Ability{Final: true, Caveat: "deletes the account, and sends no reason"}
	}

	return backend.Driver{
		Name:     name,
		Software: software,
		Can:      can,
		Markup:   backend.MFM,
		MaxText:  maxText,
		// A download never notifies: ap/show creates a note silently.
		Inbox: backend.Inbox{MaxSignatureAge: 5 * time.Minute, AcceptsForwarded: true},
		Open: func(opts backend.Options) backend.Backend {
			s := &server{opts: opts, sharkey: sharkey}
			s.opts.API = opts.API.Paced(s.limits())
			return s
		},
	}
}

// server implements backend.Backend for one server.
type server struct {
	opts    backend.Options
	sharkey bool
	// self is the id of the token's account, once known.
	self atomic.Pointer[string]
	// rewriting is held from reading to writing a value that the API can only replace whole.
	rewriting sync.Mutex
}

func (s *server) Karma(context.Context, backend.Account) (int, error) {
	return 0, backend.ErrUnsupported
}

func (s *server) Do(ctx context.Context, c backend.Call) (backend.Receipt, error) {
	var err error
	switch c.Op {
	case backend.Ban:
		err = s.suspend(ctx, c)
	case backend.Silence:
		err = s.silence(ctx, c)
	case backend.PurgeAccount:
		err = s.purge(ctx, c.Account.ID)
	case backend.Remove, backend.PurgeItem:
		err = s.deleteNote(ctx, c.Item.ID)
	case backend.Report, backend.ReportItem:
		err = s.call(ctx, "users/report-abuse", params{UserID: c.Account.ID, Comment: s.reportComment(c)}, nil)
	case backend.Resolve:
		return s.resolveOpen(ctx, c)
	case backend.Reply, backend.Message:
		return s.createNote(ctx, noteParams(c))
	case backend.Post:
		return s.staffPost(ctx, c)
	case backend.Note:
		err = s.addLine(ctx, c)
	case backend.BlockHost, backend.SilenceHost, backend.AllowHost:
		return s.addHosts(ctx, c)
	case backend.Approve, backend.Deny:
		err = s.decideApplication(ctx, c)
	case backend.Fetch:
		err = s.fetch(ctx, c.Item.URL)
	default:
		err = backend.ErrUnsupported
	}
	return backend.Receipt{}, err
}

func (s *server) Undo(ctx context.Context, c backend.Call, r backend.Receipt) error {
	switch c.Op {
	case backend.Ban:
		return s.unsuspend(ctx, c)
	case backend.Silence:
		return s.unsilence(ctx, c.Account.ID)
	case backend.Report, backend.ReportItem:
		return s.withdrawReport(ctx, c)
	case backend.Reply, backend.Message:
		return s.deleteOwnNote(ctx, c, r)
	case backend.Note:
		return s.removeLine(ctx, c)
	case backend.BlockHost, backend.SilenceHost, backend.AllowHost:
		return s.removeHosts(ctx, c, r)
	default:
		return backend.ErrUnsupported
	}
}
