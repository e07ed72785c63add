package policy

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/nodeinfo"
)

func noon() time.Time { return time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC) }

func compile(t testing.TB, text string) *Policy {
	t.Helper()
	p, err := Parse("p.toml", []byte(text), noon())
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// dropWhen compiles one rule that drops, from its further lines.
func dropWhen(t testing.TB, lines string) *Policy {
	t.Helper()
	return compile(t, "[[rule]]\nname = 'r'\nthen = ['drop']\n"+lines)
}

// signed returns a public post that its author signed.
func signed(author, text string) *inspect.Event {
	host := domain.Of(author)
	return &inspect.Event{
		Kind: inspect.KindPost, ID: author + "/1", Author: author, Host: host, Proof: inspect.ProvenAuthor,
		Carrier: inspect.Carrier{ID: author, Host: host, Verified: true},
		Content: inspect.Content{Body: []string{text}, Visibility: inspect.Public},
	}
}

const alice = "https://a.example/users/alice"

// carriedBy makes ev a claim by another host.
func carriedBy(host string, ev *inspect.Event) *inspect.Event {
	ev.Carrier, ev.Proof = inspect.Carrier{ID: "https://" + host + "/c/group", Host: host, Verified: true}, inspect.Unproven
	return ev
}

// fakeLookups answers with fixed facts, and lists what it was asked.
type fakeLookups struct {
	profile *inspect.Profile
	info    *nodeinfo.Info
	started time.Time
	first   time.Time
	asked   []string
}

var errDown = errors.New("the server is down")

func (l *fakeLookups) facts() Facts { return Facts{Authors: l, Instances: l, Contacts: l} }

func (l *fakeLookups) Profile(context.Context, string) (*inspect.Profile, error) {
	l.asked = append(l.asked, "profile")
	if l.profile == nil {
		return nil, errDown
	}
	return l.profile, nil
}

func (l *fakeLookups) Info(context.Context, string) (*nodeinfo.Info, error) {
	l.asked = append(l.asked, "nodeinfo")
	if l.info == nil {
		return nil, errDown
	}
	return l.info, nil
}

func (l *fakeLookups) Started() time.Time                               { return l.started }
func (l *fakeLookups) First(context.Context, string) (time.Time, error) { return l.first, nil }

// outcomes explains ev, checks that Evaluate agrees, and lists each rule's outcome.
func outcomes(t testing.TB, p *Policy, ev *inspect.Event, facts Facts) string {
	t.Helper()
	d := p.Explain(t.Context(), ev, noon(), facts)
	plain := p.Evaluate(t.Context(), ev, noon(), facts)
	if plain.Verdict != d.Verdict || fmt.Sprint(plain.Fired) != fmt.Sprint(d.Fired) {
		t.Errorf("Evaluate gives %s %v, and Explain %s %v", plain.Verdict, plain.Fired, d.Verdict, d.Fired)
	}
	var words []string
	for _, s := range d.Steps {
		words = append(words, string(s.Outcome))
	}
	return strings.Join(words, " ")
}
