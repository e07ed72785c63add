// Package headroom sets how much garbage may gather between two collections. Go
// allows as much as is live, so a small heap is collected every few hundred
// deliveries and a large one takes twice its size.
package headroom

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	minHeadroom = 32 << 20 // bytes
	// minPercent is the headroom of a large heap, in percent of it.
	minPercent = 30
	// smallestHeap is what the runtime takes for live at the least (heapMinimum).
	smallestHeap = 4 << 20
	idleAfter    = 110 * time.Second
)

// Keep sets the headroom now, and again after each collection.
func Keep() { adjust(time.Now()) }

func adjust(previous time.Time) {
	// Only the runtime's own timer collects as seldom as that, so the gate is idle.
	if time.Since(previous) > idleAfter {
		debug.FreeOSMemory()
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(gcPercent(live[0].Value.Uint64()))
	// With a pointer in it, the object shares its slot with no other that could keep it.
	runtime.AddCleanup(new(*byte), adjust, time.Now())
}

func gcPercent(live uint64) int { return max(minPercent, int(100*minHeadroom/max(live, smallestHeap))) }
