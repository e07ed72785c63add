package mod

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/facts/lessons"
	"fedigate/internal/match/action"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/recent"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/policy"
)

// The commands that teach spam_score.
const (
	LearnSpam   Name = "learn-spam"
	LearnHonest Name = "learn-honest"
	Forget      Name = "learn-forget"
)

// AllLessons is the Target with which Forget takes back every lesson.
const AllLessons = "all"

// learnCommands lists the commands that teach spam_score. The command line has its own form
// of them, which also reads files.
func learnCommands() []Command {
	const target = TargetURL + "|ID"
	return []Command{
		{
			Name: LearnSpam, Words: "learn spam", Short: "Teach spam_score that a post is spam",
			Target: target, Generated: Console | Room, run: with((*job).learn, lessons.Spam),
		},
		{
			Name: LearnHonest, Words: "learn honest", Short: "Teach spam_score that a post is honest",
			Target: target, Generated: Console | Room, run: with((*job).learn, lessons.Honest),
		},
		{
			Name: Forget, Words: "learn forget", Short: "Take back what spam_score has learnt from a post",
			Target: target, Generated: Console | Room, run: (*job).forget,
		},
	}
}

// learn teaches the Order's examples, or else the item that its Target names.
func (j *job) learn(ctx context.Context, label lessons.Label) (err error) {
	examples := j.Examples
	if len(examples) == 0 {
		examples, err = j.findExamples(ctx)
		if err != nil {
			return err
		}
	}
	learnt, err := j.Sources.Lessons.Teach(ctx, label, examples)
	if err != nil {
		return err
	}

	j.Summary = fmt.Sprintf("Learnt %s as %s.", countTexts(learnt), label)
	if left := len(examples) - learnt; left > 0 {
		j.Summary += fmt.Sprintf(" Left out as copies, or for lack of room: %d.", left)
	}
	return j.retrain(ctx)
}

// forget takes back the lessons from the Order's examples, or else from the item that its Target names.
func (j *job) forget(ctx context.Context) error {
	forgotten, err := j.forgetTarget(ctx)
	if err != nil {
		return err
	}
	if forgotten == 0 {
		return fmt.Errorf("there is no lesson from %.200q", j.Target)
	}
	j.Summary = fmt.Sprintf("Forgot %s.", countTexts(forgotten))
	return j.retrain(ctx)
}

func (j *job) forgetTarget(ctx context.Context) (forgotten int, err error) {
	book := j.Sources.Lessons
	switch {
	case len(j.Examples) > 0:
		return book.Forget(ctx, "", j.Examples)
	case j.Target == AllLessons && !j.Confirmed:
		return 0, &ledger.Question{Text: "This deletes every lesson, and spam_score is unknown until it has learnt enough again."}
	case j.Target == AllLessons:
		return book.ForgetAll(ctx)
	}

	// The name comes first, because the item may be gone by now.
	name := j.Target
	if domain.Of(name) == "" {
		name = strings.ToLower(name)
	}
	forgotten, err = book.Forget(ctx, name, nil)
	if forgotten > 0 || err != nil {
		return forgotten, err
	}
	examples, err := j.findExamples(ctx)
	if err != nil {
		return 0, fmt.Errorf("no lesson has that name, and its text cannot be had: %w", err)
	}
	return book.Forget(ctx, "", examples)
}

func countTexts(n int) string {
	if n == 1 {
		return "1 text"
	}
	return fmt.Sprint(n, " texts")
}

// retrain makes the next delivery use the lessons as they are now, and adds how far learning is to the Summary.
func (j *job) retrain(ctx context.Context) error {
	if err := j.Sources.Lessons.Train(ctx); err != nil {
		return err
	}
	status, err := j.Sources.Lessons.Status(ctx)
	j.Summary += fmt.Sprintf(" spam_score is %s.", status)
	return err
}

// findExamples returns the examples for the Order's Target.
func (j *job) findExamples(ctx context.Context) ([]lessons.Example, error) {
	var example lessons.Example
	var err error
	switch {
	case domain.Of(j.Target) != "":
		example, err = j.fetchExample(ctx, j.Target)
	case journal.IsID(j.Target):
		example, err = j.exampleOnRecord(ctx, strings.ToLower(j.Target))
	case recent.IsID(j.Target):
		return j.recentExamples(ctx, strings.ToLower(j.Target))
	default:
		return nil, fmt.Errorf("%.200q is not a file, a URL or an id", j.Target)
	}
	if err != nil {
		return nil, fmt.Errorf("%.200s: %w", j.Target, err)
	}
	return []lessons.Example{example}, nil
}

func (j *job) fetchExample(ctx context.Context, url string) (lessons.Example, error) {
	doc, err := j.Sources.Fetch.Object(ctx, url)
	if err != nil {
		return lessons.Example{}, err
	}
	example, err := lessons.FromActivity(doc)
	example.Origin = url
	return example, err
}

// recentExamples returns the recent item with an id, or the items of a wave. A wave's outliers
// are left out, because they may be honest posts that warn of it.
func (j *job) recentExamples(ctx context.Context, id string) (examples []lessons.Example, err error) {
	var items []recent.Item
	if recent.IsWaveID(id) {
		var wave recent.Wave
		wave, err = j.sample().Wave(ctx, id)
		items = wave.Typical()
	} else {
		items, err = j.sample().Find(ctx, id)
	}

	for _, it := range slices.Backward(items) {
		if example, ok := lessons.FromEvent(it.Event, id); ok {
			examples = append(examples, example)
		}
	}
	if err == nil && len(examples) == 0 {
		err = fmt.Errorf("%s: %w", id, lessons.ErrNothingToLearn)
	}
	return examples, err
}

// exampleOnRecord returns the item of a decision: all of it while it is held, or else what the log has kept.
func (j *job) exampleOnRecord(ctx context.Context, id string) (lessons.Example, error) {
	item, err := held.Get(ctx, j.Sources.Store, id)
	if err == nil {
		example, ok, err := held.ExampleOf(ctx, j.Sources.Store, &item)
		if ok || err != nil {
			return example, err
		}
	} else if !errors.Is(err, store.ErrNotFound) {
		return lessons.Example{}, err
	}

	record, err := store.GetJSON[journal.Record](ctx, j.Sources.Store, store.Decisions, id)
	example, ok := lessons.FromRecord(&record)
	switch {
	case errors.Is(err, store.ErrNotFound):
		err = errors.New("no decision has this id; it may be older than log.retention")
	case err == nil && record.Withheld:
		err = errors.New("the item is private, so its text was not kept")
	case err == nil && !ok:
		err = lessons.ErrNothingToLearn
	}
	return example, err
}

// learnFromUndo teaches that the items are honest whose decisions an undo has reversed. Undoing only
// a ban or a strike says nothing of the text, and a held item is judged by its release or discard.
func (j *job) learnFromUndo(ctx context.Context) {
	var examples []lessons.Example
	for _, id := range slices.Concat(j.IDs, j.Pardons) {
		decision, _, isAction := strings.Cut(id, "-")
		record, err := store.GetJSON[journal.Record](ctx, j.Sources.Store, store.Decisions, decision)
		if err != nil || record.Cause != journal.ByRule || record.Verdict == policy.Hold {
			continue
		}

		wasUndone := slices.ContainsFunc(j.Actions, func(changed string) bool { return strings.HasPrefix(changed, id) })
		isCleared := wasUndone || Dropped(&record)
		if isAction {
			entry, err := ledger.Get(ctx, j.Sources.Store, id)
			isCleared = wasUndone && err == nil && entry.Name == action.Remove
		}
		example, ok := lessons.FromRecord(&record)
		if ok && isCleared {
			examples = append(examples, example)
		}
	}
	j.teachInPassing(ctx, lessons.Honest, examples)
}

// learnSpam teaches that some posts are spam. forgetLessons with the same origin takes that back.
func (j *job) learnSpam(ctx context.Context, origin string, events []*inspect.Event) {
	var examples []lessons.Example
	for _, ev := range events {
		if example, ok := lessons.FromEvent(ev, origin); ok {
			examples = append(examples, example)
		}
	}
	j.teachInPassing(ctx, lessons.Spam, examples)
}

// forgetLessons takes back the lessons with an origin. The command stands even if that fails.
func (j *job) forgetLessons(ctx context.Context, origin string) {
	if j.Sources.Lessons == nil {
		return
	}
	if _, err := j.Sources.Lessons.Forget(ctx, origin, nil); err != nil {
		j.Sources.Log.Error("cannot take back lessons", "command", j.Command, "error", err)
	}
}

// teachInPassing stores the lessons of a command that has another purpose, and stands even if that fails.
func (j *job) teachInPassing(ctx context.Context, label lessons.Label, examples []lessons.Example) {
	if len(examples) == 0 || j.Sources.Lessons == nil {
		return
	}
	if _, err := j.Sources.Lessons.Teach(ctx, label, examples); err != nil {
		j.Sources.Log.Error("cannot learn from a command", "command", j.Command, "error", err)
	}
}
