package gate

import (
	"context"
	"log/slog"
	"time"

	"golang.org/x/time/rate"

	"fedigate/internal/record/journal"
	"fedigate/policy"
)

// throttles keeps whoever can reach an inbox from filling the disk or the log.
type throttles struct {
	refusals    *rate.Limiter
	storeErrors *rate.Limiter
}

func newThrottles() throttles {
	return throttles{
		refusals:    rate.NewLimiter(rate.Every(time.Second), 600),
		storeErrors: rate.NewLimiter(rate.Every(10*time.Second), 3),
	}
}

// logDecision writes one line about a decision to the process's log.
func (g *Gate) logDecision(ctx context.Context, r *journal.Record) {
	level := slog.LevelInfo
	message := string(r.Verdict)
	switch {
	case r.Cause == journal.ByHost: // the admin has to fix the front proxy
		level = slog.LevelError
	case r.Late:
		level = slog.LevelWarn
		message = "too late to " + message
	case r.Stored && r.Verdict != policy.Forward: // the log lines of its actions say what became of the item
		message = "caught on the server"
	}
	if r.Observed {
		message = "would " + string(r.Verdict)
	}

	attrs := []slog.Attr{slog.String("id", r.ID)}
	if len(r.Rules) > 0 {
		attrs = append(attrs, slog.Any("rules", r.Rules))
	}
	if len(r.Actions) > 0 {
		attrs = append(attrs, slog.Any("actions", r.Actions))
	}
	addIfSet := func(key, value string) {
		if value != "" {
			attrs = append(attrs, slog.String(key, value))
		}
	}
	addIfSet("cause", string(r.Cause))
	addIfSet("reason", r.Reason)
	addIfSet("kind", string(r.Kind))
	addIfSet("item", r.Item)
	addIfSet("author", r.Author)
	addIfSet("handle", r.ConfirmedHandle())
	addIfSet("host", r.Host)
	addIfSet("carrier", r.Carrier)
	addIfSet("ip", r.IP)
	g.Log.LogAttrs(ctx, level, message, attrs...)
}

// reportStoreError counts and logs a failure of the store, and raises it as a problem. It ignores nil.
func (g *Gate) reportStoreError(err error) {
	if err == nil {
		return
	}
	g.Metrics.StoreErrors.Inc()
	g.Problems.StoreFailed(err)
	if g.throttles.storeErrors.AllowN(g.Now(), 1) {
		g.Log.Error("the store failed; what has to be recorded is answered with 503", "error", err)
	}
}
