package daemon

import (
	"fedigate/internal/control"
	"fedigate/internal/mod"
	"fedigate/internal/scan"
)

// What commands ask of the running gate.
const (
	Mod  control.Call[mod.Order, mod.Outcome]  = "/mod"
	Scan control.Call[scan.Request, scan.Step] = "/scan"
)
