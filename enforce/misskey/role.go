package misskey

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

const showRole = "admin/roles/show"

// roleDetails is the answer of admin/roles/show.
type roleDetails struct {
	role
	// Target is "manual", or "conditional" for a role whose members a formula picks.
	Target   string
	Policies struct {
		CanPublicNote struct {
			UseDefault, Value bool
			Priority          int
		}
	}
}

// problem says why the role cannot silence, or returns "".
func (r roleDetails) problem() string {
	public := r.Policies.CanPublicNote
	switch {
	case r.IsModerator || r.IsAdministrator:
		return "a role that would make the account a moderator or an administrator"
	case r.Target != "manual":
		return "a conditional role, to which no account can be added"
	case public.UseDefault || public.Value:
		return `a role that does not turn off "Can send public notes"`
	}
	return ""
}

// silenceRole returns the configured role. The error is a backend.SettingError if that cannot silence.
func (s *server) silenceRole(ctx context.Context) (r roleDetails, err error) {
	err = s.call(ctx, showRole, params{RoleID: s.opts.SilenceRole}, &r)
	problem := r.problem()
	f := api.AsFailure(err)
	if f != nil && (f.Code == "NO_SUCH_ROLE" || f.Code == "INVALID_PARAM") {
		problem = "not the id of a role (the id ends the address of the role's page in the control panel)"
	} else if err != nil || problem == "" {
		return r, err
	}
	return r, backend.SettingError(fmt.Sprintf("backend.silence_role is %.40q, which is %s", s.opts.SilenceRole, problem))
}

// CheckSettings implements backend.SettingsChecker.
func (s *server) CheckSettings(ctx context.Context) error {
	switch {
	case s.opts.SilenceRole == "":
		return nil
	case s.sharkey:
		return errors.New("backend.silence_role is not used, as Sharkey silences without a role")
	}

	r, err := s.silenceRole(ctx)
	switch {
	case api.AsFailure(err) != nil:
		return fmt.Errorf("backend.silence_role could not be checked: %w", err)
	case err == nil && r.Policies.CanPublicNote.Priority == 0:
		// Among roles of one priority, any that allows public notes wins (core/RoleService.ts).
		return errors.New(`backend.silence_role does not silence an account that has any other role: ` +
			`give its "Can send public notes" the priority High`)
	}
	return err
}

// checkRole refuses to assign a role that cannot silence. It allows silencing with a token that may
// not read roles.
func (s *server) checkRole(ctx context.Context, endpoint string) error {
	if s.sharkey {
		return nil
	}
	_, err := s.silenceRole(ctx)
	if wrong, ok := errors.AsType[backend.SettingError](err); ok {
		return refuse(endpoint, "not sent, as "+wrong.Error())
	}
	if isMissingEndpoint(err) || api.HasStatus(err, http.StatusForbidden) {
		return nil
	}
	return err
}
