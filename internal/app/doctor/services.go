package doctor

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"fedigate/internal/app/setup"
	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/clip"
	"fedigate/internal/web/api"
	"fedigate/notify"
)

func (c *checker) checkBackend(ctx context.Context) []Finding {
	if c.Backend == nil {
		return one(newFinding(Skipped, "there is no [backend] table, so rules act at the gate alone"))
	}
	server, err := c.Backend.Server(ctx)
	if err != nil {
		return one(newFinding(Failed, "%v", err).
			withFix("Check that your server is up, and backend.url if you have set that."))
	}

	software, _ := setup.FindSoftware(server.Software[0])
	needs := fmt.Sprintf("[backend] takes %s. A change there needs a restart.", software.Account)
	self, err := server.Self(ctx)
	name := clip.Start(self.Handle, 100)
	switch {
	case err != nil && isRefusal(err):
		return one(newFinding(Failed, "%s does not take the credentials: %v", server.Name, err).withFix("%s", needs))
	case err != nil:
		return one(newFinding(Failed, "%s does not say whose the credentials are: %v", server.Name, err).
			withFix("Try again, and see your server's log."))
	case self.Banned:
		return one(newFinding(Failed, "the account %q is banned", name).withFix("Lift the ban, or use another account."))
	case !self.Staff:
		return one(newFinding(Failed, "the account %q is not staff on %s", name, server.Name).withFix("%s", needs))
	}
	return append(checkRights(ctx, server, self, needs), checkBackendSettings(ctx, server)...)
}

func checkBackendSettings(ctx context.Context, server *drivers.Server) []Finding {
	err := server.CheckSettings(ctx)
	if err == nil {
		return nil
	}
	status := Warning
	if _, wrong := errors.AsType[backend.SettingError](err); wrong {
		status = Failed
	}
	return one(newFinding(status, "%v", err).
		withFix(`See "Accounts and rights" in docs/backends.md. A change in [backend] needs a restart.`))
}

func isRefusal(err error) bool {
	f := api.AsFailure(err)
	return f == nil || f.Kind == api.Unauthorized || f.Kind == api.Refused || f.Status == http.StatusForbidden
}

// checkRights tries each kind of read that the driver supports. No API offers a way to try a write.
func checkRights(ctx context.Context, server *drivers.Server, self backend.Account, needs string) (all []Finding) {
	var readable []string
	try := func(what string, err error) {
		switch {
		case errors.Is(err, backend.ErrUnsupported):
		case err == nil:
			readable = append(readable, what)
		case isRefusal(err):
			all = append(all, newFinding(Warning, "it may not read %s: %v", what, err).
				withFix("Unless no rule needs them: %s", needs))
		default:
			all = append(all, newFinding(Warning, "it could not read %s: %v", what, err).
				withFix("Try again, and see your server's log."))
		}
	}

	if _, ok := server.Can[backend.BlockHost]; ok {
		_, err := server.Domains(ctx)
		try("domain blocks", err)
	}

	for _, feed := range backend.Feeds() {
		if _, ok := server.Can[feed]; ok {
			_, err := server.Poll(ctx, feed, "")
			try(strings.TrimPrefix(string(feed), "watch "), err)
		}
	}

	summary := newFinding(OK, "%q is staff on %s", clip.Start(self.Handle, 100), server.Name)
	if len(readable) > 0 {
		summary.Detail += ", and can read " + strings.Join(readable, ", ")
	}
	summary.Detail += "; the right to write shows only at the first action"
	return append(one(summary), all...)
}

func (c *checker) checkAlerts(ctx context.Context) (all []Finding) {
	for _, v := range notify.Verify(ctx, c.channels, c.settings) {
		switch {
		case v.Err != nil:
			all = append(all, newFinding(Failed, "%s: %v", v.Name, v.Err).
				withFix("Do as that says, and try it with `fedigate notify-test`."))
		case v.Found != "":
			all = append(all, newFinding(OK, "%s: %s", v.Name, v.Found))
		case v.Type != "log":
			all = append(all, newFinding(Skipped, "%s: only sending can tell, so run `fedigate notify-test`", v.Name))
		}
	}

	if len(all) == 0 {
		return one(newFinding(Warning, "they go to the log only, so nobody hears of held items or of trouble").
			withFix("Add a [[notify]] table: see docs/alerts.md."))
	}
	return all
}

func (c *checker) checkLists(ctx context.Context) (all []Finding) {
	c.compiled.Lists.Refresh(ctx)
	for _, l := range c.compiled.Lists.Status() {
		const fix = "Check the source in [list.%s], and that this machine can reach it."
		switch {
		case l.LoadedAt.IsZero():
			all = append(all, newFinding(Failed, "%q has never loaded, so the rules that use it do not fire: %v",
				l.Name, l.Err).withFix(fix, l.Name))
		case l.Err != nil:
			all = append(all, newFinding(Warning, "%q stays as it was %s ago: %v",
				l.Name, c.since(l.LoadedAt), l.Err).withFix(fix, l.Name))
		default:
			all = append(all, newFinding(OK, "%q has %d entries", l.Name, l.Entries))
		}
	}

	if len(all) == 0 {
		return one(newFinding(Skipped, "no rule uses a list"))
	}
	return all
}
