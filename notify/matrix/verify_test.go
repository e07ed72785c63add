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
		found, err := s.verify(t, c.keys)
		if err != nil {
			found = err.Error()
		}
		if !strings.Contains(found, c.says) || s.count("join")+s.count("send") > 0 {
			t.Errorf("%s: %q", name, found)
		}
	}
}

func TestVerifyNamesAnEncryptedRoom(t *testing.T) {
	const says = "Element encrypts a new private room"
	newEncrypted := func() *fixture {
		s := newFixture(t)
		s.setMembership(modsRoom, "join")
		s.setState("m.room.encryption", object{"algorithm": "m.megolm.v1.aes-sha2"})
		return s
	}

	found, err := newEncrypted().verify(t, byToken+inMods)
	if err != nil || !strings.Contains(found, says) {
		t.Errorf("for alerts only: %q, %v", found, err)
	}

	_, err = newEncrypted().verify(t, byToken+inMods+withMod)
	if err == nil || !strings.Contains(err.Error(), says) {
		t.Errorf("with commands: %v", err)
	}
}

// verify adds the routes that only Verify needs to the homeserver, and verifies a channel with these keys.
func (s *fixture) verify(t *testing.T, keys string) (string, error) {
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
	to := channeltest.Open(t, s.env, Kinds(), "matrix", "homeserver = '"+s.URL+"'\n"+keys)[0]
	return to.Channel.(alert.Verifier).Verify(t.Context())
}
