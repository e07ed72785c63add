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

// reclassify corrects the kind of a failure by its code and message, because these servers answer 400
// to nearly everything.
func (s *server) reclassify(err error) {
	f := api.AsFailure(err)
	if f == nil || f.Status == 0 || f.Kind == api.Throttled || f.Kind == api.RouteThrottled {
		return
	}

	needsLogin := hasCode(err, "not_logged_in", "incorrect_login", "instance_is_private")
	unexplained := f.Kind == api.Refused && (f.Code == "unknown" || f.Code == "")
	switch {
	case needsLogin, s.dialect == piefed && isBadPiefedToken(f.Detail):
		f.Kind = api.Unauthorized
	case s.dialect == piefed && isPiefedMissingPost(f):
		f.Code, f.Detail = "not_found", ""
	case unexplained && containsAny(f.Detail, "database", "timeout", "timed out", "deadlock"):
		f.Kind = api.Flaky
	case f.Detail == "" || f.Detail == f.Code:
		f.Detail = cmp.Or(explainCode(f.Code), f.Detail)
	}
}

// explainCode returns a hint for moderators about one of Lemmy's less obvious error codes, or "".
func explainCode(code string) string {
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

// isBadPiefedToken recognises PieFed's own message for a bad token, and those that it passes on from
// PyJWT.
func isBadPiefedToken(detail string) bool {
	return containsAny(detail, "incorrect_login", "signature verification failed", "signature has expired",
		"not enough segments", "invalid header", "invalid crypto padding", "invalid payload")
}

func containsAny(detail string, phrases ...string) bool {
	detail = strings.ToLower(detail)
	return slices.ContainsFunc(phrases, func(p string) bool { return strings.Contains(detail, p) })
}

func hasCode(err error, codes ...string) bool {
	f := api.AsFailure(err)
	return f != nil && slices.Contains(codes, f.Code)
}

func hasKind(err error, t api.FailureKind) bool {
	f := api.AsFailure(err)
	return f != nil && f.Kind == t
}

// isNotFound reports whether the server says that it has no such row.
func isNotFound(err error) bool {
	f := api.AsFailure(err)
	if f == nil || f.Kind != api.Refused || f.Status == 0 {
		return false
	}
	return strings.HasPrefix(f.Code, "couldnt_find_") || hasCode(err, "not_found", "resolve_object_failed") ||
		containsAny(f.Detail, "record not found", "no object found", "no row was found", "'nonetype' object",
			"unknown community")
}

// isMissing is like isNotFound, but also true for a route that a proxy or a fork lacks. It is for
// reads that a step can do without.
func isMissing(err error) bool {
	return isNotFound(err) || hasCode(err, notImplemented) ||
		api.HasStatus(err, http.StatusNotFound) || api.HasStatus(err, http.StatusMethodNotAllowed)
}

// needsToken reports whether a request failed because it had no token. That happens on a private
// instance, and on Lemmy before 0.18.3, which resolves nothing without one.
func needsToken(err error) bool {
	f := api.AsFailure(err)
	return f != nil && (f.Kind == api.Unauthorized || containsAny(f.Detail, "missing field `auth`"))
}

// unknownIfMissing turns the failure of a look-up that found nothing into ErrUnknown.
func unknownIfMissing(err error) error {
	if isMissing(err) {
		return backend.ErrUnknown
	}
	return err
}

// refusal returns the failure of a step that cannot succeed, for a cause that the driver sees itself.
func refusal(format string, args ...any) error {
	return &api.Failure{Kind: api.Refused, Request: "admin API", Detail: fmt.Sprintf(format, args...)}
}
