// Package scan judges what is already on the server by today's rules. A scan goes in short
// steps whose progress is stored, so that it can be shown, interrupted and resumed. It lists
// everything before it judges anything, as each removal would shift the server's pages.
// Start reading at Scanner.Next.
package scan

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/span"
	"fedigate/internal/config"
	"fedigate/internal/moderation/explain"
	"fedigate/internal/moderation/watch"
	"fedigate/internal/record/journal"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

const (
	maxItems = 200_000
	// resumeTime is how long an interrupted scan can be resumed.
	resumeTime = 2 * span.Day
	// stepTime is when a step stops taking further items.
	stepTime = 300 * time.Millisecond
	// These bound the wait for a rate limit.
	minPause = 10 * time.Second
	maxPause = 5 * time.Minute
)

// Request names a scan. Exactly one of URL, User and Since is set. Its JSON form goes over the control socket.
type Request struct {
	URL  string `json:"url,omitempty"`
	User string `json:"user,omitempty"`
	// Since is the time as it was typed, which identifies the scan. From is the time that it means now.
	Since string    `json:"since,omitempty"`
	From  time.Time `json:"from,omitzero"`
	Apply bool      `json:"apply,omitempty"`
	// Ask makes the Step return a Question, and do nothing, if the rules may do what cannot be undone.
	Ask bool `json:"ask,omitempty"`
	// Restart begins again, even if the same scan was interrupted earlier.
	Restart bool `json:"restart,omitempty"`
}

// Progress is how far a scan has come. Its JSON form is stored.
type Progress struct {
	// Listing is set while the scan is still listing items, and Total may still grow.
	Listing bool `json:"listing,omitempty"`
	Total   int  `json:"total"`
	Judged  int  `json:"judged"`
	Matched int  `json:"matched"`
	// Notes says what could not be listed or judged.
	Notes []string `json:"notes,omitempty"`

	// Queries lists what remains to be listed. Page is the cursor within the first of them.
	Queries []backend.Query `json:"queries,omitempty"`
	Page    string          `json:"page,omitempty"`
	From    time.Time       `json:"from,omitzero"`
}

// Done reports whether the scan has ended.
func (p *Progress) Done() bool { return !p.Listing && p.Judged >= p.Total }

// Step is the result of one step.
type Step struct {
	Progress
	Question string `json:"question,omitempty"`
	// Resumed is false only for the step that began the scan.
	Resumed bool `json:"resumed,omitempty"`
	// Matches has the decisions of this step. In a preview they have no id.
	Matches []journal.Record `json:"matches,omitempty"`
	// Pause is how long to wait before the next step, because of the server's rate limit.
	Pause time.Duration `json:"pause_ns,omitempty"`
}

// Gate judges the items of a scan, and acts on them.
type Gate interface {
	Config() *config.Config
	// Scanned judges an Event, and returns nil if no rule fired. With apply it also acts.
	Scanned(ctx context.Context, ev *inspect.Event, apply bool) (*journal.Record, error)
}

// Scanner runs scans.
type Scanner struct {
	Store store.Store
	Now   func() time.Time
	// Backend is nil without a [backend] table.
	Backend *drivers.Connection
	Gate    Gate
}

// stepper carries out one step of one scan.
type stepper struct {
	Scanner
	Step
	request Request
	key     string
	changes []store.Change
}

// Next takes a scan one step further.
func (s Scanner) Next(ctx context.Context, request Request) (Step, error) {
	switch {
	case s.Backend == nil:
		return Step{}, errors.New("a scan needs a [backend] in the configuration")
	case request.Apply && s.Gate.Config().Server.Observe:
		return Step{}, errors.New(`the gate acts on nothing while server.mode is "observe"; leave out --apply for a preview`)
	case request.Apply && request.Ask && s.Gate.Config().AllowIrreversible:
		const question = "backend.allow_irreversible is on, so your rules may delete what they match for good. Really apply them?"
		return Step{Question: question}, nil
	}

	sum := sha256.Sum256(fmt.Appendf(nil, "%q %t", []string{request.URL, request.User, request.Since}, request.Apply))
	r := &stepper{Scanner: s, request: request, key: fmt.Sprintf("scan %x", sum[:8])}
	var err error
	r.Progress, err = store.GetJSON[Progress](ctx, s.Store, store.Cursors, r.key)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return Step{}, err
	}
	r.Resumed = err == nil && !request.Restart

	switch {
	case !r.Resumed:
		err = r.begin(ctx)
	case r.Listing:
		err = r.listPage(ctx)
	default:
		err = r.judgeSome(ctx)
	}
	f := api.AsFailure(err)
	if f != nil && (f.Kind == api.Throttled || f.Kind == api.RouteThrottled) && r.Resumed {
		r.Pause = min(max(f.RetryAfter, minPause), maxPause)
		err = nil
	}
	if err != nil {
		return Step{}, err
	}
	return r.Step, r.save(ctx)
}

// save stores the step's changes with the progress. It deletes the progress of a scan that is done.
func (r *stepper) save(ctx context.Context) error {
	state := store.Change{Bucket: store.Cursors, Key: r.key, Expires: r.Now().Add(resumeTime)}
	if !r.Done() {
		var err error
		state.Value, err = json.Marshal(r.Progress)
		if err != nil {
			return err
		}
	}
	return r.Store.Write(context.WithoutCancel(ctx), store.Lazy, append(r.changes, state)...)
}

func (r *stepper) entryKey(n int) string { return fmt.Sprintf("%s %09d", r.key, n) }

func (r *stepper) note(format string, args ...any) {
	const maxNotes = 20
	if len(r.Notes) < maxNotes {
		r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
	}
}

// judgeSome judges the next listed items, for about stepTime.
func (r *stepper) judgeSome(ctx context.Context) error {
	cfg := r.Gate.Config()
	for started := r.Now(); !r.Done() && r.Now().Sub(started) < stepTime; r.Judged++ {
		key := r.entryKey(r.Judged)
		entry, err := store.GetJSON[backend.Entry](ctx, r.Store, store.Cursors, key)
		if errors.Is(err, store.ErrNotFound) {
			return errors.New("the interrupted scan is too old to go on with; begin again with --restart")
		}
		if err != nil {
			return err
		}
		var match *journal.Record
		err = watch.CatchPanic(func() error {
			ev, err := watch.EventToJudge(ctx, r.Backend, cfg, &entry)
			if ev != nil {
				match, err = r.Gate.Scanned(ctx, ev, r.request.Apply)
			}
			return err
		})
		if errors.Is(err, watch.ErrUnreadable) {
			r.note("%.200q was not judged: %v", entry.Item.URL, err)
			err = nil
		}
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		r.changes = append(r.changes, store.Change{Bucket: store.Cursors, Key: key})
		if match != nil {
			if match.ID != "" {
				explain.SetOutcome(ctx, r.Store, match)
			}
			r.Matches = append(r.Matches, *match)
			r.Matched++
		}
	}
	return nil
}
