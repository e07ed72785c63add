package enforce

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/outbox"
	"fedigate/internal/record/problem"
)

const (
	// stallAfter is how long an action may make no progress before the admin is told. It
	// outlasts a call's own retries, and a full window of Mastodon's general rate limit.
	stallAfter         = 6 * time.Minute
	stallCheckInterval = 30 * time.Second
	// calmAfter is how long stalled actions must keep moving, unless they finish, for the
	// stall to be over. Otherwise each window of a rate limit would bring two alerts.
	calmAfter = 30 * time.Minute
	// maxStallJobs bounds what one look reads of a lane.
	maxStallJobs = 10_000

	stallProblem, stallOverProblem = "stalled", "stalled no more"
	// retryNote starts the note of an action that will be tried again.
	retryNote = "trying again after: "
)

// jobID is the same for all tries of a job.
type jobID struct{ lane, step, ref string }

// pendingJob is an action, or an undo, that has yet to be carried out.
type pendingJob struct {
	outbox.Job
	// since is when it was first seen, or when the queue that it stands in last moved.
	since time.Time
	// failing is set once it has been tried again for another cause than a rate limit.
	failing bool
	// alerted is set once it has been part of an alert.
	alerted bool
}

// stallWatcher finds actions that make no progress. It watches the outbox from outside, so it works
// whatever the cause is, and also notices a worker that hangs.
type stallWatcher struct {
	*enforcer
	pending map[jobID]pendingJob
	started time.Time
	// raised is when the alert was last raised, or zero once it is over.
	raised time.Time
}

func (e *enforcer) watchStalls(ctx context.Context) {
	s := &stallWatcher{enforcer: e, started: e.src.Now()}
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(stallCheckInterval):
		}
		if s.update(ctx) == nil { // a store that fails has an alert of its own
			s.raiseOrClear(ctx)
		}
	}
}

// update brings pending up to date. A job that is only waiting for its turn counts as making progress
// whenever another job finishes: any job of its lane, or one behind the same rate limit if it has hit
// one.
func (s *stallWatcher) update(ctx context.Context) error {
	now := s.src.Now()
	current := map[jobID]pendingJob{}
	for _, lane := range []string{gateLane, backendLane, fediseerLane} {
		read := 0
		err := s.outbox.Each(ctx, lane, func(j outbox.Job) bool {
			if (j.Step == undoStep || j.Step == doStep) && !s.isPaused(j.Step) {
				id := jobID{lane, j.Step, j.Ref}
				was, known := s.pending[id]
				failing := known && j.Limit == "" && (was.failing || !j.Due.Equal(was.Due))
				current[id] = pendingJob{Job: j, since: cmp.Or(was.since, now), failing: failing, alerted: was.alerted}
			}
			read++
			return read < maxStallJobs
		})
		if err != nil {
			return err
		}
	}
	type queue struct{ lane, limit string }
	moved := map[queue]bool{}
	for id, job := range s.pending {
		if _, still := current[id]; !still {
			moved[queue{job.Lane, job.Limit}], moved[queue{job.Lane, ""}] = true, true
		}
	}
	for id, job := range current {
		if moved[queue{job.Lane, job.Limit}] && !job.failing {
			job.since = now
			current[id] = job
		}
	}
	s.pending = current
	return nil
}

// raiseOrClear raises one alert for all stalled actions, and another when none is left.
func (s *stallWatcher) raiseOrClear(ctx context.Context) {
	now := s.src.Now()
	var stalled []pendingJob
	unfinished := false
	for id, job := range s.pending {
		if now.Sub(job.since) >= stallAfter {
			job.alerted = true
			stalled, s.pending[id] = append(stalled, job), job
		}
		unfinished = unfinished || job.alerted
	}
	switch {
	case len(stalled) > 0:
		detail := s.describe(ctx, stalled)
		if s.raised.IsZero() {
			s.src.Log.Warn("actions make no progress", "count", len(stalled), "detail", detail)
		}
		s.raised = now
		s.src.Problems.Raise(problem.Report{
			Key: stallProblem, Severity: alert.Warning, Title: "Actions make no progress", Detail: detail,
			Fix: "The gate keeps trying, and will say when this is over. See fedigate actions --state queued.",
		})
	case unfinished && now.Sub(s.raised) < calmAfter:
	case !s.raised.IsZero():
		s.src.Log.Info("actions make progress again")
		s.src.Problems.Clear(stallProblem)
		// It has the alert's severity, so that it reaches the same channels.
		s.src.Problems.Raise(problem.Report{
			Key: stallOverProblem, Severity: alert.Warning, Title: "Actions make progress again",
			Detail: fmt.Sprintf("none is stuck any more; still queued: %d", len(s.pending)),
			Fix:    "Any that was given up is listed by fedigate actions --state failed.",
		})
		s.src.Problems.Clear(stallOverProblem)
		s.raised = time.Time{}
	case !s.started.IsZero() && (len(s.pending) == 0 || now.Sub(s.started) > stallAfter+2*stallCheckInterval):
		s.src.Problems.Clear(stallProblem) // one from before a restart must not silence the next
		s.started = time.Time{}
	}
}

// describe counts the stalled actions, and gives the cause for one of them.
func (s *stallWatcher) describe(ctx context.Context, stalled []pendingJob) string {
	const maxReads = 100
	// Those that were tried know the cause. The others only stand behind them.
	tried := func(j pendingJob) bool { return j.failing || j.Limit != "" || j.Tries > 0 }
	slices.SortFunc(stalled, func(a, b pendingJob) int {
		if tried(a) != tried(b) {
			if tried(a) {
				return -1
			}
			return 1
		}
		return cmp.Or(a.since.Compare(b.since), strings.Compare(a.Ref, b.Ref))
	})
	example := stalled[0].Ref + ": its try has not ended, or it waits for another action"
	for _, job := range stalled[:min(len(stalled), maxReads)] {
		entry, err := ledger.Get(ctx, s.src.Store, job.Ref)
		if err != nil {
			continue
		}
		if tried(job) && entry.Note != "" {
			cause := strings.TrimPrefix(entry.Note, retryNote)
			example = fmt.Sprintf("%s, %s on %s: %s", entry.ID, entry.Name, entry.Object(), cause)
			break
		}
	}
	return fmt.Sprintf("%d stuck for %s or more, such as\n%s", len(stalled), span.Format(stallAfter), example)
}
