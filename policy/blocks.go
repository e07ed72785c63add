package policy

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/match/block"
)

// Moderators can change two things without editing the rules. They can pause a rule, which then
// only observes. And they can add blocks, which act like one more rule after the last one.
// No rule can skip that one, except by "allow".

// blockReason is neutral, because a removal's reason goes into the server's moderation log,
// which may be public. The moderator's own reason is in the Step's Check.
const blockReason = "Blocked by a moderator"

// blocks returns the blocks in force, or nil.
func (p *Policy) blocks() *block.Set {
	if p.overrides == nil {
		return nil
	}
	return p.overrides.Set()
}

func (p *Policy) isPaused(rule string) bool { return p.overrides != nil && p.overrides.IsPaused(rule) }

func (p *Policy) hasBlock(name string) bool {
	return p.overrides != nil && p.overrides.Get(name) != nil
}

// observes reports whether a rule only observes, by its own mode or because it is paused.
func (w *run) observes(r *rule) bool {
	return r.observe || !w.facts.Gate.IgnorePauses && w.policy.isPaused(r.name)
}

// visitBlocks applies the block that stops the item, if there is one.
func (w *run) visitBlocks() {
	blocks := w.policy.blocks()
	if blocks == nil || w.allowedBy != nil && !w.keepsEvidence() {
		return
	}
	hit := w.findBlock(blocks)
	if hit == nil {
		return
	}

	step := blockStep(hit)
	switch {
	case w.allowedBy != nil:
		step.Outcome, step.Note = Exempt, fmt.Sprintf("rule %q allows it", w.allowedBy.name)
	case w.isProtected():
		step.Outcome, step.Note = Exempt, "the author is in enforce.protect"
	default:
		w.fireBlock(hit, &step)
	}
	if w.keepsEvidence() {
		w.Steps = append(w.Steps, step)
	}
}

// findBlock returns the strongest block that matches. It downloads pictures only if they could change the verdict.
func (w *run) findBlock(blocks *block.Set) *block.Hit {
	hit := blocks.Find(w.event)
	isSettled := w.allowedBy != nil || !Drop.Stronger(w.Verdict) || hit != nil && !hit.Hold
	if isSettled || !blocks.NeedsPictures(w.event) {
		return hit
	}
	w.eachPicture(w.event.Content.Images, func(p fetchedImage) bool {
		found := blocks.FindPicture(p.print)
		if found != nil && (hit == nil || !found.Hold) {
			found.Match = p.URL
			hit = found
		}
		return hit == nil || hit.Hold
	})
	return hit
}

// isProtected reports whether enforce.protect covers the author. Anyone can write a
// protected name, so this needs proof, like every other exemption.
func (w *run) isProtected() bool {
	ev := w.event
	needed := w.policy.protects(w.ctx, w.facts.Gate.Identities, ev.Author, ev.Host)
	w.attempt = attempt{maxCost: math.MaxUint8}
	return needed != inspect.Unproven && w.requireProof(needed) == nil
}

func (w *run) fireBlock(hit *block.Hit, step *Step) {
	verdict := Verdict(hit.Verdict())
	if verdict.Stronger(w.Observed) {
		w.Observed = verdict
	}
	if verdict.Stronger(w.Verdict) {
		w.Verdict = verdict
	}
	w.Fired = append(w.Fired, step.Rule)
	step.Outcome, step.Then, step.Reason = Fired, []string{string(verdict)}, blockReason

	// The removal of an item that the server already has waits until it is known that no rule allows it.
	for _, earlier := range w.unknownExceptions {
		if earlier.allows() {
			step.shields = append(step.shields, earlier.name)
		}
	}
	step.waits = len(step.shields) > 0
}

// blockStep describes a block in the form of a rule with one test.
func blockStep(hit *block.Hit) Step {
	const maxTestLen, maxLen = 120, 300
	note := hit.Note
	if hit.Reason != "" {
		note = strings.TrimPrefix(note+"; reason: "+hit.Reason, "; ")
	}
	return Step{
		Rule:   hit.Name(),
		Source: "blocked by " + hit.By + " on " + hit.Time.UTC().Format(time.DateOnly),
		Checks: []Check{{
			Path:             "block",
			Field:            hit.Field,
			Test:             strconv.Quote(clip.Start(hit.Value, maxTestLen)),
			Result:           isTrue.String(),
			Match:            clip.Start(hit.Match, maxLen),
			Note:             clip.Start(note, maxLen),
			quotesContent:    hit.Kind != block.Server && hit.Kind != block.Account,
			dependsOnCarrier: hit.Kind == block.Server,
		}},
	}
}
