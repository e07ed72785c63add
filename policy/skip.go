package policy

import (
	"fmt"
	"math"
	"slices"
	"time"

	"fedigate/inspect"
)

// skipReason says why a rule is not tried. describeSkip has the text for each.
type skipReason uint8

const (
	notSkipped skipReason = iota
	skipDisabled
	skipExpired
	skipOtherKind
	skipModeration
	skipByVerdictOnlyRule
	skipRemoteOnly
	skipJumpedOver
	skipGroupEnded
	skipCannotChangeVerdict
)

func (w *run) skipReason(r *rule, how reach) skipReason {
	switch {
	case !r.enabled:
		return skipDisabled
	case r.isExpired(w.expiryTime):
		return skipExpired
	case how == outOfReach && slices.Contains(r.on, w.event.Kind):
		return skipModeration
	case how == outOfReach:
		return skipOtherKind
	case how == verdictOnly && w.verdictOnlyRuleSkipping(r) != nil:
		return skipByVerdictOnlyRule
	case w.event.Local && w.event.Kind != inspect.KindSignup && r.isRemoteOnly():
		return skipRemoteOnly
	case r.index < w.resumeAt:
		return skipJumpedOver
	case r.group != "" && w.endedGroups[r.group] != nil:
		return skipGroupEnded
	case r.cost >= costFetched && w.Verdict != Forward && !r.canChange(w.Verdict):
		return skipCannotChangeVerdict
	case r.cost == costClassifier && w.certainVerdict.Stronger(Forward) && !r.canChange(w.certainVerdict):
		return skipCannotChangeVerdict
	}
	return notSkipped
}

// canChange reports whether r could change a Decision that already has the given verdict.
func (r *rule) canChange(verdict Verdict) bool {
	return r.strongestVerdict().Stronger(verdict) || r.allows() || r.skipsRules() || r.takesAction()
}

// verdictOnlyRuleSkipping returns the rule in firedVerdictOnly that skips r, or nil.
func (w *run) verdictOnlyRuleSkipping(r *rule) *rule {
	for _, earlier := range w.firedVerdictOnly {
		if earlier.skips(r) {
			return earlier
		}
	}
	return nil
}

// describeSkip returns the note for the Step of a skipped rule.
func (w *run) describeSkip(why skipReason, r *rule) string {
	switch why {
	case skipDisabled:
		return "it is disabled"
	case skipExpired:
		return "it expired at " + r.expires.UTC().Format(time.RFC3339)
	case skipOtherKind:
		return fmt.Sprintf(`its "on" does not include %s`, w.event.Kind)
	case skipModeration:
		return `this is another server's moderation, and the rule does not go by server; on = ["other"] would make it apply`
	case skipByVerdictOnlyRule:
		return fmt.Sprintf("rule %q passed over it", w.verdictOnlyRuleSkipping(r).name)
	case skipRemoteOnly:
		return "it is about other servers, and this is a local user's; when.local = true would make it apply"
	case skipJumpedOver:
		if w.resumeAt == math.MaxInt {
			return fmt.Sprintf("rule %q ended evaluation", w.jumpedBy.name)
		}
		return fmt.Sprintf("rule %q jumped past it", w.jumpedBy.name)
	case skipGroupEnded:
		return fmt.Sprintf("rule %q ended group %q", w.endedGroups[r.group].name, r.group)
	default:
		return "it needs a look-up, and could not change the verdict"
	}
}

// skipAfter notes which later rules are skipped because r has fired.
// allowed says whether r has allowed the item, which ends evaluation.
func (w *run) skipAfter(r *rule, allowed bool) {
	switch {
	case allowed || r.next == stop:
		w.resumeAt, w.jumpedBy = math.MaxInt, r
	case r.next == jump:
		w.resumeAt, w.jumpedBy = r.jumpTo, r
	case r.endsGroup():
		if w.endedGroups == nil {
			w.endedGroups = map[string]*rule{}
		}
		w.endedGroups[r.group] = r
	}
}
