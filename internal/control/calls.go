package control

import (
	"fedigate/internal/held"
	"fedigate/internal/ledger"
	"fedigate/internal/mod"
	"fedigate/internal/scan"
)

// What commands ask of the running gate. The first two return the ids of what they changed.
const (
	Actions Call[ledger.Command, []string] = "/actions"
	Held    Call[held.Command, []string]   = "/held"
	Mod     Call[mod.Order, mod.Outcome]   = "/mod"
	Scan    Call[scan.Request, scan.Step]  = "/scan"
)
