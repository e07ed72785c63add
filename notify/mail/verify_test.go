package mail

import (
	"strings"
	"testing"

	"fedigate/internal/record/alert"
)

func TestVerifyLogsInAndSendsNothing(t *testing.T) {
	s := serveSMTP(t, startTLS)
	if _, err := s.open(t, startTLS, "mods", login).Channel.(alert.Verifier).Verify(t.Context()); err != nil ||
		s.logins.Load() != 1 || len(s.got) > 0 {
		t.Errorf("%v, after %d logins and %d mails", err, s.logins.Load(), len(s.got))
	}
	_, err := s.open(t, startTLS, "mods", "username = 'gate'\npassword = 'stale'").Channel.(alert.Verifier).Verify(t.Context())
	if err == nil || !strings.Contains(err.Error(), "check username, password") {
		t.Errorf("a wrong password gave %v", err)
	}
}
