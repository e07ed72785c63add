package policy

import (
	"slices"

	"fedigate/inspect"
	"fedigate/internal/match/action"
)

// reach says how a rule applies to an Event.
//
// A rule with "on" judges the kinds that it names. A rule without "on" is meant for content.
// But the reason for a ban or a report often quotes the very spam that the rule looks for.
// So such a rule applies to another server's moderation only through its tests of the
// server, and to reports only if it is a blocklist.
type reach uint8

const (
	// outOfReach means that the rule is skipped.
	outOfReach reach = iota
	// inFull is the normal case.
	inFull
	// byServer is for bans, locks and the like. Only tests of the server and of "type" can make the rule fire.
	byServer
	// verdictOnly is for reports, removals and the Undo of moderation. It is like byServer, but the
	// rule takes no action, because a ban would hit the reported account. The rule also
	// does not skip later rules whose "on" names the kind.
	verdictOnly
)

// scope holds the properties of a rule from which its reach is worked out.
type scope struct {
	// hasDefaultKinds is set if the rule has no "on".
	hasDefaultKinds bool
	// onlyExempts is set if the rule only keeps later rules from firing. It must reach every item that they do.
	onlyExempts bool
	// requiresType is set if the rule fires only on ActivityStreams types that it names.
	requiresType bool
	// coversModeration is set if the rule could fire whatever an item says and whoever wrote it.
	coversModeration bool
	// blocksServers is set if the rule drops or rejects items because of their server.
	blocksServers bool
	// isBlocklist is set if it does so by a list of servers, like the rule that `import blocklist` writes.
	isBlocklist bool
}

func isTypeTest(t *test) bool { return t.field.name == "type" }

func (r *rule) findScope() scope {
	hasPenalty := slices.ContainsFunc(r.actions, (*ruleAction).Penalty)
	testsServer := r.testsAny((*field).identifiesServer)
	testsDelivery := r.testsAny(func(f *field) bool { return f.name == "type" || f.name == "verified" })
	blocksServers := testsServer && r.strongestVerdict().Stronger(Hold)
	usesServerList := false
	r.when.walk(func(t *test) {
		domains, ok := t.matcher.(*domainTest)
		if ok && t.field.isAboutServer() && len(domains.lists) > 0 {
			usesServerList = true
		}
	})
	return scope{
		hasDefaultKinds:  r.node.Get("on") == nil,
		onlyExempts:      r.isException && !hasPenalty && (r.allows() || len(r.actions) == 0),
		requiresType:     r.when.requires(isTypeTest),
		coversModeration: testsServer || testsDelivery || r.isUnconditional(),
		blocksServers:    blocksServers,
		isBlocklist:      blocksServers && usesServerList,
	}
}

func (r *rule) reach(ev *inspect.Event) reach {
	if !slices.Contains(r.on, ev.Kind) {
		reachesFurther := r.onlyExempts || r.isBlocklist || r.blocksServers && ev.Moderation
		if r.hasDefaultKinds && isModerationOrReport(ev) && reachesFurther {
			return verdictOnly
		}
		return outOfReach
	}
	switch {
	case !ev.Moderation || !r.hasDefaultKinds || r.onlyExempts || r.requiresType:
		return inFull
	case r.coversModeration:
		return byServer
	}
	return outOfReach
}

// isModerationOrReport reports whether another server delivered ev as its moderation or as a report.
func isModerationOrReport(ev *inspect.Event) bool {
	return ev.Moderation || ev.Kind == inspect.KindReport && !ev.Stored
}

// permits reports whether an action of rule r is taken at this reach.
func (how reach) permits(r *rule, a *ruleAction) bool {
	if how != verdictOnly {
		return true
	}
	return !a.isEnforced && (r.blocksServers || a.Name == action.Allow)
}

// lintReach warns about a rule that would punish a moderator for quoting the spam that they remove.
func (r *rule) lintReach() {
	if !r.enabled || r.hasDefaultKinds || r.requiresType {
		return
	}
	fieldsWithReason := []string{"text", "prose", "body", "link", "link_domain"}
	readsReason := false
	r.when.walk(func(t *test) { readsReason = readsReason || slices.Contains(fieldsWithReason, t.field.name) })
	penalty := slices.IndexFunc(r.actions, (*ruleAction).Penalty)
	kind := slices.IndexFunc(r.on, func(k inspect.Kind) bool {
		return k == inspect.KindOther || k == inspect.KindDelete || k == inspect.KindUndo
	})
	if readsReason && penalty >= 0 && kind >= 0 {
		r.node.Warnf(`rule %q would %s another server's moderator whose reason quotes the spam: take %q out of "on"`,
			r.name, r.actions[penalty].Name, r.on[kind])
	}
}
