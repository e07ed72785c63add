package gate

import (
	"context"
	"log/slog"
	"net/http"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"fedigate/internal/config"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/policy"
	"fedigate/proxy"
)

// faultRetry is the Retry-After that goes with a 503.
const faultRetry = 30 * time.Second

// throttles keeps whoever can reach an inbox from filling the disk or the log.
type throttles struct {
	refusals, faults *rate.Limiter
}

func newThrottles() throttles {
	return throttles{refusals: rate.NewLimiter(1, 600), faults: rate.NewLimiter(rate.Every(10*time.Second), 3)}
}

func status(v policy.Verdict) int {
	switch v {
	case policy.Drop, policy.Hold:
		return http.StatusAccepted
	case policy.Reject:
		return http.StatusForbidden
	case policy.Defer:
		return http.StatusTooManyRequests
	default:
		return 0
	}
}

// bland tells the sender nothing of the rules.
func bland(status int) proxy.Answer {
	answer := proxy.Answer{Status: status}
	if status >= http.StatusBadRequest {
		answer.Text = http.StatusText(status)
	}
	if status == http.StatusServiceUnavailable {
		answer.RetryAfter = faultRetry
	}
	return answer
}

func (g *Gate) refuse(ctx context.Context, cfg *config.Config, r *refusal) proxy.Answer {
	g.Metrics.Refusals.WithLabelValues(string(r.cause)).Inc()
	g.countRefusal(r.cause)
	if g.throttles.refusals.AllowN(g.Now(), 1) {
		record := journal.Refusal(r.cause, r.status, r.err, r.carrier)
		record.Observed = cfg.Server.Observe
		changes, err := g.journal.Stage(ctx, &record, cfg.Log.Retention)
		if err == nil {
			err = g.Store.Write(ctx, store.Lazy, changes...)
		}
		g.fault(err)
		g.logRecord(ctx, &record)
	}
	return bland(r.status)
}

// conclude records a delivery's findings, and returns its answer.
func (g *Gate) conclude(ctx context.Context, cfg *config.Config, result *Result) (policy.Verdict, proxy.Answer) {
	if cfg.Replay.Sample > 0 {
		g.sample(ctx, cfg, result.Findings)
	}
	var err error
	verdict, findings := result.Verdict, result.Findings
	if result.concernsQueue(cfg) {
		verdict, findings, err = g.hold(ctx, cfg, result)
	} else {
		err = g.record(ctx, cfg, findings, verdict)
	}
	// What passes without its actions on record has to come again.
	if verdict == policy.Forward && (err == nil || !slices.ContainsFunc(findings, func(f Finding) bool { return len(f.Actions) > 0 })) {
		for _, f := range findings {
			g.fault(g.forget(ctx, cfg, f.Event))
		}
		g.passed(ctx, cfg, findings)
		return policy.Forward, proxy.Answer{}
	}
	if cfg.Server.Observe {
		g.passed(ctx, cfg, findings)
	}
	if err != nil { // nothing is discarded without a trace
		return journal.Refuse, bland(http.StatusServiceUnavailable)
	}
	answer := bland(status(verdict))
	if verdict == policy.Defer {
		for _, f := range findings {
			answer.RetryAfter = max(answer.RetryAfter, f.RetryAfter)
		}
	}
	return verdict, answer
}

// entries is what one delivery adds to the store.
type entries struct {
	tx store.Tx
	// records holds each decision, including copies of one that is on record.
	records []journal.Record
	cases   []ledger.Case
	// queue is nil unless the review queue is locked for it.
	queue *held.Txn
}

// record writes the findings that are worth it, with their dropped ids and their
// actions, at once. answered is the verdict that the sender gets, or has had.
func (g *Gate) record(ctx context.Context, cfg *config.Config, findings []Finding, answered policy.Verdict) error {
	return g.write(ctx, cfg, findings, answered, &entries{})
}

func (g *Gate) write(ctx context.Context, cfg *config.Config, findings []Finding, answered policy.Verdict, all *entries) (err error) {
	defer func() {
		g.queueFault(err)
		if all.queue != nil {
			all.queue.End()
		}
	}()
	for i := range findings {
		// A post that came embedded and was fetched as well is one item.
		if f := &findings[i]; f.noteworthy() && !slices.ContainsFunc(findings[:i], f.repeats) {
			if err := g.stage(ctx, cfg, f, answered, all); err != nil {
				return err
			}
		}
	}
	return g.commit(ctx, all)
}

// announce counts and logs a new decision, once it is written.
func (g *Gate) announce(ctx context.Context, r *journal.Record) {
	for _, rule := range r.Rules {
		g.Metrics.RuleHits.WithLabelValues(rule).Inc()
	}
	g.tallyDecision(r)
	g.logRecord(ctx, r)
}

func (g *Gate) stage(ctx context.Context, cfg *config.Config, f *Finding, answered policy.Verdict, all *entries) error {
	late, actions := answered == policy.Forward && f.Verdict != policy.Forward, f.Actions
	if late {
		var err error
		actions, err = g.holdPublished(ctx, cfg, f, append(slices.Clip(actions), g.lateRemoval(ctx, cfg, f)...), all)
		if err != nil {
			return err
		}
	}
	record := f.Record(cfg, cfg.Log.KeepPrivate)
	record.Late = late && !f.Event.Stored
	if f.Verdict == policy.Hold && answered.Stronger(policy.Hold) { // it shares its delivery's fate
		record.Verdict, record.Status = answered, status(answered)
	}
	staged, err := g.journal.Stage(ctx, &record, cfg.Log.Retention)
	if err != nil {
		return err
	}
	all.records = append(all.records, record)
	if len(staged) > 0 { // else it is a copy
		all.tx.Add(staged...)
		all.tx.AfterCommit(func() { g.announce(ctx, &record) })
		g.stageAlerts(cfg, f, &record, all)
		kept, err := g.keepReport(ctx, cfg, f)
		if err != nil {
			return err
		}
		if len(kept) > 0 {
			all.tx.Add(kept...)
			all.tx.MakeDurable()
		}
	}
	if f.arrival != nil {
		all.queue.Keep(f.arrival, &record)
	}
	if len(actions) > 0 && !cfg.Server.Observe {
		all.cases = append(all.cases, ledger.Case{
			Decision: record.ID, Event: f.Event, Label: f.label, Actions: actions, Stopped: answered != policy.Forward,
		})
	}
	if answered == policy.Forward || len(f.awaits) > 0 { // the server has the item, or the queue keeps it out
		return nil
	}
	marks, err := g.remember(ctx, cfg, f, record.ID)
	all.tx.Add(marks...)
	all.tx.MakeDurable()
	return err
}

func (f *Finding) repeats(other Finding) bool {
	a, b := f.Event, other.Event
	return a.ID == b.ID && a.Author == b.Author && f.Verdict == other.Verdict && slices.Equal(f.Fired, other.Fired) && len(f.Actions) == len(other.Actions)
}

func (g *Gate) logRecord(ctx context.Context, r *journal.Record) {
	level, message := slog.LevelInfo, string(r.Verdict)
	switch {
	case r.Cause == journal.ByHost:
		level = slog.LevelError
	case r.Late:
		level, message = slog.LevelWarn, "too late to "+message
	case r.Stored && r.Verdict != policy.Forward: // the lines of its actions say what became of it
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
	for _, a := range [][2]string{
		{"cause", string(r.Cause)}, {"reason", r.Reason}, {"kind", string(r.Kind)}, {"item", r.Item},
		{"author", r.Author}, {"handle", r.ConfirmedHandle()}, {"host", r.Host}, {"carrier", r.Carrier}, {"ip", r.IP},
	} {
		if a[1] != "" {
			attrs = append(attrs, slog.String(a[0], a[1]))
		}
	}
	g.Log.LogAttrs(ctx, level, message, attrs...)
}

// fault reports a failure of the store, if err is one.
func (g *Gate) fault(err error) {
	if err == nil {
		return
	}
	g.Metrics.StoreErrors.Inc()
	g.Troubles.StoreFailed(err)
	if g.throttles.faults.AllowN(g.Now(), 1) {
		g.Log.Error("the store failed; what has to be recorded is answered with 503", "error", err)
	}
}
