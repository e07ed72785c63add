package problem

import (
	"errors"

	"fedigate/internal/record/alert"
	"fedigate/internal/store"
)

// StoreFailed raises a failure of the store.
func (b *Board) StoreFailed(err error) {
	if errors.Is(err, store.ErrAway) { // One gate reports that for all, with RedisAway.
		return
	}
	b.Raise(Report{
		Key: Store, Severity: alert.Critical, Title: "The gate's store is failing", Detail: err.Error(),
		Fix: "What has to be recorded is answered with 503, so senders try again. " +
			"Look at the disk that holds server.data_dir. The gate needs no restart.",
	})
}

// RedisAway raises a shared store that cannot be used.
func (b *Board) RedisAway(err error) {
	b.Raise(Report{
		Key: Store, Severity: alert.Critical, Title: "The gates cannot use Redis", Detail: err.Error(),
		Fix: "Clean traffic passes, history and campaigns are unknown, and what has to be recorded is answered with 503. " +
			"The gates recover once Redis does.",
	})
}

// ListKey returns the Key for a problem with a list.
func ListKey(name string) string { return "list " + name }

// ListFailed raises a list that could not be brought up to date.
func (b *Board) ListFailed(name string, err error) {
	b.Raise(Report{
		Key: ListKey(name), Severity: alert.Warning, Title: "The list " + name + " was not updated", Detail: err.Error(), Flaps: true,
		Fix: "Its last good copy, if there is one, stays in force.",
	})
}

// ClassifierHealth raises a classifier that keeps failing, or clears that problem if err is nil.
func (b *Board) ClassifierHealth(name string, err error) {
	key := "classifier " + name
	if err == nil {
		b.Clear(key)
		return
	}
	b.Raise(Report{
		Key: key, Severity: alert.Warning, Title: "The classifier " + name + " is failing", Detail: err.Error(), Flaps: true,
		Fix: "Its score is unknown to your rules until it answers again. Check the service, and its table in your configuration.",
	})
}

// ReloadFailed raises a configuration that was refused.
func (b *Board) ReloadFailed(err error) {
	b.Raise(Report{
		Key: Reload, Severity: alert.Warning, Title: "A reload failed", Detail: err.Error(), Lasts: true,
		Fix: "The old configuration stays in force, but a restart would fail. Fix it, run fedigate check, and reload.",
	})
}

// BreakerOpen returns the Report of a breaker at which actions wait.
func BreakerOpen(detail string) Report {
	return Report{
		Key: Breaker, Severity: alert.Critical, Title: "The breaker has opened", Detail: detail, Lasts: true,
		Fix: "Further penalties wait. See fedigate actions --state waiting, and then approve or discard them.",
	}
}
