package daemon

import (
	"fedigate/internal/app/logins"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/moderation/scan"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store/control"
)

// What commands ask of the running gate. The first two return the ids of what they changed.
const (
	Command control.Call[ledger.Command, ledger.Answer] = "/command"
	// Actions is Command as older command lines call it.
	Actions control.Call[ledger.Command, []string]     = "/actions"
	Held    control.Call[held.Command, []string]       = "/held"
	Logins  control.Call[logins.Order, logins.Receipt] = "/logins"
	Mod     control.Call[mod.Order, mod.Outcome]       = "/mod"
	Scan    control.Call[scan.Request, scan.Step]      = "/scan"
)
