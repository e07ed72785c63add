package policy

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
)

// pass names one of the ways to go through the rules. See Policy.decide for their order.
type pass uint8

const (
	// screening finds out whether any rule fires. It keeps no evidence, and treats
	// unproven claims as false. A clean item needs no other pass.
	screening pass = iota
	// confirming keeps evidence, and asks the author's server for proof where an exemption needs it.
	confirming
	// describing keeps evidence for Explain when no rule fired. It asks for no proof.
	describing
)

// evaluation runs tests on one subject. It holds how far the judgement has come,
// while the subject holds what is known about the item.
type evaluation struct {
	subject

	pass pass
	// expiryTime is compared with each rule's "expires". At the zero time no rule has expired.
	expiryTime time.Time
	attempt    attempt
	// checks is the evidence for the rule being tried.
	checks []Check
	// missedProof is set once an exception with actions has not fired for lack of proof.
	missedProof bool
	// certainVerdict is the verdict that the item gets whatever the classifiers say. It may be empty.
	certainVerdict Verdict
}

// attempt is the state of the rule that is being tried.
type attempt struct {
	rule *rule
	// at is the position of the current test.
	at position
	// maxCost starts at costFree and rises. A test that costs more is postponed, and counts as unknown.
	maxCost cost

	// The rest records why the result may be uncertain.

	// hasPostponed means that a higher maxCost could change the result.
	hasPostponed bool
	// hasUnconfirmedHandle means that the result relies on a handle that could not be confirmed.
	hasUnconfirmedHandle bool
	// hasInapplicableTest means that a test can never be answered for this kind of item.
	hasInapplicableTest bool
	// hasUnknownUnless means that the rule fired while its "unless" was unknown.
	hasUnknownUnless bool
}

func newEvaluation(ctx context.Context, ev *inspect.Event, v view, now time.Time, facts Facts) *evaluation {
	return &evaluation{
		subject:    subject{ctx: ctx, event: ev, view: v, now: now, facts: facts},
		expiryTime: now,
	}
}

// keepsEvidence reports whether this pass fills Steps and Checks.
func (e *evaluation) keepsEvidence() bool { return e.pass != screening }

// postpones reports whether work of a given cost must wait until the rule's cheaper
// tests have been tried. If so, it notes that the rule may need another round.
func (e *evaluation) postpones(c cost) bool {
	if c <= e.attempt.maxCost {
		return false
	}
	e.attempt.hasPostponed = true
	return true
}

// settle evaluates one condition with the cheapest tests that can decide it.
func (e *evaluation) settle(c *condition, at position) truth {
	earlierChecks := len(e.checks)
	for e.attempt.maxCost = costFree; ; e.attempt.maxCost++ {
		e.attempt.hasPostponed = false
		e.checks = e.checks[:earlierChecks]
		result := c.eval(e, at)
		if result != isUnknown || !e.attempt.hasPostponed {
			return result
		}
	}
}

// runTest returns the result of one test, and keeps its evidence if this pass wants that.
func (e *evaluation) runTest(t *test, at position) truth {
	if at.serverOnly && !t.field.readsNoContent() {
		const note = `without "on", a rule judges moderation and reports only by server`
		e.attempt.hasInapplicableTest = true
		e.addCheck(t, at, finding{truth: isUnknown, note: note}, nil)
		return isUnknown
	}
	if e.postpones(e.costOf(t)) {
		return isUnknown
	}

	e.attempt.at = at
	f, v := e.compare(t)
	if e.event.Local && t.field.isRemoteOnly() || v != nil && v.isInapplicable {
		e.attempt.hasInapplicableTest = true
	}

	// Anyone can write a friend's name, so a match that exempts the item needs proof.
	if f.truth == isTrue && at.exempts {
		err := e.checkProof(t.field.topic, f.seen)
		if errors.Is(err, errPostponed) {
			return isUnknown
		}
		if err != nil {
			// The result is false and not unknown. Under "not", unknown would keep the
			// rule from firing, and so exempt the forger after all.
			f.truth, f.note = isFalse, "matches, but "+err.Error()
			r := e.attempt.rule
			if r != nil && r.isException && r.takesAction() {
				e.missedProof = true
			}
		}
	}
	e.addCheck(t, at, f, v)
	return f.truth
}

// costOf returns what a test costs on this item. A campaign test is free if the item was
// not recorded in its pool. That ends the rule early for nearly all clean items.
func (e *evaluation) costOf(t *test) cost {
	c, isCampaign := t.matcher.(*campaignTest)
	if isCampaign && c.matching != nil && c.resultIn(e).sighting == nil {
		return costFree
	}
	return t.field.cost
}

// compare reads a test's field and runs its matcher. The value is nil if none was read.
func (e *evaluation) compare(t *test) (finding, *value) {
	if !e.shows(t.field) {
		return finding{truth: isUnknown}, nil
	}
	if e.event.Unread && t.field.topic == ofContent && !t.field.dependsOnCarrier() {
		return finding{truth: isUnknown, note: "the item is given only by its URL, and was not fetched"}, nil
	}
	if t.field.read == nil {
		return t.matcher.match(e, nil), nil
	}

	v := e.value(t.field)
	if v.unknown != "" {
		return finding{truth: isUnknown, note: v.unknown}, v
	}
	f := t.matcher.match(e, v)
	if f.truth == isFalse && v.partial != "" {
		f.truth, f.note = isUnknown, v.partial
	}
	return f, v
}

// addCheck keeps the evidence of one test, unless this pass keeps none.
func (e *evaluation) addCheck(t *test, at position, f finding, v *value) {
	const (
		maxSamples   = 3
		maxSampleLen = 80
		maxLen       = 300
	)
	if !e.keepsEvidence() {
		return
	}
	// If no single text decided the test, show the first few.
	if f.seen == "" && v != nil {
		for _, text := range v.texts[:min(len(v.texts), maxSamples)] {
			f.seen += ", " + clip.Start(text, maxSampleLen)
		}
		f.seen = clip.Start(strings.TrimPrefix(f.seen, ", "), maxSampleLen)
	}
	showsContent := t.field.topic == ofContent && (v == nil || v.texts != nil)
	e.checks = append(e.checks, Check{
		Path:             at.path,
		Field:            t.field.name,
		Test:             t.written,
		Result:           f.truth.String(),
		Value:            clip.Start(f.seen, maxLen),
		Match:            f.match,
		Note:             clip.Start(f.note, maxLen),
		quotesContent:    showsContent || f.quotesContent || t.field.isPersonalIn(e.event),
		dependsOnCarrier: t.field.dependsOnCarrier(),
	})
}

// checkProof returns nil if a match may exempt the item. matched is the value that matched.
func (e *evaluation) checkProof(about topic, matched string) error {
	carrier := &e.event.Carrier
	switch about {
	case ofAuthor:
		if e.event.Kind == inspect.KindReport { // our own server has named the reported author
			return nil
		}
		return e.requireProof(inspect.ProvenAuthor)
	case ofReporter:
		return e.requireProof(inspect.ProvenAuthor)
	case ofInstance:
		return e.requireProof(inspect.ProvenHost)
	case ofHost:
		if carrier.Verified && matched == carrier.Host {
			return nil
		}
		if matched == e.event.Host {
			return e.requireProof(inspect.ProvenHost)
		}
		return errUnverified
	case ofCarrier:
		if !carrier.Verified {
			return errUnverified
		}
	case ofContent, ofDelivery, ofBehaviour:
	}
	return nil
}

// requireProof returns nil if the Event has the needed proof, or if the author's server confirms it.
func (e *evaluation) requireProof(needed inspect.Proof) error {
	if e.event.Proof >= needed {
		return nil
	}
	if e.pass != confirming || e.facts.Origin == nil {
		return errUnproven
	}
	if e.postpones(costFetched) {
		return errPostponed
	}
	if err := e.confirmAtOrigin(); err != nil {
		return fmt.Errorf("%w: %w", errUnproven, err)
	}
	return nil
}
