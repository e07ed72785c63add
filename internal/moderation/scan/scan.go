// Package scan judges what is already on the server by today's rules. A scan goes in short
// steps whose progress is stored, so that it can be shown, interrupted and resumed. It lists
// everything before it judges anything, as each removal would shift the server's pages.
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
	// kept is how long an interrupted scan can be resumed.
	kept = 2 * span.Day
	// stepTime is when a step stops taking further items.
	stepTime = 300 * time.Millisecond
)

// Request names a scan. Exactly one of URL, User and Since is set.
type Request struct {
	URL  string `json:"url,omitempty"`
	User string `json:"user,omitempty"`
	// Since is the time as it was typed, and From what that means now.
	Since string    `json:"since,omitempty"`
	From  time.Time `json:"from,omitzero"`
	Apply bool      `json:"apply,omitempty"`
	// Ask has a Step put a Question, and do nothing, if rules may do what cannot be undone.
	Ask bool `json:"ask,omitempty"`
	// Restart forgets an interrupted scan of the same.
	Restart bool `json:"restart,omitempty"`
}

// Progress is how far a scan has come. Its JSON form is stored.
type Progress struct {
	// Listing is set until Total is final.
	Listing bool `json:"listing,omitempty"`
	Total   int  `json:"total"`
	Judged  int  `json:"judged"`
	Matched int  `json:"matched"`
	// Notes says what could not be listed or judged.
	Notes []string `json:"notes,omitempty"`

	// Queries are what remains to be listed, the first from Page on.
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
	// Resumed is set unless this step began the scan.
	Resumed bool `json:"resumed,omitempty"`
	// Matches are this step's decisions. Those of a preview have no id.
	Matches []journal.Record `json:"matches,omitempty"`
	// Pause is how long the server asks to be left alone.
	Pause time.Duration `json:"pause_ns,omitempty"`
}

// Gate judges and acts.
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

// run is one step of one scan.
type run struct {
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
		return Step{Question: "backend.allow_irreversible is on, so your rules may delete what they match for good. Really apply them?"}, nil
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %t", []string{request.URL, request.User, request.Since}, request.Apply))
	r := &run{Scanner: s, request: request, key: fmt.Sprintf("scan %x", sum[:8])}
	var err error
	r.Progress, err = store.GetJSON[Progress](ctx, s.Store, store.Cursors, r.key)
	r.Resumed = err == nil && !request.Restart
	switch {
	case err != nil && !errors.Is(err, store.ErrNotFound):
	case !r.Resumed:
		err = r.begin(ctx)
	case r.Listing:
		err = r.list(ctx)
	default:
		err = r.judge(ctx)
	}
	f := api.AsFailure(err)
	if f != nil && (f.Trouble == api.Throttled || f.Trouble == api.Rationed) && r.Resumed {
		r.Pause, err = min(max(f.RetryAfter, 10*time.Second), 5*time.Minute), nil
	}
	if err != nil {
		return Step{}, err
	}
	return r.Step, r.save(ctx)
}

func (r *run) save(ctx context.Context) error {
	state := store.Change{Bucket: store.Cursors, Key: r.key, Expires: r.Now().Add(kept)}
	if !r.Done() {
		var err error
		state.Value, err = json.Marshal(r.Progress)
		if err != nil {
			return err
		}
	}
	return r.Store.Write(context.WithoutCancel(ctx), store.Lazy, append(r.changes, state)...)
}

func (r *run) entryKey(n int) string { return fmt.Sprintf("%s %09d", r.key, n) }

func (r *run) note(format string, args ...any) {
	const most = 20
	if len(r.Notes) < most {
		r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
	}
}

func (r *run) judge(ctx context.Context) error {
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
		err = watch.Guard(func() error {
			ev, err := watch.Subject(ctx, r.Backend, cfg, &entry)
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
			r.Matches, r.Matched = append(r.Matches, *match), r.Matched+1
		}
	}
	return nil
}
