package lemmy

import (
	"encoding/json"
	"net/http"

	"fedigate/internal/testing/doubles"
)

// hook returns the request that LemmyWebhook would send with the gate's definitions.
func hook(_ *doubles.World, about doubles.Record, secret string) (http.Header, []byte) {
	var notice object
	switch r := about.(type) {
	case *doubles.Item:
		notice = object{"table": kindOf(r), "id": r.ID}
	case *doubles.Report:
		notice = object{"table": kindOf(r.Item) + "_report", "id": r.ID}
	case *doubles.Account:
		notice = object{"table": "local_user", "id": r.ID, "email": nil}
		if r.Email != "" {
			notice["email"] = r.Email
		}
	}
	body, _ := json.Marshal(notice) // it holds nothing that can fail
	return http.Header{"Content-Type": {"application/json"}, "X-Fedigate-Secret": {secret}}, body
}
