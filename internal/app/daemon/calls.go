package daemon

import (
	"context"
	"errors"
	"net/http"

	"fedigate/internal/app/logins"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/moderation/scan"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store/control"
)

// What the command line asks of the running gate, through the control socket.
const (
	orderCall control.Call[mod.Order, mod.Outcome]       = "/order"
	Logins    control.Call[logins.Order, logins.Receipt] = "/logins"
	Scan      control.Call[scan.Request, scan.Step]      = "/scan"
	// ReloadCall does what SIGHUP does, and returns the result.
	ReloadCall control.Call[struct{}, Reloaded] = "/reload"
)

// The routes that older releases have in place of orderCall.
const (
	oldActionsCall control.Call[ledger.Command, []string]      = "/actions"
	oldCommandCall control.Call[ledger.Command, ledger.Answer] = "/command"
	oldHeldCall    control.Call[held.Command, []string]        = "/held"
	oldModCall     control.Call[mod.Order, mod.Outcome]        = "/mod"
)

// serveOrders has run answer the moderators' commands, also those of older command lines.
func serveOrders(mux *http.ServeMux, run mod.Runner) {
	orderCall.Serve(mux, run)
	oldActionsCall.Serve(mux, run.RunLedgerCommand)
	oldCommandCall.Serve(mux, ledger.Applier(run.RunLedgerCommand).Answer)
	oldHeldCall.Serve(mux, run.RunQueueCommand)
	oldModCall.Serve(mux, run)
}

// OrderRunner returns the way to give Orders to the gate behind r, or nil if no gate is running.
func OrderRunner(r control.Reader) mod.Runner {
	run := orderCall.Via(r)
	if run == nil {
		return nil
	}
	return func(ctx context.Context, order mod.Order) (mod.Outcome, error) {
		outcome, err := run(ctx, order)
		if errors.Is(err, control.ErrOlderGate) {
			older := mod.OlderGate{Mod: oldModCall.Via(r), Held: oldHeldCall.Via(r), Unsupported: err}
			return older.Do(ctx, order)
		}
		return outcome, err
	}
}
