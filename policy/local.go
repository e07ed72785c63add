package policy

import (
	"fedigate/inspect"
)

func (f *field) ofServer() bool {
	return f.topic == ofInstance || f.topic == ofHost || f.topic == ofCarrier
}

// abroad reports whether a rule picks its victims by their server alone, as an allowlist
// does, or stops whatever no earlier rule has allowed. Neither is meant for the server's own users.
func (s *subject) abroad(r *rule) bool {
	if !s.event.Local || r.sparing || s.event.Kind == inspect.KindSignup {
		return false
	}
	if r.when == nil && r.unless == nil {
		return r.strongest() != Forward
	}
	only := true
	r.when.walk(func(t *test) { only = only && t.field.ofServer() })
	return only && r.tests((*field).ofServer)
}

// moot reports whether a test asks for a fact that only other servers have. To assume the
// worst of those, or to wait for them, would hit or shield every local user for ever.
func (s *subject) moot(f *field) bool {
	return s.event.Local && (f.topic == ofInstance && f.cost != free || f.name == "user_agent")
}

// personal reports whether a field holds what only the admin may know of an applicant.
func (s *subject) personal(f *field) bool {
	return s.event.Kind == inspect.KindSignup && (f.ofApplicant() || f.name == "ip")
}

func (f *field) ofApplicant() bool {
	return f.name == "author.email" || f.name == "author.email_domain" || f.name == "author.answer"
}
