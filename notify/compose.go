package notify

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/moderation/explain"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/ledger"
	"fedigate/policy"
)

func plain(text string) alert.Span  { return alert.Span{Style: alert.Plain, Text: text} }
func strong(text string) alert.Span { return alert.Span{Style: alert.Strong, Text: text} }

func remote(text string) alert.Span {
	return alert.Span{Style: alert.Remote, Text: clip.Line(strings.Join(strings.Fields(text), " "))}
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func (t nameSet) describe(noun string) string {
	if len(t) == maxCounted {
		return "at least " + count(len(t), noun)
	}
	return count(len(t), noun)
}

// compose returns a wave's next message. hits are the wave's hits with their outcomes. lapsed are the
// actions that an earlier message showed as pending, and that have since failed or been skipped.
func compose(d *destination, w *wave, hits []hit, lapsed []*ledger.Entry) (alert.Message, topic) {
	m := alert.Message{Severity: w.Severity, Data: alert.Data{Type: "hits", Severity: w.Severity, Count: w.Count}}
	for _, h := range hits {
		m.Data.Hits = append(m.Data.Hits, h.Hit)
	}
	first, about := &hits[0], topic{Count: w.Count, Authors: len(w.Authors)}
	news := w.Count - w.Told
	switch {
	case d.Digest > 0:
		m.Title, m.Data.Type = "Digest: "+count(w.Count, "hit"), "digest"
		m.Lines = []alert.Line{totals(w)}
		for _, rule := range slices.Sorted(maps.Keys(w.Rules)) {
			m.Lines = append(m.Lines, alert.Line{strong(rule), plain(": " + count(w.Rules[rule], "hit"))})
		}
		m.Lines = append(m.Lines, hitLines(d, hits)...)
	case len(lapsed) > 0 && news == 0:
		m.Title = first.Rule + ": " + count(len(lapsed), "action") + " not carried out"
	case w.Count == 1:
		m.Title, m.Lines = first.Rule+": "+first.headline(), first.details(d)
	case w.Sends == 0 || w.Receipt != "":
		m.Title = fmt.Sprintf("%s: %s, and %d more", first.Rule, first.headline(), w.Count-1)
		m.Lines = slices.Concat(first.details(d), []alert.Line{totals(w)}, hitLines(d, hits[1:]))
	default:
		hits = hits[max(1, len(hits)-news):]
		m.Title = fmt.Sprintf("%s: %s", first.Rule, count(news, "more hit"))
		m.Lines = append([]alert.Line{totals(w)}, hitLines(d, hits)...)
	}
	for _, h := range hits {
		about.Decisions = append(about.Decisions, h.Decision)
		about.Earlier = append(about.Earlier, h.decisions()[1:]...)
	}
	var details []string
	for _, e := range lapsed {
		isFlagged := slices.ContainsFunc(w.Hits, func(h hit) bool { return h.Flagged && h.Host == e.Host })
		m.Lines, details = append(m.Lines, actionLine(e, isFlagged)), append(details, explain.Action(e))
	}
	m.Data.Title, m.Data.Detail = m.Title, strings.Join(details, "\n")
	return m, about
}

func totals(w *wave) alert.Line {
	from := w.Hosts.describe("server")
	if len(w.Authors) > 0 {
		from = w.Authors.describe("author") + " on " + from
	}
	return alert.Line{
		strong(count(w.Count, "hit")), plain(" from " + from + " since " + w.Started.UTC().Format("2 Jan 15:04 UTC")),
	}
}

func (h *hit) noun() string {
	noun := h.Kind
	switch inspect.Kind(h.Kind) {
	case inspect.KindInstance:
		noun = "server"
	case inspect.KindOther:
		noun = "activity"
	default:
	}
	if h.Edited {
		noun = "edited " + noun
	}
	if strings.IndexAny(noun, "aeiou") == 0 {
		return "an " + noun
	}
	return "a " + noun
}

// headline says what happened.
func (h *hit) headline() string {
	past := map[policy.Verdict]string{
		policy.Drop: "dropped", policy.Reject: "rejected", policy.Hold: "held", policy.Defer: "deferred",
	}[policy.Verdict(h.Verdict)]
	switch {
	case h.Report:
		return "reports an account, which the server cannot file"
	case past == "" && h.Trial:
		return "flagged " + h.noun() + " (observe mode)"
	case past == "":
		return "flagged " + h.noun()
	case h.Observed:
		return "would have " + past + " " + h.noun() + " (observe mode)"
	case h.Stored:
		return strings.TrimSuffix("caught "+h.noun()+" on your server: "+h.Outcome, ": ")
	case h.Late:
		return "too late to " + h.Verdict + " " + h.noun()
	}
	return past + " " + h.noun()
}

func (h *hit) who() alert.Line {
	switch {
	case h.Kind == string(inspect.KindInstance):
		return alert.Line{hostSpan(h.Host, h.Flagged)}
	case h.Proven:
		return alert.Line{authorSpan(h.Author, h.Label, h.Host, h.Flagged), plain(" (proven)")}
	}
	return alert.Line{authorSpan(h.Author, h.Label, h.Host, h.Flagged), plain(" ("), strong("not proven"), plain(")")}
}

// ids names each of the hit's decisions, as the actions may belong to either.
func (h *hit) ids() string { return strings.Join(h.decisions(), " ") }

func labelled(label string, spans ...alert.Span) alert.Line {
	return append(alert.Line{plain(label + ": ")}, spans...)
}

func (h *hit) details(d *destination) []alert.Line {
	lines := []alert.Line{labelled("From", h.who()...)}
	if len(h.Why) > 0 {
		lines = append(lines, labelled("Reason", h.Why...))
	}
	if h.Quote != "" {
		lines = append(lines, labelled("Quote", remote(h.Quote)))
	} else if h.Private && !d.QuotePrivate {
		lines = append(lines, labelled("Quote", plain("none, as it is private")))
	}
	if len(h.Actions) > 0 {
		lines = append(lines, labelled("Actions", h.outcomes(true)...))
	}
	if h.Verdict == string(policy.Hold) && !h.Observed && !h.Late {
		lines = append(lines, labelled("Review", plain("fedigate held show "+h.Decision)))
	}
	return append(lines, labelled("Decision", append(alert.Line{plain(h.ids())}, h.links(d)...)...))
}

func (h *hit) outcomes(withNotes bool) alert.Line {
	var line alert.Line
	for i, o := range h.Actions {
		if i > 0 {
			line = append(line, plain(", "))
		}
		switch o.State {
		case observed:
			line = append(line, plain("would "+o.Action))
		case string(ledger.Failed), string(ledger.Waiting):
			line = append(line, strong(o.Action+" "+o.State))
		default:
			line = append(line, plain(o.Action+" "+o.State))
		}
		if withNotes && o.Note != "" {
			line = append(line, plain(" ("), remote(o.Note), plain(")"))
		}
	}
	return line
}

// hitLines gives each hit one line.
func hitLines(d *destination, hits []hit) []alert.Line {
	var lines []alert.Line
	for _, h := range hits {
		what := h.headline()
		if d.Digest > 0 {
			what = h.Rule + ": " + what
		}
		line := append(alert.Line{plain(h.ids() + " · " + what + " · ")}, h.who()...)
		if h.Quote != "" {
			line = append(line, plain(" · "), remote(clip.Start(h.Quote, 200)))
		}
		if len(h.Actions) > 0 {
			line = append(append(line, plain(" · ")), h.outcomes(false)...)
		}
		lines = append(lines, append(line, h.links(d)...))
	}
	return lines
}
