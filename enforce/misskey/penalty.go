package misskey

import (
	"context"
	"net/http"
	"slices"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

// target returns a user who may be penalised. The server answers 500 to suspending
// or silencing a moderator, which would be retried, and deletes one without a word.
func (s *server) target(ctx context.Context, endpoint, id string) (user, error) {
	u, err := s.current(ctx, id)
	if err == nil && u.staff() {
		err = refuse(endpoint, "not sent, as the account is a moderator's")
	}
	return u, err
}

// inForce is the outcome of a penalty that the account already has.
func inForce(c backend.Call) error {
	if c.Ours {
		return nil // it has no end here that could be put off
	}
	return backend.ErrAlready
}

func (s *server) suspend(ctx context.Context, c backend.Call) error {
	const endpoint = "admin/suspend-user"
	u, err := s.target(ctx, endpoint, c.Account.ID)
	if err != nil {
		return err
	}
	if u.IsSuspended {
		return inForce(c)
	}
	return s.call(ctx, endpoint, params{UserID: c.Account.ID}, nil)
}

func (s *server) unsuspend(ctx context.Context, c backend.Call) error {
	id := c.Account.ID
	u, err := s.current(ctx, id)
	if err != nil {
		return gone(err)
	}
	if u.ID != "" && !u.IsSuspended {
		return backend.ErrAlready
	}
	if !c.Anyones {
		if err := s.checkLastSuspender(ctx, id); err != nil {
			return err
		}
	}
	return gone(s.call(ctx, "admin/unsuspend-user", params{UserID: id}, nil))
}

// checkLastSuspender returns ErrSuperseded if the moderation log, where we may read
// it, shows that someone else suspended the user last.
func (s *server) checkLastSuspender(ctx context.Context, id string) error {
	type logged struct {
		record
		Type, UserID string
		Info         struct{ UserID string }
	}
	var by string
	_, err := walk(ctx, s, "admin/show-moderation-logs", params{Type: "suspend"}, maxPages, func(l logged) bool {
		if l.Type == "suspend" && l.Info.UserID == id {
			by = l.UserID
		}
		return by == ""
	})
	if absent(err) || api.HasStatus(err, http.StatusForbidden) {
		return nil
	}
	if err != nil || by == "" {
		return err
	}
	self, err := s.selfID(ctx)
	if err == nil && by != self {
		return backend.ErrSuperseded
	}
	return err
}

// silencing returns the request that silences a user or, with the prefix "un", lifts that.
func (s *server) silencing(prefix, id string) (endpoint string, p params, err error) {
	if s.sharkey {
		return "admin/" + prefix + "silence-user", params{UserID: id}, nil
	}
	endpoint = "admin/roles/" + prefix + "assign"
	if s.opts.SilenceRole == "" {
		err = refuse(endpoint, "Misskey silences through a role; make one that may not post public notes, and set backend.silence_role to its id")
	}
	return endpoint, params{UserID: id, RoleID: s.opts.SilenceRole}, err
}

// silenced looks for our own role on Misskey, since another that silences may lapse.
func (s *server) silenced(u user) bool {
	if s.sharkey || u.RoleAssigns == nil {
		return u.IsSilenced
	}
	return slices.Contains(u.RoleAssigns, assignment{s.opts.SilenceRole})
}

func (s *server) silence(ctx context.Context, c backend.Call) error {
	endpoint, p, err := s.silencing("", c.Account.ID)
	if err != nil {
		return err
	}
	u, err := s.target(ctx, endpoint, c.Account.ID)
	if err != nil {
		return err
	}
	if s.silenced(u) { // assigning a role twice gives 500
		return inForce(c)
	}
	if err := s.vetRole(ctx, endpoint); err != nil {
		return err
	}
	return s.call(ctx, endpoint, p, nil)
}

func (s *server) unsilence(ctx context.Context, id string) error {
	endpoint, p, err := s.silencing("un", id)
	if err != nil {
		return err
	}
	u, err := s.current(ctx, id)
	if err != nil {
		return gone(err)
	}
	if u.ID != "" && !s.silenced(u) {
		return backend.ErrAlready
	}
	return gone(s.call(ctx, endpoint, p, nil))
}

// purge suspends a remote account first. Deleting that only takes its notes and files: its profile
// stays on show, and the server still fetches its notes (core/DeleteAccountService.ts).
func (s *server) purge(ctx context.Context, id string) error {
	const endpoint = "admin/delete-account"
	u, err := s.target(ctx, endpoint, id)
	if err == nil && u.Host != "" && !u.IsSuspended {
		err = s.call(ctx, "admin/suspend-user", params{UserID: id}, nil)
	}
	if err != nil {
		return gone(err)
	}
	return s.call(ctx, endpoint, params{UserID: id}, nil)
}
