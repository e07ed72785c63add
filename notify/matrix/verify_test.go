package matrix

import (
	"net/http"
	"strings"
	"testing"

	"fedigate/internal/record/alert"
	"fedigate/internal/testing/channeltest"
)

func TestVerifyNeitherJoinsNorSends(t *testing.T) {
	for name, c := range map[string]struct{ keys, membership, says string }{
		"a member":       {byToken + inMods, "join", bot + " is in the room"},
		"by the room id": {byToken + "rooms = '" + modsRoom + "'", "join", bot + " is in the room"},
		"only invited":   {byToken + inMods, "invite", "is not in the room; invite it"},
		"a wrong alias":  {byToken + "rooms = '#nowhere:home.test'", "join", "check its spelling"},
		"a wrong token":  {"token = 'stale'\n" + inMods, "join", "does not take the token"},
	} {
		s := newFixture(t)
		s.setMembership(modsRoom, c.membership)
		mux := s.Config.Handler.(*http.ServeMux)
		mux.Handle("GET /_matrix/client/v3/directory/room/{alias}", s.handler("directory", func(r *http.Request, _ []byte) (int, any) {
			if r.PathValue("alias") != modsAlias {
				return http.StatusNotFound, matrixError("M_NOT_FOUND", "Room alias not found")
			}
			return http.StatusOK, object{"room_id": modsRoom}
		}))
		mux.Handle("GET /_matrix/client/v3/joined_rooms", s.handler("joined_rooms", func(*http.Request, []byte) (int, any) {
			return http.StatusOK, object{"joined_rooms": map[string][]string{"join": {modsRoom}, "invite": {}}[s.membership(modsRoom)]}
		}))
		to := channeltest.Open(t, s.env, Kinds(), "matrix", "homeserver = '"+s.URL+"'\n"+c.keys)[0]
		found, err := to.Channel.(alert.Verifier).Verify(t.Context())
		if err != nil {
			found = err.Error()
		}
		if !strings.Contains(found, c.says) || s.count("join")+s.count("send") > 0 {
			t.Errorf("%s: %q", name, found)
		}
	}
}
