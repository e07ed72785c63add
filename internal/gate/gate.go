// Package gate is what happens to a delivery between the listener and the
// upstream. The steps, in order:
//
//  1. screen: size, encoding and query, none of which needs a key;
//  2. the signature's form, age and digest;
//  3. the body is parsed;
//  4. the signer's key is found, and the signature verified;
//  5. each Event is judged, then those that have to be fetched;
//  6. whatever was stopped or marked is recorded with its actions, and only then answered.
//
// Observe mode runs the same steps, and ignores the answer.
package gate

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/internal/facts/gateactor"
	"fedigate/internal/moderation/replay"
	"fedigate/internal/record/journal"
	"fedigate/policy"
	"fedigate/proxy"
)

// Gate implements proxy.Gate.
type Gate struct {
	Deps
	journal *journal.Journal
	sampler replay.Sampler

	retries    *retries
	deadKeys   *deadKeys
	throttles  throttles
	background *background
	errands    errands
}

// New returns a Gate. Close it when no more deliveries come.
func New(deps Deps) *Gate {
	return &Gate{
		Deps:       deps,
		journal:    journal.New(deps.Store, deps.Now),
		retries:    newRetries(deps.Now),
		deadKeys:   newDeadKeys(),
		throttles:  newThrottles(),
		background: newBackground(deps.Log),
		errands:    newErrands(),
	}
}

// Config returns the configuration in force.
func (g *Gate) Config() *config.Config { return g.CurrentConfig() }

// Close ends the work that goes on after deliveries were answered.
func (g *Gate) Close() { g.background.close() }

// Document implements proxy.Gate.
func (g *Gate) Document(method, target string) (string, []byte, bool) {
	return g.Service.Answer(method, target)
}

// Answered implements proxy.Gate.
func (g *Gate) Answered(status int, forwarded bool, err error) {
	g.Metrics.Answered(status)
	g.countAnswer(status, forwarded, err)
	if forwarded && err != nil {
		g.Metrics.UpstreamErrors.Inc()
	}
}

// Admit implements proxy.Gate.
func (g *Gate) Admit(ctx context.Context, r *proxy.Request) proxy.Answer {
	if path, _, _ := strings.Cut(r.Target, "?"); path == gateactor.Inbox {
		return proxy.Answer{Status: http.StatusAccepted}
	}
	started, cfg := g.Now(), g.Config()
	budget, cancel := context.WithTimeout(ctx, cfg.Server.Budget)
	defer cancel()

	s, result, refused := g.examine(budget, cfg, r)
	var answer proxy.Answer
	var verdict policy.Verdict
	if refused != nil {
		verdict, answer = journal.Refuse, g.refuse(ctx, cfg, refused)
	} else {
		result.request = r
		g.oneCopyAtATime(budget, result.Findings, func() { verdict, answer = g.conclude(budget, cfg, result) })
		if result.Late && verdict != journal.Refuse { // what was refused comes again
			g.finishLate(cfg, s, result, verdict)
		}
	}
	g.tallyDelivery(cfg, verdict)
	if cfg.Server.Observe && verdict != policy.Forward {
		g.Metrics.Observed.WithLabelValues(string(verdict)).Inc()
		verdict, answer = policy.Forward, proxy.Answer{}
	}
	g.Metrics.Deliveries.WithLabelValues(string(verdict)).Inc()
	g.Metrics.JudgeSeconds.Observe(g.Now().Sub(started).Seconds())
	return answer
}

// examine runs steps 1 to 5.
func (g *Gate) examine(ctx context.Context, cfg *config.Config, r *proxy.Request) (*signed, *Result, *refusal) {
	from := inspect.Carrier{IP: r.Client, UserAgent: strings.Join(r.Header.Values("User-Agent"), " ")}
	if refused := screen(r, cfg); refused != nil {
		return nil, nil, refused.from(from)
	}
	sig, refused := g.readSignature(cfg, r)
	if refused != nil {
		return nil, nil, refused.from(from)
	}
	s := &signed{signature: sig, host: r.Host, body: r.Body, from: from}
	result, refused := g.verifyAndJudge(ctx, cfg, s)
	g.countSignature(s, refused)
	return s, result, refused
}

// verifyAndJudge runs steps 3 to 5.
func (g *Gate) verifyAndJudge(ctx context.Context, cfg *config.Config, s *signed) (*Result, *refusal) {
	s.claimCarrier()
	delivery, err := inspect.Parse(s.body)
	if err != nil {
		return nil, malformed(err).from(s.from)
	}
	if refused := g.verify(ctx, cfg, s, delivery); refused != nil {
		return nil, refused.from(s.from)
	}
	delivery.SignedBy(s.from)
	judge := Judge{JudgeDeps: g.JudgeDeps, Config: cfg, Facts: g.Facts.All(cfg), first: s.first, Holding: s.first == nil && g.Held.InUse()}
	result, err := judge.Delivery(ctx, delivery)
	if errors.Is(err, errOvertime) { // our own fault, so the sender must try again
		return nil, &refusal{cause: byBusy, status: http.StatusServiceUnavailable, err: err, carrier: s.from}
	}
	if err != nil {
		return nil, malformed(err).from(s.from)
	}
	result.Late = result.Late || s.late
	g.learn(ctx, cfg, s.from, result)
	return result, nil
}
