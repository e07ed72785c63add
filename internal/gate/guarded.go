package gate

import (
	"cmp"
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
	// maxPanics is how often a body that causes a panic gets 503, before the gate gives up and
	// refuses it for good. Lemmy would else repeat it for ever, and send nothing else meanwhile.
	maxPanics = 5
	// The gate gives up on few deliveries, so that a bug which affects all of them loses next to nothing.
	giveUpBurst    = 10
	giveUpInterval = time.Minute
)

// guarded wraps a Gate. It makes costly deliveries take turns, and answers for the Gate when that
// panics. It does not forward what was not judged, because either case would then be a way past the rules.
type guarded struct {
	*Gate
	turns        *turns
	giveUpLimit  *rate.Limiter
	stackLogging *rate.Limiter

	mu sync.Mutex
	// panicCounts is keyed by the body's digest, because each retry has a new signature.
	panicCounts memo.Map[int]
}

// Guarded returns the Gate as the proxy should call it.
func (g *Gate) Guarded() proxy.Gate {
	return &guarded{
		Gate:         g,
		turns:        newTurns(),
		giveUpLimit:  rate.NewLimiter(rate.Every(giveUpInterval), giveUpBurst),
		stackLogging: rate.NewLimiter(rate.Every(10*time.Second), 3),
		panicCounts:  memo.New[int](10_000),
	}
}

func (g *guarded) Admit(ctx context.Context, r *proxy.Request) proxy.Answer {
	var answer proxy.Answer
	if bug := panics.Catch(func() { answer = g.admitInTurn(ctx, r) }); bug != nil {
		return g.answerPanic(ctx, r, bug)
	}
	return answer
}

func (g *guarded) admitInTurn(ctx context.Context, r *proxy.Request) proxy.Answer {
	if cost := costOf(r.Body); cost > 0 {
		endTurn := g.turns.take(ctx, g.Config().Server.Budget, r.Client, cost)
		if endTurn == nil {
			return g.answerBusy(ctx, r)
		}
		defer endTurn()
	}
	return g.Gate.Admit(ctx, r)
}

// answerBusy answers a costly delivery whose turn did not come.
func (g *guarded) answerBusy(ctx context.Context, r *proxy.Request) proxy.Answer {
	cfg := g.Config()
	decided := g.refuse(ctx, cfg, &refusal{
		cause:   byBusy,
		status:  http.StatusServiceUnavailable,
		err:     errors.New("too many large deliveries are being judged at once"),
		carrier: inspect.Carrier{IP: r.Client},
	})
	sent := modeOf(cfg).toSend(decided)
	if sent.verdict == journal.Refuse {
		g.Metrics.Deliveries.WithLabelValues(string(journal.Refuse)).Inc()
	}
	return sent.answer
}

// answerPanic reports a panic, and answers the delivery that caused it.
func (g *guarded) answerPanic(ctx context.Context, r *proxy.Request, bug *panics.Bug) proxy.Answer {
	err := fmt.Errorf("the gate failed while judging it: %s", bug.Value)
	if g.stackLogging.AllowN(g.Now(), 1) {
		g.Log.Error("a delivery failed", "error", err, "stack", bug.Stack)
	}
	g.Problems.Raise(problem.Report{
		Key:      "panic",
		Severity: alert.Critical,
		Title:    "A delivery met a bug in the gate",
		Detail:   err.Error(),
		Fix:      "The gate goes on. Please report the bug, with the stack that is in the log.",
	})

	sent := modeOf(g.Config()).toSend(refusedWith(http.StatusServiceUnavailable))
	if sent.verdict != journal.Refuse {
		return sent.answer
	}
	g.countRefusal(byFault)
	g.Metrics.Deliveries.WithLabelValues(string(journal.Refuse)).Inc()

	shouldGiveUp := g.countPanic(r.Body) > maxPanics && g.giveUpLimit.AllowN(g.Now(), 1)
	if shouldGiveUp && g.recordGivingUp(context.WithoutCancel(ctx), r, err) == nil {
		return plainAnswer(http.StatusUnprocessableEntity)
	}
	return sent.answer
}

// countPanic counts a panic that a body caused, and returns how many it has caused so far.
func (g *guarded) countPanic(body []byte) int {
	sum := sha256.Sum256(body)
	key := string(sum[:])

	g.mu.Lock()
	defer g.mu.Unlock()
	count, _ := g.panicCounts.Get(key)
	count++
	g.panicCounts.Set(key, count, 1)
	return count
}

// recordGivingUp records that a delivery is refused for good, and alerts the moderators.
func (g *guarded) recordGivingUp(ctx context.Context, r *proxy.Request, cause error) error {
	// Package inspect is not used here, because it may be what panics. A field of another type is left empty.
	var claimed struct {
		ID, Actor string
		Object    struct{ ID string }
	}
	_ = json.Unmarshal(r.Body, &claimed)

	record := journal.Refusal(byFault, http.StatusUnprocessableEntity, cause, inspect.Carrier{IP: r.Client})
	record.Item = clip.Start(cmp.Or(claimed.Object.ID, claimed.ID), 500)
	record.Author = clip.Start(claimed.Actor, 500)
	record.Host = domain.Of(claimed.Actor)
	if err := g.writeRefusal(ctx, g.Config(), &record, store.Durable); err != nil {
		return err
	}

	g.logDecision(ctx, &record)
	g.Problems.Raise(problem.Report{
		Key:      "given up",
		Severity: alert.Critical,
		Title:    "A delivery that always fails was refused for good",
		Detail:   fmt.Sprintf("decision %s, on %s", record.ID, record.Item),
		Fix: "Its sender can go on. See fedigate log --verdict refuse for this and any others. " +
			"Search for an item on your server to fetch it.",
	})
	return nil
}
