package gate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"fedigate/internal/backend/writes"
	"fedigate/internal/base/memo"
	"fedigate/internal/base/panics"
	"fedigate/internal/base/writehook"
	"fedigate/internal/config"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/problem"
	"fedigate/policy"
)

// This file judges what local users write, before the server has it. The steps, in order:
//
//  1. the request is looked up in the server's table, and read (package writes);
//  2. the server is asked who sent it; staff, and whoever the server will refuse, are let through;
//  3. it becomes an Event, and the rules run (intercept_judge.go);
//  4. a refusal is recorded, and what passes is left to the watcher (intercept_record.go).
//
// Unlike a delivery, a write is not sent again after a 503. So every fault of ours lets it through.

const (
	// pictureMemory is shared by all uploads that are being judged.
	pictureMemory = 96 << 20
	// detectPause is how long writes pass unjudged after the server has failed to say what it is.
	detectPause = 5 * time.Second
)

// The results of a write that are no verdict of the rules, as labels of a metric.
const (
	writeExempt          policy.Verdict = "exempt"
	writeUnauthenticated policy.Verdict = "unauthenticated"
	writeFault           policy.Verdict = "fault"
)

// interception is the state that judging writes needs.
type interception struct {
	servers  writes.Servers
	pictures *semaphore.Weighted
	turns    *turns
	// nextDetection is the Unix time before which the server is not asked again what it is.
	nextDetection atomic.Int64
	// unaccounted limits the decisions on requests that anyone could send, such as sign-ups.
	unaccounted *rate.Limiter
	faults      *rate.Limiter
	// applicants holds the details of recent sign-ups for the watcher, by user name.
	applicants memo.Map[applicant]
}

func newInterception() *interception {
	return &interception{
		servers:     writes.All(),
		pictures:    semaphore.NewWeighted(pictureMemory),
		turns:       newTurns(),
		unaccounted: rate.NewLimiter(rate.Every(time.Minute), 30),
		faults:      rate.NewLimiter(rate.Every(10*time.Second), 3),
		applicants:  memo.New[applicant](5000),
	}
}

// A write is one request of a local user, while it is being judged.
type write struct {
	*writes.Write
	cfg     *config.Config
	request *writehook.Request
	call    *writes.Call
	caller  writes.Caller
}

// Intercept is a writehook.Interceptor.
func (g *Gate) Intercept(ctx context.Context, r *writehook.Request) writehook.Judge {
	cfg := g.Config()
	if !cfg.Intercept.Enabled {
		return nil
	}

	var call *writes.Call
	g.containWrite(func() { call = g.findCall(ctx, cfg, r.Target) })
	if call == nil {
		return nil
	}
	return g.judgeOf(ctx, &write{cfg: cfg, request: r, call: call})
}

func (g *Gate) judgeOf(ctx context.Context, w *write) writehook.Judge {
	return func(body io.Reader) (outcome writehook.Outcome) {
		g.containWrite(func() { outcome = g.handleWrite(ctx, w, body) })
		return outcome
	}
}

// findCall returns the row of the server's table that a target leads to, or nil.
func (g *Gate) findCall(ctx context.Context, cfg *config.Config, target string) *writes.Call {
	if g.Upstream.Known() == nil && g.Now().Unix() >= g.writes.nextDetection.Load() {
		budget, cancel := context.WithTimeout(ctx, cfg.Server.Budget)
		defer cancel()
		if _, err := g.Upstream.Server(budget); err != nil {
			g.writes.nextDetection.Store(g.Now().Add(detectPause).Unix())
			g.reportWriteFault("your users' posts pass unjudged, because the server does not say what it is", "error", err)
		}
	}

	driver := g.Upstream.Known()
	if driver == nil {
		return nil
	}
	return g.writes.servers.For(driver.Name).Find(target)
}

func (g *Gate) handleWrite(ctx context.Context, w *write, body io.Reader) writehook.Outcome {
	var err error
	w.Write, err = w.call.Read(w.request, body, writes.Limits{Text: w.cfg.Server.MaxBody, Pictures: g.writes.pictures})
	defer w.Close()
	if w.SkippedPictures > 0 {
		g.Metrics.Intercepted.WithLabelValues("picture skipped").Add(float64(w.SkippedPictures))
	}
	if errors.Is(err, writes.ErrBrokeOff) || err == nil && w.IsEmpty() {
		return writehook.Outcome{}
	}

	ctx, cancel := context.WithTimeout(ctx, w.cfg.Server.Budget)
	defer cancel()
	g.noticeUpgrade(ctx)
	w.caller = g.Callers.Identify(ctx, w.request, w.Write)
	switch {
	case w.caller.IsExempt(g.Now()):
		return g.passWrite(writeExempt)
	case err != nil: // whatever the caller's standing, since the credentials may be in the part that was not read
		return g.refuseUnreadable(w, err)
	case w.caller.Standing == writes.Refused:
		return g.passWrite(writeUnauthenticated)
	}

	// Judging a long text takes many times its size in memory, as for a delivery.
	if size := w.TextSize(); size > maxCheapBytes {
		endTurn := g.writes.turns.take(ctx, w.cfg.Server.Budget, w.request.Client, min(size, costlyShare))
		if endTurn == nil {
			return g.passWrite(writeFault)
		}
		defer endTurn()
	}

	f, err := g.judgeWrite(ctx, w)
	if err != nil {
		return g.refuseUnreadable(w, writes.ErrTooLarge)
	}
	return g.concludeWrite(context.WithoutCancel(ctx), w, f)
}

// noticeUpgrade has the server's software detected again if that is due, and does not wait for it.
func (g *Gate) noticeUpgrade(ctx context.Context) {
	ended, cancel := context.WithCancel(ctx)
	cancel()
	_, _ = g.Upstream.Server(ended)
}

// passWrite counts a write that goes on to the server.
func (g *Gate) passWrite(result policy.Verdict) writehook.Outcome {
	g.Metrics.Intercepted.WithLabelValues(string(result)).Inc()
	return writehook.Outcome{}
}

// refuseWrite counts a write that is stopped, and returns its answer. In observe mode it lets the write through.
func (g *Gate) refuseWrite(w *write, verdict policy.Verdict, answer *writehook.Answer) writehook.Outcome {
	if modeOf(w.cfg).observed() {
		return g.passWrite(policy.Forward)
	}
	g.Metrics.Intercepted.WithLabelValues(string(verdict)).Inc()
	return writehook.Outcome{Answer: answer}
}

// refuseUnreadable answers a request that the server could read differently from us. Anyone can send
// those, so they stay out of the decision log.
func (g *Gate) refuseUnreadable(w *write, why error) writehook.Outcome {
	g.Log.Debug("cannot read a user's request", "error", why)
	answer := w.call.Answer(w.request, fmt.Sprintf("The spam filter cannot read this request, because %v.", why))
	if errors.Is(why, writes.ErrTooLarge) {
		answer.Status = http.StatusRequestEntityTooLarge
	}
	return g.refuseWrite(w, journal.Refuse, answer)
}

// containWrite runs work, and reports a panic in it. The request is then let through.
func (g *Gate) containWrite(work func()) {
	bug := panics.Catch(work)
	if bug == nil {
		return
	}

	// Only the runtime's own messages are sure to hold nothing of the request, such as a password.
	what := "a panic"
	if strings.HasPrefix(bug.Value, "runtime error: ") {
		what = bug.Value
	}
	g.reportWriteFault("a user's request met a bug, and was let through", "error", what, "stack", bug.Stack)
	g.Problems.Raise(problem.Report{
		Key: "panic", Severity: alert.Critical, Title: "A user's request met a bug in the gate", Detail: what,
		Fix: "The request was let through. Please report the bug, with the stack that is in the log.",
	})
}

func (g *Gate) reportWriteFault(message string, attrs ...any) {
	g.Metrics.Intercepted.WithLabelValues(string(writeFault)).Inc()
	if g.writes.faults.AllowN(g.Now(), 1) {
		g.Log.Error(message, attrs...)
	}
}
