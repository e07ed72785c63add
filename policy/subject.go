package policy

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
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

// try runs one test.
func (s *subject) try(t *test, at position) truth {
	if s.serverOnly && !t.field.readsNoContent() {
		s.mooted = true
		if s.tracing {
			s.trace(t, at, finding{truth: isUnknown, note: `without "on", a rule judges moderation and reports only by server`}, nil)
		}
		return isUnknown
	}
	if t.field.cost > s.ceiling {
		s.pending = true
		return isUnknown
	}
	s.at = at
	f, v := s.find(t)
	s.mooted = s.mooted || s.moot(t.field)
	if f.truth == isTrue && at.sparing {
		err := s.proof(t.field.topic, f.seen)
		if errors.Is(err, errPutOff) {
			s.pending = true
			return isUnknown
		}
		// Anyone can write a friend's name. False, not unknown: under "not", unknown
		// would keep the rule from firing, and so spare the forger all the same.
		if err != nil {
			f.truth, f.note = isFalse, "matches, but "+err.Error()
			s.wantsProof = s.wantsProof || s.rule != nil && s.rule.sparing && s.rule.acts()
		}
	}
	if s.tracing {
		s.trace(t, at, f, v)
	}
	return f.truth
}

func (s *subject) find(t *test) (finding, *value) {
	if about := t.field.topic; s.absent && about != ofAuthor && about != ofInstance && about != ofHost {
		return finding{truth: isUnknown}, nil
	}
	if s.uncarried && (t.field.topic == ofCarrier || t.field.name == "ip") {
		return finding{truth: isUnknown}, nil
	}
	if s.event.Unread && t.field.topic == ofContent && !t.field.circumstantial() {
		return finding{truth: isUnknown, note: "the item is given only by its URL, and was not fetched"}, nil
	}
	if t.field.read == nil {
		return t.matcher.match(s, nil), nil
	}
	v := s.value(t.field)
	if v.unknown != "" {
		return finding{truth: isUnknown, note: v.unknown}, v
	}
	f := t.matcher.match(s, v)
	if f.truth == isFalse && v.partial != "" {
		f.truth, f.note = isUnknown, v.partial
	}
	return f, v
}

func (s *subject) trace(t *test, at position, f finding, v *value) {
	const shown, longest = 80, 300
	if f.seen == "" && v != nil {
		for _, text := range v.texts[:min(len(v.texts), 3)] {
			f.seen += ", " + clip.Start(text, shown)
		}
		f.seen = clip.Start(strings.TrimPrefix(f.seen, ", "), shown)
	}
	s.checks = append(s.checks, Check{
		Path: at.path, Field: t.field.name, Test: t.written, Result: f.truth.String(),
		Value: clip.Start(f.seen, longest), Match: f.match, Note: clip.Start(f.note, longest),
		quotes:         t.field.topic == ofContent && (v == nil || v.texts != nil) || s.personal(t.field),
		circumstantial: t.field.circumstantial(),
	})
}

// proof returns nil if a match on seen may spare the item.
func (s *subject) proof(about topic, seen string) error {
	carrier := &s.event.Carrier
	switch {
	case about == ofAuthor && s.event.Kind == inspect.KindReport: // as the gate's own server has it
		return nil
	case about == ofAuthor, about == ofReporter:
		return s.prove(inspect.ProvenAuthor)
	case about == ofHost && carrier.Verified && seen == carrier.Host:
		return nil
	case about == ofInstance, about == ofHost && seen == s.event.Host:
		return s.prove(inspect.ProvenHost)
	case about == ofHost, about == ofCarrier && !carrier.Verified:
		return errUnverified
	}
	return nil
}

func (s *subject) prove(needed inspect.Proof) error {
	switch {
	case s.event.Proof >= needed:
		return nil
	case !s.confirming || s.facts.Origin == nil:
		return errUnproven
	case s.ceiling < fetched:
		return errPutOff
	}
	_, err := s.origin.get(s, true, func() (struct{}, error) { return struct{}{}, s.facts.Origin.Confirm(s.ctx, s.event) })
	if err != nil {
		return fmt.Errorf("%w: %w", errUnproven, err)
	}
	return nil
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

func (s *subject) authorKnownFor() value {
	if p := s.event.Profile; s.event.Local && p != nil && p.ID == s.event.Author {
		return since(p.Published)
	}
	return s.knownFor(s.authorID())
}

func (s *subject) knownFor(name string) value {
	if s.facts.Contacts == nil || name == "" {
		return unknown(errNoSource.Error())
	}
	first, err := s.facts.Contacts.First(s.ctx, name)
	if err != nil {
		return unknown(err.Error())
	}
	if first.IsZero() {
		first = s.now
	}
	return value{since: first, horizon: s.facts.Contacts.Started()}
}
