package headroom

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"
)

func awaitPercent(t *testing.T, want uint64) {
	t.Helper()
	setting := []metrics.Sample{{Name: "/gc/gogc:percent"}}
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		runtime.GC()
		metrics.Read(setting)
		if setting[0].Value.Uint64() == want {
			return
		}
	}
	t.Fatalf("GOGC is %d, want %d", setting[0].Value.Uint64(), want)
}

func TestHeadroomFollowsTheLiveHeap(t *testing.T) {
	Keep()
	awaitPercent(t, 800)
	large := make([]byte, 4*minHeadroom)
	awaitPercent(t, minPercent)
	runtime.KeepAlive(large)
	awaitPercent(t, 800)
}
