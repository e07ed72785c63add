package gate

import (
	"fmt"
	"net/netip"
	"testing"

	"fedigate/internal/testing/testkit"
)

func TestMissingKeysAreLimitedForEachSenderAndDomain(t *testing.T) {
	now, d := testkit.NewClock().Now(), newKeyLimiter()
	forger, other := netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("2001:db8:1::1")
	const victim, elsewhere = "https://victim.test/u/new", "https://elsewhere.test/u/new"
	for i := range missingKeyBurst {
		if d.isOverLimit(now, forger, victim, victim) {
			t.Fatalf("over the limit after %d", i)
		}
		key := fmt.Sprintf("https://s%d.victim.test/key", i)
		d.countMissing(now, forger, key, key)
		d.countMissing(now, other, elsewhere, elsewhere)
	}
	for name, tt := range map[string]struct{ got, want bool }{
		"the forger has had its share":      {d.isOverLimit(now, forger, victim, victim), true},
		"so has the rest of its network":    {d.isOverLimit(now, forger.Next(), victim, victim), true},
		"it cannot use the actor instead":   {d.isOverLimit(now, forger, elsewhere, victim), true},
		"it may name another domain":        {d.isOverLimit(now, forger, elsewhere, elsewhere), false},
		"the victim's own keys are fetched": {d.isOverLimit(now, other, victim, victim), false},
		"one broken key counts once":        {d.isOverLimit(now, other, elsewhere, elsewhere), false},
		"a sender with no address is apart": {d.isOverLimit(now, netip.Addr{}, victim, victim), false},
		"the tokens come back with time":    {d.isOverLimit(now.Add(missingKeyInterval), forger, victim, victim), false},
	} {
		if tt.got != tt.want {
			t.Errorf("%s: isOverLimit is %t", name, tt.got)
		}
	}
}
