package lemmy

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

// mend sorts a failure by its code, as these servers answer 400 to nearly everything.
func (s *server) mend(err error) {
	f := api.AsFailure(err)
	switch {
	case f == nil || f.Status == 0 || f.Trouble == api.Throttled || f.Trouble == api.Rationed:
	case hasCode(err, "not_logged_in", "incorrect_login", "instance_is_private"), s.dialect == piefed && badPiefedToken(f.Detail):
		f.Trouble = api.Unauthorized
	case s.dialect == piefed && isPiefedMissingPost(f):
		f.Code, f.Detail = "not_found", ""
	case f.Trouble == api.Refused && (f.Code == "unknown" || f.Code == "") && says(f.Detail, "database", "timeout", "timed out", "deadlock"):
		f.Trouble = api.Flaky
	case f.Detail == "" || f.Detail == f.Code:
		f.Detail = cmp.Or(explanation(f.Code), f.Detail)
	}
}

// explanation says what one of Lemmy's codes means for a moderator, where the code does not.
func explanation(code string) string {
	switch code {
	case "not_higher_mod", "not_higher_admin":
		return "(Lemmy lets no admin act against one who was made an admin earlier)"
	case "deleted":
		return "(the community or the post is removed or deleted; restore that first)"
	case "not_a_moderator":
		return "(the gate's account must be a moderator of this remote community)"
	}
	return ""
}

// badPiefedToken knows PieFed's own word, and those of PyJWT, which it passes on.
func badPiefedToken(detail string) bool {
	return says(detail, "incorrect_login", "signature verification failed", "signature has expired",
		"not enough segments", "invalid header", "invalid crypto padding", "invalid payload")
}

func says(detail string, phrases ...string) bool {
	detail = strings.ToLower(detail)
	return slices.ContainsFunc(phrases, func(p string) bool { return strings.Contains(detail, p) })
}

func hasCode(err error, codes ...string) bool {
	f := api.AsFailure(err)
	return f != nil && slices.Contains(codes, f.Code)
}

func hasTrouble(err error, t api.Trouble) bool {
	f := api.AsFailure(err)
	return f != nil && f.Trouble == t
}

// gone reports whether the server says that it has no such row.
func gone(err error) bool {
	f := api.AsFailure(err)
	if f == nil || f.Trouble != api.Refused || f.Status == 0 {
		return false
	}
	return strings.HasPrefix(f.Code, "couldnt_find_") || hasCode(err, "not_found", "resolve_object_failed") ||
		says(f.Detail, "record not found", "no object found", "no row was found", "'nonetype' object", "unknown community")
}

// missing is gone, or else a route that a proxy or a fork lacks. A read that only
// refines a step may be either, and the step goes on without it.
func missing(err error) bool {
	return gone(err) || hasCode(err, notImplemented) ||
		api.HasStatus(err, http.StatusNotFound) || api.HasStatus(err, http.StatusMethodNotAllowed)
}

// closed reports whether a request failed for having no token: the instance is
// private, or is Lemmy before 0.18.3, which resolves nothing without one.
func closed(err error) bool {
	f := api.AsFailure(err)
	return f != nil && (f.Trouble == api.Unauthorized || says(f.Detail, "missing field `auth`"))
}

// unknown turns the failure of a look-up that found nothing into ErrUnknown.
func unknown(err error) error {
	if missing(err) {
		return backend.ErrUnknown
	}
	return err
}

// refusal is a step that cannot succeed, for a cause that the driver sees itself.
func refusal(format string, args ...any) error {
	return &api.Failure{Trouble: api.Refused, Request: "admin API", Detail: fmt.Sprintf(format, args...)}
}
