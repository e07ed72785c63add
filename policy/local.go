package policy

import "fedigate/inspect"

// isRemoteOnly reports whether a rule is not meant for the server's own users. That is so if
// it selects items by their server alone, as an allowlist does, or if it stops everything
// that no earlier rule has allowed.
func (r *rule) isRemoteOnly() bool {
	if r.isException {
		return false
	}
	if r.isUnconditional() {
		return r.strongestVerdict() != Forward
	}
	testsOnlyServers := true
	r.when.walk(func(t *test) { testsOnlyServers = testsOnlyServers && t.field.isAboutServer() })
	return testsOnlyServers && r.testsAny((*field).isAboutServer)
}

// isRemoteOnly reports whether only items from other servers have this field. For a local item
// it stays unknown for ever. A rule that fired on that, or waited for it, would punish or
// exempt every local user.
func (f *field) isRemoteOnly() bool {
	return f.topic == ofInstance && f.cost != costFree || f.name == "user_agent"
}

// isPersonalIn reports whether the field holds personal data of an applicant, which only the admin may see.
func (f *field) isPersonalIn(ev *inspect.Event) bool {
	return ev.Kind == inspect.KindSignup && (f.isAboutApplicant() || f.name == "ip")
}
