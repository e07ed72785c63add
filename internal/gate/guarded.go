package gate

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/memo"
	"fedigate/internal/base/panics"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
	"fedigate/proxy"
)

const (
	// The causes of refusing a delivery that panicked, and one whose turn did not come.
	byFault journal.Cause = "fault"
	byBusy  journal.Cause = "busy"
	// maxPanics is how often one body gets 503. Lemmy would repeat it for ever, and
	// send nothing else meanwhile.
	maxPanics = 5
	// Few are given up, so that a bug which strikes everything loses next to nothing.
	givenUpAtOnce, givenUpEvery = 10, time.Minute
)

// guarded keeps a Gate within its memory, and answers for it when it panics. It does
// not forward what was not judged, or either would be a way round the rules.
type guarded struct {
	*Gate
	turns           *turns
	givenUp, traces *rate.Limiter

	mu sync.Mutex
	// panics counts by the body's digest, as each retry is signed afresh.
	panics memo.Map[int]
}

// Guarded returns the Gate as the proxy should call it.
func (g *Gate) Guarded() proxy.Gate {
	return &guarded{
		Gate: g, turns: newTurns(), panics: memo.New[int](10_000),
		givenUp: rate.NewLimiter(rate.Every(givenUpEvery), givenUpAtOnce), traces: rate.NewLimiter(rate.Every(10*time.Second), 3),
	}
}

func (g *guarded) Admit(ctx context.Context, r *proxy.Request) (answer proxy.Answer) {
	if bug := panics.Catch(func() { answer = g.admitInTurn(ctx, r) }); bug != nil {
		return g.panicked(ctx, r, bug)
	}
	return answer
}

func (g *guarded) admitInTurn(ctx context.Context, r *proxy.Request) proxy.Answer {
	if cost := costOf(r.Body); cost > 0 {
		end := g.turns.take(ctx, g.Config().Server.Budget, r.Client, cost)
		if end == nil {
			return g.busy(ctx, r)
		}
		defer end()
	}
	return g.Gate.Admit(ctx, r)
}

func (g *guarded) busy(ctx context.Context, r *proxy.Request) proxy.Answer {
	cfg := g.Config()
	answer := g.refuse(ctx, cfg, &refusal{
		cause: byBusy, status: http.StatusServiceUnavailable, carrier: inspect.Carrier{IP: r.Client},
		err: errors.New("too many large deliveries are being judged at once"),
	})
	if cfg.Server.Observe {
		return proxy.Answer{}
	}
	g.Metrics.Deliveries.WithLabelValues(string(journal.Refuse)).Inc()
	return answer
}

func (g *guarded) panicked(ctx context.Context, r *proxy.Request, bug *panics.Bug) proxy.Answer {
	err := fmt.Errorf("the gate failed while judging it: %s", bug.Value)
	if g.traces.AllowN(g.Now(), 1) {
		g.Log.Error("a delivery failed", "error", err, "stack", bug.Stack)
	}
	g.Troubles.Raise(problem.Report{
		Key: "panic", Severity: alert.Critical, Title: "A delivery met a bug in the gate", Detail: err.Error(),
		Mend: "The gate goes on. Please report the bug, with the stack that is in the log.",
	})
	if g.Config().Server.Observe {
		return proxy.Answer{}
	}
	g.Metrics.Refusals.WithLabelValues(string(byFault)).Inc()
	g.Metrics.Deliveries.WithLabelValues(string(journal.Refuse)).Inc()
	if g.count(r.Body) > maxPanics && g.givenUp.AllowN(g.Now(), 1) && g.giveUp(context.WithoutCancel(ctx), r, err) {
		return bland(http.StatusUnprocessableEntity)
	}
	return bland(http.StatusServiceUnavailable)
}

func (g *guarded) count(body []byte) int {
	sum := sha256.Sum256(body)
	g.mu.Lock()
	defer g.mu.Unlock()
	n, _ := g.panics.Get(string(sum[:]))
	g.panics.Set(string(sum[:]), n+1, 1)
	return n + 1
}

// giveUp records the refusal, and reports whether it could.
func (g *guarded) giveUp(ctx context.Context, r *proxy.Request, cause error) bool {
	// The gate's own parser may be what panics. Whatever does not fit is left empty.
	var claimed struct {
		ID, Actor string
		Object    struct{ ID string }
	}
	_ = json.Unmarshal(r.Body, &claimed)
	record := journal.Refusal(byFault, http.StatusUnprocessableEntity, cause, inspect.Carrier{IP: r.Client})
	record.Item = claimed.Object.ID
	if record.Item == "" {
		record.Item = claimed.ID
	}
	record.Item, record.Author, record.Host = clip.Start(record.Item, 500), clip.Start(claimed.Actor, 500), domain.Of(claimed.Actor)
	changes, err := g.journal.Stage(ctx, &record, g.Config().Log.Retention)
	if err == nil {
		err = g.Store.Write(ctx, store.Durable, changes...)
	}
	g.fault(err)
	if err != nil {
		return false
	}
	g.logRecord(ctx, &record)
	g.Troubles.Raise(problem.Report{
		Key: "given up", Severity: alert.Critical, Title: "A delivery that always fails was refused for good",
		Detail: fmt.Sprintf("decision %s, on %s", record.ID, record.Item),
		Mend:   "Its sender can go on. See fedigate log --verdict refuse for this and any others. Search for an item on your server to fetch it.",
	})
	return true
}
