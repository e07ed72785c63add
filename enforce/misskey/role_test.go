package misskey

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
	double "fedigate/internal/testing/doubles/misskey"
	"fedigate/internal/web/api"
)

// checkRole opens the driver anew with a silence_role, and checks that.
func (r *rig) checkRole(role string) error {
	r.Options.SilenceRole = role
	r.Bot = r.Driver.Open(r.Options)
	return r.Bot.(backend.SettingsChecker).CheckSettings(r.t.Context())
}

func TestARoleThatCannotSilenceIsNamedAndNeverAssigned(t *testing.T) {
	for role, want := range map[string]string{
		"Silenced":             "not the id of a role",
		"Silenced users":       "not the id of a role",
		double.ModeratorRole:   "make the account a moderator",
		double.PlainRole:       "does not turn off",
		double.ConditionalRole: "conditional role",
	} {
		t.Run(role, func(t *testing.T) {
			r := newRig(t, 0)
			err, wrong := errors.AsType[backend.SettingError](r.checkRole(role))
			if !wrong || !strings.Contains(string(err), want) {
				t.Errorf("the check says %q, want %q", err, want)
			}
			r.expectFailure(r.do(r.call(backend.Silence)), api.Refused, want)
			if r.callCount("admin/roles/assign") > 0 {
				t.Error("the role was assigned")
			}
		})
	}
}

func TestWhatIsOnlyDoubtfulInARoleIsAWarning(t *testing.T) {
	warns := func(err error, want string) {
		t.Helper()
		if _, wrong := errors.AsType[backend.SettingError](err); wrong || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %#v, want a warning with %q", err, want)
		}
	}
	warns(newRig(t, 1).checkRole(doubles.SilenceRole), "Sharkey silences without a role")

	r := newRig(t, 0)
	r.expect(r.checkRole(""), nil)
	r.expect(r.checkRole(doubles.SilenceRole), nil)
	warns(r.checkRole(double.WeakRole), "any other role")

	r.replace(answerWith(403, `{"error":{"code":"PERMISSION_DENIED"}}`), showRole)
	warns(r.checkRole(doubles.SilenceRole), "lacks the scope read:admin:roles")
	r.expect(r.do(r.call(backend.Silence)), nil)
}
