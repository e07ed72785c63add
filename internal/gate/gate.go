// Package gate is what happens to a delivery between the listener and the upstream.
// Start reading at Gate.Admit. The steps, in order:
//
//  1. the size, encoding and query are checked, none of which needs a key (screen.go);
//  2. the signature's form, age and digest are checked (verify.go);
//  3. the body is parsed;
//  4. the signer's key is found, and the signature is verified;
//  5. each Event is judged, and then the objects that have to be fetched (judge.go);
//  6. whatever was stopped or marked is recorded with its actions (record.go);
//  7. only then is the sender answered.
//
// A delivery can be judged up to three times:
//
//   - The first judgement gives the answer, within server.budget (first.go).
//   - A late judgement follows after the answer, if a fact did not arrive in time (late.go).
//   - A recheck judges a held item again after the rules were reloaded (recheck.go).
//
// The gate also judges what the server already has, for the watcher and for scans (stored.go),
// and what local users write, before the server has it (intercept.go).
//
// Observe mode runs the same steps. What it does differently is all in mode.go.
package gate

import (
	"context"
	"net/http"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/internal/facts/gateactor"
	"fedigate/internal/moderation/replay"
	"fedigate/internal/record/journal"
	"fedigate/proxy"
)

// Gate implements proxy.Gate.
type Gate struct {
	Deps
	journal *journal.Journal
	sampler replay.Sampler

	keyRetries  *keyRetries
	keyLimiter  *keyLimiter
	throttles   throttles
	background  *background
	sharedReads sharedReads
	writes      *interception
}

// New returns a Gate. Close it when no more deliveries come.
func New(src Deps) *Gate {
	return &Gate{
		Deps:        src,
		journal:     journal.New(src.Store, src.Now),
		keyRetries:  newKeyRetries(src.Now),
		keyLimiter:  newKeyLimiter(),
		throttles:   newThrottles(),
		background:  newBackground(src.Log),
		sharedReads: newSharedReads(),
		writes:      newInterception(),
	}
}

// Config returns the configuration in force.
func (g *Gate) Config() *config.Config { return g.CurrentConfig() }

// Close ends the work that goes on after deliveries were answered.
func (g *Gate) Close() { g.background.close() }

// Document implements proxy.Gate.
func (g *Gate) Document(method, target string) (string, []byte, bool) {
	return g.GateActor.Answer(method, target)
}

// Answered implements proxy.Gate.
func (g *Gate) Answered(status int, forwarded bool, err error) { g.countAnswer(status, forwarded, err) }

// Admit implements proxy.Gate.
func (g *Gate) Admit(ctx context.Context, r *proxy.Request) proxy.Answer {
	// Nothing that is sent to the gate's own actor needs handling.
	path, _, _ := strings.Cut(r.Target, "?")
	if path == gateactor.Inbox {
		return proxy.Answer{Status: http.StatusAccepted}
	}

	started := g.Now()
	cfg := g.Config()
	decided := g.decide(ctx, cfg, r)
	sent := modeOf(cfg).toSend(decided)

	g.countDelivery(decided.verdict, sent.verdict)
	g.Metrics.JudgeSeconds.Observe(g.Now().Sub(started).Seconds())
	return sent.answer
}

// decide runs steps 1 to 6, and starts the late judgement if one is needed.
func (g *Gate) decide(ctx context.Context, cfg *config.Config, r *proxy.Request) outcome {
	budget, cancel := context.WithTimeout(ctx, cfg.Server.Budget)
	defer cancel()

	request, refused := g.checkRequest(cfg, r)
	if refused != nil {
		return g.refuse(ctx, cfg, refused)
	}
	first, refused := g.firstJudgement(budget, cfg, request)
	if refused != nil {
		return g.refuse(ctx, cfg, refused)
	}

	var decided outcome
	first.request = r
	g.oneCopyAtATime(budget, first.Findings, func() { decided = g.conclude(budget, cfg, first) })

	// A delivery that got 503 is sent again, and then gets a new first judgement.
	if first.Late && decided.verdict != journal.Refuse {
		g.startLateJudgement(cfg, request, first, decided.verdict)
	}
	return decided
}

// checkRequest runs steps 1 and 2.
func (g *Gate) checkRequest(cfg *config.Config, r *proxy.Request) (*signedRequest, *refusal) {
	sender := inspect.Carrier{IP: r.Client, UserAgent: strings.Join(r.Header.Values("User-Agent"), " ")}
	if refused := screen(r, cfg); refused != nil {
		return nil, refused.from(sender)
	}
	sig, refused := g.readSignature(cfg, r)
	if refused != nil {
		return nil, refused.from(sender)
	}
	return &signedRequest{signature: sig, host: r.Host, body: r.Body, sender: sender}, nil
}
