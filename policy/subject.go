package policy

import (
	"context"
	"errors"
	"time"

	"fedigate/inspect"
	"fedigate/internal/match"
	"fedigate/nodeinfo"
)

var (
	errNoSource   = errors.New("not looked up here")
	errUnproven   = errors.New("the author is not proven")
	errUnverified = errors.New("the signature is not verified")
	errPostponed  = errors.New("needs a request")
)

// view says how much of an Event can be tested.
type view uint8

const (
	// asDelivered is the normal case: everything in the Event can be tested.
	asDelivered view = iota
	// asFetched is for a copy that the gate downloaded itself. It has no carrier.
	asFetched
	// authorOnly is for a recheck, when only the author and the author's server are still known.
	authorOnly
)

// subject is what is known about one item: its Event, and the facts looked up so far.
// It knows nothing about rules. Fields read their values from it.
type subject struct {
	ctx   context.Context
	event *inspect.Event
	view  view
	now   time.Time
	facts Facts

	// values is a linked list of the fields read so far. Most Events need only a few.
	values *value
	// searches holds the results of text searches; see search.
	searches map[searchKey]finding
	// regexBudget limits the time that lookaround and backreferences take on this item.
	regexBudget match.Allowance

	author  lookup[*inspect.Profile]
	server  lookup[*nodeinfo.Info]
	origin  lookup[struct{}]
	images  imageCache
	history historySnapshot
	// campaigns has an entry for each pool that the item could be recorded in.
	campaigns []campaignResult

	// isLate is set once a fact has failed to arrive in time.
	isLate bool
}

// lookup remembers the result of a look-up, so that it is made only once.
type lookup[T any] struct {
	done  bool
	value T
	err   error
}

// get calls fetch the first time, and returns the same result afterwards.
func (l *lookup[T]) get(s *subject, fetch func() (T, error)) (T, error) {
	if !l.done {
		l.done = true
		l.value, l.err = fetch()
		s.noteFailure(l.err)
	}
	return l.value, l.err
}

// noteFailure marks the subject as late if a look-up failed after the deadline.
func (s *subject) noteFailure(err error) {
	if err != nil && s.ctx.Err() != nil {
		s.isLate = true
	}
}

// value returns what a field holds. It reads each field only once.
func (s *subject) value(f *field) *value {
	for v := s.values; v != nil; v = v.next {
		if v.field == f {
			return v
		}
	}
	return s.setValue(f, f.read(s))
}

func (s *subject) setValue(f *field, v value) *value {
	v.field, v.next = f, s.values
	s.values = &v
	return s.values
}

// shows reports whether the subject's view includes a field.
func (s *subject) shows(f *field) bool {
	switch s.view {
	case authorOnly:
		return f.topic == ofAuthor || f.topic == ofInstance || f.topic == ofHost
	case asFetched:
		return f.topic != ofCarrier && f.name != "ip"
	default:
		return true
	}
}

// authorID returns the account that the "author." fields describe. In a report, that is
// the reported account and not the reporter.
func (s *subject) authorID() string {
	ev := s.event
	switch {
	case ev.Kind != inspect.KindReport:
		return ev.Author
	case ev.Reported != nil:
		return ev.Reported.Author
	}
	return ""
}

// remoteHost returns the author's server. It is empty for local content, which rules
// about other servers must not remove.
func (s *subject) remoteHost() string {
	if s.event.Local {
		return ""
	}
	return s.event.Host
}

// profile returns the author's profile.
func (s *subject) profile() (*inspect.Profile, error) {
	// When a moderator edits a community, the Event's profile is not the author's.
	if p := s.event.Profile; p != nil && p.ID == s.authorID() {
		return p, nil
	}
	if s.facts.Authors == nil || s.authorID() == "" {
		return nil, errNoSource
	}
	return s.author.get(s, func() (*inspect.Profile, error) {
		return s.facts.Authors.Profile(s.ctx, s.authorID())
	})
}

// instance returns what the author's server says about itself.
func (s *subject) instance() (*nodeinfo.Info, error) {
	if s.facts.Instances == nil || s.remoteHost() == "" {
		return nil, errNoSource
	}
	return s.server.get(s, func() (*nodeinfo.Info, error) {
		return s.facts.Instances.Info(s.ctx, s.event.Host)
	})
}

// confirmAtOrigin asks the author's server whether it has the same item by the same author.
func (s *subject) confirmAtOrigin() error {
	_, err := s.origin.get(s, func() (struct{}, error) {
		return struct{}{}, s.facts.Origin.Confirm(s.ctx, s.event)
	})
	return err
}

// ask reads a value from one of the sources in Facts. The value is unknown if that
// source is nil, if about (the account, host or item in question) is empty, or if read fails.
func ask[S comparable](s *subject, source S, about string, read func(S) (value, error)) value {
	var none S
	if source == none || about == "" {
		return unknown(errNoSource.Error())
	}
	v, err := read(source)
	s.noteFailure(err)
	if err != nil {
		return unknown(err.Error())
	}
	return v
}
