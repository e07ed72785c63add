package gate

import (
	"context"
	"errors"
	"net/http"

	"fedigate/internal/config"
)

// firstJudgement runs steps 3 to 5 while the sender waits. It is the only judgement
// that checks a delivery against the items in the review queue.
func (g *Gate) firstJudgement(ctx context.Context, cfg *config.Config, r *signedRequest) (*Result, *refusal) {
	d, refused := g.parseAndVerify(ctx, cfg, r)
	if refused != nil {
		g.countSignature(refused.carrier, refused)
		return nil, refused
	}

	j := newJudge(g.JudgeDeps, cfg, g.Facts.All(cfg))
	if g.Held.InUse() { // else a clean delivery need not read the queue
		j.review = (*judge).reviewAgainstQueue
	}
	result, refused := g.judgeParsed(ctx, j, d)
	g.countSignature(d.carrier, refused)
	return result, refused
}

// judgeParsed runs step 5, for the first judgement and for the late one.
func (g *Gate) judgeParsed(ctx context.Context, j *judge, d *parsedDelivery) (*Result, *refusal) {
	result, err := j.judgeDelivery(ctx, d.Delivery)
	if errors.Is(err, errOvertime) { // our own fault, so the sender must try again
		return nil, &refusal{cause: byBusy, status: http.StatusServiceUnavailable, err: err, carrier: d.carrier}
	}
	if err != nil {
		return nil, malformed(err).from(d.carrier)
	}
	result.Late = result.Late || d.keyIsLate

	// A clean delivery has nothing to record, and so waits for no handle.
	j.lookUpHandles(ctx, result.Findings, (*Finding).isWorthRecording)
	g.learn(ctx, j.cfg, d.carrier, result)
	return result, nil
}
