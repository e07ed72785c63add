package writes

import (
	"fmt"
	"testing"
	"time"
)

func TestFoundingACommunityDoesNotExemptANewAccount(t *testing.T) {
	const answer = `{"my_user": {"moderates": [{"community": {"local": true}}], "local_user_view": {"local_user": {"admin": %v},
		"person": {"name": "ann", "actor_id": "https://home.example/u/ann", "published": "2026-01-01T00:00:00Z"}}}}`
	for _, tc := range []struct {
		isAdmin bool
		day     int
		want    bool
	}{{false, 2, false}, {false, 31, true}, {true, 2, true}} {
		caller, err := readLemmyCaller(fmt.Appendf(nil, answer, tc.isAdmin), "")
		now := time.Date(2026, time.January, tc.day, 0, 0, 0, 0, time.UTC)
		if err != nil || caller.IsExempt(now) != tc.want {
			t.Errorf("%+v: got %v, %v", tc, caller.IsExempt(now), err)
		}
	}
}
