package misskey

import (
	"context"
	"net/http"
	"slices"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

// readNonStaff returns a user, or refuses if that is staff. The server answers 500 to suspending or
// silencing a moderator, which would be retried, and it deletes a moderator without complaint.
func (s *server) readNonStaff(ctx context.Context, endpoint, id string) (user, error) {
	u, err := s.readUser(ctx, id)
	if err == nil && u.isStaff() {
		err = refuse(endpoint, "not sent, as the account is a moderator's")
	}
	return u, err
}

// alreadyInForce returns the outcome of a penalty that the account already has.
func alreadyInForce(c backend.Call) error {
	if c.ExtendOwn {
		// The server stores no expiry, so extending the gate's own penalty needs no request.
		return nil
	}
	return backend.ErrAlready
}

func (s *server) suspend(ctx context.Context, c backend.Call) error {
	const endpoint = "admin/suspend-user"
	u, err := s.readNonStaff(ctx, endpoint, c.Account.ID)
	if err != nil {
		return err
	}
	if u.IsSuspended {
		return alreadyInForce(c)
	}
	return s.call(ctx, endpoint, params{UserID: c.Account.ID}, nil)
}

func (s *server) unsuspend(ctx context.Context, c backend.Call) error {
	id := c.Account.ID
	u, err := s.readUser(ctx, id)
	if err != nil {
		return alreadyIfUnknown(err)
	}
	if u.ID != "" && !u.IsSuspended {
		return backend.ErrAlready
	}
	if !c.ByAnyone {
		if err := s.checkLastSuspender(ctx, id); err != nil {
			return err
		}
	}
	return alreadyIfUnknown(s.call(ctx, "admin/unsuspend-user", params{UserID: id}, nil))
}

// checkLastSuspender returns ErrSuperseded if the moderation log shows that someone else suspended the
// user last. If the log may not be read, it returns nil.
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
	if isMissingEndpoint(err) || api.HasStatus(err, http.StatusForbidden) {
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

// silenceRequest returns the request that silences a user or, with the prefix "un", ends the silence.
func (s *server) silenceRequest(prefix, id string) (endpoint string, p params, err error) {
	if s.sharkey {
		return "admin/" + prefix + "silence-user", params{UserID: id}, nil
	}
	endpoint = "admin/roles/" + prefix + "assign"
	if s.opts.SilenceRole == "" {
		err = refuse(endpoint,
			"Misskey silences through a role; make one that may not post public notes, and set backend.silence_role to its id")
	}
	return endpoint, params{UserID: id, RoleID: s.opts.SilenceRole}, err
}

// isSilenced checks for the configured role on Misskey, because any other role that silences may
// expire.
func (s *server) isSilenced(u user) bool {
	if s.sharkey || u.RoleAssigns == nil {
		return u.IsSilenced
	}
	return slices.Contains(u.RoleAssigns, assignment{s.opts.SilenceRole})
}

func (s *server) silence(ctx context.Context, c backend.Call) error {
	endpoint, p, err := s.silenceRequest("", c.Account.ID)
	if err != nil {
		return err
	}

	u, err := s.readNonStaff(ctx, endpoint, c.Account.ID)
	if err != nil {
		return err
	}
	if s.isSilenced(u) { // assigning a role twice gives 500
		return alreadyInForce(c)
	}

	if err := s.checkRole(ctx, endpoint); err != nil {
		return err
	}
	return s.call(ctx, endpoint, p, nil)
}

func (s *server) unsilence(ctx context.Context, id string) error {
	endpoint, p, err := s.silenceRequest("un", id)
	if err != nil {
		return err
	}
	u, err := s.readUser(ctx, id)
	if err != nil {
		return alreadyIfUnknown(err)
	}
	if u.ID != "" && !s.isSilenced(u) {
		return backend.ErrAlready
	}
	return alreadyIfUnknown(s.call(ctx, endpoint, p, nil))
}

// purge deletes an account, and suspends a remote one first. Deleting a remote account removes only
// its notes and files: its profile stays visible, and the server still fetches its notes
// (core/DeleteAccountService.ts).
func (s *server) purge(ctx context.Context, id string) error {
	const endpoint = "admin/delete-account"
	u, err := s.readNonStaff(ctx, endpoint, id)
	if err == nil && u.Host != "" && !u.IsSuspended {
		err = s.call(ctx, "admin/suspend-user", params{UserID: id}, nil)
	}
	if err != nil {
		return alreadyIfUnknown(err)
	}
	return s.call(ctx, endpoint, params{UserID: id}, nil)
}
