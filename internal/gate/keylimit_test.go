package gate

import (
	"fmt"
	"net/netip"
	"testing"

	"fedigate/internal/testing/testkit"
)

func TestDeadKeysAreRationedForEachSenderAndDomain(t *testing.T) {
	now, d := testkit.NewClock().Now(), newDeadKeys()
	forger, other := netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("2001:db8:1::1")
	const victim, elsewhere = "https://victim.test/u/new", "https://elsewhere.test/u/new"
	for i := range deadKeysAtOnce {
		if d.spent(now, forger, victim, victim) {
			t.Fatalf("spent after %d", i)
		}
		key := fmt.Sprintf("https://s%d.victim.test/key", i)
		d.add(now, forger, key, key)
		d.add(now, other, elsewhere, elsewhere)
	}
	for name, tt := range map[string]struct{ got, want bool }{
		"the forger has had its share":      {d.spent(now, forger, victim, victim), true},
		"so has the rest of its network":    {d.spent(now, forger.Next(), victim, victim), true},
		"it cannot use the actor instead":   {d.spent(now, forger, elsewhere, victim), true},
		"it may name another domain":        {d.spent(now, forger, elsewhere, elsewhere), false},
		"the victim's own keys are fetched": {d.spent(now, other, victim, victim), false},
		"one broken key counts once":        {d.spent(now, other, elsewhere, elsewhere), false},
		"a sender with no address is apart": {d.spent(now, netip.Addr{}, victim, victim), false},
		"the ration comes back by and by":   {d.spent(now.Add(deadKeyEvery), forger, victim, victim), false},
	} {
		if tt.got != tt.want {
			t.Errorf("%s: spent is %t", name, tt.got)
		}
	}
}
