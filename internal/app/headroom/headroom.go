// Package headroom sets how much garbage may gather between two collections.
//
// By default Go allows as much garbage as there is live data, so a large heap takes twice its size.
// That takes a busy gate over its target of 200 MB: see docs/performance.md. A low fixed GOGC would
// instead collect a small heap every few dozen deliveries. So the percentage is set anew after each
// collection, from the size of the live heap.
package headroom

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	minHeadroom = 32 << 20 // bytes of garbage that are always allowed
	// minPercent is the headroom of a large heap, in percent of its live data.
	minPercent = 30
	// smallestHeap is the runtime's heapMinimum: it treats a smaller heap as being of this size.
	smallestHeap = 4 << 20
	// idleAfter is a little less than the two minutes after which the runtime forces a collection.
	idleAfter = 110 * time.Second
)

// Keep sets the headroom now, and again after each collection.
func Keep() { adjust(time.Now()) }

// adjust sets the headroom for the current heap, and arranges to run again after the next collection.
// previous is when it last ran.
func adjust(previous time.Time) {
	// After so long a pause, only the runtime's timer can have caused this collection.
	// The gate is idle, so give the free memory back to the system.
	if time.Since(previous) > idleAfter {
		debug.FreeOSMemory()
	}

	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(gcPercent(live[0].Value.Uint64()))

	// The cleanup runs when the next collection frees this object. The object holds a pointer,
	// because the runtime packs small objects without pointers together and frees them late.
	runtime.AddCleanup(new(*byte), adjust, time.Now())
}

// gcPercent returns the value of GOGC for a heap with that many live bytes.
func gcPercent(live uint64) int { return max(minPercent, int(100*minHeadroom/max(live, smallestHeap))) }
