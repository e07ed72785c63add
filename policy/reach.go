package policy

import (
	"slices"

	"fedigate/inspect"
	"fedigate/internal/match/action"
)

// reach says how a rule applies to an Event.
//
// A rule with "on" judges the kinds that it names. A rule without one is meant for content, and
// the reason for a ban or a report often quotes the very spam that the rule looks for. So
// such a rule applies to moderation only as far as it goes by server, and to reports only
// if it is a blocklist.
type reach uint8

const (
	outOfReach reach = iota
	inFull
	// byServer is for bans, locks and the like. Only tests of the server and of "type" can make the rule fire.
	byServer
	// verdictOnly is for reports, removals and the Undo of moderation. It is like byServer, but the rule takes no
	// action, as a ban would hit whoever is reported. It also does not steer the rules that name the kind.
	verdictOnly
)

// scope is what a rule's text says about its reach.
type scope struct {
	// unnamed is set if it has no "on".
	unnamed bool
	// exempts is set if it only keeps later rules from firing. It has to reach all that they do.
	exempts bool
	// namesType is set if it fires only on types that it names.
	namesType bool
	// coversModeration is set if it could fire whatever an item says and whoever wrote it.
	coversModeration bool
	// cutsOff is set if it drops or rejects by server.
	cutsOff bool
	// blocklist is set if it does so by a list of servers, like the rule that `import blocklist` writes.
	blocklist bool
}

func (f *field) namesServer() bool { return f.ofServer() || f.name == "ip" }

// readsNoContent reports whether f says nothing of what an item shows, or of its author's account.
func (f *field) readsNoContent() bool {
	return f.ofServer() || f.name == "type" || f.topic == ofDelivery && f.name != "author.proven"
}

func isTypeTest(t *test) bool { return t.field.name == "type" }

func (r *rule) findScope() scope {
	penalises := slices.ContainsFunc(r.deeds, func(d *deed) bool { return d.Penalty() })
	testsServer := r.tests((*field).namesServer)
	testsDelivery := r.tests(func(f *field) bool { return f.name == "type" || f.name == "verified" })
	cutsOff := testsServer && r.strongest().Stronger(Hold)
	listed := false
	r.when.walk(func(t *test) {
		domains, ok := t.matcher.(*domainTest)
		listed = listed || ok && t.field.ofServer() && len(domains.lists) > 0
	})
	return scope{
		unnamed:          r.node.Get("on") == nil,
		exempts:          r.sparing && !penalises && (r.allows() || len(r.deeds) == 0),
		namesType:        r.when.demands(isTypeTest),
		coversModeration: testsServer || testsDelivery || r.when == nil && r.unless == nil,
		cutsOff:          cutsOff,
		blocklist:        cutsOff && listed,
	}
}

func (r *rule) reach(ev *inspect.Event) reach {
	if !slices.Contains(r.on, ev.Kind) {
		if r.unnamed && isModerationOrReport(ev) && (r.exempts || r.blocklist || r.cutsOff && ev.Moderation) {
			return verdictOnly
		}
		return outOfReach
	}
	switch {
	case !ev.Moderation || !r.unnamed || r.exempts || r.namesType:
		return inFull
	case r.coversModeration:
		return byServer
	}
	return outOfReach
}

func isModerationOrReport(ev *inspect.Event) bool {
	return ev.Moderation || ev.Kind == inspect.KindReport && !ev.Stored
}

// keeps reports whether a deed of rule r is carried out at this reach.
func (how reach) keeps(r *rule, d *deed) bool {
	return how != verdictOnly || !d.acts && (r.cutsOff || d.Name == action.Allow)
}

// lintReach warns of a rule that would punish a moderator for naming the spam that they remove.
func (r *rule) lintReach() {
	if !r.enabled || r.unnamed || r.namesType {
		return
	}
	readsReason := false
	r.when.walk(func(t *test) {
		readsReason = readsReason || slices.Contains([]string{"text", "prose", "body", "link", "link_domain"}, t.field.name)
	})
	penalty := slices.IndexFunc(r.deeds, func(d *deed) bool { return d.Penalty() })
	kind := slices.IndexFunc(r.on, func(k inspect.Kind) bool {
		return k == inspect.KindOther || k == inspect.KindDelete || k == inspect.KindUndo
	})
	if readsReason && penalty >= 0 && kind >= 0 {
		r.node.Warnf(`rule %q would %s another server's moderator whose reason quotes the spam: take %q out of "on"`,
			r.name, r.deeds[penalty].Name, r.on[kind])
	}
}
