package instances

import (
	"cmp"
	"slices"
	"time"

	"fedigate/nodeinfo"
)

// record is the stored form of a server's facts. It is apart from nodeinfo.Info so
// that either can change alone.
type record struct {
	Software          string   `json:"software"`
	Version           string   `json:"version,omitempty"`
	Name              string   `json:"name,omitempty"`
	Description       string   `json:"description,omitempty"`
	Contact           []string `json:"contact,omitempty"`
	OpenRegistrations *bool    `json:"open_registrations,omitempty"`
	Captcha           *bool    `json:"captcha,omitempty"`
	EmailVerification *bool    `json:"email_verification,omitempty"`
	Approval          *bool    `json:"approval,omitempty"`
	Users             int      `json:"users"`

	schedule
}

// schedule says how old a server's facts are, and when to ask again.
type schedule struct {
	// Confirmed is when NodeInfo last answered.
	Confirmed time.Time `json:"confirmed"`
	// Complete is when the software's own API last answered too.
	Complete time.Time `json:"complete,omitzero"`
	// Asked is roughly when a rule last wanted the facts.
	Asked time.Time `json:"asked"`
	Due   time.Time `json:"due"`
	// Failures counts the checks in a row that failed, wholly or in part.
	Failures int `json:"failures,omitempty"`
	// Untold is set while a change has yet to be passed to Options.Changed.
	Untold bool `json:"untold,omitempty"`
}

// entry is a record as it is held in memory.
type entry struct {
	info *nodeinfo.Info
	schedule
}

func (e entry) record() record {
	i := e.info
	return record{
		Software: i.Software, Version: i.Version, Name: i.Name, Description: i.Description, Contact: i.Contact,
		OpenRegistrations: boolOf(i.OpenRegistrations), Captcha: boolOf(i.Captcha),
		EmailVerification: boolOf(i.EmailVerification), Approval: boolOf(i.Approval),
		Users: i.Users, schedule: e.schedule,
	}
}

func (r record) entry() entry {
	return entry{schedule: r.schedule, info: &nodeinfo.Info{
		Software: r.Software, Version: r.Version, Name: r.Name, Description: r.Description, Contact: r.Contact,
		OpenRegistrations: flagOf(r.OpenRegistrations), Captcha: flagOf(r.Captcha),
		EmailVerification: flagOf(r.EmailVerification), Approval: flagOf(r.Approval),
		Users: r.Users,
	}}
}

func (e entry) size() int {
	const fixed = 256
	size := fixed + len(e.info.Software) + len(e.info.Version) + len(e.info.Name) + len(e.info.Description)
	for _, c := range e.info.Contact {
		size += len(c)
	}
	return size
}

func boolOf(f nodeinfo.Flag) *bool {
	if f == nodeinfo.Unknown {
		return nil
	}
	return new(f == nodeinfo.Yes)
}

func flagOf(b *bool) nodeinfo.Flag {
	switch {
	case b == nil:
		return nodeinfo.Unknown
	case *b:
		return nodeinfo.Yes
	default:
		return nodeinfo.No
	}
}

func flags(i *nodeinfo.Info) [4]nodeinfo.Flag {
	return [...]nodeinfo.Flag{i.OpenRegistrations, i.Captcha, i.EmailVerification, i.Approval}
}

// isSameInfo reports whether two sets of facts are equal. It ignores the number of users, which changes all the
// time, and which GoToSocial can be set to make up.
func isSameInfo(a, b *nodeinfo.Info) bool {
	return a.Software == b.Software && a.Version == b.Version && a.Name == b.Name && a.Description == b.Description &&
		slices.Equal(a.Contact, b.Contact) && flags(a) == flags(b)
}

// lostFlag reports whether a flag that was known is now unknown. That is a sign that the server's API
// answered with something other than its facts.
func lostFlag(old, fresh *nodeinfo.Info) bool {
	before := flags(old)
	for i, f := range flags(fresh) {
		if f == nodeinfo.Unknown && before[i] != nodeinfo.Unknown {
			return true
		}
	}
	return false
}

// fillGaps fills the gaps in fresh from old.
func fillGaps(old, fresh *nodeinfo.Info) {
	fresh.Version = cmp.Or(fresh.Version, old.Version)
	fresh.Name = cmp.Or(fresh.Name, old.Name)
	fresh.Description = cmp.Or(fresh.Description, old.Description)
	fresh.OpenRegistrations = cmp.Or(fresh.OpenRegistrations, old.OpenRegistrations)
	fresh.Captcha = cmp.Or(fresh.Captcha, old.Captcha)
	fresh.EmailVerification = cmp.Or(fresh.EmailVerification, old.EmailVerification)
	fresh.Approval = cmp.Or(fresh.Approval, old.Approval)
	if len(fresh.Contact) == 0 {
		fresh.Contact = old.Contact
	}
}
