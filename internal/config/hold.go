package config

import (
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/base/tomldoc"
	"fedigate/policy"
)

// Hold is the [hold] table.
type Hold struct {
	MaxItems, MaxSize int
	MaxAge            time.Duration
	// WhenFull replaces the verdict "hold" while the queue is full.
	WhenFull        policy.Verdict
	ReleaseOnReload bool
}

// defaultHold drops items when the queue is full. With "defer", Lemmy would send nothing else until there is room.
func defaultHold() Hold {
	return Hold{MaxItems: 10_000, MaxSize: 256 << 20, MaxAge: 14 * span.Day, WhenFull: policy.Drop}
}

func (h *Hold) read(n *tomldoc.Node) {
	n.Read(tomldoc.Keys{
		"max_items":         func(v *tomldoc.Node) { h.MaxItems = v.Int(1, 100_000) },
		"max_size":          func(v *tomldoc.Node) { h.MaxSize = readSize(v, 1<<10, 2000<<20) },
		"max_age":           func(v *tomldoc.Node) { h.MaxAge = v.Duration(time.Second, 365*span.Day) },
		"when_full":         func(v *tomldoc.Node) { h.WhenFull = policy.Verdict(v.Choice("drop", "reject", "defer", "forward")) },
		"release_on_reload": func(v *tomldoc.Node) { h.ReleaseOnReload = v.Flag() },
	})
}

// Replay is the [replay] table.
type Replay struct {
	// Sample is how many deliveries are kept; zero keeps none.
	Sample int
	MaxAge time.Duration
}

func defaultReplay() Replay { return Replay{MaxAge: 3 * span.Day} }

func (r *Replay) read(n *tomldoc.Node) {
	n.Read(tomldoc.Keys{
		"sample":  func(v *tomldoc.Node) { r.Sample = v.Int(0, 100_000) },
		"max_age": func(v *tomldoc.Node) { r.MaxAge = v.Duration(time.Second, 30*span.Day) },
	})
}
