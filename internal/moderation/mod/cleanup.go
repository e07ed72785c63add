package mod

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/base/span"
	"fedigate/internal/match/action"
	"fedigate/internal/moderation/recent"
	"fedigate/internal/moderation/replay"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
)

// CleanUp removes or reports recent posts that reached the server, and bans their authors.
const CleanUp Name = "clean-up"

// OptNoBan keeps a clean-up to the posts.
const OptNoBan = "no-ban"

const (
	// maxCleanUp bounds the posts of one clean-up. The moderator runs it again for the rest.
	maxCleanUp = 500
	// proofTimeout and maxProofFetches bound the requests that ask authors' servers for their posts.
	proofTimeout    = 10 * time.Second
	maxProofFetches = 8
	// longKnown is how long the gate must have known an author for the question to point that out.
	longKnown = span.Day
)

func bulkBanOptions() []Option {
	return []Option{
		{Name: OptDuration, Value: "TIME", Doc: "how long the bans last, such as 7d (default: for ever)"},
		{Name: OptGateOnly, Doc: "ban at the gate only"},
		reasonOption(),
	}
}

func cleanUpOptions() []Option {
	return append(bulkBanOptions(), Option{Name: OptNoBan, Doc: "ban nobody"})
}

func (j *job) sample() recent.Sample {
	return recent.Sample{Store: j.Sources.Store, Limits: j.cfg.Replay, Now: j.Sources.Now()}
}

// cleanUpNamed cleans up the items, the waves and the blocks whose ids are the Order's target.
func (j *job) cleanUpNamed(ctx context.Context) error {
	all, err := j.sample().Items(ctx)
	if err != nil {
		return err
	}
	byID := map[string]recent.Item{}
	for _, it := range all {
		byID[it.ID] = it
	}

	ids, err := j.expandBlocks(ctx, strings.Fields(strings.ToLower(j.Target)))
	if err != nil {
		return err
	}
	var items []recent.Item
	for _, id := range ids {
		it, isItem := byID[id]
		switch {
		case isItem:
			items = append(items, it)
		case recent.IsWaveID(id) || journal.IsID(id):
			wave, err := j.sample().Wave(ctx, id)
			if err != nil {
				return err
			}
			posts, err := j.postsOfWave(ctx, wave)
			if err != nil {
				return err
			}
			items = append(items, posts...)
		default:
			return fmt.Errorf("%.40q: %w", id, recent.ErrNotFound)
		}
	}
	return j.cleanUp(ctx, items)
}

// cleanUp removes or reports those of the items that arrived, and bans their authors, as one decision.
// Unless the Order is Confirmed, it only returns a *ledger.Question that says what it would do.
func (j *job) cleanUp(ctx context.Context, items []recent.Item, notes ...string) error {
	items, err := j.notCleanedUp(ctx, recent.Arrived(items))
	if err != nil {
		return err
	}
	if len(items) > maxCleanUp {
		notes = append(notes, fmt.Sprintf("This covers the newest %d of %d posts: run it again for the rest.", maxCleanUp, len(items)))
		items = items[:maxCleanUp]
	}
	entries, entryNotes := j.cleanUpEntries(ctx, items)
	return j.runCleanUp(ctx, "clean-up of "+plural(len(items), "post"), entries, items, append(notes, entryNotes...))
}

// runCleanUp gives the actions on some items to the enforcer, and puts the plan and the notes into the
// Summary. If there is something to do and the Order is not Confirmed, it returns them as a *ledger.Question.
func (j *job) runCleanUp(ctx context.Context, reason string, entries []*ledger.Entry, items []recent.Item, notes []string) error {
	result, err := j.Enforcer.CleanUp(ctx, ledger.CleanUp{By: j.By, Reason: reason, Entries: entries, Confirmed: j.Confirmed})
	if err != nil {
		return err
	}
	if len(result.Exempt) > 0 {
		notes = append(notes, fmt.Sprintf("Left alone: %s, such as %s.", plural(len(result.Exempt), "account"), result.Exempt[0]))
	}

	plan := describePlan(result.Planned)
	switch {
	case len(result.Planned) == 0:
		j.Summary = sentences("No post is left to remove, and no account to ban.", notes)
	case j.Confirmed:
		j.Actions = append(j.Actions, result.Actions...)
		j.Decision = result.Decision
		j.Summary = sentences("Clean-up: "+plan+" (decision "+result.Decision+").", notes)
	default:
		return j.cleanUpQuestion(ctx, result, items, sentences("It will "+plan+".", notes))
	}
	return nil
}

// notCleanedUp leaves out the posts that need nothing more, so that a second run gets to the rest.
func (j *job) notCleanedUp(ctx context.Context, items []recent.Item) (rest []recent.Item, err error) {
	for _, it := range items {
		done, err := CleanUpOf(ctx, j.Sources.Marks, it)
		if err != nil {
			return nil, err
		}
		isHandled := done.Removed || done.Reported || j.Sources.Backend == nil
		if !isHandled || !done.Banned && !j.has(OptNoBan) {
			rest = append(rest, it)
		}
	}
	return rest, nil
}

// CleanUpState says which actions are on record for a recent post. They may still be under way.
type CleanUpState struct{ Removed, Reported, Banned bool }

// CleanUpOf returns what has been done about a recent post and its author.
func CleanUpOf(ctx context.Context, marks *ledger.Marks, it recent.Item) (CleanUpState, error) {
	removal := ledger.Entry{Request: action.Request{Name: action.Remove}, Subject: subjectOfItem(it)}
	report := ledger.Entry{Request: action.Request{Name: action.Report}, Subject: removal.Subject}
	removed, removedErr := marks.At(ctx, removal.Place())
	reported, reportedErr := marks.At(ctx, report.Place())
	_, isBanned := marks.Banned(it.Event.Author)
	return CleanUpState{Removed: removed != nil, Reported: reported != nil, Banned: isBanned}, errors.Join(removedErr, reportedErr)
}

func subjectOfItem(it recent.Item) ledger.Subject {
	ev := it.Event
	return ledger.Subject{
		Kind: ev.Kind, Item: ev.ID, Author: ev.Author, Host: ev.Host, Community: ev.Community,
		Public: replay.IsPublic(ev), Proof: ev.Proof,
	}
}

// cleanUpEntries returns the actions for the items, and sentences about what cannot be done.
func (j *job) cleanUpEntries(ctx context.Context, items []recent.Item) (entries []*ledger.Entry, notes []string) {
	can := func(ops ...backend.Op) bool {
		return j.Sources.Backend != nil && j.Sources.Backend.Allows(ctx, ops, true)
	}
	canRemove, canReport := can(backend.Remove), can(backend.ReportItem, backend.Report)
	if j.Sources.Backend == nil && len(items) > 0 {
		notes = append(notes, "The posts stay on your server, because the gate has no [backend] to remove them with.")
	}

	isProven := j.prove(ctx, items)
	unproven := 0
	for i, it := range items {
		add := func(name action.Name) {
			entries = append(entries, &ledger.Entry{Request: j.cleanUpRequest(name), Subject: subjectOfItem(it)})
		}

		// A forger can put spam under the id of a real post, so a post without proof is only reported.
		if isProven[i] && canRemove {
			add(action.Remove)
		} else if canReport {
			add(action.Report)
		}
		if !isProven[i] {
			unproven++
		} else if !j.has(OptNoBan) {
			add(action.Ban)
		}
	}
	if unproven > 0 {
		notes = append(notes, unprovenNote(unproven))
	}
	return entries, notes
}

func (j *job) cleanUpRequest(name action.Name) action.Request {
	reason := j.Options[optReason]
	request := action.Request{Name: name, Text: cmp.Or(j.cfg.Reasons[reason].Text, reason, "Spam")}
	if name == action.Ban {
		request.Duration, _ = j.duration() // Check has found it valid
		request.GateOnly = j.has(OptGateOnly)
	}
	return request
}

func unprovenNote(posts int) string {
	return "There is no proof of who wrote " + plural(posts, "post") + ", so nobody is banned for that."
}

// prove reports for each item whether its author is proven. If the delivery did not prove that, as when
// a community carried the post, it asks the author's server for the same content.
func (j *job) prove(ctx context.Context, items []recent.Item) []bool {
	ctx, cancel := context.WithTimeout(ctx, proofTimeout)
	defer cancel()
	isProven := make([]bool, len(items))
	var fetches errgroup.Group
	fetches.SetLimit(maxProofFetches)
	for i, it := range items {
		isProven[i] = it.Event.Proof == inspect.ProvenAuthor
		if isProven[i] || j.cfg.Server.Owns(it.Event.Host) {
			continue
		}
		fetches.Go(func() error {
			isProven[i] = j.Sources.Objects.Confirm(ctx, it.Event) == nil
			return nil
		})
	}
	_ = fetches.Wait() // a failed fetch only leaves its item unproven
	return isProven
}

// describePlan sums actions up, as in "remove 3 posts and ban 2 accounts".
func describePlan(entries []*ledger.Entry) string {
	counts := map[action.Name]int{}
	for _, entry := range entries {
		counts[entry.Name]++
	}
	var parts []string
	for _, name := range []action.Name{action.Remove, action.Report, action.Ban} {
		noun := "post"
		if name == action.Ban {
			noun = "account"
		}
		if counts[name] > 0 {
			parts = append(parts, string(name)+" "+plural(counts[name], noun))
		}
	}
	return strings.Join(parts, " and ")
}

func (j *job) cleanUpQuestion(ctx context.Context, result ledger.CleanUpResult, items []recent.Item, text string) error {
	known := 0
	for _, entry := range result.Planned {
		if entry.Name != action.Ban {
			continue
		}
		post := items[slices.IndexFunc(items, func(it recent.Item) bool { return it.Event.Author == entry.Author })]
		first, err := j.Sources.Contacts.First(ctx, entry.Author)
		if err != nil {
			return err
		}
		if !first.IsZero() && post.Time.Sub(first) >= longKnown {
			known++
		}
	}
	if known > 0 {
		text += " The bans hit " + plural(known, "account") + " that the gate knew before, and that may be honest or hijacked."
	}

	if result.Final == nil {
		return &ledger.Question{Text: text + " Go ahead?"}
	}
	j.IsFinal = true
	return &ledger.Question{Text: text + " " + result.Final.Text, GateOnly: result.Final.GateOnly}
}

func sentences(first string, rest []string) string {
	return strings.Join(append([]string{first}, rest...), " ")
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
