package notify

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/base/buildinfo"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/span"
	"fedigate/internal/config/channels"
	"fedigate/internal/match/action"
	"fedigate/internal/moderation/explain"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/policy"
)

func (r *request) explain(ctx context.Context) (answer, error) {
	ids := r.args
	if len(ids) == 0 {
		ids = r.about.Decisions[:min(1, len(r.about.Decisions))]
	}
	if len(ids) != 1 {
		return answer{}, errors.New("give one id, or reply to an alert about a decision")
	}
	id, _, _ := strings.Cut(ids[0], "-")
	record, family, err := r.decision(ctx, id)
	if err != nil {
		return answer{}, err
	}
	explain.SetOutcome(ctx, r.src.Store, &record)
	isFlagged := isHostFlagged(record.Host, record.Steps)
	removeQuotes(&record, r.table.Quoting(record.Private()))
	var page strings.Builder
	err = explain.New([]journal.Record{record}, nil).Write(&page)
	a := answer{title: "Decision " + record.ID}
	for line := range strings.Lines(page.String()) {
		line = strings.Join(strings.Fields(line), " ")
		if line != "" {
			a.lines = append(a.lines, explanationLine(line, &record, isFlagged))
		}
	}
	for _, e := range family {
		a.lines = append(a.lines, actionLine(e, isFlagged))
	}
	return a, err
}

// explanationLine splits a line of an explanation into the gate's and the admin's words, and text that
// may be remote.
func explanationLine(line string, r *journal.Record, isFlagged bool) alert.Line {
	first, rest, _ := strings.Cut(line, " ")
	switch first {
	case "Verdict:", "decision":
		return alert.Line{plain(line)}
	case "author":
		return alert.Line{plain("author "), authorSpan(r.Author, r.Label, r.Host, isFlagged), plain(" · "), remote(rest)}
	}
	for _, s := range r.Steps {
		values := action.Values{Rule: s.Rule, Decision: r.ID, Item: r.Item, Author: r.Author, Host: r.Host}
		values.Handle = r.ConfirmedHandle()
		if first == "reason" && s.Reason != "" && (r.Reason == s.Reason || r.Reason == values.Expand(s.Reason)) {
			return append(alert.Line{plain("reason ")}, reason(s.Reason, values, isFlagged)...)
		}
		rule := s.Rule + " (" + s.Source + ")"
		detail, ok := strings.CutPrefix(rest, rule)
		if ok && s.Outcome == policy.Fired && first == "FIRED" {
			return alert.Line{plain(first + " " + rule + detail)}
		}
		if ok && first == string(s.Outcome) {
			return alert.Line{plain(first + " " + rule), remote(detail)}
		}
	}
	return alert.Line{remote(line)}
}

// removeQuotes removes from a record the text that a room may not see, and the rules that played no
// part.
func removeQuotes(r *journal.Record, q channels.Quote) {
	r.IP = ""
	if q != channels.Full {
		r.Text = ""
	}
	r.Steps = slices.DeleteFunc(r.Steps, func(s policy.Step) bool {
		return s.Outcome == policy.Missed || s.Outcome == policy.Skipped
	})
	for _, step := range r.Steps {
		for i := range step.Checks {
			c := &step.Checks[i]
			switch q {
			case channels.None:
				c.Value, c.Match = "", ""
			case channels.Minimal:
				c.Value, c.Match = "", clip.Start(c.Match, minimalQuote)
			default:
			}
		}
	}
}

func (r *request) status(ctx context.Context) (answer, error) {
	cfg, now := r.config(), r.src.Now()
	verdicts, states := map[policy.Verdict]int{}, map[ledger.State]int{}
	decisions := 0
	queue, err := held.Count(ctx, r.src.Store)
	err = errors.Join(err,
		journal.New(r.src.Store, r.src.Now).Each(ctx, now.Add(-span.Day), func(d journal.Record) bool {
			decisions++
			if !d.Observed && !d.Late && !d.Stored {
				verdicts[d.Verdict]++
			}
			return true
		}),
		ledger.Each(ctx, r.src.Store, func(e *ledger.Entry) bool { states[e.State]++; return true }),
	)
	mode := "enforce"
	if cfg.Server.Observe {
		mode = "observe"
	}
	board := r.src.Problems
	rules, _ := cfg.Policy.Len()
	a := answer{title: "Status of the gate of " + cfg.Server.Domain, lines: []alert.Line{
		labelled(
			"Running",
			plain(fmt.Sprintf("fedigate %s in %s mode, with %s", buildinfo.Version(), mode, count(rules, "rule"))),
		),
		labelled(
			"Deliveries since the start",
			plain(
				fmt.Sprintf(
					"%d forwarded, %d stopped, %d did not reach the upstream", board.Forwarded.Load(),
					board.Stopped.Load(), board.Unreached.Load(),
				),
			),
		),
		labelled("Last 24 hours", plain(fmt.Sprintf("%s: %d dropped, %d rejected, %d held, %d deferred, %d refused",
			count(decisions, "decision"), verdicts[policy.Drop], verdicts[policy.Reject],
			verdicts[policy.Hold], verdicts[policy.Defer], verdicts[journal.Refuse]))),
		labelled("Review queue", plain(count(queue.Items, "item"))),
		labelled(
			"Actions",
			plain(
				fmt.Sprintf(
					"%d waiting at the breaker, %d queued, %d failed", states[ledger.Waiting], states[ledger.Queued],
					states[ledger.Failed],
				),
			),
		),
	}}
	for _, l := range cfg.Lists.Status() {
		if l.Err != nil {
			a.lines = append(a.lines, labelled("List "+l.Name, remote(clip.Start(l.Err.Error(), 300))))
		}
	}
	for _, d := range r.dests {
		if since := d.failing.Load(); since != nil {
			a.lines = append(a.lines, labelled("Channel "+d.name, plain("failing for "+span.Format(now.Sub(*since)))))
		}
	}
	paused, pausedErr := r.pauseLines(ctx)
	a.lines = append(a.lines, paused...)
	return a, errors.Join(err, pausedErr)
}
