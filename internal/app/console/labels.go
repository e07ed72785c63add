package console

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strings"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/match/action"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/policy"
)

// formatHandle returns an actor's name@host. Whatever the id holds, the result ends in the actor's
// true host or confirmed domain, so that nobody can pose as another server's user.
func formatHandle(actorID string, label identity.Label) string {
	h, _ := label.ShownAs(actorID)
	text := clip.Line(clip.Start(cmp.Or(h.Name, "?"), 40)) + "@" + cmp.Or(h.Domain, domain.Of(actorID), "?")
	if label.HandleUnconfirmed {
		text += " (name not confirmed)"
	}
	return text
}

// handleOf is formatHandle for a record that may have no handle. It then uses the actor's stored profile.
func (c *Console) handleOf(actorID string, recorded ...identity.Label) string {
	label := cmp.Or(recorded...)
	if label.Handle == "" {
		label = c.deps.Identities.Offline().Label(context.Background(), actorID)
	}
	return formatHandle(actorID, label)
}

func authorLink(actorID string) string { return "/author?id=" + url.QueryEscape(actorID) }

// decisionResult says in a few words what happened to a decision's item.
func decisionResult(r *journal.Record) string {
	switch {
	case r.Cause == journal.ByModerator:
		return "By hand"
	case r.Verdict == policy.Forward:
		return "Flagged"
	case r.Observed:
		return "Would " + string(r.Verdict)
	case r.Outcome == journal.Reported:
		return "Reported, not removed"
	case r.Outcome != "":
		return capitalise(string(r.Outcome))
	case r.Stored:
		return "Caught on your server"
	case r.Late:
		return "Too late to " + string(r.Verdict)
	}
	return verdictName(r.Verdict)
}

// resultClass returns the style of a decision's result. It is "observed" if the verdict did not
// stop the item, and otherwise the verdict.
func resultClass(r *journal.Record) string {
	wasTakenDown := r.Outcome == journal.Removed || r.Outcome == journal.Denied
	isStillPublished := r.Stored && r.Verdict != policy.Forward && !wasTakenDown
	if r.Observed || r.Late || isStillPublished {
		return "observed"
	}
	return string(r.Verdict)
}

// causeText says why a decision was made, or returns "" if a rule made it.
func causeText(r *journal.Record) string {
	return map[journal.Cause]string{
		journal.ByDropped:      "It points at something that was dropped",
		journal.ByBan:          "The author is banned",
		journal.ByHeld:         "It points at something that is held",
		journal.ByDefederation: "The server is blocked",
		journal.BySignature:    "Its signature is missing or wrong",
		journal.ByKey:          "The sender's key could not be had",
		journal.ByHost:         "A proxy rewrote the Host header",
		journal.ByMalformed:    "It is not a readable activity",
		journal.ByEncoding:     "It is compressed",
		journal.BySize:         "It is too large",
	}[r.Cause]
}

func actionName(name action.Name) string {
	return capitalise(strings.ReplaceAll(string(name), "_", " "))
}

func stateName(e *ledger.Entry) string {
	switch {
	case e.HoldsAtGateOnly():
		return "At the gate only"
	case e.Detail == ledger.LeftInPlace:
		return "Not undone"
	case e.State == ledger.Failed && e.Reversing:
		return "Not undone on your server"
	case e.State == ledger.Failed && e.Applied:
		return "Not confirmed"
	}

	return cmp.Or(map[ledger.State]string{
		ledger.Proving: "Needs proof",
		ledger.Waiting: "Needs approval",
		ledger.Queued:  "Under way",
		ledger.Undoing: "Being undone",
	}[e.State], capitalise(string(e.State)))
}

func objectName(e *ledger.Entry) string {
	switch e.Target() {
	case action.Host:
		return e.Host
	case action.Item:
		return cmp.Or(string(e.Kind), "item") + " by " + formatHandle(e.Author, e.Label)
	default:
		return formatHandle(e.Author, e.Label)
	}
}

func objectLink(e *ledger.Entry) string {
	if e.Target() == action.Host {
		return "/server/" + url.PathEscape(e.Host)
	}
	return authorLink(e.Author)
}

// filterSteps returns the steps that fired if didFire is true, and otherwise the rest.
func filterSteps(didFire bool, steps []policy.Step) []policy.Step {
	return slices.DeleteFunc(slices.Clone(steps), func(s policy.Step) bool { return (s.Outcome == policy.Fired) != didFire })
}

// stepOutcome says what a rule did, in words that follow the rule's name.
func stepOutcome(s policy.Step) string {
	text := map[policy.Outcome]string{
		policy.Fired:   "fired: " + strings.Join(s.Then, ", "),
		policy.Missed:  "did not match",
		policy.Unknown: "could not tell",
		policy.Exempt:  "matched, but makes an exception",
		policy.Skipped: "was skipped",
	}[s.Outcome]
	if s.Observe {
		text += " (it only observes)"
	}
	if s.Note != "" {
		text += " (" + s.Note + ")"
	}
	return text
}
