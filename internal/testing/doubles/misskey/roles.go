package misskey

import (
	"net/http"
	"strings"

	"fedigate/internal/testing/doubles"
)

// The ids of the roles beside doubles.SilenceRole. None of them silences everybody.
const (
	ModeratorRole   = "9moderator"
	PlainRole       = "9plain"
	ConditionalRole = "9conditional"
	// WeakRole forbids public notes, but with the lowest priority.
	WeakRole = "9weak"
)

func (s *server) showRole(r request) reply {
	public := object{"useDefault": false, "priority": 2, "value": false}
	role := object{
		"id": r.RoleID, "target": "manual", "isModerator": false, "isAdministrator": false,
		"policies": object{"canPublicNote": public},
	}

	switch r.RoleID {
	case doubles.SilenceRole:
	case ModeratorRole:
		role["isModerator"] = true
	case PlainRole:
		public["useDefault"] = true // its value then means nothing
	case ConditionalRole:
		role["target"] = "conditional"
	case WeakRole:
		public["priority"] = 0
	default:
		if strings.Trim(strings.ToLower(r.RoleID), "0123456789abcdefghijklmnopqrstuvwxyz") != "" {
			return fail(http.StatusBadRequest, "INVALID_PARAM")
		}
		return fail(http.StatusBadRequest, "NO_SUCH_ROLE")
	}
	return ok(role)
}
