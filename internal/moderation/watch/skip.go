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

// maxTries bounds the failures that are an entry's own.
const maxTries = 5

// ErrUnreadable marks an entry that is beyond the limits of inspection, or meets a bug.
var ErrUnreadable = errors.New("it cannot be inspected")

// Guard turns a panic over one entry into ErrUnreadable, so that the next gets its turn.
func Guard(judge func() error) (err error) {
	if bug := panics.Catch(func() { err = judge() }); bug != nil {
		return fmt.Errorf("%w, for a fault in the gate: %s", ErrUnreadable, bug.Value)
	}
	return err
}

func nameOf(e *backend.Entry) string { return cmp.Or(e.Item.URL, e.Author.URL) }

// outlast returns err unless the server has failed over this very entry too often. An outage is
// waited for however long it takes.
func (w *Watcher) outlast(p *progress, e *backend.Entry, err error) error {
	f := api.AsFailure(err)
	if errors.Is(err, ErrUnreadable) {
		w.passOver(e, err)
		return nil
	}
	if f == nil || f.Trouble != api.Refused && f.Trouble != api.Flaky {
		return err
	}
	if p.tries == nil {
		p.tries = map[string]int{}
	}
	p.tries[nameOf(e)]++
	if p.tries[nameOf(e)] < maxTries {
		return err
	}
	w.passOver(e, err)
	return nil
}

func (w *Watcher) passOver(e *backend.Entry, why error) {
	name := clip.Start(nameOf(e), 200)
	w.src.Log.Warn("an item on the server was passed over", "item", name, "error", why)
	w.src.Troubles.Raise(problem.Report{
		Key: "passed over", Severity: alert.Warning, Title: "Something on your server was not judged", Detail: fmt.Sprintf("%q: %v", name, why),
		Mend: "Look at it yourself. The log names any others.",
	})
}
