package policy

import (
	"context"
	"slices"
	"testing"

	"fedigate/internal/base/identity"
	"fedigate/internal/match/action"
)

// fakeIdentities is a Source for one actor, whose claim is true, false or cannot be checked.
type fakeIdentities struct {
	claim   identity.Handle
	genuine bool
	err     error
	asked   int
}

func (r *fakeIdentities) ClaimsAtHand(string) ([]identity.Handle, bool) { return nil, false }

func (r *fakeIdentities) Claims(context.Context, string) ([]identity.Handle, error) {
	r.asked++
	return []identity.Handle{r.claim}, nil
}

func (r *fakeIdentities) Has(_ context.Context, _ string, h identity.Handle) (bool, error) {
	r.asked++
	return r.genuine && h.Key() == r.claim.Key(), r.err
}

func (r *fakeIdentities) Identify(_ context.Context, id string) (identity.Account, error) {
	r.asked++
	if !r.genuine && r.err == nil {
		return identity.Of(id), nil
	}
	return identity.Of(id).Named(r.claim, r.genuine), r.err
}

const numbered = "https://m.example/ap/users/115000000000000001"

func TestHandlesCountOnlyWhenConfirmed(t *testing.T) {
	eve := identity.Handle{Name: "Eve", Domain: "m.example"}
	for _, test := range []string{`'eve@m.example'`, `'@EVE@m.example'`, `'https://m.example/@eve'`, `'(?i)^eve@m\.example$'`} {
		// What becomes of a genuine claim, a false one, and one that cannot be checked.
		for place, want := range map[string][3]string{
			"when":       {"ban", "forward", "wait"},
			"unless":     {"forward", "ban", "wait"},
			"when.not":   {"forward", "ban", "wait"},
			"unless.not": {"ban", "forward", "wait"},
		} {
			p := compile(t, "[[rule]]\nname = 'r'\nthen = ['drop', 'ban']\nwhen.text = 'spam'\n"+place+".author.id = "+test)
			for i, source := range []*fakeIdentities{{claim: eve, genuine: true}, {claim: eve}, {claim: eve, err: errDown}} {
				var facts Facts
				facts.Gate.Identities = source
				ev := signed(numbered, "spam")
				d, got := p.Evaluate(t.Context(), ev, noon(), facts), "forward"
				if len(d.Actions) > 0 {
					standing := p.Recheck(t.Context(), d.Actions[0], *ev, noon(), facts)
					got = map[action.RecheckResult]string{action.StillApplies: "ban", action.Undecided: "wait"}[standing]
					if d.Actions[0].Waits != (got == "wait") {
						t.Errorf("%s %s, case %d: Waits is %t, and Recheck says %s", place, test, i, d.Actions[0].Waits, got)
					}
				}
				if got != want[i] {
					t.Errorf("%s %s, case %d: got %s, want %s", place, test, i, got, want[i])
				}
			}
		}
	}
}

func TestHandlesAreLookedUpOnlyWhenNeeded(t *testing.T) {
	needless := []string{
		`when.author.id = 'https://m.example/users/eve'`,
		`when.author.id = '/users/spam\d+$'`,
		`when = { author.id = 'eve@m.example', text = 'casino' }`,
		`when.text = 'casino'` + "\nunless.author.id = 'eve@m.example'",
		`when.community = 'news@l.example'`,
	}
	for _, lines := range append(needless, `when.author.id = 'eve@m.example'`, `when.author.id = '^[^/]+@m'`) {
		source := &fakeIdentities{}
		var facts Facts
		facts.Gate.Identities = source
		ev := signed(numbered, "hello")
		ev.Community = "https://l.example/c/news"
		dropWhen(t, lines).Evaluate(t.Context(), ev, noon(), facts)
		if (source.asked == 0) != slices.Contains(needless, lines) {
			t.Errorf("%s: %d look-ups", lines, source.asked)
		}
	}
}

func TestATestGivesTheHandleByTheUserName(t *testing.T) {
	dropWhen(t, `when.author.id = 'eve@m.example'
[[test]]
author = { id = '`+numbered+`', name = 'eve' }
expect = 'drop'
[[test]]
author = { id = 'https://m.example/users/eve', name = 'mallory' }
expect = 'forward'
[[test]]
author.id = 'eve@m.example'
expect = 'drop'`)
}
