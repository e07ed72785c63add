package watch

import (
	"cmp"
	"errors"
	"fmt"

	"fedigate/internal/backend"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/panics"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/problem"
	"fedigate/internal/web/api"
)

// maxTries is how often the server may fail on one entry before that entry is skipped.
const maxTries = 5

// ErrUnreadable marks an entry that exceeds the limits of inspection, or that causes a panic.
var ErrUnreadable = errors.New("it cannot be inspected")

// CatchPanic turns a panic over one entry into ErrUnreadable, so that the next entry is still judged.
func CatchPanic(judge func() error) (err error) {
	if bug := panics.Catch(func() { err = judge() }); bug != nil {
		return fmt.Errorf("%w, for a fault in the gate: %s", ErrUnreadable, bug.Value)
	}
	return err
}

func nameOf(e *backend.Entry) string { return cmp.Or(e.Item.URL, e.Author.URL) }

// skipIfStuck returns err, or nil if the entry should be skipped: it is unreadable, or the server has failed
// on this entry too often. An outage of the whole server never skips an entry, however long it lasts.
func (w *Watcher) skipIfStuck(p *feedState, e *backend.Entry, err error) error {
	f := api.AsFailure(err)
	if errors.Is(err, ErrUnreadable) {
		w.reportSkipped(e, err)
		return nil
	}
	if f == nil || f.Kind != api.Refused && f.Kind != api.Flaky {
		return err
	}
	if p.tries == nil {
		p.tries = map[string]int{}
	}
	p.tries[nameOf(e)]++
	if p.tries[nameOf(e)] < maxTries {
		return err
	}
	w.reportSkipped(e, err)
	return nil
}

func (w *Watcher) reportSkipped(e *backend.Entry, why error) {
	name := clip.Start(nameOf(e), 200)
	w.src.Log.Warn("an item on the server was passed over", "item", name, "error", why)
	w.src.Problems.Raise(problem.Report{
		Key: "passed over", Severity: alert.Warning, Title: "Something on your server was not judged",
		Detail: fmt.Sprintf("%q: %v", name, why),
		Fix:    "Look at it yourself. The log names any others.",
	})
}
