package policy

import (
	"context"
	"errors"
	"time"

	"fedigate/inspect"
	"fedigate/internal/match"
	"fedigate/internal/match/campaign"
	"fedigate/nodeinfo"
)

var (
	errNoSource   = errors.New("not looked up here")
	errUnproven   = errors.New("the author is not proven")
	errUnverified = errors.New("the signature is not verified")
	errPutOff     = errors.New("needs a request")
)

// subject is one Event under judgement, with the facts gathered about it so far.
type subject struct {
	ctx   context.Context
	event *inspect.Event
	now   time.Time
	facts Facts

	// values is the first of a chain. Few fields are read of most Events.
	values   *value
	searches map[search]finding
	author   once[*inspect.Profile]
	server   once[*nodeinfo.Info]
	origin   once[struct{}]
	prints   map[string]printed
	// withQR is set if any rule may ask for QR codes, so that no image is fetched twice.
	withQR   bool
	past     past
	sighting *campaign.Sighting
	// allowance bounds the time that lookaround and backreferences take.
	allowance match.Allowance
	// late is set once a fact has failed to arrive in time.
	late bool

	// rule is the rule being tried. Tests that cost more than ceiling are put
	// off: they count as unknown, and set pending.
	rule    *rule
	ceiling cost
	pending bool
	// at is the position of the test being tried.
	at position
	// unsureWho is set once the rule has gone by a handle that is not confirmed.
	unsureWho bool
	// mooted is set once the rule has come to a test that is moot.
	mooted bool
	// serverOnly makes tests of the item and of its author unknown; see reach.
	serverOnly bool
	// confirming allows asking the author's server for proof.
	confirming bool
	// absent is set when only the Event's author and server are still known.
	absent bool
	// uncarried is set for a copy that the gate fetched itself, which came from nobody.
	uncarried bool
	// wantsProof is set once a rule with actions has missed for lack of proof.
	wantsProof bool
	// timeless makes rules outlive their expiry.
	timeless bool
	tracing  bool
	checks   []Check
}

// once holds the outcome of a look-up.
type once[T any] struct {
	done  bool
	value T
	err   error
}

func (o *once[T]) get(s *subject, possible bool, lookUp func() (T, error)) (T, error) {
	if !o.done {
		o.done, o.err = true, errNoSource
		if possible {
			o.value, o.err = lookUp()
			s.noteFailure(o.err)
		}
	}
	return o.value, o.err
}

func (s *subject) noteFailure(err error) {
	s.late = s.late || err != nil && s.ctx.Err() != nil
}

func (s *subject) value(f *field) *value {
	for v := s.values; v != nil; v = v.next {
		if v.field == f {
			return v
		}
	}
	return s.keep(f, f.read(s))
}

func (s *subject) keep(f *field, v value) *value {
	v.field, v.next = f, s.values
	s.values = &v
	return s.values
}

// authorID returns whom the "author." fields speak of: in a report, whoever is reported.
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

// remoteHost is empty for local content, which rules on other servers must not remove.
func (s *subject) remoteHost() string {
	if s.event.Local {
		return ""
	}
	return s.event.Host
}

func (s *subject) profile() (*inspect.Profile, error) {
	if p := s.event.Profile; p != nil && p.ID == s.authorID() { // not so in a moderator's edit
		return s.event.Profile, nil
	}
	return s.author.get(s, s.facts.Authors != nil && s.authorID() != "", func() (*inspect.Profile, error) {
		return s.facts.Authors.Profile(s.ctx, s.authorID())
	})
}

func (s *subject) instance() (*nodeinfo.Info, error) {
	return s.server.get(s, s.facts.Instances != nil && s.remoteHost() != "", func() (*nodeinfo.Info, error) {
		return s.facts.Instances.Info(s.ctx, s.event.Host)
	})
}
