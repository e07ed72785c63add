package gate

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"fedigate/internal/testing/testkit"
)

func TestAFloodOfCostlyBodiesLeavesOtherSendersTheirTurns(t *testing.T) {
	turns, flooder := newTurns(), netip.MustParseAddr("192.0.2.0")
	end := turns.take(t.Context(), time.Minute, flooder, costlyShare)
	if turns.take(t.Context(), time.Millisecond, flooder, 1) != nil {
		t.Error("a sender got more than its share")
	}
	admitted := 0
	for i, other := 0, flooder.Next(); i < 20; i, other = i+1, other.Next() {
		if turns.take(t.Context(), 20*time.Millisecond, other, costlyShare) != nil {
			admitted++
		}
	}
	if admitted != costlyShares-1 {
		t.Errorf("%d others were admitted", admitted)
	}
	end()
	if !turns.all.TryAcquire(costlyShare) {
		t.Error("a turn that ended is still counted")
	}
}

func TestRealActivitiesAreSeldomCostly(t *testing.T) {
	var all, costly, largest int
	must(0, filepath.WalkDir(testkit.Corpus(t, "activities"), func(path string, _ os.DirEntry, err error) error {
		if strings.HasSuffix(path, ".json") {
			body := must(os.ReadFile(path))
			all, costly, largest = all+1, costly+min(costOf(body), 1), max(largest, len(body))
		}
		return err
	}))
	if all == 0 || costly*50 > all {
		t.Errorf("%d of %d are costly", costly, all)
	}
	t.Logf("%d of %d; the largest has %d bytes", costly, all, largest)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
